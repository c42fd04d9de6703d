"""Algorithms 1 and 3 from end to end: find a feasible start, then ascend."""

import numpy as np
from numpy.typing import NDArray

from ee_baselines.solvers.problem import Problem, assess, inner_kernel
from ee_baselines.solvers.sequential.ascent import Settings, Workspace, ascend, new_workspace
from ee_baselines.solvers.sequential.start import lean_to_own_blocks, start_above_least_powers
from ee_baselines.solvers.solution import INFEASIBLE
from ee_gym.compiling import compiled
from ee_gym.formulas import Array

_SEARCH_ITERATIONS = 500
_SEARCH_MARGIN = 1 + 1e-6  # the search ends a little inside the targets


@compiled
def solve_batch(
    problems: Problem, settings: Settings, budget_w: Array, power: Array, history: Array
) -> NDArray[np.int64]:
    """Solve each problem from its row of `power`, in place. Returns the status codes and the iterations."""
    batch, n_blocks, n_users = problems.signal.shape
    outcome = np.empty((2, batch), np.int64)
    scratch, inverse = np.zeros((3, n_users)), np.zeros((n_users, n_users))
    search_history = np.zeros((1, _SEARCH_ITERATIONS + 1))[0]
    for i in range(batch):
        signal, leak, target = problems.signal[i], problems.leak[i], problems.target[i]
        problem = Problem(
            signal, leak, problems.weight[i], problems.circuit[i], problems.draw[i], target, problems.worst
        )
        work = new_workspace(signal, leak)
        if not _meets_targets(problem, work, power[i]):
            if n_blocks == 1:
                start_above_least_powers(problem, power[i, 0], scratch[0], scratch[1], inverse)
            else:
                lean_to_own_blocks(problem, power[i], work.rates, work.lead)
                # Raise the least ratio of rate to target, by the same sequential bound.
                weight, ones, zeros = scratch[0], scratch[1], scratch[2]
                for user in range(n_users):
                    weight[user], ones[user] = (1 / target[user] if target[user] > 0 else 0.0), 1.0
                # Plain True and False are types of their own to Numba, which would compile `ascend` twice.
                margins = Problem(signal, leak, weight, ones, zeros, zeros, np.bool_(True))  # type: ignore[arg-type]
                search = Settings(settings.tolerance, _SEARCH_ITERATIONS, np.bool_(False))  # type: ignore[arg-type]
                ascend(margins, work, search, _SEARCH_MARGIN, budget_w[i], power[i], search_history)
        if _meets_targets(problem, work, power[i]):
            status, iterations = ascend(problem, work, settings, np.inf, budget_w[i], power[i], history[i])
        else:
            status, iterations, history[i, 0] = INFEASIBLE, 0, np.nan
            for block in range(n_blocks):
                for user in range(n_users):
                    power[i, block, user] = 0.0
        outcome[0, i], outcome[1, i] = status, iterations
        for later in range(iterations + 1, history.shape[1]):
            history[i, later] = history[i, iterations]
    return outcome


@inner_kernel
def _meets_targets(problem: Problem, work: Workspace, power: Array) -> bool:
    return assess(problem, power, work.sinr, work.rates)[1]
