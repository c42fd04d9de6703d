"""The uplink of cell-free massive MIMO (Ngo et al., 2017)."""

import math

import numpy as np

from ee_gym import formulas
from ee_gym.errors import InputError, check_integer, check_number
from ee_gym.formulas import Array
from ee_gym.scenario import Drop, Fading, Layout, Levels, Slots, Walk
from ee_gym.scenarios.radio import RadioScenario
from ee_gym.streams import Streams

_NEAR_M, _FAR_M = 10.0, 50.0  # where the path loss changes its slope


class CellFree(RadioScenario):
    """Single-antenna access points all hear K users, estimate their channels by MMSE and combine by maximum ratio.

    User k sends pilot k mod `n_pilots`. With β the large-scale gains, γ the variances of their estimates and sums
    over the access points: α = (Σγ_k)², φ = Σγ_k β_k, the noise is σ² Σγ_k, and ω_kj = Σγ_k β_j, plus
    (Σγ_k β_j/β_k)² if j sends k's pilot. Fast fading is averaged out, so all sub-bands are alike; the shadowing drifts.

    Attributes:
        n_access_points: they and the users are uniform in a square whose edges wrap around.
        side_m: of the square.
        n_pilots: orthogonal ones, each as many samples long.
        coherence_samples: of a coherence interval; the pilots' share of it is taken off the bandwidth.
        pilot_power_dbm: of each user.
        shadowing_db: standard deviation beyond 50 m, independent for each user and access point.
        shadowing_time_s: the shadowing's correlation is exp(−time / this).
    """

    n_users: int = 40
    circuit_power_dbm: float = 20.0
    bandwidth_hz: float = 20e6
    noise_figure_db: float = 9.0
    rate_fraction: float = 0.0
    n_access_points: int = 100
    side_m: float = 1000.0
    n_pilots: int = 20
    coherence_samples: int = 200
    pilot_power_dbm: float = 20.0
    shadowing_db: float = 8.0
    shadowing_time_s: float = 10.0

    levels = Levels(gain_db=24.0, leak_db=-4.0, mu_db=12.0, spread_db=10.0, rate=1.0)
    no_fast_fading = "its fast fading is averaged out, and its estimation error follows from pilot_power_dbm"
    unused_parameters = ("doppler_hz",)
    range_at_20_dbm = 60.0

    def prepare(self) -> None:
        super().prepare()
        check_integer("n_access_points", self.n_access_points, 1, 65_536)
        check_number("side_m", self.side_m, 1, 1e6)
        check_number("shadowing_db", self.shadowing_db, 0, 30)
        check_number("shadowing_time_s", self.shadowing_time_s, 0, above=True)
        if check_integer("n_pilots", self.n_pilots, 1) >= check_integer("coherence_samples", self.coherence_samples, 2):
            raise InputError(
                f"n_pilots={self.n_pilots} leaves no time for data in a coherence interval of "
                f"coherence_samples={self.coherence_samples}."
            )
        self.settings["bandwidth"] *= 1 - self.n_pilots / self.coherence_samples
        pilot_power_w = formulas.dbm_to_watts(check_number("pilot_power_dbm", self.pilot_power_dbm, -100, 100))
        self.pilot_noise = self.noise_w / (pilot_power_w * self.n_pilots)

    @property
    def fading_shape(self) -> tuple[int, ...]:
        """The real part, from each user to each access point, drives the shadowing."""
        return (self.n_users, self.n_access_points)

    def fading_correlation(self) -> float:
        return math.exp(-self.slot_s / self.shadowing_time_s)

    def drop(self, random: Streams) -> Drop:
        users_m, points_m = (random.uniform(0, self.side_m, (count, 2)) for count in self.fading_shape)
        drop = {"users_m": users_m, "points_m": points_m}
        return drop | self.large_scale(drop)

    def describe_walk(self) -> Walk:
        return Walk()

    def large_scale(self, drop: Drop) -> Drop:
        users_m = drop["users_m"] % self.side_m
        apart_m = np.abs(users_m[:, :, None] - drop["points_m"][:, None])
        distance_m = np.linalg.norm(np.minimum(apart_m, self.side_m - apart_m), axis=-1)
        loss_db = 140.7 + 20 * np.log10(np.maximum(distance_m, _NEAR_M) / 1000)
        loss_db += 15 * np.log10(np.maximum(distance_m, _FAR_M) / 1000)
        return {"users_m": users_m, "gain": 10 ** (-loss_db / 10), "far": distance_m > _FAR_M}

    def large_scale_gains(self, drop: Drop, fading: Fading) -> Array:
        """β, shape (B, K, M): path gain times shadowing."""
        nepers = math.sqrt(2) * self.shadowing_db * math.log(10) / 10  # the real part's variance is 1/2
        return drop["gain"] * np.exp(nepers * drop["far"] * fading.real)

    def fill(self, rows: Array, drop: Drop, fading: Fading, slot: Slots) -> None:
        beta, users = self.large_scale_gains(drop, fading), np.arange(self.n_users)
        same_pilot = ((users[:, None] - users) % min(self.n_pilots, self.n_users) == 0).astype(np.float64)
        known_share = beta / (same_pilot @ beta + self.pilot_noise)
        gamma, to_points = known_share * beta, beta.swapaxes(1, 2)
        spread, coherent = gamma @ to_points, same_pilot * (known_share @ to_points) ** 2
        fields = self.fields_of(rows)
        fields["alpha"][...] = coherent[:, users, users, None]
        fields["phi"][...] = spread[:, users, users, None]
        fields["noise"][...] = self.noise_w * gamma.sum(axis=-1, keepdims=True)
        fields["omega"][...] = (spread + coherent)[..., None]
        fields["omega"][:, users, users] = 0.0

    def layout(self, drop: Drop, slot: int) -> Layout:
        """Each user with its nearest access point, though all of them hear it."""
        distance_m = np.linalg.norm(drop["users_m"][:, None] - drop["points_m"], axis=-1)
        return Layout(drop["users_m"], drop["points_m"][distance_m.argmin(axis=-1)])
