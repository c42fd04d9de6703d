"""The massive-MIMO uplink of the paper's Section VII-A."""

import numpy as np
from numpy.typing import NDArray

from ee_gym.compiling import compiled
from ee_gym.errors import InputError, check_choice, check_integer, check_number
from ee_gym.formulas import Array
from ee_gym.packing import ALPHA, NOISE, PHI, link_at, omega_at, row_slices, split
from ee_gym.scenario import Drop, Fading, Layout, Levels, Slots, Walk
from ee_gym.scenarios.radio import NEAREST_M, RadioScenario, in_ring, path_gain, polar, power_of
from ee_gym.streams import Streams


class MassiveMIMO(RadioScenario):
    """K users send to one base station that knows their Rayleigh channels h and has impaired hardware.

    With combiner c_k and D_j = diag(|h_j|²), (85) and (86) are α = |c_kᴴ h_k|², φ = ε² c_kᴴ D_k c_k,
    ω_kj = |c_kᴴ h_j|² + ε² c_kᴴ D_j c_k, and the noise is σ² ‖c_k‖².

    Attributes:
        n_antennas: M.
        receiver: `mrc` (c_k = h_k) or `zf` (zero-forcing, for K ≤ M).
        bs_impairment: ε², the share of the received power that the base station turns into distortion.
        side_m: of the square around the base station in which users are dropped.
    """

    n_users: int = 5
    n_antennas: int = 50
    receiver: str = "mrc"
    bs_impairment: float = 1e-2
    side_m: float = 700.0

    levels = Levels(gain_db=37.0, leak_db=15.0, mu_db=30.0, spread_db=10.0, rate=3.2)

    def prepare(self) -> None:
        super().prepare()
        check_integer("n_antennas", self.n_antennas, 1, 65_536)
        check_number("side_m", self.side_m, 2 * NEAREST_M, 1e6)
        if check_choice("receiver", self.receiver, ("mrc", "zf")) == "zf" and self.n_users > self.n_antennas:
            raise InputError(f"Zero-forcing needs n_antennas of at least {self.n_users} users, got {self.n_antennas}.")
        if check_number("bs_impairment", self.bs_impairment, 0, 1) == 0:
            self.require_absolute_targets("bs_impairment=0")

    @property
    def fading_shape(self) -> tuple[int, ...]:
        return (self.n_blocks, self.n_users, self.n_antennas)

    def drop(self, random: Streams) -> Drop:
        x_m, y_m = (random.uniform(-self.side_m / 2, self.side_m / 2, self.n_users) for _ in "xy")
        distance_m = np.maximum(np.hypot(x_m, y_m), NEAREST_M)
        return {"users_m": polar(distance_m, np.arctan2(y_m, x_m)), "path_gain": path_gain(distance_m)}

    def large_scale(self, drop: Drop) -> Drop:
        return {"path_gain": path_gain(np.linalg.norm(drop["users_m"], axis=-1))}

    def describe_walk(self) -> Walk:
        return Walk()

    def may_stand(self, drop: Drop, users_m: Array) -> NDArray[np.bool_]:
        return in_ring(users_m, NEAREST_M, np.inf) & (np.abs(users_m) <= self.side_m / 2).all(axis=-1)

    def fill(self, rows: Array, drop: Drop, fading: Fading, slot: Slots) -> None:
        fill = _fill_mrc if self.receiver == "mrc" else _fill_zero_forcing
        fill(rows, drop["path_gain"], fading, float(self.bs_impairment), self.noise_w)

    def layout(self, drop: Drop, slot: int) -> Layout:
        return Layout(drop["users_m"], np.zeros((self.n_users, 2)))


@compiled
def _fill_mrc(rows: Array, gains: Array, fading: Fading, impairment: float, noise_w: float) -> None:
    n_copies, n_blocks, n_users, n_antennas = fading.shape
    powers = np.empty((n_users, n_antennas))
    for copy in range(n_copies):
        for n in range(n_blocks):
            for k in range(n_users):
                norm = fourth = 0.0
                for m in range(n_antennas):
                    powers[k, m] = power = power_of(fading[copy, n, k, m])
                    norm += power
                    fourth += power * power
                gain = gains[copy, k]
                rows[copy, link_at(ALPHA, n_users, n_blocks, k, n)] = gain * gain * norm * norm
                rows[copy, link_at(PHI, n_users, n_blocks, k, n)] = impairment * gain * gain * fourth
                rows[copy, link_at(NOISE, n_users, n_blocks, k, n)] = noise_w * gain * norm
                for j in range(k):
                    inner, distortion = 0j, 0.0
                    for m in range(n_antennas):
                        inner += np.complex128(fading[copy, n, k, m]).conjugate() * fading[copy, n, j, m]
                        distortion += powers[k, m] * powers[j, m]
                    leak = gain * gains[copy, j] * (power_of(inner) + impairment * distortion)
                    rows[copy, omega_at(n_users, n_blocks, k, j, n)] = leak
                    rows[copy, omega_at(n_users, n_blocks, j, k, n)] = leak


def _fill_zero_forcing(rows: Array, gains: Array, fading: Fading, impairment: float, noise_w: float) -> None:
    _, n_blocks, n_users, _ = fading.shape
    # Path gains only scale the combiners, so they stay out of the inverse, which they would make ill-conditioned.
    channels = fading.astype(np.complex128)
    weights = np.abs(np.linalg.solve(channels @ channels.conj().swapaxes(-1, -2), channels)) ** 2
    distortion = impairment * (weights @ (np.abs(channels) ** 2).swapaxes(-1, -2)) * gains[:, None, None, :]
    fields = split(rows, row_slices(n_users, n_blocks))
    fields["alpha"][...] = gains[..., None]
    fields["phi"][...] = np.einsum("bnkk->bkn", distortion)
    fields["noise"][...] = noise_w * weights.sum(axis=-1).swapaxes(-1, -2)
    fields["omega"][...] = np.moveaxis(distortion * (1 - np.eye(n_users)), 1, -1)
