"""The multi-cell downlink of Nasir and Guo (Asilomar 2020)."""

import math

import numpy as np

from ee_gym.errors import check_integer, check_number
from ee_gym.formulas import Array
from ee_gym.limits import MAX_USERS
from ee_gym.scenario import Drop, Fading, Layout, Levels, Slots
from ee_gym.scenarios.radio import RadioScenario, polar
from ee_gym.streams import Streams


class Cellular(RadioScenario):
    """K single-antenna links, each from a station to a user in its hexagonal cell, with a budget of its own.

    With g_ks the gain from station s to user k and s(j) the station of link j: α = g_ks(k), ω_kj = g_ks(j) and
    φ = α / the SINR's cap. The path loss is 128.1 + 37.6 log10(d / 1 km) dB. Positions and shadowing are fixed for
    an episode; fading is Rayleigh.

    Attributes:
        n_cells: they grow outward from the middle one. Each user falls uniformly in a uniformly drawn cell.
        cell_radius_m: from a cell's centre to its corner.
        min_distance_m: from a user to its station.
        shadowing_db: standard deviation, independent for each user and station.
        max_sinr_db: what the SINR nears as the power grows.
    """

    n_users: int = 60
    doppler_hz: float = 8.3  # 2 GHz at 1.25 m/s, the mean of speeds up to 2.5 m/s
    slot_s: float = 0.02
    max_power_dbm: float = 38.0
    circuit_power_dbm: float = 25.0
    noise_figure_db: float = 0.0  # −114 dBm in 1 MHz
    rate_fraction: float = 0.0
    n_cells: int = 20
    cell_radius_m: float = 400.0
    min_distance_m: float = 35.0
    shadowing_db: float = 10.0
    max_sinr_db: float = 30.0

    levels = Levels(gain_db=45.0, leak_db=25.0, mu_db=5.0, spread_db=20.0, rate=1.7)
    range_at_20_dbm = 52.0

    def prepare(self) -> None:
        super().prepare()
        check_number("shadowing_db", self.shadowing_db, 0, 30)
        check_number("max_sinr_db", self.max_sinr_db, 0, 200)
        self._apothem_m = check_number("cell_radius_m", self.cell_radius_m, 2, 1e6) * math.sqrt(3) / 2
        check_number("min_distance_m (within the cell_radius_m)", self.min_distance_m, 1, self._apothem_m)
        self._stations_m = 2 * self._apothem_m * hexagonal_grid(check_integer("n_cells", self.n_cells, 1, MAX_USERS))

    @property
    def fading_shape(self) -> tuple[int, ...]:
        """From each station to each user, so links of one cell reach a user over the same channel."""
        return (self.n_users, self.n_cells, self.n_blocks)

    def drop(self, random: Streams) -> Drop:
        cell = random.uniform(0, self.n_cells, self.n_users).astype(np.int64)
        users_m = self._stations_m[cell] + self._in_a_cell(random)
        distance_m = np.linalg.norm(users_m[:, :, None] - self._stations_m, axis=-1)
        loss_db = 128.1 + 37.6 * np.log10(distance_m / 1000) + random.normal(0, self.shadowing_db, distance_m.shape[1:])
        return {"cell": cell, "users_m": users_m, "gain": 10 ** (-loss_db / 10)}

    def fill(self, rows: Array, drop: Drop, fading: Fading, slot: Slots) -> None:
        fields, users = self.fields_of(rows), np.arange(self.n_users)
        gains = drop["gain"][..., None] * (fading.real**2 + fading.imag**2)
        for omega, from_stations, cell in zip(fields["omega"], gains, drop["cell"], strict=True):
            from_stations.take(cell, axis=1, out=omega, mode="clip")
        fields["alpha"][...] = fields["omega"][:, users, users]
        fields["omega"][:, users, users] = 0.0
        fields["phi"][...] = fields["alpha"] / 10 ** (self.max_sinr_db / 10)
        fields["noise"][...] = self.noise_w

    def layout(self, drop: Drop, slot: int) -> Layout:
        return Layout(self._stations_m[drop["cell"]], drop["users_m"])

    def _in_a_cell(self, random: Streams) -> Array:
        """Points (B, K, 2) uniform in the hexagon less its middle disc: a side, an angle on it, and a distance."""
        angles = np.linspace(-np.pi / 6, np.pi / 6, 257)
        areas = self._apothem_m**2 * np.tan(angles) - self.min_distance_m**2 * angles
        angle = np.interp(random.uniform(areas[0], areas[-1], self.n_users), areas, angles)
        distance_m = np.sqrt(
            random.uniform(self.min_distance_m**2, (self._apothem_m / np.cos(angle)) ** 2, self.n_users)
        )
        return polar(distance_m, angle + np.pi / 3 * np.floor(random.uniform(0, 6, self.n_users)))


def hexagonal_grid(count: int) -> Array:
    """The `count` points (count, 2) nearest the origin of a hexagonal grid of unit spacing."""
    steps = np.arange(-math.isqrt(count) - 1, math.isqrt(count) + 2)
    east, north_east = (each.ravel() for each in np.meshgrid(steps, steps))
    points = np.stack([east + north_east / 2, north_east * math.sqrt(3) / 2], axis=-1)
    squared_distance = east**2 + east * north_east + north_east**2
    return points[np.lexsort((np.arctan2(points[:, 1], points[:, 0]), squared_distance))[:count]]
