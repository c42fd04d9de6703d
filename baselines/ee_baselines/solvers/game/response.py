"""One user's best response: Lemmas 3 and 4.

Powers are shares of the budget, and `gain` is μ times the budget, so nothing depends on the units. The search
runs on the best sub-band's depth μ w − 1 (see `water_filling`), not on the level w, from which the depth would lose
its digits at a low SNR.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ee_baselines.solvers.problem import rate_of, sinr_of
from ee_baselines.solvers.water_filling import power_at_depth
from ee_gym.compiling import inner_kernel, lean_kernel
from ee_gym.formulas import LN2, Array

FREE, AT_TARGET, AT_BUDGET = range(3)  # which level (81) picks

_PRECISION = 1e-14
_MAX_STEPS = 200


class Responses(NamedTuple):
    """Best responses of any number of users."""

    powers_w: Array  # (..., N)
    level_w: Array  # (...,): the water level w
    regime: NDArray[np.int64]  # (...,): FREE, AT_TARGET or AT_BUDGET


def best_responses(
    mu: Array, inverse_max_sinr: Array, max_power_w: Array, circuit_w: Array | float, min_rate: Array
) -> Responses:
    """Maximize rate / (circuit_w + Σ p) for each user, given `mu` and `inverse_max_sinr` (..., N), the rest (...,).

    A user that cannot reach `min_rate` spends its budget. With `circuit_w` zero the answer is (74), the least
    power that meets the target.
    """
    shape, budget_w = mu.shape, max_power_w[..., None]
    gain, inverse = (_rows(part, shape).reshape(-1, shape[-1]) for part in (mu * budget_w, inverse_max_sinr))
    circuit, target = (_rows(part, shape[:-1]).reshape(-1) for part in (circuit_w / max_power_w, min_rate))
    shares, depth, regime = np.empty(gain.shape), np.empty(len(gain)), np.empty(len(gain), dtype=np.int64)
    _respond_batch(gain, inverse, circuit, target, shares, depth, regime)
    level_w = (1 + depth.reshape(shape[:-1])) / mu.max(axis=-1)
    return Responses(shares.reshape(shape) * budget_w, level_w, regime.reshape(shape[:-1]))


def _rows(values: Any, shape: tuple[int, ...]) -> Array:
    """A fresh, writable, C-ordered array: Numba would compile again for any other kind."""
    return np.array(np.broadcast_to(values, shape), dtype=np.float64, order="C")


@inner_kernel
def _fill(gain: Array, inverse_max_sinr: Array, best: float, depth: float, power: Array) -> tuple[float, float, float]:
    """Pour water until the best sub-band is `depth` deep; return the total power, the rate, and d(total)/d(depth)."""
    spent, rate, slope = 0.0, 0.0, 0.0
    for block in range(len(gain)):
        own_depth = (gain[block] - best + gain[block] * depth) / best
        power[block] = 0.0
        if own_depth > 0:
            snr, root = power_at_depth(own_depth, 1.0, inverse_max_sinr[block])
            power[block] = snr / gain[block]
            spent += power[block]
            rate += rate_of(sinr_of(1.0, inverse_max_sinr[block], snr, 1.0))
            slope += 1 / (root * best)
    return spent, rate, slope


@inner_kernel
def _search(
    gain: Array, inverse_max_sinr: Array, best: float, low: float, high: float, target: float, power: Array
) -> float:
    """Find the depth at which the rate is `target`, or if that is zero, at which the budget is spent.

    Newton's method, kept inside the bracket. `power` is left at the depth returned.
    """
    depth = low if target > 0 else high
    for _ in range(_MAX_STEPS):
        spent, rate, slope = _fill(gain, inverse_max_sinr, best, depth, power)
        excess = rate / target - 1 if target > 0 else spent - 1
        if abs(excess) <= _PRECISION or high - low <= _PRECISION * high:
            break
        low, high = (low, depth) if excess > 0 else (depth, high)
        if target > 0:
            # Every block in use gains 1/w nats a watt, and the rate is nearly straight in ln w.
            depth += (1 + depth) * np.expm1(-excess * target * LN2 / (slope * best))
        else:
            depth -= excess / slope
        if not low < depth < high:
            depth = np.sqrt(low) * np.sqrt(high) if low > 0 else min(high / 2, 1.0)
    return depth


@inner_kernel
def respond(gain: Array, inverse_max_sinr: Array, circuit: float, target: float, power: Array) -> tuple[float, int]:
    """Fill `power` with the best response (80)–(81); return the best sub-band's depth and the regime."""
    first = 0
    for block in range(len(gain)):
        if gain[block] > gain[first]:
            first = block
    best, u = gain[first], inverse_max_sinr[first]
    deepest = best * (1 + 2 * u + u * (1 + u) * best)  # here the best block alone takes the whole budget
    depth, regime = deepest, AT_BUDGET
    spent, rate, _ = _fill(gain, inverse_max_sinr, best, depth, power)
    if rate > target:
        # Dinkelbach's algorithm (79). It starts on the side of too much power and only goes down.
        for _ in range(_MAX_STEPS):
            lower = best * (circuit + spent) / (rate * LN2) - 1 if circuit > 0 else 0.0
            if not lower < depth * (1 - _PRECISION):
                break
            depth, regime = max(lower, 0.0), FREE
            spent, rate, _ = _fill(gain, inverse_max_sinr, best, depth, power)
            if rate < target or depth == 0:
                break
        if rate < target:
            depth, regime = _search(gain, inverse_max_sinr, best, depth, deepest, target, power), AT_TARGET
            spent, rate, _ = _fill(gain, inverse_max_sinr, best, depth, power)
    if spent > 1:
        depth, regime = _search(gain, inverse_max_sinr, best, 0.0, depth, 0.0, power), AT_BUDGET
    return depth, regime


@lean_kernel
def _respond_batch(
    gain: Array,
    inverse_max_sinr: Array,
    circuit: Array,
    target: Array,
    power: Array,
    depth: Array,
    regime: NDArray[np.int64],
) -> None:
    for row in range(len(gain)):
        depth[row], regime[row] = respond(gain[row], inverse_max_sinr[row], circuit[row], target[row], power[row])
