"""From a record of play to its figures."""

import dataclasses
from typing import Any

from ee_baselines.scoring.figures import Figures, plain_interval
from ee_baselines.scoring.intervals import mean_over_seeds
from ee_baselines.scoring.metrics import cell_edge_rate, metric_value
from ee_baselines.scoring.record import LINK_SUMS, Record
from ee_gym.formulas import Array
from ee_gym.objectives import find_objective

_MOST_LEFT_OUT = 0.1  # of the slots, without a caution


@dataclasses.dataclass(frozen=True)
class Result(Figures):
    """A policy's score on a task, with the `Figures` of its kind. Means and shares are over the scored slots.

    Attributes:
        score: Σ objective over the slots in which every target is met ÷ Σ the reference's objective.
            With traffic it is Σ bound ÷ Σ cost, and with average-rate constraints Σ reward ÷ Σ the reference's reward.
            For base stations with traffic it is 1 − Σ cost ÷ Σ the baseline's cost.
        interval: the score's 95% confidence interval over episodes; (−inf, inf) after one episode.
        objective: the policy's mean objective, in `unit`, outages included. With traffic, the cost of a slot.
        reference: the reference's mean objective, in `unit`. With traffic, the bound on the cost of a slot.
        min_rate: the mean of the least rate among the users, bit/s/Hz.
        outage: the share of slots in which the policy missed a target, or in which some user's virtual queue
            overflowed.
        infeasible_share: the share of all slots left out, because the reference could not meet the targets.
        reference_not_converged: the number of slots in which the reference's solver did not converge.
        decision_time_s: the time in `predict` for one slot of one episode, in a batch.
        deviation_gain: on the game, a user's mean relative gain from its best response; otherwise None.
        local: on a per-user task, whether each action depended on its own user's observations alone; otherwise None.
        cautions: why the score may not be the one that the policy was trained for. `evaluate` warns of each.
        tuned_on: the task on which a built-in heuristic's parameters were tuned, or `defaults` if they were not tuned.
            It is None for a policy without parameters, and for parameters that you gave.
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
    tuned_on: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return plain values for JSON."""
        return dataclasses.asdict(self) | {"interval": plain_interval(self.interval), "cautions": list(self.cautions)}


def summarize(record: Record) -> Result:
    """Score a record of play."""
    return Result(record.task, record.split, record.seed, len(record.episodes), **figures_of(record))


def figures_of(record: Record) -> dict[str, Any]:
    """The fields of a `Result` that are worked out, by name."""
    score, interval = mean_over_seeds(record)
    scored, played = record.scored_slots.sum(), record.slots.sum()
    left_out = float(1 - scored / played)
    is_game = record.unit is None and find_objective(record.objective_name).is_selfish and not record.has_traffic
    return {
        "score": score,
        "interval": interval,
        "objective": float(record.objective.sum() / scored),
        "reference": float(record.extras.get("reference_objective", record.reference).sum() / scored),
        "unit": record.objective_unit,
        "min_rate": float(record.min_rate.sum() / scored),
        "outage": float(record.outage_slots.sum() / scored),
        "infeasible_share": left_out,
        "reference_not_converged": int(record.unconverged_slots.sum()),
        "decision_time_s": float(record.decision_time_s.sum() / played),
        "deviation_gain": float(record.deviation_gain.sum() / scored) if is_game else None,
        "local": record.local,
        "cautions": record.cautions + left_out_cautions(left_out),
        "tuned_on": record.tuned_on,
        "cost": _mean_of(record.cost, record),
        "objective_all_slots": _mean_of(record.objective_all_slots, record),
        **_extra_figures(record),
    }


def left_out_cautions(share: float) -> tuple[str, ...]:
    """Warn if so many slots are infeasible that the score describes an easier task."""
    return (
        f"{share:.0%} of the slots are left out, because the reference cannot meet the rate targets in them. The score "
        "and the objective describe the easier slots alone: compare objective_all_slots across settings.",
    ) * (share > _MOST_LEFT_OUT)


def _mean_of(sums: Array | None, record: Record) -> float | None:
    return None if sums is None else float(sums.sum() / record.slots.sum())


def _extra_figures(record: Record) -> dict[str, Any]:
    totals = {name: float(values.sum()) for name, values in record.extras.items()}
    slots = float(record.slots.sum())
    figures: dict[str, Any] = {name: totals[name] / slots for name in (*LINK_SUMS, "station_power_w") if name in totals}
    if record.has_grace:
        figures |= {
            "reward": float(record.earned.sum()) / slots,
            "reference_reward": float(record.reference.sum()) / slots,
            "shortfall": _mean_of(record.cost, record),
            "rate_5th_percentile": cell_edge_rate([record]),
            "never_served_share": totals["never_served"] / len(record.episodes),
            "at_target_share": metric_value("at_target_share", record) if "at_target" in totals else None,
        }
    if record.has_traffic:
        figures |= {name: metric_value(name, record) or 0.0 for name in ("delivered_bit_per_j", "lost_share")}
        figures["mean_delay_s"] = metric_value("mean_delay_s", record)
    if record.has_baseline:
        figures |= {name: metric_value(name, record) for name in ("energy_saved_share", "user_throughput_bit_s")}
    return figures
