"""The relay-assisted OFDMA network of the paper's Sections II-C2 and VII-B."""

import numpy as np
from numpy.typing import NDArray

from ee_gym import formulas
from ee_gym.compiling import compiled
from ee_gym.errors import check_integer, check_number
from ee_gym.formulas import Array
from ee_gym.limits import MAX_USERS
from ee_gym.packing import ALPHA, NOISE, PHI, link_at, omega_at
from ee_gym.scenario import Drop, Fading, Layout, Levels, Slots, Walk
from ee_gym.scenarios.radio import RadioScenario, check_span, in_ring, path_gain, polar, power_of
from ee_gym.streams import Streams


class Relay(RadioScenario):
    """K users reach their base stations through one single-antenna amplify-and-forward relay, (24)–(27).

    User k belongs to station k mod S, which combines by MRC. With g_k = |h_k|² from the user to the relay and
    G = p_r ‖h‖² from the relay to the station: α = G g_k, φ = σ² g_k, ω_kj = (G + σ²) g_j, noise (G + σ²) σ².

    Attributes:
        n_stations: S.
        n_antennas: M, at each station.
        min_distance_m: users lie at a uniform distance from the relay, from this…
        max_distance_m: …to this.
        station_distance_m: from the relay to each station.
        relay_power_dbm: spread evenly over the sub-bands.
    """

    n_users: int = 3
    n_blocks: int = 16
    bandwidth_hz: float = 180e3
    n_stations: int = 3
    n_antennas: int = 3
    min_distance_m: float = 100.0
    max_distance_m: float = 300.0
    station_distance_m: float = 500.0
    relay_power_dbm: float = 16.0

    levels = Levels(gain_db=28.0, leak_db=28.0, mu_db=20.0, spread_db=10.0, rate=0.5)

    def prepare(self) -> None:
        super().prepare()
        check_integer("n_stations", self.n_stations, 1, MAX_USERS)
        check_integer("n_antennas", self.n_antennas, 1, 65_536)
        check_span("min_distance_m", self.min_distance_m, "max_distance_m", self.max_distance_m)
        relay_power_w = formulas.dbm_to_watts(check_number("relay_power_dbm", self.relay_power_dbm, -100, 100))
        station_gain = path_gain(check_number("station_distance_m", self.station_distance_m, 0, 1e6))
        self._forwarded_w = float(relay_power_w / self.n_blocks * station_gain)

    @property
    def fading_shape(self) -> tuple[int, ...]:
        """On each sub-band, the users' channels to the relay and then the relay's to each station's antennas."""
        return (self.n_blocks, self.n_users + self.n_stations * self.n_antennas)

    def drop(self, random: Streams) -> Drop:
        distance_m = random.uniform(self.min_distance_m, self.max_distance_m, self.n_users)
        users_m = polar(distance_m, random.uniform(0, 2 * np.pi, self.n_users))
        return {"users_m": users_m, "path_gain": path_gain(distance_m)}

    def large_scale(self, drop: Drop) -> Drop:
        return {"path_gain": path_gain(np.linalg.norm(drop["users_m"], axis=-1))}

    def describe_walk(self) -> Walk:
        return Walk()

    def may_stand(self, drop: Drop, users_m: Array) -> NDArray[np.bool_]:
        return in_ring(users_m, self.min_distance_m, self.max_distance_m)

    def fill(self, rows: Array, drop: Drop, fading: Fading, slot: Slots) -> None:
        _fill(rows, drop["path_gain"], fading, self.n_stations, self.n_antennas, self._forwarded_w, self.noise_w)

    def layout(self, drop: Drop, slot: int) -> Layout:
        angle = 2 * np.pi * (np.arange(self.n_users) % self.n_stations) / self.n_stations
        return Layout(drop["users_m"], polar(self.station_distance_m, angle), np.zeros((1, 2)))


@compiled
def _fill(
    rows: Array, gains: Array, fading: Fading, n_stations: int, n_antennas: int, forwarded_w: float, noise_w: float
) -> None:
    n_copies, n_users = gains.shape
    n_blocks = fading.shape[1]
    for copy in range(n_copies):
        for k in range(n_users):
            first_antenna = n_users + k % n_stations * n_antennas
            for n in range(n_blocks):
                second_hop = 0.0
                for m in range(n_antennas):
                    second_hop += forwarded_w * power_of(fading[copy, n, first_antenna + m])
                rows[copy, link_at(NOISE, n_users, n_blocks, k, n)] = (second_hop + noise_w) * noise_w
                for j in range(n_users):
                    first_hop = gains[copy, j] * power_of(fading[copy, n, j])
                    if j == k:
                        rows[copy, link_at(ALPHA, n_users, n_blocks, k, n)] = second_hop * first_hop
                        rows[copy, link_at(PHI, n_users, n_blocks, k, n)] = noise_w * first_hop
                    else:
                        rows[copy, omega_at(n_users, n_blocks, k, j, n)] = (second_hop + noise_w) * first_hop
