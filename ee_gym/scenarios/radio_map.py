"""A downlink on a map of path gains, such as one ray-traced over a city."""

from typing import Any

from ee_gym.maps import gain_map
from ee_gym.scenarios.downlink import Downlink
from ee_gym.scenarios.mapped_sites import MappedSites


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
        self.radio_map = gain_map(self.radio_map)
        self.use_sites(MappedSites(self.radio_map, self.extra_loss_db))
