"""What the cellular downlinks share: the radio and the fading of Nasir and Guo (Asilomar 2020)."""

import numpy as np

from ee_gym.errors import check_number
from ee_gym.formulas import Array
from ee_gym.scenario import Drop, Fading, Levels, Slots
from ee_gym.scenarios.radio import RadioScenario


class Downlink(RadioScenario):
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

    @property
    def fading_shape(self) -> tuple[int, ...]:
        """From each station to each user, so links of one cell reach a user over the same channel."""
        return (self.n_users, self.n_stations, self.n_blocks)

    def fill(self, rows: Array, drop: Drop, fading: Fading, slot: Slots) -> None:
        fields, users = self.fields_of(rows), np.arange(self.n_users)
        gains = drop["gain"][..., None] * (fading.real**2 + fading.imag**2)
        for omega, from_stations, cell in zip(fields["omega"], gains, drop["cell"], strict=True):
            from_stations.take(cell, axis=1, out=omega, mode="clip")
        fields["alpha"][...] = fields["omega"][:, users, users]
        fields["omega"][:, users, users] = 0.0
        fields["phi"][...] = fields["alpha"] / 10 ** (self.max_sinr_db / 10)
        fields["noise"][...] = self.noise_w
