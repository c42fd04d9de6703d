"""Scores and their intervals."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_baselines.scoring.figures import SERVED_RATE as SERVED_RATE
from ee_baselines.scoring.figures import Figures
from ee_baselines.scoring.record import Record
from ee_gym.errors import InputError
from ee_gym.formulas import Array

_RESAMPLES = 2_000
_DRAWS_AT_ONCE = 2**20


@dataclasses.dataclass(frozen=True)
class Result(Figures):
    """A policy's score on a task, with the `Figures` of its kind. Means and shares are over the scored slots.

    Attributes:
        score: Σ objective over the slots in which every target is met ÷ Σ the reference's objective.
            With traffic it is Σ bound ÷ Σ cost, and with a grace Σ reward ÷ Σ the reference's reward.
        interval: the score's 95% bootstrap interval over episodes.
        objective: the policy's mean objective, in `unit`, outages included. With traffic, the cost of a slot.
        reference: the reference's mean objective, in `unit`. With traffic, the bound on the cost of a slot.
        min_rate: the mean of the least rate among the users, bit/s/Hz.
        outage: the share of slots in which the policy missed a target, or with a grace passed it for some user.
        infeasible_share: the share of all slots left out, because the reference could not meet the targets.
        reference_not_converged: the number of slots in which the reference's solver did not converge.
        decision_time_s: the time in `predict` for one slot of one episode, in a batch.
        deviation_gain: on the game, a user's mean relative gain from its best response; otherwise None.
        local: on a per-user task, whether each action depended on its own user's observations alone; otherwise None.
        cautions: why the score may not be the one that the policy was trained for. `evaluate` warns of each.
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
    local: bool | None = None
    cautions: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return plain values for JSON."""
        return dataclasses.asdict(self) | {"interval": list(self.interval), "cautions": list(self.cautions)}


def summarize(record: Record) -> Result:
    """Score a record of play."""
    score = score_of(record)
    scored, played = record.scored_slots.sum(), record.slots.sum()
    is_game = record.objective_name == "own_ee" and not record.has_traffic
    return Result(
        task=record.task,
        split=record.split,
        seed=record.seed,
        episodes=len(record.episodes),
        score=score,
        interval=interval_of(resampled_scores(record)),
        objective=float(record.objective.sum() / scored),
        reference=float(record.extras.get("reference_objective", record.reference).sum() / scored),
        unit="J" if record.has_traffic else "bit/s/Hz" if record.objective_name.endswith("_rate") else "bit/J",
        min_rate=float(record.min_rate.sum() / scored),
        outage=float(record.outage_slots.sum() / scored),
        infeasible_share=float(1 - scored / played),
        reference_not_converged=int(record.unconverged_slots.sum()),
        decision_time_s=float(record.decision_time_s.sum() / played),
        deviation_gain=float(record.deviation_gain.sum() / scored) if is_game else None,
        local=record.local,
        cautions=record.cautions,
        cost=_mean_cost(record),
        **_extra_figures(record),
    )


def _mean_cost(record: Record) -> float | None:
    return None if record.cost is None else float(record.cost.sum() / record.slots.sum())


def _extra_figures(record: Record) -> dict[str, Any]:
    totals = {name: float(values.sum()) for name, values in record.extras.items()}
    slots = float(record.slots.sum())
    if record.has_grace:
        return {
            "reward": float(record.earned.sum()) / slots,
            "reference_reward": float(record.reference.sum()) / slots,
            "shortfall": _mean_cost(record),
            "rate_5th_percentile": float(np.percentile(record.extras["user_rates"] / record.slots[:, None], 5)),
            "never_served_share": totals["never_served"] / len(record.episodes),
        }
    if not record.has_traffic:
        return {name: total / slots for name, total in totals.items()}
    delivered = totals["delivered_bits"]
    return {
        "delivered_bit_per_j": delivered / totals["energy_j"] if delivered else 0.0,
        "lost_share": totals["lost_bits"] / totals["arrived_bits"] if totals["arrived_bits"] else 0.0,
        "mean_delay_s": totals["delay_bit_s"] / delivered if delivered else None,
    }


def paired_difference(record: Record, other: Record) -> tuple[float, tuple[float, float]]:
    """Return the score of `record` minus that of `other`, and its 95% interval, resampling the episodes in pairs."""
    if not same_episodes(record, other):
        raise InputError("A paired difference needs two records of the same task, split, seed and episodes.")
    return score_of(record) - score_of(other), interval_of(resampled_scores(record) - resampled_scores(other))


def same_episodes(record: Record, other: Record) -> bool:
    """Whether two records are of the same episodes, and so of the same channels."""
    same_seeds = record.labels() == other.labels() and np.array_equal(record.episodes, other.episodes)
    return same_seeds and np.allclose(record.reference, other.reference, rtol=1e-2, atol=0)


def score_of(record: Record) -> float:
    """The score alone, without the cost of its interval."""
    amounts, scale = _ratio_parts(record)
    if not scale.sum() > 0:
        cause = (
            "nothing arrived, and sleep is free. Raise the packet rate"
            if record.has_traffic
            else "the reference's own penalties outweigh what it earns. Lower the targets or the penalty, or lengthen "
            "the grace"
            if record.has_grace
            else f"the reference met the rate targets in none of the {record.slots.sum():.0f} slots. Lower the targets "
            "or raise the power budget"
        )
        raise InputError(f"Nothing to score on {record.task}: {cause}.")
    return float(amounts.sum() / scale.sum())


def resampled_scores(record: Record) -> Array:
    """The scores of bootstrap resamples of the episodes, NaN for one with nothing to score.

    Records of equally many episodes are resampled alike, which pairs them.
    """
    amounts, scale = _ratio_parts(record)
    amounts, scale = np.concatenate([(amounts[picks].sum(1), scale[picks].sum(1)) for picks in _picks(len(scale))], 1)
    return amounts / np.where(scale > 0, scale, np.nan)


def interval_of(resampled: Array) -> tuple[float, float]:
    """The middle 95% of bootstrap figures."""
    low, high = np.nanpercentile(resampled, [2.5, 97.5])
    return float(low), float(high)


def _ratio_parts(record: Record) -> tuple[Array, Array]:
    return (record.reference, record.objective) if record.has_traffic else (record.earned, record.reference)


def _picks(size: int) -> Iterator[NDArray[np.int64]]:
    generator, rows = np.random.default_rng(0), max(1, _DRAWS_AT_ONCE // size)
    for done in range(0, _RESAMPLES, rows):
        yield generator.integers(size, size=(min(rows, _RESAMPLES - done), size))
