"""The multi-cell downlink of Nasir and Guo (Asilomar 2020)."""

import math

import numpy as np

from ee_gym.errors import check_integer, check_number
from ee_gym.formulas import Array
from ee_gym.limits import MAX_STATIONS
from ee_gym.scenario import Drop, Layout
from ee_gym.scenarios.downlink import Downlink
from ee_gym.scenarios.radio import polar
from ee_gym.streams import Streams


class Cellular(Downlink):
    """Users in hexagonal cells, each served by its cell's station.

    The path loss is 128.1 + 37.6 log10(d / 1 km) dB. Positions and shadowing are fixed for an episode.

    Attributes:
        n_cells: they grow outward from the middle one. Each user falls uniformly in a uniformly drawn cell.
        cell_radius_m: from a cell's centre to its corner.
        min_distance_m: from a user to its station.
        shadowing_db: standard deviation, independent for each user and station.
        max_sinr_db: what the SINR nears as the power grows.
    """

    n_cells: int = 20
    cell_radius_m: float = 400.0
    min_distance_m: float = 35.0
    shadowing_db: float = 10.0
    max_sinr_db: float = Downlink.max_sinr_db

    def prepare(self) -> None:
        super().prepare()
        check_number("shadowing_db", self.shadowing_db, 0, 30)
        self._apothem_m = check_number("cell_radius_m", self.cell_radius_m, 2, 1e6) * math.sqrt(3) / 2
        check_number("min_distance_m (within the cell_radius_m)", self.min_distance_m, 1, self._apothem_m)
        self.n_stations = check_integer("n_cells", self.n_cells, 1, MAX_STATIONS)
        self._stations_m = 2 * self._apothem_m * hexagonal_grid(self.n_stations)

    def drop(self, random: Streams) -> Drop:
        cell = random.uniform(0, self.n_cells, self.n_users).astype(np.int64)
        users_m = self._stations_m[cell] + self._in_a_cell(random)
        distance_m = np.linalg.norm(users_m[:, :, None] - self._stations_m, axis=-1)
        loss_db = 128.1 + 37.6 * np.log10(distance_m / 1000) + random.normal(0, self.shadowing_db, distance_m.shape[1:])
        return {"cell": cell, "users_m": users_m, "gain": 10 ** (-loss_db / 10)}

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
