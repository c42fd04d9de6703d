"""Foreseeing where a sub-band is heading, to put its next tangents there.

A sub-band that two users want almost equally takes many iterations to go to one of them, and the more sub-bands there
are, the closer the closest call. Against fixed multipliers the sub-bands are independent, so such a sub-band can be
played forward alone, at a small part of an iteration's cost.
"""

from ee_baselines.solvers.sequential.dinkelbach import Bound
from ee_baselines.solvers.sequential.program import Program
from ee_baselines.solvers.water_filling import power_at_depth
from ee_gym.compiling import inner_kernel
from ee_gym.formulas import LN2


@inner_kernel
def play_forward(program: Program, bound: Bound, block: int, passes: int) -> None:
    """Let the users of one sub-band take turns to water-fill, each paying for its power and for the harm it does.

    Moves the sub-band's `program.power` and `program.disturbance`.
    """
    power, signal, leak = program.power[block], program.signal[block], program.leak[block]
    disturbance, n_users = program.disturbance[block], len(power)
    for user in range(n_users):
        disturbance[user] = 1.0
        for other in range(n_users):
            disturbance[user] += leak[user, other] * power[other]
    for _ in range(passes):
        for user in range(n_users):
            price, own_worth, from_others = program.full_price[user], 0.0, 1.0
            for victim in range(n_users):
                worth = program.full_slope[block, victim] / (bound.slope[block, victim] * LN2)  # of a nat
                if victim == user:
                    own_worth = worth
                else:
                    useful, disturbed = signal[victim] * power[victim], disturbance[victim]
                    price += worth * useful * leak[victim, user] / (disturbed * (disturbed + useful))
                    from_others += leak[user, victim] * power[victim]
            mu = signal[user] / from_others
            depth = min(max(mu * own_worth / price - 1, 0.0), 1e100)  # the price may be next to nothing
            best = min(power_at_depth(depth, mu, leak[user, user] / signal[user])[0], 1.0)
            for victim in range(n_users):
                disturbance[victim] = max(disturbance[victim] + leak[victim, user] * (best - power[user]), 1.0)
            power[user] = best
