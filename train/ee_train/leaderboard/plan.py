"""Which rows a leaderboard has: the analytic policies, the shipped agents and the user's own.

No user's code is imported into the command's process: what must be known of it is asked in another.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from ee_baselines import TASKS, policy_names
from ee_gym.errors import InputError
from ee_train import SHIPPED_AGENTS
from ee_train.agents import agents_task_name, row_name, shipped_runs
from ee_train.entries.blame import UserCodeError, place_in_user_code
from ee_train.entries.changes import Changes
from ee_train.entries.flags import Seeds
from ee_train.entries.isolation import CrashError
from ee_train.entries.sources import Source, call_with, load_policy, load_task, policy_source, task_source
from ee_train.extras import how_to_install, installed
from ee_train.leaderboard.board import RowKind
from ee_train.running.progress import note
from ee_train.terminal import printable


@dataclass(frozen=True)
class Plan:
    """A row to compute, with a policy for each training seed.

    It plays `episodes`, or if that is None its share of the board's. `training_steps` are as its user states them.
    """

    task: Source
    name: str
    kind: RowKind
    policies: tuple[Source, ...] = ()
    error: str | None = None
    episodes: int | None = None
    episode_share: float = 1.0
    training_steps: int | None = None


def plan_rows(
    task_texts: Sequence[str], own: Sequence[Seeds] = (), *, built_in: bool = True, changes: Changes = ()
) -> list[Plan]:
    """Return the rows for some tasks (by default all). A misspelt name raises here, before any long work."""
    plans, shares = [], {}
    for task in dict.fromkeys(task_source(text, changes) for text in task_texts or TASKS):
        try:
            names, share, parent = call_with([task], _survey, task)
        except CrashError as crash:
            plans += [Plan(task, name, "user", error=str(crash)) for name in [row.name for row in own] or ["built-in"]]
            continue
        task = task.derived_from(parent)
        shares[task] = share
        if built_in:
            plans += [analytic_plan(task, name) for name in names]
            shipped = [name for name in SHIPPED_AGENTS if installed("train") and shipped_runs(task.text, name)]
            learned = [shipped_plan(task, name) for name in shipped if row_name(task.text, name) == name]
            plans += _without_misfits(map(_checked, learned)) if changes else learned
    if built_in and not installed("train"):
        note(
            "Skipping the learned rows, which need PyTorch. --published shows them; to play them, "
            f"{how_to_install('train')}."
        )
    for plan in (plan for row in own if shares for plan in _without_misfits(users_plans(row, list(shares)))):
        twin = next((other for other in plans if (other.task, other.name) == (plan.task, plan.name)), None)
        if twin is None:
            plans.append(plan)
        elif twin.policies != plan.policies:
            raise InputError(f"Two rows are named {plan.name!r}. Name one otherwise, with --policy NAME=POLICY.")
    if not plans:
        raise InputError("The leaderboard has no rows: add some with --policy.")
    return [replace(plan, episode_share=shares.get(plan.task, 1.0)) for plan in plans]


def analytic_plan(task: Source, name: str) -> Plan:
    """Return the row of a built-in analytic policy."""
    return Plan(task, name, "analytic", (Source(name),))


def shipped_plan(task: Source, name: str) -> Plan:
    """Return the row of the agents that ship for a task under a name."""
    runs = range(len(shipped_runs(task.named_task, name)))
    return Plan(task, name, "learned", tuple(policy_source(name, task.named_task, run=run) for run in runs))


def _survey(source: Source) -> tuple[list[str], float, str]:
    """Return the built-in policies that can play a task, its share of the episodes, and whose agents play it."""
    task = load_task(source)
    if source.runs_code:
        task.simulator(1).reset([0])
    return policy_names(task), task.episode_share, agents_task_name(task)


def users_plans(row: Seeds, tasks: list[Source]) -> list[Plan]:
    """Return a row on each task, with the reason as its `error` where a seed does not fit. All must fit some task."""
    policies = {
        task: tuple(policy_source(text, task.named_task, extras) for text, extras in row.seeds) for task in tasks
    }
    groups: dict[str | None, list[Source]] = {}  # tasks that may share a process
    for task in tasks:
        groups.setdefault(task.text if task.runs_code else None, []).append(task)
    misfits: dict[Source, str] = {}
    for group in groups.values():
        for seed, first in enumerate(policies[group[0]]):
            with suppress(CrashError, UserCodeError):  # each row will fail by itself, and say why
                reasons = call_with([*group, first], _misfits, [(task, policies[task][seed]) for task in group])
                misfits |= {task: reason for task, reason in zip(group, reasons, strict=True) if reason}
    if len(misfits) == len(tasks):
        raise InputError(misfits[tasks[0]])
    plans = (
        Plan(task, row.name, "user", policies[task], misfits.get(task), training_steps=row.training_steps)
        for task in tasks
    )
    return [plan if plan.error else _with_all_seeds(plan) for plan in plans]


def _checked(plan: Plan) -> Plan:
    """A shipped agent need not fit its task once that is changed."""
    (reason,) = call_with([plan.task], _misfits, [(plan.task, plan.policies[0])])
    return replace(plan, error=reason)


def _without_misfits(plans: Iterable[Plan]) -> list[Plan]:
    fitting = []
    for plan in plans:
        if plan.error:
            note(printable(f"Skipping {plan.name} on {plan.task.name}: {plan.error}"))
        else:
            fitting.append(plan)
    return fitting


def _with_all_seeds(plan: Plan) -> Plan:
    """A shipped agent's name stands for all its training seeds, as in its built-in row."""
    task, text = plan.task, plan.policies[0].text
    if plan.policies != (policy_source(text, task.named_task),) or text not in SHIPPED_AGENTS:
        return plan
    shipped = shipped_plan(task, row_name(task.named_task, text))
    return replace(plan, name=shipped.name if plan.name == text else plan.name, policies=shipped.policies)


def _misfits(pairs: list[tuple[Source, Source]]) -> list[str | None]:
    """Say for each task and policy why they do not fit, if they do not. What the user's code raises is no misfit."""
    from ee_baselines.scoring.player import Player

    reasons: list[str | None] = [None] * len(pairs)
    for place, (task, policy) in enumerate(pairs):
        try:
            Player(load_policy(policy, task), load_task(task), **policy.extras.keywords())
        except InputError as error:
            if not isinstance(error, UserCodeError) and not place_in_user_code(error):
                reasons[place] = str(error)
    return reasons
