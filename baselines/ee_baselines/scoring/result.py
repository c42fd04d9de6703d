"""Scores and their intervals."""

import dataclasses
from typing import Any

import numpy as np

from ee_baselines.scoring.record import Record
from ee_gym.errors import InputError
from ee_gym.formulas import Array

_RESAMPLES = 2_000
_DRAWS_AT_ONCE = 2**20


@dataclasses.dataclass(frozen=True)
class Result:
    """A policy's score on a task. Means and shares are over the scored slots unless they say otherwise.

    Attributes:
        score: Σ objective over the slots in which every target is met ÷ Σ the reference's objective.
        interval: the score's 95% bootstrap interval over episodes.
        objective: the policy's mean objective, in `unit`, outages included.
        reference: the reference's mean objective, in `unit`.
        min_rate: the mean of the least rate among the users, bit/s/Hz.
        outage: the share of slots in which the policy missed a target.
        infeasible_share: the share of all slots left out, because the reference could not meet the targets.
        reference_not_converged: the number of slots in which the reference's solver did not converge.
        decision_time_s: the time in `predict` for one slot of one episode, in a batch.
        deviation_gain: on the game, a user's mean relative gain from its best response; otherwise None.
    """

    task: str
    split: str
    seed: int
    episodes: int
    score: float
    interval: tuple[float, float]
    objective: float
    reference: float
    unit: str
    min_rate: float
    outage: float
    infeasible_share: float
    reference_not_converged: int
    decision_time_s: float
    deviation_gain: float | None

    def to_dict(self) -> dict[str, Any]:
        """Return plain values for JSON."""
        return dataclasses.asdict(self) | {"interval": list(self.interval)}


def summarize(record: Record) -> Result:
    """Score a record of play."""
    score, interval = _ratio_with_interval(record.earned, record)
    scored, played = record.scored_slots.sum(), record.slots.sum()
    return Result(
        task=record.task,
        split=record.split,
        seed=record.seed,
        episodes=len(record.episodes),
        score=score,
        interval=interval,
        objective=float(record.objective.sum() / scored),
        reference=float(record.reference.sum() / scored),
        unit="bit/s/Hz" if record.objective_name.endswith("_rate") else "bit/J",
        min_rate=float(record.min_rate.sum() / scored),
        outage=float(record.outage_slots.sum() / scored),
        infeasible_share=float(1 - scored / played),
        reference_not_converged=int(record.unconverged_slots.sum()),
        decision_time_s=float(record.decision_time_s.sum() / played),
        deviation_gain=float(record.deviation_gain.sum() / scored) if record.objective_name == "own_ee" else None,
    )


def paired_difference(record: Record, other: Record) -> tuple[float, tuple[float, float]]:
    """Return the score of `record` minus that of `other`, and its 95% interval, resampling the episodes in pairs."""
    same_episodes = record.labels() == other.labels() and np.array_equal(record.episodes, other.episodes)
    if not (same_episodes and np.allclose(record.reference, other.reference, rtol=1e-2, atol=0)):
        raise InputError("A paired difference needs two records of the same task, split, seed and episodes.")
    return _ratio_with_interval(record.earned - other.earned, record)


def score_of(record: Record) -> float:
    """The score alone, without the cost of its interval."""
    return float(record.earned.sum() / _reference_total(record))


def _reference_total(record: Record) -> float:
    if not record.reference.sum() > 0:
        raise InputError(
            f"Nothing to score on {record.task}: the reference met the rate targets in none of the "
            f"{record.slots.sum():.0f} slots. Lower the targets or raise the power budget."
        )
    return record.reference.sum()


def _ratio_with_interval(amounts: Array, record: Record) -> tuple[float, tuple[float, float]]:
    ratio, size = amounts.sum() / _reference_total(record), len(amounts)
    generator, ratios = np.random.default_rng(0), []
    rows = max(1, _DRAWS_AT_ONCE // size)
    for done in range(0, _RESAMPLES, rows):
        picks = generator.integers(size, size=(min(rows, _RESAMPLES - done), size))
        totals = record.reference[picks].sum(axis=1)
        ratios.append(amounts[picks].sum(axis=1)[totals > 0] / totals[totals > 0])
    low, high = np.percentile(np.concatenate(ratios), [2.5, 97.5])
    return float(ratio), (float(low), float(high))
