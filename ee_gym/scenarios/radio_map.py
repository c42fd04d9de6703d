"""A downlink on a map of path gains, such as one ray-traced over a city."""

from typing import Any

import numpy as np

from ee_gym.errors import check_number
from ee_gym.maps import gain_map
from ee_gym.scenario import Backdrop, Drop, Layout
from ee_gym.scenarios.downlink import Downlink
from ee_gym.streams import Streams


class RadioMap(Downlink):
    """Users fall uniformly on the points of a map that some station reaches, and the strongest station serves each.

    A station without a ray to a user does not disturb it.

    Attributes:
        radio_map: linear path gains; see `ee_gym.maps.gain_map` for the forms.
        extra_loss_db: on every path, for walls and bodies.
        max_sinr_db: what the SINR nears as the power grows.
    """

    radio_map: Any = "munich"
    extra_loss_db: float = 20.0
    max_sinr_db: float = Downlink.max_sinr_db

    def prepare(self) -> None:
        super().prepare()
        check_number("extra_loss_db", self.extra_loss_db, 0, 200)
        self.radio_map = gain_map(self.radio_map)
        self.n_stations = self.radio_map.gain.shape[1]

    def drop(self, random: Streams) -> Drop:
        point = random.uniform(0, len(self.radio_map.gain), self.n_users).astype(np.int64)
        gain = self.radio_map.gain[point].astype(np.float64)
        return {"point": point, "cell": gain.argmax(axis=-1), "gain": gain * 10 ** (-self.extra_loss_db / 10)}

    def layout(self, drop: Drop, slot: int) -> Layout | None:
        points_m, stations_m = self.radio_map.points_m, self.radio_map.stations_m
        if points_m is None or stations_m is None:
            return None
        return Layout(stations_m[drop["cell"]], points_m[drop["point"]])

    def backdrop(self) -> Backdrop | None:
        points_m = self.radio_map.points_m
        return None if points_m is None else Backdrop(points_m, self.radio_map.best_gain_db, self.radio_map.credit)
