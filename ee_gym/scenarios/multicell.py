"""The multi-cell massive-MIMO uplink of the paper's Section II-C1."""

import math
from typing import Any

import numpy as np

from ee_gym import formulas
from ee_gym.compiling import compiled
from ee_gym.errors import check_integer, check_number
from ee_gym.formulas import Array
from ee_gym.limits import MAX_USERS
from ee_gym.packing import ALPHA, NOISE, PHI, link_at, omega_at
from ee_gym.scenario import Drop, Fading, Layout, Levels, Slots
from ee_gym.scenarios.radio import NEAREST_M, RadioScenario, grid, path_gain, polar
from ee_gym.streams import Streams

_path_gain = compiled(path_gain)


class MultiCell(RadioScenario):
    """Square cells on a grid with MMSE estimates from reused pilots, MRC and impaired users: (16) and (23).

    User k lives in cell k mod S and sends pilot k div S. Let d_j be user j's large-scale gain to k's station and
    ρ_j = d_k d_j / (τ + Σ d over the users of k's pilot). Then α = (1 − ε²) M ρ_k², φ = d_k ρ_k + ε² M ρ_k²,
    ω_kj = d_j ρ_k, plus M ρ_j² if j sends k's pilot, and the noise is σ² ρ_k. Fast fading is averaged out, so all
    sub-bands are alike: what changes is that users move and their shadowing drifts.

    Attributes:
        n_users: in all cells together.
        n_cells: S.
        n_antennas: M, at each station.
        side_m: of a cell.
        edge_margin_m: users keep this far from their cell's edge, which stands in for handover.
        user_impairment: ε², the share of a user's power that it sends as distortion.
        pilot_power_dbm: τ = σ² / (pilot power × number of pilots).
        shadowing_db: standard deviation, independent for each user and station.
        speed_m_s: each user keeps its heading, and bounces off the margin.
        decorrelation_m: the shadowing's correlation is exp(−distance moved / this).
    """

    n_users: int = 12
    slot_s: float = 0.1
    rate_fraction: float = 0.3
    n_cells: int = 4
    n_antennas: int = 100
    side_m: float = 500.0
    edge_margin_m: float = 50.0
    user_impairment: float = 1e-2
    pilot_power_dbm: float = 20.0
    shadowing_db: float = 4.0
    speed_m_s: float = 1.5
    decorrelation_m: float = 50.0

    levels = Levels(gain_db=47.0, leak_db=14.0, mu_db=40.0, spread_db=12.0, rate=4.0)
    no_fast_fading = "its fast fading is averaged out, and its estimation error follows from pilot_power_dbm"
    unused_parameters = ("doppler_hz",)
    range_at_20_dbm = 90.0

    def prepare(self) -> None:
        super().prepare()
        check_integer("n_cells", self.n_cells, 1, MAX_USERS)
        check_integer("n_antennas", self.n_antennas, 1, 65_536)
        side_m = check_number("side_m", self.side_m, 2 * NEAREST_M, 1e6)
        self._roam_m = side_m - 2 * check_number("edge_margin_m", self.edge_margin_m, 0, side_m / 2 - 1)
        check_number("user_impairment", self.user_impairment, 0, 0.99)
        check_number("shadowing_db", self.shadowing_db, 0, 30)
        check_number("speed_m_s", self.speed_m_s, 0, 1e4)
        check_number("decorrelation_m", self.decorrelation_m, 0, above=True)
        pilot_power_w = formulas.dbm_to_watts(check_number("pilot_power_dbm", self.pilot_power_dbm, -100, 100))
        self.pilot_noise = self.noise_w / (pilot_power_w * math.ceil(self.n_users / self.n_cells))
        self._stations_m = grid(self.n_cells, side_m)

    @property
    def fading_shape(self) -> tuple[int, ...]:
        """The real part, from each user to each station, drives the shadowing."""
        return (self.n_cells, self.n_users)

    def fading_correlation(self) -> float:
        return math.exp(-self.speed_m_s * self.slot_s / self.decorrelation_m)

    def drop(self, random: Streams) -> Drop:
        start_m = random.uniform(-self._roam_m / 2, self._roam_m / 2, (self.n_users, 2))
        stride_m = polar(self.speed_m_s * self.slot_s, random.uniform(0, 2 * np.pi, self.n_users))
        return {"start_m": start_m, "stride_m": stride_m}

    def large_scale_gains(self, drop: Drop, fading: Fading, slot: Slots) -> Array:
        """d, shape (B, S, K): path gain times shadowing."""
        nepers = math.sqrt(2) * self.shadowing_db * math.log(10) / 10  # the real part's variance is 1/2
        return _gains(drop["start_m"], drop["stride_m"], slot, self._stations_m, self._roam_m, fading, nepers)

    def fill(self, rows: Array, drop: Drop, fading: Fading, slot: Slots) -> None:
        gains = self.large_scale_gains(drop, fading, slot)
        _fill(rows, gains, self.n_blocks, self.n_antennas, float(self.user_impairment), self.pilot_noise, self.noise_w)

    def layout(self, drop: Drop, slot: int) -> Layout:
        stations_m = self._stations_m[np.arange(self.n_users) % self.n_cells]
        return Layout(stations_m + _bounce(drop["start_m"] + slot * drop["stride_m"], self._roam_m), stations_m)


