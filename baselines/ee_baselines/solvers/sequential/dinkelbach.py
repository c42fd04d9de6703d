"""Algorithms 5 and 6 on the paper's bounded problems (41), (45), (67) and (71)."""

import math
from typing import NamedTuple

from ee_baselines.solvers.problem import Problem, consumption, rate_of, ratio_of, sinr_for_rate
from ee_baselines.solvers.sequential.interior_point import maximize
from ee_baselines.solvers.sequential.newton import Newton
from ee_baselines.solvers.sequential.program import ROWS, Program, add_row
from ee_gym.compiling import by_reference, inner_kernel
from ee_gym.formulas import LN2, Array

_MAX_ITERATIONS = 60
_FAINT = 1e-13  # the slope left to a user who does not count, so that its best power is not zero


@by_reference
class Bound(NamedTuple):
    """The bound (37) on each user's rate: Σ_n slope[n,k] ln γ[n,k] + offset[k], in bit/s/Hz."""

    tangent: Array  # γ̃, (N, K)
    slope: Array
    offset: Array
    rates: Array  # the bound's value at the latest powers


@inner_kernel
def touch(bound: Bound) -> None:
    """Equation (38): set the slopes and offsets so that the bound is tight at `bound.tangent`."""
    for user in range(len(bound.offset)):
        bound.offset[user] = 0.0
        for block in range(len(bound.tangent)):
            sinr = bound.tangent[block, user]
            bound.slope[block, user] = sinr / (1 + sinr) / LN2
            bound.offset[user] += rate_of(sinr) - bound.slope[block, user] * math.log(sinr)


@inner_kernel
def dinkelbach(
    problem: Problem,
    bound: Bound,
    program: Program,
    newton: Newton,
    level: float,
    first_gap: float,
    tolerance: float,
    looseness: float,
    max_steps: int,
) -> int:
    """Maximize the bounded ratio from λ = `level`, leaving the answer in `program.power`.

    Algorithm 5, or Algorithm 6 if `problem.worst`. Returns the Newton steps taken, or −1 on failure.
    The other arguments are those of `maximize`.
    """
    total_steps = 0
    for _ in range(_MAX_ITERATIONS):
        _pose(problem, bound, program, level)
        steps = maximize(program, newton, first_gap, tolerance, looseness, max_steps)
        if steps < 0:
            break
        total_steps += steps
        for user in range(len(bound.rates)):
            bound.rates[user] = bound.offset[user]
            for block in range(len(bound.slope)):
                bound.rates[user] += bound.slope[block, user] * program.log_sinr[block, user]
        gain = ratio_of(problem, program.power, bound.rates) / level - 1
        if gain <= max(tolerance, looseness):
            return total_steps
        level *= 1 + gain
        first_gap = max(tolerance, 0.01 * min(gain, 1.0))
    return -1


@inner_kernel
def _pose(problem: Problem, bound: Bound, program: Program, level: float) -> None:
    """Write f − λ g into the program, divided by λ g at the present powers.

    Dividing each ratio of Algorithm 6 by its own g leaves the answer alone and makes the convergence superlinear.
    """
    n_blocks, n_users = bound.slope.shape
    total_cost = 0.0
    for user in range(n_users):
        total_cost += consumption(problem, program.power, user)
    program.size[ROWS] = 0
    program.offset[0] = 0.0
    for user in range(n_users):
        cost = consumption(problem, program.power, user) if problem.worst else total_cost
        scale, price = problem.weight[user] / (level * cost), problem.draw[user] / cost
        offset = scale * bound.offset[user] - problem.circuit[user] / cost
        summed = 0.0 if problem.worst else 1.0
        program.price[user] = summed * price
        program.offset[0] += summed * offset
        for block in range(n_blocks):
            program.slope[block, user] = (summed * scale if scale > 0 else _FAINT) * bound.slope[block, user]
        if problem.worst and scale > 0:
            _add_rate_row(program, bound, user, scale, price, offset, 1.0)

        add_row(program, user, 0.0, 1.0, 1.0, 0.0)
        target = problem.target[user]
        if target > 0 and n_blocks == 1:  # the exact constraint (44)
            add_row(program, user, 1.0, 0.0, -math.log(sinr_for_rate(target)), 0.0)
        elif target > 0:  # the bounded constraint (68)
            _add_rate_row(program, bound, user, 1 / target, 0.0, bound.offset[user] / target - 1, 0.0)


@inner_kernel
def _add_rate_row(
    program: Program, bound: Bound, user: int, scale: float, price: float, offset: float, lift: float
) -> None:
    row = add_row(program, user, 0.0, price, offset, lift)
    for block in range(len(bound.slope)):
        program.row_slope[row, block] = scale * bound.slope[block, user]
