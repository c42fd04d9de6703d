"""Weighted MMSE and closed-form fractional programming for the sum rate, with a budget over the sub-bands.

On scalar links the two make the same updates, but for their order: Shen and Yu's receivers y are set from the SINRs of
the round before.
"""

import numpy as np

from ee_baselines.solvers.problem import Problem, problems_of, rate_of, to_watts
from ee_gym.compiling import compiled, inner_kernel
from ee_gym.formulas import Array
from ee_gym.network import Network

ROUNDS = 100
_TOLERANCE = 1e-12  # relative gain of a round at which to stop
_PRICE_STEPS = 50
_VANISHED = 1e-100  # a share of the budget that is set to zero, before it turns subnormal and slow


def wmmse(net: Network, rounds: int = ROUNDS) -> Array:
    """Return powers (..., K, N) in W after at most `rounds` rounds from full power. The sum rate never falls."""
    return _solve(net, rounds, lagged=False)


def fractional_programming(net: Network, rounds: int = ROUNDS) -> Array:
    """The same by Shen and Yu's closed form: each round updates y, then γ, then the powers."""
    return _solve(net, rounds, lagged=True)


def _solve(net: Network, rounds: int, *, lagged: bool) -> Array:
    problems = problems_of(net, "sum_rate")
    shares = np.full(problems.signal.shape, 1 / net.n_blocks)
    _solve_batch(problems, rounds, lagged, shares, np.empty((3, net.n_users, net.n_blocks)))
    return to_watts(net, shares).reshape(net.alpha.shape)


@inner_kernel
def _update_receivers(problem: Problem, power: Array, pull: Array, drag: Array, gamma: Array, lagged: bool) -> float:
    """Set the MMSE receivers and weights, after which an amplitude is pull / (drag + price); return the sum rate."""
    n_blocks, n_users = power.shape
    total = 0.0
    for block in range(n_blocks):
        for user in range(n_users):
            drag[user, block] = 0.0
        for user in range(n_users):
            pull[user, block] = 0.0
            if power[block, user] == 0:
                continue
            heard = 1.0
            for other in range(n_users):
                heard += problem.leak[block, user, other] * power[block, other]
            signal = problem.signal[block, user]
            sinr = signal * power[block, user] / heard  # what is heard includes the link's own leak
            lag = (1 + gamma[user, block]) / (1 + sinr) if lagged else 1.0
            gamma[user, block] = sinr
            total += problem.weight[user] * rate_of(sinr)
            pull[user, block] = problem.weight[user] * signal * np.sqrt(lag * power[block, user]) / heard
            sensitivity = lag * problem.weight[user] * sinr / (heard * (1 + sinr))  # weight × receiver²
            drag[user, block] += sensitivity * signal
            for other in range(n_users):
                drag[other, block] += sensitivity * problem.leak[block, user, other]
    return total


@inner_kernel
def _update_transmitter(pull: Array, drag: Array, power: Array, user: int) -> None:
    """Find the least price that keeps to the budget. Newton's method on 1/‖amplitudes‖ rises to it from below."""
    price = 0.0
    for block in range(len(pull)):
        price = max(price, pull[block] - drag[block])  # below this, one block alone passes the budget
    for _ in range(_PRICE_STEPS):
        spent, slope = 0.0, 0.0
        for block in range(len(pull)):
            power[block, user] = 0.0
            if pull[block] ** 2 > _VANISHED * (drag[block] + price) ** 2:
                power[block, user] = (pull[block] / (drag[block] + price)) ** 2
                spent += power[block, user]
                slope += power[block, user] / (drag[block] + price)
        if spent <= 1 + 1e-12:
            break
        price += (np.sqrt(spent) - 1) * spent / slope


@compiled
def _solve_batch(problems: Problem, rounds: int, lagged: bool, shares: Array, work: Array) -> None:
    signal, leak, weight, circuit, draw, target, worst = problems
    for row in range(len(shares)):
        problem = Problem(signal[row], leak[row], weight[row], circuit[row], draw[row], target[row], worst)
        earlier = -1.0
        for done in range(rounds):
            sum_rate = _update_receivers(problem, shares[row], work[0], work[1], work[2], lagged and done > 0)
            if abs(sum_rate - earlier) <= earlier * _TOLERANCE:
                break
            earlier = sum_rate
            for user in range(shares.shape[2]):
                _update_transmitter(work[0, user], work[1, user], shares[row], user)
