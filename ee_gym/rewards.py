"""One slot's outcome: reward = objective / scale − penalty × cost."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ee_gym import formulas
from ee_gym.actions import share_for_action
from ee_gym.compiling import compiled, lean_kernel
from ee_gym.formulas import Array
from ee_gym.network import OBJECTIVES, Network
from ee_gym.packing import (
    ALPHA,
    AMPLIFIER_EFFICIENCY,
    CIRCUIT_POWER,
    MAX_POWER,
    MIN_RATE,
    NOISE,
    PHI,
    RATE_WEIGHTS,
    WEIGHTS,
    link_at,
    omega_at,
    user_at,
)
from ee_gym.tuples import KeepsAttributes

if TYPE_CHECKING:
    from ee_gym.traffic.queues import Served

ENV_OBJECTIVES = (*OBJECTIVES, "own_ee")
_OWN_EE = ENV_OBJECTIVES.index("own_ee")

_share_for_action = compiled(share_for_action)
_sinr, _rate, _shortfall = compiled(formulas.sinr), compiled(formulas.rate), compiled(formulas.shortfall)
_consumed_power, _energy_efficiency = compiled(formulas.consumed_power), compiled(formulas.energy_efficiency)


class Outcome(NamedTuple):
    """What a step gave in each of B copies.

    Attributes:
        powers: (B, K, N), W, after clipping and the budget.
        rates: (B, K), bit/s/Hz.
        ee: (B, K), bit/J.
        shortfall: (B, K), max(0, 1 − rate / target), or with a grace what of the arrears passed it; 0 without a target.
        agent_rewards: (B, K); `reward` for all, or for `own_ee` each user's EE and shortfall weighed alike.
            With `credit="difference"`, `reward` less what it would have been had the user been silent.
        gee: (B,), bit/J.
        objective: (B,), in its own unit; for `own_ee` the mean of the users' EEs.
        cost: (B,), the mean shortfall.
        reward: (B,).
        truncated: (B,), whether the episode is over.
    """

    powers: Array
    rates: Array
    ee: Array
    shortfall: Array
    agent_rewards: Array
    gee: Array
    objective: Array
    cost: Array
    reward: Array
    truncated: NDArray[np.bool_]

    @property
    def traffic(self) -> "Served | None":
        """What the slot did to the queues, if there is traffic. It is no field, so that the tuple stays the same."""
        return None

    @property
    def arrears(self) -> Array | None:
        """(B, K), after the slot and as a share of the grace, if there is one. It is no field either."""
        return None


class GraceOutcome(KeepsAttributes, Outcome):
    """An outcome with a grace period."""

    arrears: Any = None


class TrafficOutcome(KeepsAttributes, Outcome):
    """An outcome with traffic.

    `ee` and `gee` are the bits delivered over the energy, `shortfall` the packets lost, and `objective` minus the
    cost in J: the team's, or for `own_ee` the users' mean. The reward is that over the scale.
    """

    traffic: Any = None


def default_reward_scale(objective: str, sample: Network, block_rate: float) -> float:
    """The objective if every user had `block_rate` on every block and spent only its circuit power."""
    user_rate = block_rate * sample.n_blocks
    if objective in ("sum_rate", "min_rate"):
        return user_rate * (sample.n_users if objective == "sum_rate" else 1)
    return float(formulas.energy_efficiency(user_rate, sample.circuit_power.mean(), sample.bandwidth.mean()))


@compiled
def fill_powers(
    powers: Array, actions: Array, rows: Array, full_power_w: Array, range_db: float, off: float = -1.0
) -> bool:
    """Turn actions (B, K·N) into `powers` (B, K, N) within the budgets. Return whether all were finite.

    Here and in `fill_outcome`, B may be a multiple of `len(rows)`: several tries on each network.
    """
    n_copies, n_users, n_blocks = powers.shape
    for copy in range(n_copies):
        row = copy % len(rows)
        for k in range(n_users):
            total_w = 0.0
            for n in range(n_blocks):
                action = actions[copy, k * n_blocks + n]
                if not math.isfinite(action):
                    return False
                powers[copy, k, n] = full_power_w[k] * _share_for_action(action, range_db, off)
                total_w += powers[copy, k, n]
            budget_w = rows[row, user_at(MAX_POWER, n_users, n_blocks, k)]
            if total_w > budget_w:
                for n in range(n_blocks):
                    powers[copy, k, n] *= budget_w / total_w
    return True


@compiled
def fill_outcome(
    per_user: Array,
    totals: Array,
    powers: Array,
    rows: Array,
    objective: int,
    scale: float,
    penalty: float,
    grace_slots: float = 0.0,
) -> None:
    """Write the fields of `Outcome`, in its order, into `per_user` (4, B, K) and `totals` (4, B).

    With a grace, `per_user` has a fifth part: the arrears in slots, which this moves on.
    """
    n_copies, n_users, n_blocks = powers.shape
    for copy in range(n_copies):
        row = copy % len(rows)
        for k in range(n_users):
            rate = radiated_w = 0.0
            for n in range(n_blocks):
                heard = rows[row, link_at(NOISE, n_users, n_blocks, k, n)]
                for j in range(n_users):
                    heard += rows[row, omega_at(n_users, n_blocks, k, j, n)] * powers[copy, j, n]
                alpha = rows[row, link_at(ALPHA, n_users, n_blocks, k, n)]
                rate += _rate(_sinr(alpha, rows[row, link_at(PHI, n_users, n_blocks, k, n)], powers[copy, k, n], heard))
                radiated_w += powers[copy, k, n]
            per_user[0, copy, k], per_user[1, copy, k] = rate, radiated_w
        settle(per_user, totals, copy, rows, row, n_blocks, objective, scale, penalty, grace_slots)
        for k in range(n_users):
            own_reward = per_user[1, copy, k] / scale - penalty * per_user[2, copy, k]
            per_user[3, copy, k] = own_reward if objective == _OWN_EE else totals[3, copy]


@lean_kernel
def settle(
    per_user: Array,
    totals: Array,
    copy: int,
    rows: Array,
    row: int,
    n_blocks: int,
    objective: int,
    scale: float,
    penalty: float,
    grace_slots: float,
) -> None:
    """From one copy's rates, and its radiated powers in the place of the EEs, to its EEs, shortfalls and totals."""
    n_users, bandwidth_hz = per_user.shape[2], rows[row, -1]
    sum_rate = all_consumed_w = mean_ee = cost = 0.0
    min_ee = min_rate = math.inf
    for k in range(n_users):
        rate, radiated_w = per_user[0, copy, k], per_user[1, copy, k]
        circuit_w = rows[row, user_at(CIRCUIT_POWER, n_users, n_blocks, k)]
        efficiency = rows[row, user_at(AMPLIFIER_EFFICIENCY, n_users, n_blocks, k)]
        consumed_w = _consumed_power(radiated_w, circuit_w, efficiency)
        ee = _energy_efficiency(rate, consumed_w, bandwidth_hz)
        target = rows[row, user_at(MIN_RATE, n_users, n_blocks, k)]
        shortfall = _shortfall(rate, target, per_user[4, copy, k] if grace_slots else 0.0)
        if grace_slots:
            per_user[4, copy, k] = min(shortfall, grace_slots)
            shortfall -= per_user[4, copy, k]
        per_user[1, copy, k], per_user[2, copy, k] = ee, shortfall

        sum_rate += rows[row, user_at(RATE_WEIGHTS, n_users, n_blocks, k)] * rate
        min_ee = min(min_ee, rows[row, user_at(WEIGHTS, n_users, n_blocks, k)] * ee)
        min_rate = min(min_rate, rate)
        all_consumed_w += consumed_w
        mean_ee += ee
        cost += shortfall
    gee, cost = _energy_efficiency(sum_rate, all_consumed_w, bandwidth_hz), cost / n_users
    value = (gee, min_ee, sum_rate, min_rate, mean_ee / n_users)[objective]  # in the order of ENV_OBJECTIVES
    totals[0, copy], totals[1, copy], totals[2, copy] = gee, value, cost
    totals[3, copy] = value / scale - penalty * cost