def _bounce(offset_m: Any, side_m: float) -> Any:
    """Fold a straight path into ±side/2."""
    laps = offset_m / (2 * side_m) - 0.25
    return 2 * side_m * (np.abs(laps - np.floor(laps) - 0.5) - 0.25)


_bounce_one = compiled(_bounce)


@compiled
def _gains(
    start_m: Array, stride_m: Array, slot: Slots, stations_m: Array, side_m: float, fading: Fading, nepers: float
) -> Array:
    n_copies, n_cells, n_users = fading.shape
    gains = np.empty((n_copies, n_cells, n_users))
    for copy in range(n_copies):
        for k in range(n_users):
            home = k % n_cells
            x_m = stations_m[home, 0] + _bounce_one(start_m[copy, k, 0] + slot[copy] * stride_m[copy, k, 0], side_m)
            y_m = stations_m[home, 1] + _bounce_one(start_m[copy, k, 1] + slot[copy] * stride_m[copy, k, 1], side_m)
            for cell in range(n_cells):
                east_m, north_m = x_m - stations_m[cell, 0], y_m - stations_m[cell, 1]
                distance_m = max(math.sqrt(east_m * east_m + north_m * north_m), NEAREST_M)
                gains[copy, cell, k] = _path_gain(distance_m) * math.exp(nepers * fading[copy, cell, k].real)
    return gains


@compiled
def _fill(
    rows: Array, gains: Array, n_blocks: int, n_antennas: int, impairment: float, pilot_noise: float, noise_w: float
) -> None:
    n_copies, n_cells, n_users = gains.shape
    for copy in range(n_copies):
        for k in range(n_users):
            cell = k % n_cells
            first, last = k - cell, min(k - cell + n_cells, n_users)  # the users of k's pilot
            received = pilot_noise
            for j in range(first, last):
                received += gains[copy, cell, j]
            own = gains[copy, cell, k]
            rho = own * own / received
            coherent = n_antennas * rho * rho
            for n in range(n_blocks):
                rows[copy, link_at(ALPHA, n_users, n_blocks, k, n)] = (1 - impairment) * coherent
                rows[copy, link_at(PHI, n_users, n_blocks, k, n)] = own * rho + impairment * coherent
                rows[copy, link_at(NOISE, n_users, n_blocks, k, n)] = noise_w * rho
                for j in range(n_users):
                    other = gains[copy, cell, j]
                    contamination = coherent * (other / own) * (other / own) if first <= j < last else 0.0
                    rows[copy, omega_at(n_users, n_blocks, k, j, n)] = 0.0 if j == k else other * rho + contamination
