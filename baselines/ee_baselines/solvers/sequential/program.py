"""The convex program inside Algorithms 1 and 3 and the certified optimum.

With s[n,k] the log of the SINR, which is concave in the log powers, and P[k] a user's total power:

    maximize    Σ slope·s − Σ price·P + offset   (+ t, if any row is lifted)
    subject to  Σ_n row_slope[i,n] s[n,k] − row_price[i] P[k] + row_offset[i] − row_lift[i] t ≥ 0,  k = row_user[i]

A row is a budget, a rate target, or (lifted) one user's term in a minimum.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ee_gym.compiling import by_reference, inner_kernel
from ee_gym.formulas import Array

USERS, ROWS = range(2)


@by_reference
class Program(NamedTuple):
    """A program, its primal-dual point and scratch space, allocated once and refilled for each solve."""

    size: NDArray[np.int64]  # users and rows in use; the arrays may be larger
    signal: Array
    leak: Array
    slope: Array
    price: Array
    offset: Array  # one number
    row_user: NDArray[np.int64]
    row_slope: Array
    row_price: Array
    row_offset: Array
    row_lift: Array
    power: Array
    multiplier: Array
    # Set by `evaluate`.
    log_sinr: Array
    disturbance: Array  # the denominator of the SINR
    used: Array  # P
    row_value: Array  # without the lift
    # Set by `differentiate`: the Lagrangian's slopes and prices, and its gradient in the log powers.
    full_slope: Array
    full_price: Array
    gradient: Array


def new_program(n_blocks: int, n_users: int) -> Program:
    """Allocate a program, with room for three rows a user. Its gains are still to be filled in."""
    n_rows = 3 * n_users
    grids, per_user, per_row = np.zeros((7, n_blocks, n_users)), np.zeros((3, n_users)), np.zeros((5, n_rows))
    return Program(
        size=np.array((n_users, 0), np.int64),
        signal=grids[0],
        leak=np.zeros((n_blocks, n_users, n_users)),
        slope=grids[1],
        price=per_user[0],
        offset=np.zeros(1),
        row_user=np.zeros(n_rows, np.int64),
        row_slope=np.zeros((n_rows, n_blocks)),
        row_price=per_row[0],
        row_offset=per_row[1],
        row_lift=per_row[2],
        power=grids[2],
        multiplier=per_row[3],
        log_sinr=grids[3],
        disturbance=grids[4],
        used=per_user[1],
        row_value=per_row[4],
        full_slope=grids[5],
        full_price=per_user[2],
        gradient=grids[6],
    )


@inner_kernel
def add_row(program: Program, user: int, slope: float, price: float, offset: float, lift: float) -> int:
    """Append a row with one slope on all sub-bands, and return its index."""
    row = program.size[ROWS]
    program.size[ROWS] += 1
    program.row_user[row] = user
    program.row_price[row] = price
    program.row_offset[row] = offset
    program.row_lift[row] = lift
    for block in range(len(program.power)):
        program.row_slope[row, block] = slope
    return row


@inner_kernel
def evaluate(program: Program) -> float:
    """Evaluate every row at `program.power`, and return the objective without t."""
    n_blocks, n_users, power = len(program.power), program.size[USERS], program.power
    objective = program.offset[0]
    for user in range(n_users):
        used = 0.0
        for block in range(n_blocks):
            disturbance = 1.0
            for other in range(n_users):
                disturbance += program.leak[block, user, other] * power[block, other]
            log_sinr = math.log(program.signal[block, user] * power[block, user] / disturbance)
            program.disturbance[block, user] = disturbance
            program.log_sinr[block, user] = log_sinr
            objective += program.slope[block, user] * log_sinr
            used += power[block, user]
        program.used[user] = used
        objective -= program.price[user] * used
    for row in range(program.size[ROWS]):
        user = program.row_user[row]
        value = program.row_offset[row] - program.row_price[row] * program.used[user]
        for block in range(n_blocks):
            value += program.row_slope[row, block] * program.log_sinr[block, user]
        program.row_value[row] = value
    return objective


@inner_kernel
def differentiate(program: Program) -> None:
    """Compute the Lagrangian's gradient at the point last evaluated, for the current multipliers."""
    n_blocks, n_users = len(program.power), program.size[USERS]
    for user in range(n_users):
        program.full_price[user] = program.price[user]
        for block in range(n_blocks):
            program.full_slope[block, user] = program.slope[block, user]
    for row in range(program.size[ROWS]):
        user = program.row_user[row]
        program.full_price[user] += program.multiplier[row] * program.row_price[row]
        for block in range(n_blocks):
            program.full_slope[block, user] += program.multiplier[row] * program.row_slope[row, block]
    cost = program.gradient
    for block in range(n_blocks):
        for user in range(n_users):
            cost[block, user] = program.full_price[user]
        for victim in range(n_users):
            harm = program.full_slope[block, victim] / program.disturbance[block, victim]
            for user in range(n_users):
                cost[block, user] += harm * program.leak[block, victim, user]
        for user in range(n_users):
            spent = cost[block, user] * program.power[block, user]
            program.gradient[block, user] = program.full_slope[block, user] - spent
