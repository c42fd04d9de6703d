"""The outer loop of Algorithms 1 and 3: bound the rates, maximize the bound, move the bound.

The paper puts the next tangent point γ̃ at the SINR just reached, which converges slowly on links of low SINR.
The bound (37) holds for any γ̃, so by default γ̃ runs ahead of a link that keeps moving one way. An iteration
that loses by it is discarded and followed by the paper's own step, so the objective never falls.
"""

import math
from typing import NamedTuple

import numpy as np

from ee_baselines.solvers.problem import Problem, assess, copy_into, rate_of
from ee_baselines.solvers.sequential.dinkelbach import Bound, dinkelbach, touch
from ee_baselines.solvers.sequential.lookahead import play_forward
from ee_baselines.solvers.sequential.newton import Newton, new_newton
from ee_baselines.solvers.sequential.program import Program, new_program
from ee_baselines.solvers.solution import CONVERGED, NOT_CONVERGED
from ee_gym.compiling import by_reference, inner_kernel
from ee_gym.formulas import LN2, Array

_LOOSENESS = 0.1  # a bounded problem is solved until at most this share of its gain is left
_PAPER_THRESHOLD = 1e-4
_LONGEST_LEAD = 3.0  # in ln γ
# Blocks are played forward against fixed multipliers, which are steady only with many blocks and small gains.
_MANY_BLOCKS = 32
_SMALL_GAIN = 1e-2
_MOST_PASSES = 16


class Settings(NamedTuple):
    """When the loop stops."""

    tolerance: float  # relative gain, made and still in sight
    max_iterations: int
    as_printed: bool  # exact solves, no lead, and the stopping rule of Table II


@by_reference
class Workspace(NamedTuple):
    """Everything the loop writes to."""

    program: Program
    newton: Newton
    bound: Bound
    sinr: Array
    rates: Array
    lead: Array  # (N, K): by how many of its last moves a tangent runs ahead; the sign is the move's


def new_workspace(n_blocks: int, n_users: int) -> Workspace:
    """Allocate a workspace. Problems of one size may use it in turn."""
    grids, per_user = np.zeros((4, n_blocks, n_users)), np.zeros((3, n_users))
    bound = Bound(grids[0], grids[1], per_user[0], per_user[1])
    program, newton = new_program(n_blocks, n_users), new_newton(n_blocks, n_users)
    return Workspace(program, newton, bound, grids[2], per_user[2], grids[3])


@inner_kernel
def ascend(
    problem: Problem, work: Workspace, settings: Settings, enough: float, budget_w: Array, power: Array, history: Array
) -> tuple[int, int]:
    """Improve the feasible `power` in place until convergence, or until the objective reaches `enough`.

    Fills `history`, and returns the status code and the number of iterations.
    """
    program, tolerance = work.program, settings.tolerance
    best = history[0] = _restart(problem, work, tolerance, power)
    _forget_multipliers(program)
    first_gap, setbacks, plain = 1.0, 0, True
    streak, patience = 0, 2  # usable iterations in a row, and how many must pass before blocks are hurried
    looseness = 0.0 if settings.as_printed else _LOOSENESS
    for iteration in range(1, settings.max_iterations + 1):
        touch(work.bound)
        max_steps = 200 if plain else 15  # a bound that runs ahead may leave no feasible point
        steps = dinkelbach(
            problem, work.bound, program, work.newton, best, first_gap, tolerance / 4, looseness, max_steps
        )
        _clip_to_budgets(program)
        value, met = assess(problem, program.power, work.sinr, work.rates)
        gain = value / best - 1
        usable = steps >= 0 and met and gain >= -tolerance
        stopped = usable and settings.as_printed and _paper_rule_holds(power, program.power, budget_w)
        if met and value > best:
            best = value
            copy_into(power, program.power)
        history[iteration] = best
        if stopped or best >= enough:
            return CONVERGED, iteration
        if usable:
            setbacks, streak = 0, streak + 1
            in_sight, plain = _move_tangents(problem, work, settings)
            if max(gain, in_sight) <= tolerance:
                return CONVERGED, iteration
            first_gap = max(tolerance / 4, 0.01 * min(gain, 1.0))
            if len(power) >= _MANY_BLOCKS and streak > patience and gain < _SMALL_GAIN and not settings.as_printed:
                plain &= not _hurry_moving_blocks(problem, work, tolerance, min(2 * (streak - patience), _MOST_PASSES))
            continue
        setbacks, streak, patience = setbacks + plain, 0, 2 * patience if streak > patience else patience
        if setbacks == 2:
            return NOT_CONVERGED, iteration
        if plain or steps < 0:
            _forget_multipliers(program)
            first_gap = 1.0 if plain else 0.01
        _restart(problem, work, tolerance, power)
        plain = True
    return NOT_CONVERGED, settings.max_iterations


