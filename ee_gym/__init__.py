"""Environments for energy-efficient wireless power control."""

from ee_gym.errors import InputError
from ee_gym.network import Network

__all__ = ["InputError", "Network"]
