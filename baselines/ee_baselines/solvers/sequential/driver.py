"""Algorithms 1 and 3 from end to end: find a feasible start, then ascend."""

import threading

import numpy as np
from numpy.typing import NDArray

from ee_baselines.solvers.problem import Problem, assess, copy_into, problem_at
from ee_baselines.solvers.sequential.ascent import Settings, Workspace, ascend, new_workspace
from ee_baselines.solvers.sequential.start import lean_to_own_blocks, start_above_least_powers
from ee_baselines.solvers.solution import INFEASIBLE
from ee_gym.compiling import inner_kernel, lean_kernel
from ee_gym.formulas import Array

_SEARCH_ITERATIONS = 500
_SEARCH_MARGIN = 1 + 1e-6  # the search ends a little inside the targets
_MOST_KEPT_GAINS = 4096
_kept = threading.local()


def solve_batch(
    problems: Problem, settings: Settings, budget_w: Array, power: Array, history: Array
) -> NDArray[np.int64]:
    """Solve each problem from its row of `power`, in place. Returns the status codes and the iterations."""
    batch, n_blocks, n_users = problems.signal.shape
    outcome, work = np.empty((2, batch), np.int64), _workspace(n_blocks, n_users)
    scratch, search_history = np.zeros((3, n_users)), np.empty(_SEARCH_ITERATIONS + 1)
    _solve_each(problems, settings, budget_w, power, history, outcome, work, scratch, search_history)
    return outcome


def _workspace(n_blocks: int, n_users: int) -> Workspace:
    """A thread keeps its last small workspace: making one takes half as long as solving a small network."""
    if n_blocks * n_users**2 > _MOST_KEPT_GAINS:
        return new_workspace(n_blocks, n_users)
    if not hasattr(_kept, "work") or _kept.work.sinr.shape != (n_blocks, n_users):
        _kept.work = new_workspace(n_blocks, n_users)
    return _kept.work


@lean_kernel
def _solve_each(
    problems: Problem,
    settings: Settings,
    budget_w: Array,
    power: Array,
    history: Array,
    outcome: NDArray[np.int64],
    work: Workspace,
    scratch: Array,
    search_history: Array,
) -> None:
    for i in range(len(power)):
        problem, own_power = problem_at(problems, i), power[i]
        status, iterations, history[i, 0] = INFEASIBLE, 0, np.nan
        if _start(problem, work, settings, budget_w[i], own_power, scratch, search_history):
            status, iterations = ascend(problem, work, settings, np.inf, budget_w[i], own_power, history[i])
        outcome[0, i], outcome[1, i] = status, iterations
        for later in range(iterations + 1, history.shape[1]):
            history[i, later] = history[i, iterations]


@inner_kernel
def _start(
    problem: Problem, work: Workspace, settings: Settings, budget_w: Array, power: Array, scratch: Array, history: Array
) -> bool:
    """Load the gains, and make `power` feasible. If that fails, set it to zero and return False."""
    n_blocks, n_users = power.shape
    copy_into(work.program.signal, problem.signal)
    for block in range(n_blocks):
        copy_into(work.program.leak[block], problem.leak[block])
    if assess(problem, power, work.sinr, work.rates)[1]:
        return True
    if n_blocks == 1:
        start_above_least_powers(problem, power[0], scratch[0], scratch[1], work.newton.factor[0])
    else:
        lean_to_own_blocks(problem, power, work.rates, work.lead)
        # Raise the least ratio of rate to target, by the same sequential bound.
        weight, ones, zeros, target = scratch[0], scratch[1], scratch[2], problem.target
        for user in range(n_users):
            weight[user], ones[user] = (1 / target[user] if target[user] > 0 else 0.0), 1.0
        # Plain True and False are types of their own to Numba, which would compile `ascend` twice.
        margins = Problem(problem.signal, problem.leak, weight, ones, zeros, zeros, np.bool_(True))  # type: ignore[arg-type]
        search = Settings(settings.tolerance, _SEARCH_ITERATIONS, np.bool_(False))  # type: ignore[arg-type]
        ascend(margins, work, search, _SEARCH_MARGIN, budget_w, power, history)
    if assess(problem, power, work.sinr, work.rates)[1]:
        return True
    for block in range(n_blocks):
        for user in range(n_users):
            power[block, user] = 0.0
    return False