@inner_kernel
def _restart(problem: Problem, work: Workspace, tolerance: float, power: Array) -> float:
    """Put the program's point and the tangents at `power`, and return the objective there."""
    value, _ = assess(problem, power, work.sinr, work.rates)
    for user in range(power.shape[1]):
        floor = _tangent_floor(problem, work, tolerance, user)
        for block in range(power.shape[0]):
            work.bound.tangent[block, user] = max(work.sinr[block, user], floor)
            work.program.power[block, user] = max(power[block, user], floor / problem.signal[block, user])
            work.lead[block, user] = 0.0
    return value


@inner_kernel
def _forget_multipliers(program: Program) -> None:
    for row in range(len(program.multiplier)):
        program.multiplier[row] = 0.0


@inner_kernel
def _tangent_floor(problem: Problem, work: Workspace, tolerance: float, user: int) -> float:
    """An SINR too low to matter. A link that is off keeps its tangent there, from where it can come back."""
    scale = work.rates[user]
    if not problem.worst and problem.target[user] == 0:
        for other in range(len(work.rates)):
            scale = max(scale, work.rates[other])
    return 1e-3 * tolerance * min(1.0, max(scale, 1e-30) / len(work.sinr))


@inner_kernel
def _clip_to_budgets(program: Program) -> None:
    for block in range(program.power.shape[0]):
        for user in range(program.power.shape[1]):
            program.power[block, user] /= max(1.0, program.used[user])


@inner_kernel
def _move_tangents(problem: Problem, work: Workspace, settings: Settings) -> tuple[float, bool]:
    """Set the next tangents; return the relative gain still in sight, and whether no tangent runs ahead.

    Against fixed prices a bounded problem gives a link γ = L γ̃ / (1 + γ̃), and the true optimum is the
    water-filling point L − 1. That point limits the lead, and the gain from going there is what is in sight:
    it keeps the loop from stopping while a link that is off should be on.
    """
    program, bound = work.program, work.bound
    in_sight, plain = 0.0, True
    for user in range(len(work.rates)):
        floor = _tangent_floor(problem, work, settings.tolerance, user)
        for block in range(len(work.sinr)):
            sinr, tangent = work.sinr[block, user], bound.tangent[block, user]
            slope = bound.slope[block, user]
            water_level = sinr / (slope * LN2)
            goal = min(max(water_level - 1, floor), problem.signal[block, user])
            if sinr > floor or goal > floor:
                surplus = rate_of((goal - sinr) / (1 + sinr)) - (goal - sinr) / (water_level * LN2)
                in_sight += program.full_slope[block, user] / slope * max(surplus, 0.0)
            ahead = sinr
            if not settings.as_printed and max(sinr, goal) > floor:
                move, lead = math.log(sinr / tangent), work.lead[block, user]
                lead = 2 * abs(lead) + 1 if move * lead > 0 else 1e-9
                work.lead[block, user] = math.copysign(min(lead, 1e6), move)
                if lead >= 1:
                    ahead *= math.exp(math.copysign(min(lead * abs(move), _LONGEST_LEAD), move))
                    ahead = min(max(ahead, min(sinr, goal)), max(sinr, goal))
                    program.power[block, user] *= max(ahead, floor) / max(sinr, floor)
                    plain = False
            bound.tangent[block, user] = max(ahead, floor)
    return in_sight, plain


@inner_kernel
def _hurry_moving_blocks(problem: Problem, work: Workspace, tolerance: float, passes: int) -> bool:
    """Play forward each sub-band whose tangents run well ahead, and move them there; return whether there was one."""
    program, tangent, hurried = work.program, work.bound.tangent, False
    for block in range(len(tangent)):
        moving = False
        for user in range(len(work.rates)):
            moving |= abs(tangent[block, user] - work.sinr[block, user]) > 1e-4 * (1 + work.sinr[block, user])
        if not moving:
            continue
        hurried = True
        play_forward(program, work.bound, block, passes)
        for user in range(len(work.rates)):
            gain = problem.signal[block, user] / program.disturbance[block, user]
            floor = _tangent_floor(problem, work, tolerance, user)
            tangent[block, user] = max(gain * program.power[block, user], floor)
            program.power[block, user], work.lead[block, user] = tangent[block, user] / gain, 0.0
    return hurried


@inner_kernel
def _paper_rule_holds(before: Array, after: Array, budget_w: Array) -> bool:
    """Table II's rule: ‖Δq‖² ≤ 10⁻⁴ ‖q‖², with q the logs of the powers in W."""
    change = size = 0.0
    for block in range(after.shape[0]):
        for user in range(after.shape[1]):
            change += math.log(after[block, user] / before[block, user]) ** 2
            size += math.log(after[block, user] * budget_w[user]) ** 2
    return change <= _PAPER_THRESHOLD * size
