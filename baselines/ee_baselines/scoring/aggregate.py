"""One figure for a policy across tasks."""

from collections.abc import Sequence

import numpy as np

from ee_baselines.scoring.record import Record
from ee_baselines.scoring.result import interval_of, resampled_scores, score_of
from ee_gym.errors import InputError
from ee_gym.formulas import Array


def interquartile_mean(records: Sequence[Record]) -> tuple[float, tuple[float, float]]:
    """Return the mean score of the middle half of the tasks, one record each, and its 95% interval.

    The bootstrap is stratified: it keeps the tasks, and resamples each one's episodes. Tasks of equally many episodes
    draw alike, because those on one scenario meet the same channels, and their luck does not average out.
    """
    if not records:
        raise InputError("An interquartile mean needs a record of at least one task.")
    resampled = np.array([resampled_scores(record) for record in records])
    return float(_trimmed_mean(np.array([score_of(each) for each in records]))), interval_of(_trimmed_mean(resampled))


def _trimmed_mean(scores: Array) -> Array:
    """`scipy.stats.trim_mean(scores, 0.25)`, whose import alone takes a second."""
    cut = len(scores) // 4
    return np.sort(scores, axis=0)[cut : len(scores) - cut].mean(axis=0)
