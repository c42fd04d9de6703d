"""Lemma 1 on one sub-band: the least powers that reach given SINRs."""

import numpy as np

from ee_baselines.solvers.problem import ROUNDING
from ee_gym.compiling import inner_kernel, lean_kernel
from ee_gym.formulas import Array

BUDGET_LIMIT = 1 + ROUNDING / 10  # a budget that is just enough must not fail on rounding


@inner_kernel
def least_power(signal: Array, leak: Array, sinr: Array, power: Array, inverse: Array) -> float:
    """Fill `inverse` with (I − F)⁻¹ and `power` with (I − F)⁻¹ s of (35); return the largest share of a budget.

    The result is infinite if no powers reach `sinr`. F is non-negative, so its spectral radius is below one
    exactly when elimination on I − F, without row exchanges, meets positive pivots only.
    """
    n_users = len(signal)
    for user in range(n_users):
        useful = signal[user] - sinr[user] * leak[user, user]
        if not useful > 0:
            return np.inf
        power[user] = sinr[user] / useful
        for other in range(n_users):
            inverse[user, other] = -power[user] * leak[user, other]
        inverse[user, user] = 1.0
    for pivot in range(n_users):
        if not inverse[pivot, pivot] > 0:
            return np.inf
        scale = 1.0 / inverse[pivot, pivot]
        inverse[pivot, pivot] = 1.0
        power[pivot] *= scale
        for column in range(n_users):
            inverse[pivot, column] *= scale
        for row in range(n_users):
            if row != pivot:
                factor = inverse[row, pivot]
                inverse[row, pivot] = 0.0
                power[row] -= factor * power[pivot]
                for column in range(n_users):
                    inverse[row, column] -= factor * inverse[pivot, column]
    largest = 0.0
    for user in range(n_users):
        largest = max(largest, power[user])
    return largest


@inner_kernel
def reachable(signal: Array, leak: Array, sinr: Array, power: Array, inverse: Array) -> bool:
    """Whether the least powers exist and fit the budgets; fills the same arrays as `least_power`."""
    return least_power(signal, leak, sinr, power, inverse) <= BUDGET_LIMIT


def least_power_batch(signal: Array, leak: Array, sinr: Array) -> Array:
    """Return the least powers for rows of single sub-bands, infinite where there are none."""
    power = np.empty(signal.shape)
    _fill_least_powers(signal, leak, sinr, power, np.empty(leak.shape[1:]))
    return power


@lean_kernel
def _fill_least_powers(signal: Array, leak: Array, sinr: Array, power: Array, inverse: Array) -> None:
    for row in range(len(signal)):
        if least_power(signal[row], leak[row], sinr[row], power[row], inverse) == np.inf:
            for user in range(signal.shape[1]):
                power[row, user] = np.inf
