"""What the cellular downlinks share: the radio and the fading of Nasir and Guo (Asilomar 2020)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_gym.arrays import Indices
from ee_gym.compiling import compiled, lean_kernel
from ee_gym.errors import check_number
from ee_gym.formulas import Array
from ee_gym.packing import ALPHA, NOISE, PHI, link_at, omega_at
from ee_gym.scenario import Backdrop, Drop, Fading, Layout, Levels, Scenario, Slots, Walk
from ee_gym.scenarios.radio import RadioScenario
from ee_gym.streams import Streams


class OnSites(Scenario):
    """A downlink whose `prepare` calls `use_sites` with `Hexagons` or `MappedSites`. Others write their own drop."""

    _sites: Any = None

    def use_sites(self, sites: Any) -> None:
        """Take the geometry from `sites`."""
        self._sites, self.n_stations = sites, sites.n_stations

    @property
    def fading_shape(self) -> tuple[int, ...]:
        """From each station to each user, so links of one cell reach a user over the same channel."""
        return (self.n_users, self.n_stations, self.n_blocks)

    def drop(self, random: Streams) -> Drop:
        return self._sites.drop(random, self.n_users)

    def stations_of_users(self, drop: Drop) -> Indices:
        return drop["cell"]

    def describe_walk(self) -> Walk:
        return self._sites.describe_walk() if self._sites else super().describe_walk()

    def may_stand(self, drop: Drop, users_m: Array) -> NDArray[np.bool_]:
        return self._sites.may_stand(drop, users_m) if self._sites else super().may_stand(drop, users_m)

    def large_scale(self, drop: Drop) -> Drop:
        return self._sites.large_scale(drop)

    def layout(self, drop: Drop, slot: int) -> Layout | None:
        if self._sites is None or self._sites.stations_m is None:
            return None
        return Layout(self._sites.stations_m[self.stations_of_users(drop)], drop["users_m"])

    def backdrop(self) -> Backdrop | None:
        return self._sites and self._sites.backdrop()


class Downlink(OnSites, RadioScenario):
    """K single-antenna links, each from a station to a user, with a budget of its own and Rayleigh fading.

    With g_ks the gain from station s to user k and s(j) the station of link j: α = g_ks(k), ω_kj = g_ks(j) and
    φ = α / the SINR's cap. A subclass has the parameter `max_sinr_db`, sets `n_stations`, and drops each user's
    `cell` (B, K) and its mean `gain` (B, K, stations).
    """

    n_users: int = 60
    doppler_hz: float = 8.3  # 2 GHz at 1.25 m/s, the mean of speeds up to 2.5 m/s
    slot_s: float = 0.02
    max_power_dbm: float = 38.0
    circuit_power_dbm: float = 25.0
    noise_figure_db: float = 0.0  # −114 dBm in 1 MHz
    rate_fraction: float = 0.0

    levels = Levels(gain_db=45.0, leak_db=25.0, mu_db=5.0, spread_db=20.0, rate=1.7)
    range_at_20_dbm = 52.0
    max_sinr_db = 30.0
    n_stations = 1

    def prepare(self) -> None:
        super().prepare()
        check_number("max_sinr_db", self.max_sinr_db, 0, 200)

    def fill(self, rows: Array, drop: Drop, fading: Fading, slot: Slots) -> None:
        _fill(rows, drop["gain"], drop["cell"], fading, 10 ** (self.max_sinr_db / 10), self.noise_w)


@lean_kernel(forceinline=True)
def faded(mean_gain: float, coefficient: Any) -> float:
    """The gain under Rayleigh fading."""
    return mean_gain * (coefficient.real * coefficient.real + coefficient.imag * coefficient.imag)


@compiled
def _fill(rows: Array, gains: Array, cells: Indices, fading: Fading, max_sinr: float, noise_w: float) -> None:
    n_copies, n_users, n_stations, n_blocks = fading.shape
    from_stations, last = np.empty(n_stations), np.uint64(n_stations - 1)
    for copy in range(n_copies):
        row, cell = rows[copy], cells[copy]
        for k in range(n_users):
            for n in range(n_blocks):
                for station in range(n_stations):
                    from_stations[station] = faded(gains[copy, k, station], fading[copy, k, station, n])
                for j in range(n_users):
                    row[omega_at(n_users, n_blocks, k, j, n)] = from_stations[min(np.uint64(cell[j]), last)]
                alpha, row[omega_at(n_users, n_blocks, k, k, n)] = row[omega_at(n_users, n_blocks, k, k, n)], 0.0
                row[link_at(ALPHA, n_users, n_blocks, k, n)] = alpha
                row[link_at(PHI, n_users, n_blocks, k, n)] = alpha / max_sinr
                row[link_at(NOISE, n_users, n_blocks, k, n)] = noise_w
