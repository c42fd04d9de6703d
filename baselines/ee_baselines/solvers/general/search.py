"""The rounds of the search: given and random starts, then starts near the best point, then the caller's restarts."""

from typing import NamedTuple

import numpy as np

from ee_baselines.solvers.general.ascent import Found, ascend
from ee_baselines.solvers.general.model import Indices, Model
from ee_baselines.solvers.general.starts import neighbours, random_starts
from ee_baselines.solvers.sequential.ascent import Settings
from ee_gym.formulas import Array
from ee_gym.network import Network
from ee_gym.objectives import AnyObjective

MAX_POWERS = 1024  # K·N: each run keeps a matrix of this size squared
_MOST_ENTRIES_AT_ONCE = 2**21


class Effort(NamedTuple):
    """How widely to search."""

    random_starts: int
    neighbours: int  # starts near the best point, in each round
    rounds: int  # of those, at most: they end when one gains little
    interval: int  # iterations after which the poorer half of the runs is given up


def _effort(net: Network) -> Effort:
    """Each assignment of sub-bands to users is a local optimum. With few sub-bands, their values lie far apart."""
    size = net.n_users * net.n_blocks
    if net.n_blocks > 1 and size <= 25:
        return Effort(random_starts=156, neighbours=64, rounds=4, interval=20 + size // 3)
    return Effort(random_starts=28, neighbours=16, rounds=2, interval=6 + size // 3)


def search(net: Network, objective: AnyObjective, given: Array, restarts: int, seed: int, settings: Settings) -> Found:
    """Maximize on a flat batch. `given` (networks, starts, N, K) must hold a feasible start for each network."""
    entries = _effort(net).random_starts * (net.n_users * net.n_blocks) ** 2 + settings.max_iterations
    step = max(1, _MOST_ENTRIES_AT_ONCE // entries)
    chunks = [slice(first, first + step) for first in range(0, len(given), step)]
    pieces = [_search(Model(net[rows], objective), given[rows], restarts, seed, settings) for rows in chunks]
    return Found(*(np.concatenate(field) for field in zip(*pieces, strict=True)))


def _search(model: Model, given: Array, restarts: int, seed: int, settings: Settings) -> Found:
    random, everyone, effort = np.random.default_rng(seed), np.arange(len(given)), _effort(model.net)
    starts = np.concatenate([given, random_starts(model.knees, effort.random_starts, random)], axis=1)
    scales = _scales(model, starts)
    best = ascend(model, everyone, starts, scales, settings, effort.interval)

    def try_starts(networks: Indices, starts: Array) -> Indices:
        """Keep what is better, and return the networks that gained much."""
        found = ascend(model, networks, starts, scales[networks], settings, effort.interval)
        gain = (found.history[:, -1] - best.history[networks, -1]) / scales[networks]
        wins = (gain > 10 * settings.tolerance) | ((gain >= 0) & found.converged & ~best.converged[networks])
        for kept, candidate in zip(best, found, strict=True):
            kept[networks[wins]] = candidate[wins]
        return networks[gain > 1e-3]

    improving = everyone
    for _ in range(effort.rounds):
        if len(improving):
            near = neighbours(best.shares[improving], model.knees[improving], effort.neighbours, random)
            improving = try_starts(improving, near)
    for done in range(0, restarts, effort.random_starts):
        try_starts(everyone, random_starts(model.knees, min(effort.random_starts, restarts - done), random))
    return _with_idle_links_off(model, best)


def _scales(model: Model, starts: Array) -> Array:
    """The size of each objective: its best feasible value at the starts, or its spread if an offset dwarfs that."""
    count, n_starts, *shape = starts.shape
    links = model.links(np.arange(count).repeat(n_starts), starts.reshape(-1, *shape))
    values, feasible = model.value(links).reshape(count, -1), model.meets_targets(links).reshape(count, -1)
    size, spread = np.abs(np.where(feasible, values, -np.inf).max(axis=1)), np.ptp(values, axis=1)
    scales = np.where(size > 0, np.minimum(size, spread), spread)
    return np.where(scales > 0, scales, 1.0)


def _with_idle_links_off(model: Model, best: Found) -> Found:
    """An ascent only nears zero power. Set it exactly, where that costs no more than rounding."""
    shares = np.where(best.shares < 1e-3 * model.knees, 0.0, best.shares)
    links = model.links(np.arange(len(shares)), shares)
    value, before = model.value(links), best.history[:, -1]
    wins = model.meets_targets(links) & (value >= before - 1e-13 * np.abs(before))
    best.shares[wins] = shares[wins]
    is_last = np.arange(best.history.shape[1]) >= best.iterations[:, None]
    return best._replace(history=np.where(wins[:, None] & is_last, np.maximum(value, before)[:, None], best.history))
