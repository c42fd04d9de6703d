"""Branch and bound for the GEE and the sum rate."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ee_baselines.solvers.lemma1 import reachable
from ee_baselines.solvers.optimum.relaxation import (
    BOX_ROWS,
    BUDGET_MULTIPLIER,
    HIGH,
    LOW,
    LOW_MULTIPLIER,
    POWER,
    chord,
    dual_bound,
    pose,
)
from ee_baselines.solvers.problem import Problem, assess, consumption, copy_into, link_sinr, rate_of
from ee_baselines.solvers.sequential.interior_point import maximize
from ee_baselines.solvers.sequential.newton import Newton, new_newton
from ee_baselines.solvers.sequential.program import USERS, Program, new_program
from ee_gym import formulas
from ee_gym.compiling import by_reference, inner_kernel, lean_kernel
from ee_gym.formulas import Array

_LOOSENESS = 0.5  # the sign of the subproblem's optimum is what matters
_FIRST_CUT = -1.0  # ln γ at which "may be off" is first parted from "on"
_NEXT_CUT = 3.0  # and how much lower each later cut lies


class BoxSearch:
    """The open boxes of one problem, each with the bound that its parent had."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        signal = problem.signal[0]
        self._work = _new_scratch(len(signal))
        self._boxes, self._bounds = np.zeros((256, BOX_ROWS, len(signal))), np.full(256, -np.inf)
        ceiling = formulas.sinr(signal, np.diagonal(problem.leak[0]), 1.0, 1.0)
        with np.errstate(divide="ignore"):
            self._boxes[0, LOW] = np.log(formulas.sinr_for_rate(problem.target))
        self._boxes[0, HIGH] = np.log(ceiling)
        self._bounds[0] = problem.weight @ formulas.rate(ceiling) / problem.circuit.sum()

    def bound(self) -> float:
        """No point of an open box does better."""
        return float(self._bounds.max())

    def advance(self, level: float, max_boxes: int, value: float, power: Array) -> tuple[int, float]:
        """Close or split the most promising boxes that may beat `level`.

        Returns their number and the best value; a point better than `value` is written to `power`.
        """
        slots = np.flatnonzero(self._bounds > level)
        count = min(max_boxes, len(slots), max(256, len(slots) // 8))
        if len(slots) + count > len(self._bounds):
            self._boxes = np.concatenate([self._boxes, np.empty_like(self._boxes)])
            self._bounds = np.concatenate([self._bounds, np.full_like(self._bounds, -np.inf)])
        if count < len(slots):
            slots = slots[np.argpartition(-self._bounds[slots], count)[:count]]
        spare = np.flatnonzero(self._bounds <= level)[:count]
        return count, _expand(self._problem, self._boxes, self._bounds, slots, spare, level, value, power, self._work)


@by_reference
class Scratch(NamedTuple):
    """What the work on one box writes to."""

    program: Program
    newton: Newton
    active: NDArray[np.int64]  # the users who are surely on
    least: Array  # (1, K): the least powers in the box
    inverse: Array
    power: Array  # (1, K)
    sinr: Array
    rates: Array


def _new_scratch(n_users: int) -> Scratch:
    program, newton, active = new_program(1, n_users), new_newton(1, n_users), np.empty(n_users, np.int64)
    least, power, sinr, rates = np.zeros((4, 1, n_users))
    return Scratch(program, newton, active, least, np.zeros((n_users, n_users)), power, sinr, rates[0])


@lean_kernel
def _expand(
    problem: Problem,
    boxes: Array,
    bounds: Array,
    slots: NDArray[np.int64],
    spare: NDArray[np.int64],
    level: float,
    best_value: float,
    best_power: Array,
    work: Scratch,
) -> float:
    for index in range(len(slots)):
        box, inherited = boxes[slots[index]], bounds[slots[index]]
        bounds[slots[index]] = -np.inf
        if not _shrink(problem, box, work):
            continue
        bound = min(inherited, _relax(problem, box, level, level / best_value - 1, work))
        if bound <= level:
            continue
        value, met = assess(problem, work.power, work.sinr, work.rates)
        if met and value > best_value:
            level *= value / best_value
            best_value = value
            copy_into(best_power, work.power)
        user, cut = _loosest(problem, box, work)
        sibling = boxes[spare[index]]
        copy_into(sibling, box)
        box[HIGH, user] = sibling[LOW, user] = cut
        bounds[slots[index]] = bounds[spare[index]] = bound
    return best_value


@inner_kernel
def _shrink(problem: Problem, box: Array, work: Scratch) -> bool:
    """Lower each upper end to what the others' lower ends allow (Lemma 1); return whether any point is left."""
    n_users, least, inverse = box.shape[1], work.least[0], work.inverse
    for user in range(n_users):
        work.rates[user] = math.exp(box[LOW, user])
    if not reachable(problem.signal[0], problem.leak[0], work.rates, least, inverse):
        return False
    for user in range(n_users):
        # Along a column of (I − F)⁻¹ one SINR rises and the others stay, until a budget is spent.
        length = np.inf
        for other in range(n_users):
            if inverse[other, user] > 0:
                length = min(length, max(1 - least[other], 0.0) / inverse[other, user])
        for other in range(n_users):
            work.power[0, other] = least[other] + length * inverse[other, user]
        ceiling = math.log(link_sinr(problem, work.power, 0, user) + 1e-300) + 1e-10
        box[HIGH, user] = max(box[LOW, user], min(box[HIGH, user], ceiling))
    return True


@inner_kernel
def _relax(problem: Problem, box: Array, level: float, rtol: float, work: Scratch) -> float:
    """Return a bound on the box. If that is above `level`, `work.power` holds the subproblem's answer."""
    program, active, least = work.program, work.active, work.least[0]
    benefit = cost = 0.0
    for user in range(box.shape[1]):
        benefit += problem.weight[user] * rate_of(math.exp(box[HIGH, user]))
        cost += consumption(problem, work.least, user)
        work.power[0, user] = 0.0
        if not box[POWER, user] > least[user]:
            box[POWER, user] = min(1.0, 1.5 * least[user])
    if benefit / cost <= level:
        return level

    pose(problem, box, 1 / (level * cost), cost, program, active)
    surplus, objective = dual_bound(program, least, active)
    first_gap, looseness = min(max(0.1 * surplus, 0.1 * rtol), 0.01), _LOOSENESS
    for _ in range(3 if program.size[USERS] else 0):
        if surplus <= 0:
            return level
        failed = maximize(program, work.newton, first_gap, looseness * rtol / 10, looseness, 40) < 0
        surplus, objective = dual_bound(program, least, active)
        if failed or surplus <= 3 * objective:
            break
        looseness *= 0.01
        first_gap = looseness * max(abs(objective), rtol)
    if surplus == np.inf:
        return benefit / cost

    for index in range(program.size[USERS]):
        user, multiplier = active[index], program.multiplier[2 * index + 1]
        work.power[0, user] = box[POWER, user] = min(program.power[0, index], 1.0)
        box[BUDGET_MULTIPLIER, user], box[LOW_MULTIPLIER, user] = program.multiplier[2 * index], multiplier
        if surplus > 0:  # further from its lower end than this, a point loses more than the surplus
            box[HIGH, user] = min(box[HIGH, user], box[LOW, user] + surplus / multiplier)
    return min(benefit / cost, level * (1 + surplus))


@inner_kernel
def _loosest(problem: Problem, box: Array, work: Scratch) -> tuple[int, float]:
    """The user whose chord is furthest above its rate at the subproblem's answer, and where to cut its range."""
    chosen, cut, largest = 0, 0.0, -np.inf
    for user in range(box.shape[1]):
        low, high = box[LOW, user], box[HIGH, user]
        slope, excess = chord(low, high)
        if low == -np.inf:
            place = min(_FIRST_CUT, high - _NEXT_CUT)
        else:
            place = min(max(math.log(work.sinr[0, user]), 0.8 * low + 0.2 * high), 0.2 * low + 0.8 * high)
            excess += slope * place - rate_of(math.exp(place))
        if problem.weight[user] * excess > largest:
            chosen, cut, largest = user, place, problem.weight[user] * excess
    return chosen, cut
