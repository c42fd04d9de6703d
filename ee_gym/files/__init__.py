"""Networks in files: .npz, .mat, JSON, and gain matrices in CSV or .npy."""

from ee_gym.files.load import load_network
from ee_gym.files.save import save_network

__all__ = ["load_network", "save_network"]
