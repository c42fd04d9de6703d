"""The Newton system of the convex program, solved block by block.

The Lagrangian's Hessian is −H, with H = L Lᵀ block-diagonal: N blocks of K × K. Blocks meet only in the rows,
at most 3K of them, whose Schur complement is small. A step costs O(N K³) time and O(N K²) memory.
"""

import math
from typing import NamedTuple

import numpy as np

from ee_baselines.solvers.sequential.program import ROWS, USERS, Program
from ee_gym.compiling import by_reference, inner_kernel
from ee_gym.formulas import Array


@by_reference
class Newton(NamedTuple):
    """Scratch space for one Newton step."""

    factor: Array  # (N, K, K): L, with reciprocals on the diagonal
    white_rows: Array  # (rows, N K): L⁻¹ times each row's gradient
    direction: Array  # (N K,): L⁻¹ times the Lagrangian's gradient, then the step in the log powers
    white_parts: Array  # the same two by block, (rows, N, K) and (N, K): slicing is slow in a kernel
    direction_parts: Array
    schur: Array
    share: Array  # (2, K)
    previous_power: Array
    slack: Array
    slack_step: Array
    multiplier_step: Array
    residual: Array
    previous_value: Array
    row_error: Array  # by how much each row fell short of its linear model in the last step


def new_newton(n_blocks: int, n_users: int) -> Newton:
    """Allocate the scratch space that fits `new_program`."""
    n_rows = 3 * n_users
    per_row, white, direction = (
        np.zeros((6, n_rows)),
        np.zeros((n_rows, n_blocks, n_users)),
        np.zeros((n_blocks, n_users)),
    )
    return Newton(
        factor=np.zeros((n_blocks, n_users, n_users)),
        white_rows=white.reshape(n_rows, -1),
        direction=direction.reshape(-1),
        white_parts=white,
        direction_parts=direction,
        schur=np.zeros((n_rows, n_rows)),
        share=np.zeros((2, n_users)),
        previous_power=np.zeros((n_blocks, n_users)),
        slack=per_row[1],
        slack_step=per_row[2],
        multiplier_step=per_row[3],
        residual=per_row[4],
        previous_value=per_row[5],
        row_error=per_row[0],
    )


@inner_kernel
def cholesky(matrix: Array, size: int) -> None:
    """Factor the lower triangle in place. A pivot lost to rounding is replaced by its rounding error."""
    for row in range(size):
        for column in range(row):
            value = matrix[row, column]
            for inner in range(column):
                value -= matrix[row, inner] * matrix[column, inner]
            matrix[row, column] = value * matrix[column, column]
        pivot = matrix[row, row]
        for inner in range(row):
            pivot -= matrix[row, inner] ** 2
        matrix[row, row] = 1.0 / math.sqrt(max(pivot, 1e-14 * matrix[row, row] + 1e-200))


@inner_kernel
def solve_lower(factor: Array, size: int, vector: Array) -> None:
    """Replace `vector` by L⁻¹ `vector`."""
    for row in range(size):
        value = vector[row]
        for column in range(row):
            value -= factor[row, column] * vector[column]
        vector[row] = value * factor[row, row]


@inner_kernel
def solve_upper(factor: Array, size: int, vector: Array) -> None:
    """Replace `vector` by L⁻ᵀ `vector`."""
    for row in range(size - 1, -1, -1):
        value = vector[row] * factor[row, row]
        vector[row] = value
        for column in range(row):
            vector[column] -= factor[row, column] * value


@inner_kernel
def factor_hessian(program: Program, newton: Newton) -> None:
    """Build and factor H = diag(price·p) + Σ_k slope_k (diag(u_k) − u_k u_kᵀ); u_k are shares of k's disturbance."""
    n_users, share = program.size[USERS], newton.share
    for block in range(len(program.power)):
        hessian, power = newton.factor[block], program.power[block]
        for user in range(n_users):
            for other in range(user):
                hessian[user, other] = 0.0
            hessian[user, user] = program.full_price[user] * power[user]
        for one in range(0, n_users, 2):  # two victims at a time, which halves the writes
            two = min(one + 1, n_users - 1)
            scale_one, scale_two = 1.0 / program.disturbance[block, one], 1.0 / program.disturbance[block, two]
            slope_one, slope_two = program.full_slope[block, one], (two - one) * program.full_slope[block, two]
            for user in range(n_users):
                share[0, user] = program.leak[block, one, user] * power[user] * scale_one
                share[1, user] = program.leak[block, two, user] * power[user] * scale_two
                by_one, by_two = slope_one * share[0, user], slope_two * share[1, user]
                hessian[user, user] += by_one * (1.0 - share[0, user]) + by_two * (1.0 - share[1, user])
                for other in range(user):
                    hessian[user, other] -= by_one * share[0, other] + by_two * share[1, other]
        cholesky(hessian, n_users)


@inner_kernel
def whiten_gradient(program: Program, newton: Newton) -> float:
    """Set `direction` to L⁻¹ gradient, and return what the Lagrangian stands to gain: half its squared length."""
    n_users, gain = program.size[USERS], 0.0
    for block in range(len(program.power)):
        part = newton.direction_parts[block]
        for user in range(n_users):
            part[user] = program.gradient[block, user]
        solve_lower(newton.factor[block], n_users, part)
        for user in range(n_users):
            gain += 0.5 * part[user] ** 2
    return gain


@inner_kernel
def factor_schur(program: Program, newton: Newton, lift_mobility: float) -> None:
    """Build and factor J H⁻¹ Jᵀ + diag(slack / multiplier); `lift_mobility` is the inverse curvature given to t."""
    n_blocks, n_users, n_rows = len(program.power), program.size[USERS], program.size[ROWS]
    white = newton.white_rows
    for row in range(n_rows):
        owner = program.row_user[row]
        for block in range(n_blocks):
            part, slope = newton.white_parts[row, block], program.row_slope[row, block]
            harm = slope / program.disturbance[block, owner]
            for user in range(n_users):
                part[user] = -harm * program.leak[block, owner, user] * program.power[block, user]
            part[owner] += slope - program.row_price[row] * program.power[block, owner]
            solve_lower(newton.factor[block], n_users, part)
        lift = lift_mobility * program.row_lift[row]
        for one in range(0, row + 1, 2):  # two at a time, which shares the loads and the loop's overhead
            two = min(one + 1, row)
            with_one, with_two = lift * program.row_lift[one], lift * program.row_lift[two]
            for entry in range(n_blocks * n_users):
                with_one += white[row, entry] * white[one, entry]
                with_two += white[row, entry] * white[two, entry]
            newton.schur[row, one], newton.schur[row, two] = with_one, with_two
        newton.schur[row, row] += newton.slack[row] / program.multiplier[row]
    cholesky(newton.schur, n_rows)


@inner_kernel
def finish_direction(program: Program, newton: Newton) -> float:
    """Turn `direction` into the step in the log powers; return the Lagrangian's slope along it."""
    n_users, direction = program.size[USERS], newton.direction
    n_entries = len(program.power) * n_users
    for row in range(program.size[ROWS]):
        for entry in range(n_entries):
            direction[entry] += newton.multiplier_step[row] * newton.white_rows[row, entry]
    ascent = 0.0
    for entry in range(n_entries):
        ascent += direction[entry] ** 2
    for block in range(len(program.power)):
        solve_upper(newton.factor[block], n_users, newton.direction_parts[block])
    return ascent
