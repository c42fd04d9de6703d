"""A downlink whose base stations schedule their users, share one budget among them, and sleep."""

import dataclasses
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ee_gym import formulas
from ee_gym.arrays import Indices
from ee_gym.compiling import lean_kernel
from ee_gym.errors import InputError, check_integer, check_number
from ee_gym.formulas import Array
from ee_gym.limits import MAX_CANDIDATES, check_entries
from ee_gym.maps import gain_map
from ee_gym.network import Network
from ee_gym.packing import USER_FIELDS
from ee_gym.power.station_models import DEFAULT_MODEL, DEFAULT_WATTS_PER_UNIT, station_power
from ee_gym.scenario import Drop, Fading, Levels, Slots
from ee_gym.scenarios.downlink import OnSites, faded
from ee_gym.scenarios.hexagons import Hexagons
from ee_gym.scenarios.mapped_sites import MappedSites
from ee_gym.scenarios.radio import noise_power_w
from ee_gym.settings import Settings
from ee_gym.streams import Streams

if TYPE_CHECKING:
    from ee_gym.assembly import Components

DEFAULT_TRAFFIC = {"packet_bits": 400e3, "packets_per_s": (1.0, 8.0), "deadline_s": 0.1, "loss_price_j_per_bit": 1.5e-4}
_OF_HEXAGONS = ("n_cells", "site_distance_m", "min_distance_m", "shadowing_db")


