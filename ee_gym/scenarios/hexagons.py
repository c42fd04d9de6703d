"""Users in hexagonal cells: where they fall, where they may walk, and their mean gains from every station."""

import math

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import check_integer, check_number
from ee_gym.formulas import Array
from ee_gym.limits import MAX_STATIONS
from ee_gym.scenario import Drop, Walk
from ee_gym.scenarios.radio import in_ring, polar
from ee_gym.streams import Streams

_SIDE_NORMALS = polar(1.0, np.linspace(0, np.pi, 3, endpoint=False))


class Hexagons:
    """Cells that grow outward from the middle one. The path loss is 128.1 + 37.6 log10(d / 1 km) dB."""

    def __init__(
        self, n_cells: int, apothem_m: float, min_distance_m: float, shadowing_db: float, extra_loss_db: float = 0.0
    ) -> None:
        self.n_stations, self._apothem_m = check_integer("n_cells", n_cells, 1, MAX_STATIONS), apothem_m
        self._min_distance_m = check_number("min_distance_m (within the cell)", min_distance_m, 1, apothem_m)
        self._shadowing_db = check_number("shadowing_db", shadowing_db, 0, 30)
        self._loss_at_1_km_db = 128.1 + check_number("extra_loss_db", extra_loss_db, 0, 200)
        self.stations_m = 2 * apothem_m * hexagonal_grid(self.n_stations)

    def drop(self, random: Streams, n_users: int) -> Drop:
        """Each user falls uniformly in a uniformly drawn `cell`."""
        cell = random.uniform(0, self.n_stations, n_users).astype(np.int64)
        drop = {"cell": cell, "users_m": self.stations_m[cell] + self._in_a_cell(random, n_users)}
        drop["shadowing_db"] = random.normal(0, self._shadowing_db, (n_users, self.n_stations))
        return drop | self.large_scale(drop)

    def large_scale(self, drop: Drop) -> Drop:
        """The mean `gain` (B, K, stations)."""
        east_m, north_m = (drop["users_m"][:, :, None, axis] - self.stations_m[:, axis] for axis in range(2))
        distance_m = np.sqrt(east_m * east_m + north_m * north_m)
        return {
            "gain": 10 ** (-(self._loss_at_1_km_db + 37.6 * np.log10(distance_m / 1000) + drop["shadowing_db"]) / 10)
        }

    def describe_walk(self) -> Walk:
        """As for a scenario."""
        return Walk(shadowing_db=self._shadowing_db)

    def may_stand(self, drop: Drop, users_m: Array) -> NDArray[np.bool_]:
        """A user stays in its hexagon, since there is no handover."""
        offsets_m = users_m - self.stations_m[drop["cell"]]
        inside = np.abs((offsets_m[..., None, :] * _SIDE_NORMALS).sum(axis=-1)) <= self._apothem_m
        return inside.all(axis=-1) & in_ring(offsets_m, self._min_distance_m, np.inf)

    def backdrop(self) -> None:
        """There is no map to draw."""

    def _in_a_cell(self, random: Streams, n_users: int) -> Array:
        """Points (B, K, 2) uniform in the hexagon less its middle disc: a side, an angle on it, and a distance."""
        angles = np.linspace(-np.pi / 6, np.pi / 6, 257)
        areas = self._apothem_m**2 * np.tan(angles) - self._min_distance_m**2 * angles
        angle = np.interp(random.uniform(areas[0], areas[-1], n_users), areas, angles)
        distance_m = np.sqrt(random.uniform(self._min_distance_m**2, (self._apothem_m / np.cos(angle)) ** 2, n_users))
        return polar(distance_m, angle + np.pi / 3 * np.floor(random.uniform(0, 6, n_users)))


def hexagonal_grid(count: int) -> Array:
    """The `count` points (count, 2) nearest the origin of a hexagonal grid of unit spacing."""
    steps = np.arange(-math.isqrt(count) - 1, math.isqrt(count) + 2)
    east, north_east = (each.ravel() for each in np.meshgrid(steps, steps))
    points = np.stack([east + north_east / 2, north_east * math.sqrt(3) / 2], axis=-1)
    squared_distance = east**2 + east * north_east + north_east**2
    return points[np.lexsort((np.arctan2(points[:, 1], points[:, 0]), squared_distance))[:count]]
