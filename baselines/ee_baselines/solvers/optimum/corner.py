"""A certificate for the minimum EE and the minimum rate.

To reach a level, a user who spends at least p needs a certain SINR, and Lemma 1 gives the least powers for those
SINRs. Repeating this raises the corner of a box [p, budget] that holds every point at or above the level. Once the
corner leaves the budgets there is no such point; if it comes to rest, it is one.
"""

import numpy as np

from ee_baselines.solvers.lemma1 import reachable
from ee_baselines.solvers.problem import Problem, assess, consumption, copy_into, sinr_for_rate
from ee_gym import formulas
from ee_gym.compiling import lean_kernel
from ee_gym.formulas import Array


class CornerSearch:
    """The one open box of a problem."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._corner = np.zeros_like(problem.signal)

    def bound(self) -> float:
        """No point of the box does better."""
        problem, corner = self._problem, self._corner[0]
        if np.isinf(corner).any():
            return -np.inf
        own_leak = np.diagonal(problem.leak[0])
        others = 1 + (problem.leak[0] - np.diag(own_leak)) @ corner
        rates = formulas.rate(formulas.sinr(problem.signal[0], own_leak, 1.0, others))
        return float((problem.weight * rates / (problem.circuit + problem.draw * corner)).min())

    def advance(self, level: float, max_boxes: int, value: float, power: Array) -> tuple[int, float]:
        """Shrink the box; return how often, and the best value. A point better than `value` is written to `power`."""
        n_users = len(self._problem.weight)
        scratch = np.zeros((1, n_users)), np.zeros(n_users), np.zeros((n_users, n_users))
        return _raise_corner(self._problem, self._corner, level, max_boxes, value, power, scratch)


@lean_kernel
def _raise_corner(
    problem: Problem,
    corner: Array,
    level: float,
    max_boxes: int,
    best_value: float,
    best_power: Array,
    scratch: tuple[Array, ...],
) -> tuple[int, float]:
    n_users = len(problem.weight)
    sinr, rates, inverse = scratch
    for count in range(1, max_boxes + 1):
        for user in range(n_users):
            needed = level * consumption(problem, corner, user) / problem.weight[user]
            sinr[0, user] = sinr_for_rate(max(needed, problem.target[user]))
        if not reachable(problem.signal[0], problem.leak[0], sinr[0], corner[0], inverse):
            corner[0, 0] = np.inf
            return count, best_value
        value, met = assess(problem, corner, sinr, rates)
        if met and value > 0.1 * best_value + 0.9 * level:
            copy_into(best_power, corner)
            return count, value
    return max_boxes, best_value
