"""The locality probe: does a user's action move when only the other users' observations do?"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_baselines.scoring.player import Player, Turn, map_arrays
from ee_gym.formulas import Array

STRETCH_SLOTS = 8
_LEAST_MOVE = 1e-5  # of an action; below it lie rounding, and a solver that iterates until its whole batch is done
_PAIRS = 16
_SIGNIFICANCE = 1e-4

Kept = NDArray[np.bool_]  # which rows keep their observations


def is_local(player: Player, stretch: Sequence[Turn], seeds: list[int]) -> bool:
    """Replay the turns that began the episodes of `seeds`, with some rows changed, and watch the other rows."""
    seen, played = [turn.observations for turn in stretch], np.array([turn.actions for turn in stretch])
    random = np.random.default_rng(0)
    for kept in _halves(len(seeds), played.shape[1] // len(seeds)):
        changed = _with_others_changed(seen, kept, random)
        # An action also moves if the policy is random, or remembers earlier episodes.
        moved = _moves(_replay(player, changed, seeds), played, kept).any()
        if moved and _moves_one_way(player, (seen, changed), kept, seeds, random):
            return False
    return True


def _halves(n_episodes: int, n_users: int) -> Iterator[Kept]:
    """Yield the rows to keep: by one bit of the user's number in each episode, so each user is kept while each other
    one changes somewhere."""
    n_bits = max(1, (n_users - 1).bit_length())
    turns = np.arange(math.ceil(2 * n_bits / n_episodes) * n_episodes).reshape(-1, n_episodes, 1)
    for turn in turns:
        kept = ((np.arange(n_users) >> (turn // 2 % n_bits)) & 1 == turn % 2).ravel()
        if kept.any() and not kept.all():
            yield kept


def _with_others_changed(seen: list[Any], kept: Kept, random: np.random.Generator) -> list[Any]:
    """Give the other rows observations from elsewhere in the stretch. Noise on them moves a batch's extremes too."""
    donors = random.integers(len(seen) * len(kept), size=(len(seen), np.count_nonzero(~kept)))

    def change(*slots: NDArray[Any]) -> NDArray[Any]:
        stretch = np.array(slots)
        pool = stretch.reshape(-1, *stretch.shape[2:])
        others = pool[donors]
        if pool.dtype.kind == "f":
            low, high = pool.min(axis=0), pool.max(axis=0)
            others = np.clip(others + (high - low) * (random.random(others.shape, np.float32) - 0.5), low, high)
        stretch[:, ~kept] = others
        return stretch

    changed = map_arrays(change, *seen)
    return [map_arrays(_picker(slot), changed) for slot in range(len(seen))]


def _picker(slot: int) -> Callable[[NDArray[Any]], NDArray[Any]]:
    return lambda stretch: stretch[slot]


def _replay(player: Player, observations: list[Any], seeds: list[int]) -> Array:
    player.begin(seeds)
    state, answers = None, []
    for slot, rows in enumerate(observations):
        actions, state = player.ask(map_arrays(np.copy, rows), state, first=slot == 0)
        answers.append(actions)
    return np.array(answers)


def _moves(answers: Array, others: Array, kept: Kept) -> Array:
    """Return (slots, the kept rows' entries), zero where two replays agree."""
    moves = np.nan_to_num(np.subtract(answers[:, kept], others[:, kept], dtype=np.float64).clip(-1, 1))
    return (moves * (np.abs(moves) > _LEAST_MOVE)).reshape(len(moves), -1)


def _moves_one_way(
    player: Player, stretches: tuple[list[Any], list[Any]], kept: Kept, seeds: list[int], random: np.random.Generator
) -> bool:
    """Tell a real move from chance by a sign-flip test on pairs of replays.

    Each pair plays its two stretches in random order. For a local policy, whatever it draws or remembers, the
    difference of a pair is then as likely to have one sign as the other.
    """
    moves = []
    for pair in range(_PAIRS):
        others = [seed + pair * len(seeds) for seed in seeds]
        answers = {which: _replay(player, stretches[which], others) for which in random.permutation(2)}
        moves.append(_moves(answers[1], answers[0], kept).ravel())
    signs = 1 - 2 * (np.arange(2 ** (_PAIRS - 1))[:, None] >> np.arange(_PAIRS) & 1)  # the first flips none
    squared_sums = (signs @ (np.array(moves) @ np.array(moves).T) * signs).sum(axis=1)
    return bool(np.mean(squared_sums >= squared_sums[0] * (1 - 1e-9)) <= _SIGNIFICANCE)
