"""The physical figures of a policy, each defined as a ratio of sums over episodes, so that each has an interval."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ee_baselines.scoring.figures import UNBOUNDED
from ee_baselines.scoring.intervals import Estimate, mean_over_seeds, ratio_estimate
from ee_baselines.scoring.record import Record
from ee_baselines.tasks import Task
from ee_gym.formulas import Array

_SHARE, _CELL_EDGE = (0.0, 1.0), 0.05


class Metric(NamedTuple):
    """A figure that a sweep reports.

    Attributes:
        label: its name on an axis.
        unit: `%` stands for a share, which is stored as a number from 0 to 1. None stands for the objective's unit.
        parts: returns the numerator and the denominator of each episode. It is None for a figure that is no such ratio.
        applies_to: whether a task has this figure.
        bounds: the least and the greatest value that the figure can take.
    """

    label: str
    unit: str | None
    parts: Callable[[Record], tuple[Array, Array]] | None
    applies_to: Callable[[Task], bool] = lambda task: True
    bounds: tuple[float, float] = (0.0, math.inf)


def user_mean_rates(record: Record) -> Array:
    """Return each user's spectral efficiency averaged over its episode, of shape (episodes, K), in bit/s/Hz."""
    return {**record.physical, **record.extras}["user_rates"] / record.slots[:, None]


def _over(numerator: str, denominator: str | None = None) -> Callable[[Record], tuple[Array, Array]]:
    """Name two sums of a record. Without a denominator, the figure is a mean over the episodes."""

    def parts(record: Record) -> tuple[Array, Array]:
        sums = {**vars(record), **record.physical, **record.extras}
        return sums[numerator], sums[denominator] if denominator else np.ones(len(record.episodes))

    return parts


def _jain_parts(record: Record) -> tuple[Array, Array]:
    """An episode in which nobody sends has no index, and is left out."""
    rates = user_mean_rates(record)
    mean_square = np.mean(rates**2, axis=-1)
    return rates.mean(axis=-1) ** 2 / np.where(mean_square > 0, mean_square, 1.0), 1.0 * (mean_square > 0)


def _saving_parts(record: Record) -> tuple[Array, Array]:
    baseline_j = record.extras["baseline_energy_j"]
    return baseline_j - record.extras["energy_j"], baseline_j


def _has_traffic(task: Task) -> bool:
    return task.has_traffic


def _has_slot_targets(task: Task) -> bool:
    return task.has_targets and not task.has_grace


def _has_baseline(task: Task) -> bool:
    return task.has_stations and task.has_traffic


METRICS = {
    "score": Metric("Score", "", None),
    "objective_all_slots": Metric(
        "Objective, 0 in outage", None, _over("objective_all_slots", "slots"), bounds=UNBOUNDED
    ),
    "gee_bit_per_j": Metric("Energy efficiency", "bit/J", _over("gee", "slots"), lambda t: not t.has_traffic),
    "spectral_efficiency": Metric(
        "Mean user rate", "bit/s/Hz", lambda record: (user_mean_rates(record).mean(axis=-1), np.ones(len(record.slots)))
    ),
    "rate_5th_percentile": Metric("5th-percentile rate", "bit/s/Hz", None),
    "transmit_power_w": Metric("Mean transmit power", "W", _over("transmit_power_w", "slots")),
    "jain_index": Metric("Jain's fairness index", "", _jain_parts, bounds=_SHARE),
    "outage_all_slots": Metric(
        "Outage probability", "%", _over("missed_slots", "slots"), lambda t: t.has_targets, _SHARE
    ),
    "outage": Metric("Outage in feasible slots", "%", _over("outage_slots", "scored_slots"), _has_slot_targets, _SHARE),
    "infeasible_share": Metric(
        "Infeasible slots", "%", lambda r: (r.slots - r.scored_slots, r.slots), _has_slot_targets, _SHARE
    ),
    "at_target_share": Metric("Users at target", "%", _over("at_target"), lambda task: task.has_grace, _SHARE),
    "delivered_bit_per_j": Metric("Energy efficiency", "bit/J", _over("delivered_bits", "energy_j"), _has_traffic),
    "energy_j": Metric("Energy per episode", "J", _over("energy_j"), _has_traffic),
    "energy_j_per_arrived_bit": Metric("Energy per arrived bit", "J", _over("energy_j", "arrived_bits"), _has_traffic),
    "lost_share": Metric("Bits lost", "%", _over("lost_bits", "arrived_bits"), _has_traffic, _SHARE),
    "mean_delay_s": Metric("Mean delay", "s", _over("delay_bit_s", "delivered_bits"), _has_traffic),
    "station_power_w": Metric("Base-station power", "W", _over("station_power_w", "slots"), lambda t: t.has_stations),
    "energy_saved_share": Metric("Energy saved", "%", _saving_parts, _has_baseline, (-math.inf, 1.0)),
    "user_throughput_bit_s": Metric("User throughput", "bit/s", _over("delivered_bits", "waiting_s"), _has_baseline),
}


def metric_value(name: str, record: Record) -> float | None:
    """Return a ratio without its interval, or None if its denominator is 0."""
    parts = METRICS[name].parts
    assert parts is not None
    amount, scale = (float(part.sum()) for part in parts(record))
    return amount / scale if scale else None


def cell_edge_rate(records: Sequence[Record], share: float = _CELL_EDGE) -> float:
    """Return the rate that `share` of all users stay under, by default the 5th percentile."""
    return float(np.percentile([user_mean_rates(record) for record in records], 100 * share))


def estimate_metric(name: str, records: Sequence[Record]) -> Estimate | None:
    """Return a figure's mean over the training seeds and its 95% interval, or None if its denominator is 0."""
    metric = METRICS[name]
    if metric.parts is None:
        return mean_over_seeds(records) if name == "score" else _cell_edge_estimate(records)
    return ratio_estimate(np.array([metric.parts(record) for record in records]), metric.bounds)


def _cell_edge_estimate(records: Sequence[Record]) -> Estimate:
    """Woodruff's method: find an interval for the share of users under the percentile, and turn its ends into rates."""
    rate = cell_edge_rate(records)
    under = np.array([(user_mean_rates(record) <= rate).mean(axis=-1) for record in records])
    found = ratio_estimate(np.stack([under, np.ones_like(under)], axis=1), _SHARE)
    if found is None or found[1] == UNBOUNDED:
        return rate, UNBOUNDED
    reach = max(abs(end - found[0]) for end in found[1])
    low = cell_edge_rate(records, _CELL_EDGE - reach) if reach < _CELL_EDGE else 0.0
    return rate, (low, cell_edge_rate(records, min(1.0, _CELL_EDGE + reach)))
