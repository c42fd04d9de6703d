"""Scores and their 95% intervals: over episodes, over training seeds, in pairs, and across tasks.

Wherever a function takes a method, that is one record, or one for each training seed on the same episodes. Its score is
the mean over the seeds. The luck of the episodes is bootstrapped, and widened from the normal law to Student's t. A
bootstrap of three seeds would be far too narrow, so their luck is added as their standard error times Student's t.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ee_baselines.scoring.figures import UNBOUNDED
from ee_baselines.scoring.record import Record
from ee_gym.errors import InputError
from ee_gym.formulas import Array

Method = Record | Sequence[Record]
Estimate = tuple[float, tuple[float, float]]

_RESAMPLES = 2_000
_DRAWS_AT_ONCE = 2**20
_UNSEEN_EPISODES = 0.5  # the weight of Jeffreys's prior


def mean_over_seeds(method: Method) -> Estimate:
    """Return a method's score and its interval, which covers the luck of both its seeds and the episodes."""
    score, resampled = _resampled(method, 0)
    low, high = _interval_of(resampled)
    amounts, scale = _ratio_parts(_records_of(method)[0])
    if np.ptp(amounts) or np.ptp(scale):  # a few episodes often miss the rare one that fails, or that succeeds
        low, high = _with_unseen_episodes(score, (low, high), len(scale), (0.0, 1.0))
    if np.isfinite(low):
        low = max(low, _least_score(_records_of(method)))
    return score, (low, high)


def ratio_estimate(parts: Array, bounds: tuple[float, float] = UNBOUNDED) -> Estimate | None:
    """Return a ratio of sums over episodes, as a mean over training seeds, and its interval within `bounds`.

    `parts` has the numerators and denominators, of shape (seeds, 2, episodes). A denominator of 0 gives None.
    """
    amounts, scales = parts.sum(axis=-1).T
    if not (scales > 0).all():
        return None
    if bounds == UNBOUNDED and (parts >= 0).all():  # as for a score, only a negative amount shows that one can be
        bounds = (0.0, np.inf)
    mean, resampled = _resampled_ratio(list(amounts / scales), parts, bounds[0], 0)
    if (interval := _interval_of(resampled)) == UNBOUNDED:
        return mean, interval
    if bounds == (0.0, 1.0):  # an event that no episode has shown is not thereby impossible
        interval = _with_unseen_episodes(mean, interval, parts.shape[-1], bounds)
    elif np.ptp(parts, axis=-1).any():
        interval = _with_unseen_episodes(mean, interval, parts.shape[-1], (0.0,))
    return mean, (max(interval[0], bounds[0]), min(interval[1], bounds[1]))


def _with_unseen_episodes(
    mean: float, interval: tuple[float, float], n_episodes: int, extremes: tuple[float, ...]
) -> tuple[float, float]:
    """Widen an interval to where the mean would lie after half an episode more at each extreme."""
    share = _UNSEEN_EPISODES / (n_episodes + _UNSEEN_EPISODES)
    ends = (*interval, *(mean + share * (extreme - mean) for extreme in extremes))
    return min(ends), max(ends)


def paired_difference(record: Method, other: Method) -> Estimate:
    """Return the score of one method minus that of another, and its interval, resampling the episodes in pairs."""
    if not same_episodes(_records_of(record)[0], _records_of(other)[0]):
        raise InputError("A paired difference needs two records of the same task, split, seed and episodes.")
    (score, resampled), (other_score, other_resampled) = _resampled(record, 0), _resampled(other, 1)
    return score - other_score, _interval_of(resampled - other_resampled)


def interquartile_mean(records: Sequence[Method]) -> Estimate:
    """Return the mean score of the middle half of the tasks, one method each, and its interval.

    The bootstrap is stratified: it keeps the tasks, and resamples each one's episodes. Tasks of equally many episodes
    draw alike, because those on one scenario meet the same channels, and their luck does not average out. Nor does that
    of the training seeds, since the same agents may play several tasks.
    """
    if not isinstance(records, Iterable) or not records:
        raise InputError("An interquartile mean needs a list with a record of at least one task.")
    scores, resampled = zip(*(_resampled(method, 0) for method in records), strict=True)
    return float(_trimmed_mean(np.array(scores))), _interval_of(_trimmed_mean(np.array(resampled)))


