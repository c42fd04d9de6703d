"""An upper bound on the GEE or the sum rate over a box of log SINRs.

The rate is softplus(s) with s = ln γ. Between the box's ends its chord lies above it, and has the form a·s + b
of (37), so Algorithm 1's subproblem bounds the box. A user whose lower end is −∞ may be off: it is left out of the
subproblem and credited with the rate at its upper end.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ee_baselines.solvers.problem import Problem, rate_of
from ee_baselines.solvers.sequential.program import ROWS, USERS, Program, add_row, differentiate, evaluate
from ee_gym.compiling import inner_kernel
from ee_gym.formulas import Array

# A box is a (5, K) array: its ends, and the point and multipliers from which to solve it.
LOW, HIGH, POWER, BUDGET_MULTIPLIER, LOW_MULTIPLIER = range(5)
BOX_ROWS = 5


@inner_kernel
def chord(low: float, high: float) -> tuple[float, float]:
    """The slope and the offset of a line that is at or above the rate on [low, high]."""
    top = rate_of(math.exp(high))
    if low == -np.inf or high - low < 1e-10:
        return 0.0, top
    slope = (top - rate_of(math.exp(low))) / (high - low)
    return slope, top - slope * high


@inner_kernel
def pose(problem: Problem, box: Array, scale: float, cost: float, program: Program, active: NDArray[np.int64]) -> None:
    """Write scale × Σ weight·chord − consumption / cost into the program, over the users listed in `active`."""
    n_active = program.size[ROWS] = 0
    program.offset[0] = 0.0
    for user in range(box.shape[1]):
        slope, offset = chord(box[LOW, user], box[HIGH, user])
        program.offset[0] += scale * problem.weight[user] * offset - problem.circuit[user] / cost
        if box[LOW, user] == -np.inf:
            continue
        active[n_active] = user
        program.slope[0, n_active] = scale * problem.weight[user] * slope
        program.price[n_active] = problem.draw[user] / cost
        program.power[0, n_active] = box[POWER, user]
        program.multiplier[add_row(program, n_active, 0.0, 1.0, 1.0, 0.0)] = box[BUDGET_MULTIPLIER, user]
        program.multiplier[add_row(program, n_active, 1.0, 0.0, -box[LOW, user], 0.0)] = box[LOW_MULTIPLIER, user]
        n_active += 1
    program.size[USERS] = n_active
    for row in range(n_active):
        program.signal[0, row] = problem.signal[0, active[row]]
        for column in range(n_active):
            program.leak[0, row, column] = problem.leak[0, active[row], active[column]]


@inner_kernel
def dual_bound(program: Program, least: Array, active: NDArray[np.int64]) -> tuple[float, float]:
    """Return a bound on the program's optimum that holds at any point and multipliers, and the objective there.

    The Lagrangian lies above the objective. Its log SINRs are concave, so they lie below their tangents, and
    what remains is a·d − b·(exp d − 1) in each user's change d of log power, maximized in closed form between
    the least power and the budget.
    """
    bound = objective = evaluate(program)
    differentiate(program)
    for row in range(program.size[ROWS]):
        bound += program.multiplier[row] * program.row_value[row]
    for user in range(program.size[USERS]):
        power = program.power[0, user]
        spent = program.full_price[user] * power
        pull = program.gradient[0, user] + spent
        factor = min(max(pull / spent if pull > 0 else 0.0, least[active[user]] / power), 1 / power)
        bound += pull * math.log(factor) - spent * (factor - 1)
    return (bound + 1e-12 if math.isfinite(bound) else np.inf), objective
