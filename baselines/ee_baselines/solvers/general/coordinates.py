"""Coordinates in which every point keeps to the budgets, so that an unconstrained method can search them.

A coordinate x stands for the level z = knee · sinh² x, and a user whose levels add up to T spends the shares
4z / (1 + T)² of its budget. Above the knee, x is logarithmic in the power. Zero power (x = 0) and the full budget
(T = 1) are finite points, where a method converges as fast as anywhere else. Arrays are (…, N, K).
"""

import numpy as np

from ee_baselines.solvers.problem import Problem
from ee_gym.formulas import Array

# The gradient vanishes at zero power and at the full budget, so a start keeps clear of both.
_LEAST_START, _FULLEST_START = 0.1, 0.98


def knees_of(problems: Problem) -> Array:
    """Return the levels below which a link is under the noise at every receiver, and under its circuit power."""
    loudest = np.maximum(problems.signal, problems.leak.max(axis=-2))
    return 0.25 / np.maximum(loudest, np.maximum(problems.draw / problems.circuit, 1.0)[:, None])


def shares_at(points: Array, knees: Array) -> Array:
    """Return the shares of the budgets that some points stand for."""
    levels = knees * np.sinh(points) ** 2
    return levels * (4 / (1 + levels.sum(axis=-2, keepdims=True)) ** 2)


def point_near(shares: Array, knees: Array) -> Array:
    """Undo `shares_at`, but for a step away from zero power and from the full budget."""
    shares = shares * (_FULLEST_START / np.maximum(shares.sum(axis=-2, keepdims=True), _FULLEST_START))
    levels = shares / (1 + np.sqrt(1 - shares.sum(axis=-2, keepdims=True))) ** 2
    return np.maximum(np.arcsinh(np.sqrt(levels / knees)), _LEAST_START / np.sqrt(shares.shape[-2]))


def gradient_at(points: Array, knees: Array, by_share: Array) -> Array:
    """Turn a gradient with respect to the shares into one with respect to the coordinates."""
    levels = knees * np.sinh(points) ** 2
    total = 1 + levels.sum(axis=-2, keepdims=True)
    by_level = 4 / total**2 * (by_share - 2 * (by_share * levels).sum(axis=-2, keepdims=True) / total)
    return by_level * knees * np.sinh(2 * points)
