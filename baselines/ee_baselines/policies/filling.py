"""Water-filling for the guarded heuristics: the sub-bands fill in the order of a merit that need not be μ."""

from typing import NamedTuple

import numpy as np

from ee_baselines.solvers.problem import rate_of, sinr_of
from ee_baselines.solvers.water_filling import power_at_depth
from ee_gym import formulas
from ee_gym.compiling import compiled, inner_kernel
from ee_gym.formulas import Array
from ee_gym.interface import LocalView

_STRIDE = 1.0  # nepers of level, while looking for a bracket
_PRECISION = 1e-7  # of the rate
_MAX_STEPS = 200
_UNREACHABLE_RATE = 500.0  # bit/s/Hz; its SINR is still finite


class Blocks(NamedTuple):
    """Users' sub-bands, (..., N) each. A sub-band takes (77) at `merit`, divided by 1 + `reluctance`."""

    merit: Array  # 1/W
    mu: Array  # 1/W: the μ at which the target is to be met
    inverse_max_sinr: Array
    reluctance: Array


def filled_w(blocks: Blocks, level_w: Array) -> Array:
    """Return the powers (..., N) under the water levels (...,)."""
    return _pour(blocks, level_w, np.zeros(level_w.shape), level_w, 0.0)


def guard_w(blocks: Blocks, level_w: Array, view: LocalView, urgency: float = 0.0) -> Array:
    """Return the powers under the level that just meets the target, or that spends the budget first.

    At x times `level_w` the reluctance counts x^(−`urgency`) times.
    """
    if blocks.mu.shape[-1] == 1:
        return _least_power_w(blocks.mu, view)
    return _pour(blocks, level_w, view.min_rate, view.max_power_w, urgency) * (view.min_rate > 0)[..., None]


def _least_power_w(mu: Array, view: LocalView) -> Array:
    """On one sub-band, return the power that meets the target at `mu`, or the budget if that is less."""
    sinr = formulas.sinr_for_rate(np.minimum(view.min_rate, _UNREACHABLE_RATE))[..., None]
    budget_w = view.max_power_w[..., None]
    within_reach = sinr < formulas.sinr(mu, mu * view.inverse_max_sinr, budget_w, 1.0)
    return np.where(within_reach, formulas.power_for_sinr(sinr * within_reach, mu, view.inverse_max_sinr), budget_w)


def _pour(blocks: Blocks, level_w: Array, target: Array, budget_w: Array, urgency: float) -> Array:
    links = np.stack(blocks, axis=-2).reshape(-1, len(blocks), blocks.mu.shape[-1])
    users = np.stack([np.clip(level_w, 1e-30, 1e30), target, budget_w], axis=-1).reshape(-1, 3)
    powers_w = np.empty((len(links), links.shape[-1]))
    _pour_rows(links, users, float(urgency), powers_w)
    return powers_w.reshape(blocks.mu.shape)


@inner_kernel
def _fill(links: Array, level_w: float, rise: float, urgency: float, power: Array) -> tuple[float, float]:
    """Fill to e^rise times the level; return the rate and the total power."""
    rate, spent_w = 0.0, 0.0
    level_w, firmness = level_w * np.exp(rise), np.exp(-urgency * rise)
    for block in range(len(power)):
        merit, mu, inverse_max_sinr, reluctance = links[0, block], links[1, block], links[2, block], links[3, block]
        power[block] = 0.0
        if merit * level_w > 1:
            power[block] = power_at_depth(merit * level_w - 1, merit, inverse_max_sinr)[0] / (1 + reluctance * firmness)
            spent_w += power[block]
            rate += rate_of(sinr_of(1.0, inverse_max_sinr, mu * power[block], 1.0))
    return rate, spent_w


@compiled
def _pour_rows(links: Array, users: Array, urgency: float, powers: Array) -> None:
    """Bracket the level in strides, then close in by false position (Illinois). Without a target it stays."""
    for row in range(len(powers)):
        level_w, target, budget_w = users[row, 0], users[row, 1], users[row, 2]
        rise, low, high, short, over, was_over = 0.0, 0.0, 0.0, 0.0, 0.0, False
        for _ in range(_MAX_STEPS):
            rate, spent_w = _fill(links[row], level_w, rise, urgency, powers[row])
            excess = max(rate / target, spent_w / budget_w) - 1 if target > 0 else 0.0
            if abs(excess) <= _PRECISION:
                break
            if excess > 0:
                high, over, short = rise, excess, short / 2 if was_over else short
            else:
                low, short, over = rise, excess, over if was_over else over / 2
            was_over = excess > 0
            if short < 0 < over:
                rise = low + (high - low) * short / (short - over)
            else:
                rise += -_STRIDE if was_over else _STRIDE
