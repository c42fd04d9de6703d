"""Device-to-device links: the plain interference channel."""

import numpy as np
from numpy.typing import NDArray

from ee_gym.compiling import compiled
from ee_gym.errors import check_number
from ee_gym.formulas import Array
from ee_gym.packing import ALPHA, NOISE, link_at, omega_at
from ee_gym.scenario import Drop, Fading, Layout, Levels, Slots, Walk
from ee_gym.scenarios.radio import RadioScenario, check_span, grid, in_ring, polar, power_of
from ee_gym.streams import Streams

_NEAREST_M = 5.0  # the far-field path loss stops here


class D2D(RadioScenario):
    """K single-antenna pairs share an area, with φ = 0, α = |h_kk|² and ω_kj = |h_kj|².

    The path loss is 148 + 40 log10(d / 1 km) dB. Shadowing is fixed for an episode; fading is Rayleigh.

    Attributes:
        min_rate: each link's target over all sub-bands, bit/s/Hz.
        spacing_m: of the square grid of sites, one for each transmitter.
        scatter_m: the side of the square around its site in which a transmitter is dropped.
        min_distance_m: a receiver lies at a uniform distance from its transmitter, from this…
        max_distance_m: …to this.
        shadowing_db: standard deviation, independent for each transmitter and receiver.
    """

    n_users: int = 10
    min_rate: float = 0.5
    spacing_m: float = 50.0
    scatter_m: float = 20.0
    min_distance_m: float = 10.0
    max_distance_m: float = 20.0
    shadowing_db: float = 4.0

    levels = Levels(gain_db=54.0, leak_db=25.0, mu_db=40.0, spread_db=12.0, rate=4.5)
    unused_parameters = ("rate_fraction",)
    range_at_20_dbm = 90.0

    def prepare(self) -> None:
        check_number("min_rate", self.min_rate, 0)
        super().prepare()
        check_span("min_distance_m", self.min_distance_m, "max_distance_m", self.max_distance_m)
        check_number("shadowing_db", self.shadowing_db, 0, 30)
        check_number("scatter_m", self.scatter_m, 0, 1e6)
        self._sites_m = grid(self.n_users, check_number("spacing_m", self.spacing_m, 0, 1e6))

    def drop(self, random: Streams) -> Drop:
        transmitters_m = self._sites_m + self.scatter_m * random.uniform(-0.5, 0.5, (self.n_users, 2))
        length_m = random.uniform(self.min_distance_m, self.max_distance_m, self.n_users)
        receivers_m = transmitters_m + polar(length_m, random.uniform(0, 2 * np.pi, self.n_users))
        shadowing_db = random.normal(0, self.shadowing_db, (self.n_users, self.n_users))
        drop = {"transmitters_m": transmitters_m, "receivers_m": receivers_m, "shadowing_db": shadowing_db}
        return drop | self.large_scale(drop)

    def large_scale(self, drop: Drop) -> Drop:
        distance_m = np.linalg.norm(drop["receivers_m"][:, :, None] - drop["transmitters_m"][:, None], axis=-1)
        loss_db = 148 + 40 * np.log10(np.maximum(distance_m, _NEAREST_M) / 1000) + drop["shadowing_db"]
        return {"gain": 10 ** (-loss_db / 10)}

    def describe_walk(self) -> Walk:
        return Walk("receivers_m", self.shadowing_db)

    def may_stand(self, drop: Drop, users_m: Array) -> NDArray[np.bool_]:
        return in_ring(users_m - drop["transmitters_m"], self.min_distance_m, self.max_distance_m)

    def fill(self, rows: Array, drop: Drop, fading: Fading, slot: Slots) -> None:
        _fill(rows, drop["gain"], fading, self.noise_w)

    def layout(self, drop: Drop, slot: int) -> Layout:
        return Layout(drop["transmitters_m"], drop["receivers_m"])


@compiled
def _fill(rows: Array, gains: Array, fading: Fading, noise_w: float) -> None:
    n_copies, n_users, _, n_blocks = fading.shape
    for copy in range(n_copies):
        for k in range(n_users):
            for n in range(n_blocks):
                rows[copy, link_at(NOISE, n_users, n_blocks, k, n)] = noise_w
                for j in range(n_users):
                    column = link_at(ALPHA, n_users, n_blocks, k, n) if j == k else omega_at(n_users, n_blocks, k, j, n)
                    rows[copy, column] = gains[copy, k, j] * power_of(fading[copy, k, j, n])
