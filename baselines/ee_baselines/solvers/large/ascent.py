"""The loop: climb the paper's bound until the weak links have gone, then finish on the true objective."""

import numpy as np
from numpy.typing import NDArray

from ee_baselines.solvers.large.links import Links, settle
from ee_baselines.solvers.large.moves import climb_bound, hand_over, take_turns
from ee_baselines.solvers.large.newton import Scratch, newton_step
from ee_baselines.solvers.problem import Problem
from ee_baselines.solvers.sequential.ascent import Settings
from ee_baselines.solvers.solution import CONVERGED, NOT_CONVERGED
from ee_gym.compiling import inner_kernel, lean_kernel
from ee_gym.formulas import Array

LEAST_USERS = 13  # the published tasks have up to 12, and keep the interior-point method's local optima
_CLIMBS = 20
_MOST_TURNS = 8
_SMALL_GAIN = 1e-3  # below it the set of links is steady enough for a Newton step


def suits(problems: Problem, settings: Settings) -> NDArray[np.bool_]:
    """Which problems of a batch `solve_large` takes."""
    batch, n_blocks, n_users = problems.signal.shape
    if n_users < LEAST_USERS or n_blocks > 1 or problems.worst or settings.as_printed:
        return np.zeros(batch, dtype=bool)
    return np.count_nonzero(problems.target, axis=-1) == 0


def solve_large(problems: Problem, settings: Settings, power: Array, history: Array) -> NDArray[np.int64]:
    """Solve each problem from its row of `power`, in place. Returns the status codes and the iterations."""
    batch, _, n_users = problems.signal.shape
    outcome, leak_from = np.empty((2, batch), np.int64), np.empty((n_users, n_users))
    rows = np.empty((4 + len(Scratch._fields), n_users))
    _solve_each(problems, settings, power, history, outcome, leak_from, rows, Scratch(*rows[4:]))
    return outcome


@lean_kernel
def _solve_each(
    problems: Problem,
    settings: Settings,
    power: Array,
    history: Array,
    outcome: NDArray[np.int64],
    leak_from: Array,
    rows: Array,
    scratch: Scratch,
) -> None:
    for i in range(len(power)):
        own_leak, circuit = rows[0], 0.0
        for link in range(len(leak_from)):
            for victim in range(len(leak_from)):
                leak_from[link, victim] = problems.leak[i, 0, victim, link]
            own_leak[link], leak_from[link, link] = leak_from[link, link], 0.0
            circuit += problems.circuit[i, link]
        signal, weight, draw = problems.signal[i, 0], problems.weight[i], problems.draw[i]
        links = Links(signal, own_leak, leak_from, weight, draw, circuit, rows[1], rows[2], rows[3])
        outcome[0, i], outcome[1, i] = _ascend(links, scratch, settings, power[i, 0], history[i])
        for later in range(outcome[1, i] + 1, history.shape[1]):
            history[i, later] = history[i, outcome[1, i]]


@inner_kernel
def _ascend(links: Links, scratch: Scratch, settings: Settings, best_power: Array, history: Array) -> tuple[int, int]:
    """Improve `best_power` in place. Fills `history`, and returns the status code and the number of iterations."""
    _copy(links.power, best_power)
    best = history[0] = settle(links)
    for _ in range(_CLIMBS):
        value = climb_bound(links, best)
        if not value > best:
            break
        best = value
        _copy(best_power, links.power)
    _copy(links.power, best_power)
    value = settle(links)
    for iteration in range(1, settings.max_iterations + 1):
        first = value
        for _ in range(_MOST_TURNS):
            before, value = value, take_turns(links, value)
            if value <= before * (1 + _SMALL_GAIN):
                break
        value, in_sight = newton_step(links, scratch, value)
        enough = settings.tolerance * value
        if max(value - first, in_sight) <= max(enough, _SMALL_GAIN * value):
            value = hand_over(links, value)
        if value > best:  # only rounding can make it fall
            best = value
            _copy(best_power, links.power)
        history[iteration] = best
        if value - first <= enough and in_sight <= enough:
            return CONVERGED, iteration
    return NOT_CONVERGED, settings.max_iterations


@inner_kernel
def _copy(destination: Array, source: Array) -> None:
    for link in range(len(source)):
        destination[link] = source[link]
