"""Starting points, as shares of the budgets, (networks, starts, N, K). Local optima differ mostly in who is on.

Every network gets the same random draws, so that its result does not depend on its batch.
"""

import itertools

import numpy as np

from ee_gym.formulas import Array


def random_starts(knees: Array, count: int, random: np.random.Generator) -> Array:
    """Turn on a random set of links, at random powers."""
    n_blocks, n_users = knees.shape[1:]
    is_on = random.random((count, n_blocks, n_users)) < random.uniform(0, 1, (count, 1, 1)) ** 2
    if n_blocks > 1:
        is_on[::2] = False  # orthogonal allocations
    for start in is_on:  # deal out the sub-bands evenly, so that none is left empty
        start[random.permutation(n_blocks), np.resize(random.permutation(n_users), n_blocks)] = True
    return _within_budgets(is_on * _powers(knees, count, random))


def neighbours(shares: Array, knees: Array, count: int, random: np.random.Generator) -> Array:
    """Return `shares` and at most `count` changes of it: a link switched, a sub-band handed over, or two swapped."""
    n_blocks, n_users = knees.shape[1:]
    moves = [
        *itertools.product(("switch", "hand over"), range(n_blocks), range(n_users)),
        *(("swap", *blocks) for blocks in itertools.combinations(range(n_blocks), 2)),
    ]
    chosen = random.permutation(len(moves))[:count]
    starts, powers = np.repeat(shares[:, None], len(chosen) + 1, axis=1), _powers(knees, len(chosen), random)
    for number, choice in enumerate(chosen):
        (move, block, other), start, power = moves[choice], starts[:, number + 1], powers[:, number]
        if move == "swap":
            start[:, [block, other]] = start[:, [other, block]]
        elif move == "switch":
            start[:, block, other] = (start[:, block, other] < knees[:, block, other]) * power[:, block, other]
        else:  # in a large network, only the users that would interfere need to leave, and random ones stand for them
            start[:, block] *= random.random(n_users) > 5 / n_users
            start[:, block, other] = power[:, block, other]
    return _within_budgets(starts)


def _powers(knees: Array, count: int, random: np.random.Generator) -> Array:
    """Shares on the upper part of the way, in dB, from the knee to the budget."""
    exponents = random.uniform(0, 0.5, (count, 1, 1)) + random.uniform(0, 0.2, (count, *knees.shape[1:]))
    return knees[:, None] ** exponents


def _within_budgets(shares: Array) -> Array:
    return shares / np.maximum(1.0, shares.sum(axis=-2, keepdims=True))
