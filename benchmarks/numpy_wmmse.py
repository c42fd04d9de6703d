"""WMMSE (Shi, Razaviyayn, Luo and He, 2011) in batched NumPy. It shares no code with the `wmmse` policy."""

import numpy as np

from ee_gym import Network
from ee_gym.formulas import Array


def wmmse(net: Network, rounds: int = 100) -> Array:
    """Return the powers (..., K, 1), in W, after `rounds` rounds from full power, for the sum rate on one block."""
    direct, noise, weights = np.sqrt(net.alpha[..., 0]), net.noise[..., 0], net.rate_weights
    heard = net.omega[..., 0] + np.eye(net.n_users) * (net.alpha + net.phi)  # [k, j]: all that k receives from j
    loudest = amplitude = np.sqrt(net.max_power)
    for _ in range(rounds):
        receiver = direct * amplitude / (noise + (heard @ (amplitude**2)[..., None])[..., 0])
        trust = weights / (1 - receiver * direct * amplitude)
        cost = ((trust * receiver**2)[..., None, :] @ heard)[..., 0, :]
        amplitude = np.minimum(trust * receiver * direct / cost, loudest)
    return amplitude[..., None] ** 2
