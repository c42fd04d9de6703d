"""The built-in scenarios."""

from ee_gym.scenarios.base_stations import BaseStations
from ee_gym.scenarios.cell_free import CellFree
from ee_gym.scenarios.cellular import Cellular
from ee_gym.scenarios.d2d import D2D
from ee_gym.scenarios.massive_mimo import MassiveMIMO
from ee_gym.scenarios.multicell import MultiCell
from ee_gym.scenarios.radio_map import RadioMap
from ee_gym.scenarios.relay import Relay
from ee_gym.scenarios.replay import Replay

__all__ = ["D2D", "BaseStations", "CellFree", "Cellular", "MassiveMIMO", "MultiCell", "RadioMap", "Relay", "Replay"]
