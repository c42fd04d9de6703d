"""From a sweep's plan to its rows: tuning if asked, playing, and estimating each figure."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ee_baselines import TASKS, Record
from ee_baselines.scoring.intervals import Estimate, same_episodes
from ee_baselines.scoring.metrics import estimate_metric, user_mean_rates
from ee_baselines.scoring.result import left_out_cautions
from ee_gym.errors import InputError
from ee_gym.formulas import Array
from ee_train.entries.changes import Change
from ee_train.entries.sources import run_folder_of
from ee_train.entries.tuning import tune_each
from ee_train.leaderboard.compute import OTHER_NETWORKS
from ee_train.leaderboard.plan import Plan
from ee_train.leaderboard.scoring_jobs import play_plans
from ee_train.learning.run_folder import read_run
from ee_train.sweeps.plan import Point, SweepPlan


@dataclass(frozen=True)
class SweepRow:
    """One policy at one value. A gap has an `error` and no estimates.

    Attributes:
        user_rates: every user's mean rate in bit/s/Hz, over all episodes and training seeds.
        parameters: a heuristic's, if the sweep tuned them.
    """

    change: Change
    policy: str
    task: str
    episodes: int | None
    seed: int
    error: str | None = None
    estimates: dict[str, Estimate] = field(default_factory=dict)
    user_rates: Array = field(default_factory=lambda: np.empty(0))
    objective_unit: str | None = None
    training_seeds: int | None = None
    tuned_on: str | None = None
    parameters: dict[str, float] = field(default_factory=dict)
    trained_on: str | None = None
    local: bool | None = None
    cautions: tuple[str, ...] = ()


def compute_sweep(plan: SweepPlan, **job_options: Any) -> list[SweepRow]:
    """Play every row on the same test episodes. `job_options` are `n_jobs`, `scheduler` and `store`."""
    rows = _tuned(plan, job_options) if plan.tune else plan.rows
    played = play_plans([row for _, row in rows if not row.error], plan.seed, **job_options)
    first_at: dict[Change, Record] = {}
    found = []
    for point, row in rows:
        outcomes = played.get(row, [])
        records = [outcome for outcome in outcomes if isinstance(outcome, Record)]
        error = row.error or next((outcome for outcome in outcomes if isinstance(outcome, str)), None)
        if not error and not all(same_episodes(each, first_at.setdefault(point.change, each)) for each in records):
            error = OTHER_NETWORKS
        labels = SweepRow(point.change, row.name, row.task.name, row.episodes, plan.seed, error)
        found.append(labels if error else replace(labels, **_measured(point, records), **_origin(point, row, records)))
    return found


def _tuned(plan: SweepPlan, job_options: dict[str, Any]) -> list[tuple[Point, Plan]]:
    pairs = list(dict.fromkeys((point.task, name) for point, _ in plan.rows for name in point.tunable.values()))
    outcomes = dict(zip(pairs, tune_each(pairs, None, plan.seed, **job_options), strict=True))

    def with_parameters(point: Point, row: Plan) -> Plan:
        policies = []
        for policy in row.policies:
            found = {} if policy.held else outcomes.get((point.task, point.tunable.get(policy.text, "")), {})
            if "error" in found:
                return replace(row, error=f"It could not be tuned. {found['error']}")
            policies.append(replace(policy, parameters=tuple(found.get("parameters", {}).items())))
        return replace(row, policies=tuple(policies))

    return [(point, with_parameters(point, row)) for point, row in plan.rows]


def _measured(point: Point, records: list[Record]) -> dict[str, Any]:
    estimates, cautions = {}, [caution for record in records for caution in record.cautions]
    for name in point.metrics:
        try:
            estimates[name] = estimate_metric(name, records)
        except InputError as error:  # where no slot is feasible there is no score, but the physical figures stand
            cautions.append(str(error))
    if estimates.get("score") and (infeasible := estimates.get("infeasible_share")):
        cautions += left_out_cautions(infeasible[0])
    if unconverged := int(records[0].unconverged_slots.sum()):
        cautions.append(f"The reference did not converge in {unconverged} slots, so the score may be too high.")
    return {
        "estimates": {name: estimate for name, estimate in estimates.items() if estimate},
        "user_rates": np.ravel([user_mean_rates(record) for record in records]),
        "objective_unit": records[0].objective_unit,
        "local": None if records[0].local is None else all(record.local for record in records),
        "cautions": tuple(dict.fromkeys(cautions)),
    }


def _origin(point: Point, row: Plan, records: list[Record]) -> dict[str, Any]:
    """Where a heuristic was tuned, or an agent trained."""
    folders = [run_folder_of(each.text, row.task.named_task, each.run) for each in row.policies if not each.held]
    trained_on = dict.fromkeys(_training_setting(read_run(folder).task) for folder in folders if folder)
    parameters, tuned_on = dict(row.policies[0].parameters), records[0].tuned_on
    if parameters:
        tuned_on = _training_setting(row.task.name, point.training_keywords)
    return {
        "training_seeds": len(records) if trained_on or len(records) > 1 else None,
        "trained_on": "; ".join(trained_on) or None,
        "tuned_on": tuned_on and _training_setting(tuned_on),
        "parameters": parameters,
    }


def _training_setting(task_name: str, keywords: Any = None) -> str:
    """A task that tests transfer is trained and tuned with other keywords than it is tested with."""
    keywords = TASKS[task_name].training_kwargs if task_name in TASKS else keywords
    listed = ", ".join(f"{key}={value}" for key, value in (keywords or {}).items())
    return f"{task_name} (its training setting: {listed})" if listed else task_name
