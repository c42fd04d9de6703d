"""A warm-started primal-dual interior-point method for the convex program.

The program is scaled so that its rows are of order one and its objective is a relative gain. Mehrotra's bold
steps solve nearly every program within a few iterations, but can circle where rows are strongly curved. A solve
that lasts turns cautious: it follows the central path, with steps short enough that the rows stay nearly linear.
"""

import math

import numpy as np

from ee_baselines.solvers.problem import ROUNDING, copy_into
from ee_baselines.solvers.sequential.newton import (
    Newton,
    factor_hessian,
    factor_schur,
    finish_direction,
    solve_lower,
    solve_upper,
    whiten_gradient,
)
from ee_baselines.solvers.sequential.program import ROWS, USERS, Program, differentiate, evaluate
from ee_gym.compiling import inner_kernel

_TO_BOUNDARY = 0.995
_LEAST_FACTOR = 0.02  # the most that one step shrinks a power
_LEAST_POWER = 1e-60
_BOLD_STEPS = 12


@inner_kernel(shared=True)
def maximize(
    program: Program, newton: Newton, first_gap: float, tolerance: float, looseness: float, max_steps: int
) -> int:
    """Solve from `program.power` and `program.multiplier`; return the steps taken, or −1 if they ran out.

    Args:
        first_gap: the duality gap to centre the start on: about how much there is to gain.
        tolerance: the duality gap that is always enough.
        looseness: a gap of this share of the objective's size is enough too.
    """
    n_rows = program.size[ROWS]
    objective = evaluate(program)
    lift = _least_lifted(program)
    lifted = lift < np.inf
    lift = _centre(program, newton, lift - first_gap if lifted else 0.0, first_gap / n_rows)
    centre, centred = 0.0, False
    for step in range(max_steps + 1):
        differentiate(program)
        reached = objective + (_least_lifted(program) if lifted else 0.0)
        enough = max(tolerance, looseness * abs(reached))
        lift_gradient, gap, feasible = 1.0 if lifted else 0.0, 0.0, True
        for row in range(n_rows):
            value = program.row_value[row] - program.row_lift[row] * (reached - objective)
            lift_gradient -= program.multiplier[row] * program.row_lift[row]
            gap += program.multiplier[row] * abs(value)
            feasible &= value >= -ROUNDING / 2
        # The last step's factor is close enough to tell how far the powers are from their best.
        settled = step > 0 and feasible and abs(lift_gradient) < 1e-3 and gap <= enough
        if settled and gap + whiten_gradient(program, newton) <= enough:
            return step
        if step == max_steps or not math.isfinite(gap):
            break

        cautious = step >= _BOLD_STEPS
        if step == _BOLD_STEPS:
            gap = max(gap, 10 * enough)
            centre, lift_gradient = gap / n_rows, 0.0
            lift = _centre(program, newton, reached - objective - gap if lifted else 0.0, centre)
            differentiate(program)
        elif centred:
            centre *= 0.1
        centre = max(centre if cautious else 0.0, 0.1 * enough / n_rows)

        lift_mobility = 1e3 * (1 + abs(lift))
        factor_hessian(program, newton)
        whiten_gradient(program, newton)
        factor_schur(program, newton, lift_mobility)
        _step_multipliers(program, newton, lift + lift_mobility * lift_gradient, centre, cautious)
        ascent = finish_direction(program, newton)
        for row in range(n_rows):
            lift_gradient -= newton.multiplier_step[row] * program.row_lift[row]
        lift_step = lift_mobility * lift_gradient
        primal_length, dual_length = _longest_steps(program, newton)
        objective, primal_length = _search_line(
            program, newton, objective, ascent, primal_length, lift + lift_step, lifted, cautious
        )
        for row in range(n_rows):
            slack = newton.slack[row] + primal_length * newton.slack_step[row]
            newton.slack[row] = max(slack - newton.row_error[row], 0.1 * slack) if cautious else slack
            program.multiplier[row] += dual_length * newton.multiplier_step[row]
        lift += primal_length * lift_step
        centred = primal_length == 1 and ascent < centre
    return -1


@inner_kernel
def _least_lifted(program: Program) -> float:
    least = np.inf
    for row in range(program.size[ROWS]):
        if program.row_lift[row] > 0:
            least = min(least, program.row_value[row])
    return least


@inner_kernel
def _centre(program: Program, newton: Newton, lift: float, centre: float) -> float:
    """Move slacks and multipliers off the boundary, until each product is at least `centre`."""
    lifted_total = 0.0
    for row in range(program.size[ROWS]):
        value = program.row_value[row] - program.row_lift[row] * lift
        newton.slack[row] = max(value, centre / max(program.multiplier[row], math.sqrt(centre)))
        program.multiplier[row] = max(program.multiplier[row], centre / newton.slack[row])
        lifted_total += program.multiplier[row] * program.row_lift[row]
    for row in range(program.size[ROWS]):
        if program.row_lift[row] > 0:
            program.multiplier[row] /= lifted_total
    return lift