class BaseStations(OnSites):
    """The agents are the stations. In each slot and on each sub-band, a station serves one user or is silent.

    The station with the strongest mean gain serves a user for the whole episode. Users get packets with deadlines,
    unless `min_rate` is given. The channel is kept as users × stations.

    Attributes:
        n_cells: hexagonal sites, which grow outward from the middle one. Users fall uniformly on them.
        site_distance_m: between neighbouring sites.
        min_distance_m: from a user to a site.
        shadowing_db: standard deviation, independent for each user and station.
        radio_map: a map of path gains in place of the hexagons; see `ee_gym.maps.gain_map`.
        extra_loss_db: on every path, for walls and bodies.
        candidates: how many of its users a station chooses among: those with the earliest deadlines, or with the
            longest virtual queues. Among equals, the one that has waited longest comes first.
        power_model: the name of a 3GPP or EARTH model, or an `ee_gym.StationPower`.
        watts_per_unit: turns the relative units of a 3GPP model into watts.
        max_power_dbm: a station's budget over all sub-bands; None takes the power model's.
        bandwidth_hz: of one sub-band.
        noise_figure_db: of every user.
        max_sinr_db: what the SINR nears as the power grows.
        min_rate: each user's rate target in bit/s/Hz over all sub-bands. It replaces the packets.
    """

    n_users: int = 114
    episode_length: int = 200
    doppler_hz: float = 9.9
    slot_s: float = 5e-3
    n_cells: int = 19
    site_distance_m: float = 500.0
    min_distance_m: float = 35.0
    shadowing_db: float = 8.0
    radio_map: Any = None
    extra_loss_db: float = 10.0
    candidates: int = 3
    power_model: Any = DEFAULT_MODEL
    watts_per_unit: float = DEFAULT_WATTS_PER_UNIT
    max_power_dbm: float | None = None
    bandwidth_hz: float = 20e6
    noise_figure_db: float = 9.0
    max_sinr_db: float = 30.0
    min_rate: float | None = None

    levels = Levels(rate=4.0)
    has_stations = True

    def prepare(self) -> None:
        self._choose_sites()
        check_integer("candidates", self.candidates, 1, MAX_CANDIDATES)
        check_entries("users × stations × sub-bands", self.n_users * self.n_stations * self.n_blocks)
        rated = station_power(self.power_model, self.watts_per_unit)
        self.station_power = model = rated if self.max_power_dbm is None else rated.with_budget(self.max_power_dbm)
        self.budget_w = formulas.dbm_to_watts(model.max_power_dbm)
        if self.budget_w > max(model.full_w, formulas.dbm_to_watts(rated.max_power_dbm)):
            raise InputError(
                f"A budget of {self.budget_w:.4g} W contradicts the power model, whose station would draw only "
                f"{model.full_w:.4g} W to radiate it. Lower max_power_dbm, or choose a model that draws more."
            )
        self.noise_w = noise_power_w(self.noise_figure_db, self.bandwidth_hz)
        self.max_sinr = 10 ** (check_number("max_sinr_db", self.max_sinr_db, 0, 200) / 10)
        target = 0.0 if self.min_rate is None else check_number("min_rate", self.min_rate, 0, 64 * self.n_blocks)
        efficiency = self.budget_w / max(model.full_w - model.idle_w, self.budget_w)
        self.link_settings = dict(
            zip(USER_FIELDS, (target, self.budget_w, model.idle_w, efficiency, 1.0, 1.0), strict=True)
        )
        self._row_end = np.append(np.repeat(list(self.link_settings.values()), self.n_users), self.bandwidth_hz)

    def _choose_sites(self) -> None:
        if self.radio_map is None:
            apothem_m = check_number("site_distance_m", self.site_distance_m, 2, 1e6) / 2
            self.use_sites(
                Hexagons(self.n_cells, apothem_m, self.min_distance_m, self.shadowing_db, self.extra_loss_db)
            )
            return
        for name in _OF_HEXAGONS:
            if getattr(self, name) != getattr(type(self), name):
                raise InputError(
                    f"{name} is for hexagonal sites, and contradicts radio_map, which places the stations."
                )
        self.radio_map = gain_map(self.radio_map)
        self.use_sites(MappedSites(self.radio_map, self.extra_loss_db))

    @property
    def stations_m(self) -> Array | None:
        """The stations' places (stations, 2), if the radio map has any."""
        return self._sites.stations_m

    def count_agents(self) -> int:
        return self.n_stations

    def settings_with_defaults(self, settings: Settings) -> Settings:
        traffic = settings.traffic
        if settings.grace_slots and self.min_rate is None and traffic is None:
            raise InputError("grace_slots is for rate targets, which replace the default packets: give min_rate too.")
        if isinstance(traffic, Mapping) or (traffic is None and self.min_rate is None):
            traffic = DEFAULT_TRAFFIC | dict(traffic or {})
        return dataclasses.replace(
            settings, traffic=traffic, neighbours=3 if settings.neighbours is None else settings.neighbours
        )

    def assemble_components(self, n_copies: int, settings: Settings) -> "Components":
        from ee_gym.stations.assembly import assemble_stations

        return assemble_stations(self, n_copies, settings)

    def sets_rate_targets(self) -> bool:
        return bool(self.min_rate)

    def default_power_range_db(self) -> float:
        return 30.0

    def drop(self, random: Streams) -> Drop:
        drop = super().drop(random)
        return drop | {"serving": drop["gain"].argmax(axis=-1)}

    def stations_of_users(self, drop: Drop) -> Indices:
        return drop["serving"]

    def packed_width(self, n_copies: int) -> int:
        """A row holds the gains (K, stations, N) over the noise at the whole budget, and ends as a link's row does."""
        return math.prod(self.fading_shape) + len(self._row_end)

    def rows(self, drop: Drop, fading: Fading, slot: Slots, out: Array | None = None) -> Array:
        """The packed slot, in `out` or a new array."""
        rows = np.empty((len(slot), self.packed_width(len(slot)))) if out is None else out
        _fill(
            rows,
            drop["gain"].reshape(len(slot), -1),
            fading.reshape(len(slot), -1, self.n_blocks),
            self.budget_w / self.noise_w,
        )
        rows[:, -len(self._row_end) :] = self._row_end
        return rows

    def packed_networks(self, drop: Drop, fading: Fading, slot: Slots) -> Array:
        return self.rows(drop, fading, slot)

    def network(self, drop: Drop, fading: Fading, slot: Slots) -> Network:
        return self.network_of_rows(self.rows(drop, fading, slot), drop["serving"])

    def network_of_rows(self, rows: Array, serving: Indices) -> Network:
        """The network in which every user is a link from its station, with that station's budget and idle power."""
        batch, links = rows.shape[:-1], (*rows.shape[:-1], self.n_users, self.n_blocks)
        check_entries("The K × K networks of these copies", math.prod(links) * self.n_users)
        snr = rows[..., : -len(self._row_end)].reshape(*batch, *self.fading_shape)
        omega = np.take_along_axis(snr, serving[..., None, :, None], axis=-2) * (self.noise_w / self.budget_w)
        diagonal = np.einsum("...kkn->...kn", omega)
        alpha, diagonal[...] = diagonal.copy(), 0.0
        fields = {name: np.broadcast_to(value, links[:-1]) for name, value in self.link_settings.items()}
        fields |= {
            "noise": np.broadcast_to(self.noise_w, links),
            "bandwidth": np.broadcast_to(float(self.bandwidth_hz), batch),
        }
        return Network.unchecked(alpha=alpha, phi=alpha / self.max_sinr, omega=omega, **fields)


@lean_kernel
def _fill(rows: Array, gains: Array, fading: Fading, budget_over_noise: float) -> None:
    n_copies, n_pairs, n_blocks = fading.shape
    for copy in range(n_copies):
        for n in range(n_blocks):
            for pair in range(n_pairs):
                snr = faded(gains[copy, pair] * budget_over_noise, fading[copy, pair, n])
                rows[copy, np.uint64(pair * n_blocks + n)] = snr
