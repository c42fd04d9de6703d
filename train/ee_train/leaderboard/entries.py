"""Which rows a leaderboard has: the analytic policies, the shipped agents and the user's own."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ee_baselines import TASKS, Task, policy_names
from ee_gym.errors import InputError
from ee_train import SHIPPED_AGENT
from ee_train.leaderboard.board import Kind
from ee_train.origin import Origin, of_policy, of_run, of_task
from ee_train.progress import note
from ee_train.resolve import HOW_TO_GET_AGENTS, has_train_extra, resolve_task
from ee_train.terminal import printable
from ee_train.user_code import UserCodeError

RUN_SUFFIX = "#"  # inside a piece, `ppo#1` is the shipped agent of the second training seed


@dataclass(frozen=True)
class Player:
    """What a row plays: a policy, with the description of its training run if it has one."""

    origin: Origin
    run: dict[str, Any] | None = None


@dataclass(frozen=True)
class Entry:
    """A row to compute. Its figures are those of the first player; the others are more training seeds."""

    task: Origin
    name: str
    source: str
    kind: Kind
    players: list[Player] = field(default_factory=list)
    error: str | None = None


def split_name(text: str) -> tuple[str, str]:
    """Split `NAME=POLICY` into its parts; without a name, the policy's text is its name. Both may hold `=`."""
    if os.path.exists(text):
        return text, text
    splits = [(text[:at], text[at + 1 :]) for at, letter in enumerate(text) if letter == "=" and at > 0]
    for name, source in splits:
        if os.path.exists(source):
            return name, source
    for name, source in reversed(splits):
        if ":" in source or source in (*policy_names(), SHIPPED_AGENT):
            return name, source
    return splits[-1] if splits and ":" not in text else (text, text)


def plan_entries(task_texts: Sequence[str], policy_texts: Sequence[str], *, built_in: bool = True) -> list[Entry]:
    """Return the rows for some tasks (by default all). A misspelt name raises here, before any long work."""
    from ee_train.agents import shipped_runs

    tasks = {text: resolve_task(text) for text in task_texts or TASKS}
    origins = {text: of_task(text) for text in tasks}
    entries = []
    for text, task in tasks.items() if built_in else ():
        entries += [analytic_entry(origins[text], name) for name in policy_names(task)]
        if text in TASKS and has_train_extra() and shipped_runs(text):
            entries.append(shipped_entry(origins[text]))
    if built_in and not has_train_extra():
        note(f"Skipping the {SHIPPED_AGENT} rows, which need PyTorch. To get them, {HOW_TO_GET_AGENTS}.")
    for name, source in map(split_name, dict.fromkeys(policy_texts)):
        for entry in _user_entries(name, source, tasks, origins):
            twin = next((other for other in entries if (other.task, other.name) == (entry.task, name)), None)
            if twin is None:
                entries.append(entry)
            elif twin.source != source:
                raise InputError(f"Two rows are named {name!r}. Name one otherwise, with --policy NAME=POLICY.")
    if not entries:
        raise InputError("The leaderboard has no rows: add some with --policy.")
    return entries


def analytic_entry(task: Origin, name: str) -> Entry:
    """Return the row of a built-in analytic policy."""
    return Entry(task, name, name, "analytic", [Player(Origin(name))])


def shipped_entry(task: Origin) -> Entry:
    """Return the row of the agents that ship for a task."""
    from ee_train.agents import describe, shipped_runs

    players = [
        Player(of_run(f"{SHIPPED_AGENT}{RUN_SUFFIX}{index}", run), describe(run))
        for index, run in enumerate(shipped_runs(task.text))
    ]
    return Entry(task, SHIPPED_AGENT, SHIPPED_AGENT, "learned", players, None if players else "No agent ships.")


def _user_entries(name: str, source: str, tasks: dict[str, Task], origins: dict[str, Origin]) -> list[Entry]:
    """Return a policy's row on each task that it fits; a trained agent, say, fits few. It must fit one."""
    entries, misfits = [], {}
    for text, task in tasks.items():
        try:
            entries.append(Entry(origins[text], name, source, "user", [Player(of_policy(source, task), _run(source))]))
        except UserCodeError as error:
            entries.append(Entry(origins[text], name, source, "user", error=str(error)))
        except InputError as error:
            misfits[text] = error
    if not entries:
        raise next(iter(misfits.values()))
    for text, reason in misfits.items():
        note(printable(f"Skipping {name} on {text}: {reason}"))
    return entries


def _run(source: str) -> dict[str, Any] | None:
    from ee_train.agents import describe

    return describe(Path(source)) if source not in policy_names() and os.path.isdir(source) else None
