"""Which rows a leaderboard has: the analytic policies, the shipped agents and the user's own.

No user's code is imported into the command's process: what must be known of it is asked in another.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from ee_baselines import TASKS, policy_names
from ee_gym.errors import InputError
from ee_train import SHIPPED_AGENTS
from ee_train.agents import row_name, shipped_runs
from ee_train.entries.blame import UserCodeError, place_in_user_code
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


def plan_rows(task_texts: Sequence[str], own: Sequence[Seeds] = (), *, built_in: bool = True) -> list[Plan]:
    """Return the rows for some tasks (by default all). A misspelt name raises here, before any long work."""
    plans, shares = [], {}
    for task in dict.fromkeys(map(task_source, task_texts or TASKS)):
        try:
            names, shares[task] = call_with([task], _survey, task)
        except CrashError as crash:
            plans += [Plan(task, name, "user", error=str(crash)) for name in [row.name for row in own] or ["built-in"]]
            continue
        if built_in:
            plans += [analytic_plan(task, name) for name in names]
            shipped = [name for name in SHIPPED_AGENTS if installed("train") and shipped_runs(task.text, name)]
            plans += [shipped_plan(task, name) for name in shipped if row_name(task.text, name) == name]
    if built_in and not installed("train"):
        note(
            "Skipping the learned rows, which need PyTorch. --published shows them; to play them, "
            f"{how_to_install('train')}."
        )
    for plan in (plan for row in own if shares for plan in _users_plans(row, list(shares))):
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
    runs = range(len(shipped_runs(task.text, name)))
    return Plan(task, name, "learned", tuple(policy_source(name, task.text, run=run) for run in runs))


def _survey(source: Source) -> tuple[list[str], float]:
    """Return the built-in policies that can play a task, and its share of the episodes."""
    task = load_task(source)
    if source.runs_code:
        task.simulator(1).reset([0])
    return policy_names(task), task.episode_share


def _users_plans(row: Seeds, tasks: list[Source]) -> list[Plan]:
    """Return a row on each task that all its seeds fit; a trained agent, say, fits few. They must fit one."""
    policies = {task: tuple(policy_source(text, task.text, extras) for text, extras in row.seeds) for task in tasks}
    misfits: dict[Source, str] = {}
    for group in filter(None, [[t for t in tasks if not t.runs_code], *([t] for t in tasks if t.runs_code)]):
        for seed, first in enumerate(policies[group[0]]):
            with suppress(CrashError, UserCodeError):  # each row will fail by itself, and say why
                misfits |= call_with([group[0], first], _misfits, {task: policies[task][seed] for task in group})
    if len(misfits) == len(tasks):
        raise InputError(misfits[tasks[0]])
    for task, reason in misfits.items():
        note(printable(f"Skipping {row.name} on {task.text}: {reason}"))
    fitting = (task for task in tasks if task not in misfits)
    return [
        _with_all_seeds(Plan(task, row.name, "user", policies[task], training_steps=row.training_steps))
        for task in fitting
    ]


def _with_all_seeds(plan: Plan) -> Plan:
    """A shipped agent's name stands for all its training seeds, as in its built-in row."""
    task, text = plan.task, plan.policies[0].text
    if plan.policies != (policy_source(text, task.text),) or text not in SHIPPED_AGENTS:
        return plan
    shipped = shipped_plan(task, row_name(task.text, text))
    return replace(plan, name=shipped.name if plan.name == text else plan.name, policies=shipped.policies)


def _misfits(policies: dict[Source, Source]) -> dict[Source, str]:
    """Say for each task that its policy does not fit why not. What the user's code raises is no misfit."""
    from ee_baselines.scoring.player import Player

    reasons = {}
    for task, policy in policies.items():
        try:
            Player(load_policy(policy, task), load_task(task), **policy.extras.keywords())
        except InputError as error:
            if not isinstance(error, UserCodeError) and not place_in_user_code(error):
                reasons[task] = str(error)
    return reasons
