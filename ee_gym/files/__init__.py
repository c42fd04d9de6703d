"""Read and write networks. `readers` extracts a file's arrays and tables, and `meaning` interprets them."""

from ee_gym.files.load import load_network, load_radio_map, read_network
from ee_gym.files.meaning.network import Reading
from ee_gym.files.save import save_network

__all__ = ["Reading", "load_network", "load_radio_map", "read_network", "save_network"]
