"""Starting points, as shares of the budgets, (networks, starts, N, K). Local optima differ mostly in who is on."""

import numpy as np

from ee_gym.formulas import Array


def random_starts(knees: Array, count: int, random: np.random.Generator) -> Array:
    """Turn on a random set of links, at random powers. Every network gets the same draws."""
    n_blocks, n_users = knees.shape[1:]
    draws = random.random((count, n_blocks, n_users))
    is_on = draws < random.uniform(0, 1, (count, 1, 1)) ** 2
    is_on |= draws == draws.min(axis=-1, keepdims=True)  # no sub-band is left empty
    return _within_budgets(is_on * _powers(knees, count, random))


def neighbours(shares: Array, knees: Array, count: int, random: np.random.Generator) -> Array:
    """Change each network's `shares` a little: switch one link, or let two users or two sub-bands trade places."""
    n_blocks, n_users = knees.shape[1:]
    starts, powers = np.repeat(shares[:, None], count, axis=1), _powers(knees, count, random)
    links = random.permutation(n_blocks * n_users)
    for number in range(1, count):
        start, power = starts[:, number], powers[:, number]
        block, user = divmod(links[number // 2 % len(links)], n_users)
        is_weak = start[:, block] < 0.03 * power[:, block]
        if number % 2:
            start[:, block, user] = is_weak[:, user] * power[:, block, user]
        elif n_blocks > 1 and number % 4:
            other = (block + random.integers(1, n_blocks)) % n_blocks
            start[:, [block, other]] = start[:, [other, block]]
        else:
            start[:, block] *= random.random(n_users) < 0.5
            start[:, block, user] = power[:, block, user]
    return _within_budgets(starts)


def _powers(knees: Array, count: int, random: np.random.Generator) -> Array:
    """Shares on the upper part of the way, in dB, from the knee to the budget."""
    exponents = random.uniform(0, 0.5, (count, 1, 1)) + random.uniform(0, 0.2, (count, *knees.shape[1:]))
    return knees[:, None] ** exponents


def _within_budgets(shares: Array) -> Array:
    return shares / np.maximum(1.0, shares.sum(axis=-2, keepdims=True))
