"""The multi-cell downlink of Nasir and Guo (Asilomar 2020)."""

import math

from ee_gym.errors import check_number
from ee_gym.scenarios.downlink import Downlink
from ee_gym.scenarios.hexagons import Hexagons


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
        apothem_m = check_number("cell_radius_m", self.cell_radius_m, 2, 1e6) * math.sqrt(3) / 2
        self.use_sites(Hexagons(self.n_cells, apothem_m, self.min_distance_m, self.shadowing_db))
