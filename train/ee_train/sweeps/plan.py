"""What a sweep will compute. Everything that can be refused is refused here, before any long work."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from ee_baselines import policy_names
from ee_baselines.policies.catalog import free_numbers, playable_name
from ee_baselines.scoring.metrics import METRICS
from ee_baselines.seeds import MAX_SEED
from ee_gym.errors import InputError, check_choice, check_integer
from ee_gym.limits import MAX_BATCH
from ee_train.agents import agents_task_name
from ee_train.entries.changes import Change
from ee_train.entries.flags import Seeds
from ee_train.entries.sources import Source, call_with, load_task
from ee_train.leaderboard.plan import Plan, users_plans


class Point(NamedTuple):
    """The task at one value of the keyword.

    Attributes:
        metrics: the names of the figures that this task has.
        tunable: for each of the sweep's heuristics that has parameters here, the name under which it is tuned.
        training_keywords: those that differ when the task is trained or tuned on.
    """

    change: Change
    task: Source
    metrics: list[str]
    tunable: dict[str, str]
    training_keywords: dict[str, str]


class SweepPlan(NamedTuple):
    """A row for each point and policy, in the order given. The metrics in `plotted` get a panel each."""

    rows: list[tuple[Point, Plan]]
    seed: int
    tune: bool
    plotted: list[str]
    against: str | None


def plan_sweep(
    task: Source,
    values: Sequence[Change],
    policies: Sequence[Seeds],
    episodes: int,
    seed: int,
    *,
    tune: bool = False,
    plot: Sequence[str] = (),
    against: str | None = None,
) -> SweepPlan:
    """Check a sweep and list its rows. A row whose policy does not fit its point has the reason as its `error`."""
    episodes, seed = check_integer("episodes", episodes, 1, MAX_BATCH), check_integer("seed", seed, 0, MAX_SEED - tune)
    chosen = [check_choice("metric", name, METRICS) for name in (*plot, *([] if against is None else [against]))]
    if not values or not policies:
        raise InputError("A sweep needs at least one value and one policy.")
    for place, change in enumerate(values):
        if any(_is_same(change, earlier) for earlier in values[:place]):
            raise InputError(f"The sweep has {change} twice.")
    heuristics = [text for row in policies for text, _ in row.seeds if isinstance(text, str) and text in policy_names()]
    tasks = [task.changed([change]) for change in values]
    surveys = call_with(tasks, _survey, tasks, heuristics)
    points = [
        Point(change, each.derived_from(parent), metrics, tunable, in_training)
        for change, each, (parent, metrics, tunable, in_training) in zip(values, tasks, surveys, strict=True)
    ]
    available = [name for name in METRICS if any(name in point.metrics for point in points)]
    if missing := [name for name in chosen if name not in available]:
        raise InputError(f"{task.name} has no {missing[0]}. Its metrics are {', '.join(available)}.")
    by_policy = [users_plans(row, [point.task for point in points]) for row in policies]
    if tune and not any(point.tunable for point in points):
        raise InputError("There is nothing to tune: none of these policies is a heuristic with parameters.")
    rows = [
        (point, replace(plans[place], name=row.name, episodes=episodes))
        for place, point in enumerate(points)
        for row, plans in zip(policies, by_policy, strict=True)
    ]
    return SweepPlan(rows, seed, tune, list(dict.fromkeys(plot)) or _usual_metrics(available), against)


def _survey(
    sources: list[Source], heuristics: list[str]
) -> list[tuple[str, list[str], dict[str, str], dict[str, str]]]:
    found = []
    for task in map(load_task, sources):
        tunable = {}
        for text in heuristics:
            with suppress(InputError):  # that row will be a gap, and say why
                if free_numbers(name := playable_name(text, task), task):
                    tunable[text] = name
        metrics = [name for name, metric in METRICS.items() if metric.applies_to(task)]
        in_training = {key: str(value) for key, value in task.training_kwargs.items()}
        found.append((agents_task_name(task), metrics, tunable, in_training))
    return found


def _usual_metrics(available: list[str]) -> list[str]:
    """The six panels that say most about a kind of task."""
    if "energy_saved_share" in available:
        wanted = "energy_saved_share station_power_w delivered_bit_per_j lost_share user_throughput_bit_s score"
    elif "lost_share" in available:
        wanted = "delivered_bit_per_j energy_j lost_share mean_delay_s transmit_power_w score"
    elif "at_target_share" in available:
        wanted = "gee_bit_per_j spectral_efficiency at_target_share transmit_power_w jain_index score"
    elif "outage" in available:
        wanted = "objective_all_slots gee_bit_per_j outage_all_slots spectral_efficiency transmit_power_w jain_index"
    else:
        wanted = "gee_bit_per_j spectral_efficiency rate_5th_percentile transmit_power_w jain_index score"
    return wanted.split()


def _is_same(one: Change, other: Change) -> bool:
    """Whether two values have one text, or are equal as 1 and 1.0 are."""
    return one.text == other.text or (not (one.held or other.held) and one.value == other.value)
