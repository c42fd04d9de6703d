"""Packets with deadlines, and terminals that sleep. Importing this package alone loads no Numba."""

from ee_gym.traffic.model import Traffic

__all__ = ["Traffic"]