@inner_kernel
def _step_multipliers(program: Program, newton: Newton, free_lift: float, least_centre: float, cautious: bool) -> None:
    """Mehrotra's predictor and corrector, or if `cautious` one step towards `least_centre`."""
    n_rows, slack, multiplier = program.size[ROWS], newton.slack, program.multiplier
    slack_step, multiplier_step = newton.slack_step, newton.multiplier_step
    gap = 0.0
    for row in range(n_rows):
        value = program.row_value[row] - program.row_lift[row] * free_lift
        for entry in range(len(program.power) * program.size[USERS]):
            value += newton.white_rows[row, entry] * newton.direction[entry]
        newton.residual[row] = value
        slack_step[row] = least_centre / multiplier[row] if cautious else 0.0
        gap += slack[row] * multiplier[row]
    for is_corrector in range(1 if cautious else 2):
        if is_corrector:
            primal_length, dual_length = _longest_steps(program, newton)
            predicted = 0.0
            for row in range(n_rows):
                new_slack = slack[row] + primal_length * slack_step[row]
                predicted += new_slack * (multiplier[row] + dual_length * multiplier_step[row])
            centre = max(least_centre, gap / n_rows * min(1.0, max(0.003, (predicted / gap) ** 2)))
            for row in range(n_rows):
                curvature = primal_length * dual_length * slack_step[row] * multiplier_step[row]
                slack_step[row] = (centre - curvature) / multiplier[row]
        for row in range(n_rows):
            multiplier_step[row] = slack_step[row] - newton.residual[row]
        solve_lower(newton.schur, n_rows, multiplier_step)
        solve_upper(newton.schur, n_rows, multiplier_step)
        for row in range(n_rows):
            slack_step[row] -= slack[row] * (1 + multiplier_step[row] / multiplier[row])


@inner_kernel
def _longest_steps(program: Program, newton: Newton) -> tuple[float, float]:
    """The step lengths, at most one, that keep the slacks and the multipliers positive."""
    primal = dual = _TO_BOUNDARY
    for row in range(program.size[ROWS]):
        primal = max(primal, -newton.slack_step[row] / newton.slack[row])
        dual = max(dual, -newton.multiplier_step[row] / program.multiplier[row])
    return _TO_BOUNDARY / primal, _TO_BOUNDARY / dual


@inner_kernel
def _lagrangian(program: Program, newton: Newton, objective: float) -> tuple[float, float]:
    """The Lagrangian at the full step's multipliers, and a bound on its rounding error."""
    value, size = objective, 1.0
    for row in range(program.size[ROWS]):
        multiplier = program.multiplier[row] + newton.multiplier_step[row]
        value += multiplier * program.row_value[row]
        size += abs(multiplier)
    return value, 1e-13 * size


@inner_kernel
def _search_line(
    program: Program,
    newton: Newton,
    objective: float,
    ascent: float,
    length: float,
    next_lift: float,
    lifted: bool,
    cautious: bool,
) -> tuple[float, float]:
    """Move the powers until the Lagrangian rises; return the objective and the length taken.

    A step d in the log powers is taken as the factor 1 + d. That keeps the budgets linear, and lands a faint
    link, whose terms are slope·log p − price·p, on its optimum at once. Lifted rows are nearly linear in the
    log powers instead, so with them a power falls by the factor exp d.
    """
    n_blocks, n_users, n_rows = len(program.power), program.size[USERS], program.size[ROWS]
    for entry in range(n_blocks * n_users):
        if length * newton.direction[entry] < -1.5:
            length = -1.5 / newton.direction[entry]
    before, rounding = _lagrangian(program, newton, objective)
    copy_into(newton.previous_power, program.power)
    for row in range(n_rows):
        newton.previous_value[row] = program.row_value[row]
    for _ in range(30):
        for block in range(n_blocks):
            for user in range(n_users):
                move = length * newton.direction_parts[block, user]
                factor = math.exp(move) if lifted and move < 0 else max(1 + move, _LEAST_FACTOR)
                program.power[block, user] = max(newton.previous_power[block, user] * factor, _LEAST_POWER)
        objective = evaluate(program)
        accepted = _lagrangian(program, newton, objective)[0] >= before + 1e-4 * length * ascent - rounding
        for row in range(n_rows if cautious else 0):
            aim = newton.slack[row] + newton.slack_step[row] + program.row_lift[row] * next_lift
            error = (1 - length) * newton.previous_value[row] + length * aim - program.row_value[row]
            newton.row_error[row] = error
            accepted &= error <= 1e-13 + 0.9 * (newton.slack[row] + length * newton.slack_step[row])
        if accepted:
            break
        length *= 0.5
    return objective, length
