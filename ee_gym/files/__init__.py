"""Networks in files. `readers` give a file's arrays and tables, and `meaning` decides what those stand for."""

from ee_gym.files.load import load_network, load_radio_map, read_network
from ee_gym.files.meaning.network import Reading
from ee_gym.files.save import save_network

__all__ = ["Reading", "load_network", "load_radio_map", "read_network", "save_network"]