def same_episodes(record: Record, other: Record) -> bool:
    """Whether two records are of the same episodes, and so of the same channels."""
    same_seeds = record.labels() == other.labels() and np.array_equal(record.episodes, other.episodes)
    return same_seeds and np.allclose(record.reference, other.reference, rtol=1e-2, atol=0)


def score_of(record: Record) -> float:
    """The score alone, without the cost of its interval."""
    amounts, scale = _ratio_parts(record)
    if scale.sum() > 0:
        return float(amounts.sum() / scale.sum())
    if record.has_traffic:
        cause = "nothing that happened has a cost. Raise the packet rate, or the price of a lost bit"
    elif record.has_grace:
        cause = "the reference's own penalties outweigh what it earns. Lower the targets, or raise grace_slots"
    elif record.scored_slots.any():
        cause = (
            "the reference's objective is not positive, and a score is a share of it. Add a constant to the objective"
        )
    else:
        cause = (
            f"the reference met the rate targets in none of the {record.slots.sum():.0f} slots. Lower the targets, "
            "raise the power budget, or make them average-rate targets with grace_slots"
        )
    raise InputError(f"Nothing to score on {record.task}: {cause}.")


def _records_of(method: Method) -> list[Record]:
    records = list(method) if isinstance(method, Iterable) else [method]
    if not records or not all(isinstance(each, Record) and same_episodes(each, records[0]) for each in records):
        raise InputError(
            "A method is one record of `play`, or one for each training seed, all of the same task and episodes."
        )
    return records


def _resampled(method: Method, stream: int) -> tuple[float, Array]:
    """The score, and what luck might have made of it; NaN where a resample has nothing to score.

    Equally many episodes are resampled alike, which pairs them. Each `stream` has its own luck of the seeds.
    """
    records = _records_of(method)
    scores, parts = [score_of(each) for each in records], np.array([_ratio_parts(each) for each in records])
    return _resampled_ratio(scores, parts, _least_score(records), stream)


def _least_score(records: list[Record]) -> float:
    has_losses = any(np.min(_ratio_parts(each)) < 0 for each in records)
    return -np.inf if records[0].has_grace or records[0].has_baseline or has_losses else 0.0


def _resampled_ratio(scores: list[float], parts: Array, least: float, stream: int) -> tuple[float, Array]:
    from scipy.special import ndtri, stdtrit

    score, n_episodes = float(np.mean(scores)), np.count_nonzero(parts[0, 1])
    if n_episodes < 2:
        return score, np.full(_RESAMPLES, np.nan)
    amounts, scale = np.concatenate([parts[..., picks].sum(-1) for picks in _picks(parts.shape[-1])], -1).swapaxes(0, 1)
    luck = (amounts / np.where(scale > 0, scale, np.nan)).mean(axis=0) - score
    widening = stdtrit(n_episodes - 1, 0.975) / ndtri(0.975) * np.sqrt(n_episodes / (n_episodes - 1))
    resampled = np.maximum(score + widening * luck, least)
    if len(scores) > 1:
        chances = (np.random.default_rng([1, stream]).permutation(_RESAMPLES) + 0.5) / _RESAMPLES
        resampled += np.std(scores, ddof=1) / np.sqrt(len(scores)) * stdtrit(len(scores) - 1, chances)
    return score, resampled


def _interval_of(resampled: Array) -> tuple[float, float]:
    if np.isnan(resampled).all():
        return UNBOUNDED
    low, high = np.nanpercentile(resampled, [2.5, 97.5])
    return float(low), float(high)


def _ratio_parts(record: Record) -> tuple[Array, Array]:
    if record.has_baseline:
        return record.reference - record.objective, record.reference
    return (record.reference, record.objective) if record.has_traffic else (record.earned, record.reference)


def _picks(size: int) -> Iterator[NDArray[np.int64]]:
    generator, rows = np.random.default_rng(0), max(1, _DRAWS_AT_ONCE // size)
    for done in range(0, _RESAMPLES, rows):
        yield generator.integers(size, size=(min(rows, _RESAMPLES - done), size))


def _trimmed_mean(scores: Array) -> Array:
    """`scipy.stats.trim_mean(scores, 0.25)`, whose import alone takes a second."""
    cut = len(scores) // 4
    middle = np.sort(scores, axis=0)[cut : len(scores) - cut].mean(axis=0)
    return np.where(np.isnan(scores).any(axis=0), np.nan, middle)
