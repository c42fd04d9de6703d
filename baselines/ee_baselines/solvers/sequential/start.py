"""Moving a start that misses a target."""

import numpy as np

from ee_baselines.solvers.lemma1 import reachable
from ee_baselines.solvers.problem import Problem, rate_of, sinr_for_rate, sinr_of
from ee_gym.compiling import inner_kernel
from ee_gym.formulas import Array


@inner_kernel
def start_above_least_powers(problem: Problem, power: Array, rise: Array, least: Array, inverse: Array) -> None:
    """Move `power` into the feasible set of one sub-band, if Lemma 1 says there is one.

    From the least powers, (I − F)⁻¹ times any positive vector leads inwards; go until a budget is spent.
    """
    n_users, sinr = len(power), rise
    for user in range(n_users):
        sinr[user] = sinr_for_rate(problem.target[user])
    if not reachable(problem.signal[0], problem.leak[0], sinr, least, inverse):
        return
    length = np.inf
    for user in range(n_users):
        rise[user] = 0.0
        for other in range(n_users):
            rise[user] += inverse[user, other] * power[other]
        length = min(length, (1 - least[user]) / rise[user])
    for user in range(n_users):
        power[user] = min(least[user] + max(length, 1e-30) * rise[user], 1.0)


@inner_kernel
def lean_to_own_blocks(problem: Problem, power: Array, progress: Array, factor: Array) -> None:
    """Deal out the sub-bands, and tilt each user's power two to one towards its own.

    The user furthest from its target picks next. From an even spread the feasibility phase tends to leave some user
    a sub-band short, or stalls where the sub-bands are alike; a stronger tilt locks in the deal, and loses too.
    """
    n_blocks, n_users = power.shape
    for user in range(n_users):
        progress[user] = 0.0 if problem.target[user] > 0 else np.inf
        for block in range(n_blocks):
            factor[block, user] = 0.0  # until the block is dealt
    share = min(1.0, n_users / n_blocks)
    for _ in range(n_blocks):
        picker, best_block, best_sinr = 0, 0, -1.0
        for user in range(n_users):
            if progress[user] < progress[picker]:
                picker = user
        for block in range(n_blocks):
            if factor[block, picker] == 0:
                sinr = sinr_of(problem.signal[block, picker], problem.leak[block, picker, picker], share, 1.0)
                if sinr > best_sinr:
                    best_block, best_sinr = block, sinr
        progress[picker] += rate_of(best_sinr) / problem.target[picker]
        for user in range(n_users):
            factor[best_block, user] = 2.0 if user == picker else 1.0
    for user in range(n_users):
        before = after = 0.0
        for block in range(n_blocks):
            before += power[block, user]
            after += power[block, user] * factor[block, user]
        for block in range(n_blocks):
            power[block, user] *= factor[block, user] * before / after
