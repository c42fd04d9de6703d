"""Which rows a leaderboard has: the analytic policies, the shipped agents and the user's own.

No user's code is imported into the command's process: what must be known of it is asked in another.
"""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from ee_baselines import TASKS, policy_names
from ee_gym.errors import InputError, check_integer
from ee_train import SHIPPED_AGENTS
from ee_train.agents import describe, shipped_runs
from ee_train.leaderboard.board import Kind
from ee_train.progress import note
from ee_train.resolve import HOW_TO_GET_AGENTS, Extras, has_train_extra
from ee_train.sources import Source, call_with, load_policy, load_task, policy_source, run_folder_of, task_source
from ee_train.terminal import printable
from ee_train.users.blame import UserCodeError, place_in_user_code
from ee_train.users.isolation import CrashError


@dataclass(frozen=True)
class Contestant:
    """What a row plays: a policy, with the description of its training run if it has one."""

    policy: Source
    run: dict[str, Any] | None = None


@dataclass(frozen=True)
class Entry:
    """A row to compute. Its figures are those of the first player; the others are more training seeds.

    It plays `episodes`, or if that is None its share of the board's.
    """

    task: Source
    name: str
    source: str
    kind: Kind
    players: list[Contestant] = field(default_factory=list)
    error: str | None = None
    episodes: int | None = None
    episode_share: float = 1.0


def split_name(text: str) -> tuple[str, str]:
    """Split `NAME=POLICY` into its parts; without a name, the policy's text is its name. Both may hold `=`."""
    if os.path.exists(text):
        return text, text
    splits = [(text[:at], text[at + 1 :]) for at, letter in enumerate(text) if letter == "=" and at > 0]
    for name, source in splits:
        if os.path.exists(source):
            return name, source
    for name, source in reversed(splits):
        if ":" in source or source in (*policy_names(), *SHIPPED_AGENTS):
            return name, source
    return splits[-1] if splits and ":" not in text else (text, text)


def extras_by_row(
    policy_texts: Sequence[str], wrappers: Sequence[str], normalizers: Sequence[str], levels: Sequence[str]
) -> dict[str, Extras]:
    """Share out the values of --wrapper, --normalizer and --power-levels among the rows of --policy, by name."""
    given: dict[str, dict[str, Any]] = {split_name(text)[0]: {} for text in policy_texts}
    for key, texts in zip(Extras._fields, (wrappers, normalizers, levels), strict=True):
        flag = f"--{key.replace('_', '-')}"
        for text in texts:
            named = max((name for name in given if text.startswith(f"{name}=")), key=len, default=None)
            value: Any = text if named is None else text[len(named) + 1 :]
            if not given or (named is None and "=" in text and not os.path.exists(text)):
                raise InputError(f"{flag} {text} names no row of --policy.")
            if key == "power_levels":
                value = check_integer(flag, int(value) if value.isdecimal() else value, 2)
            for name in given if named is None else [named]:
                if given[name].setdefault(key, value) != value:
                    raise InputError(f"The row {name} is given {flag} twice. Put NAME= in front of each.")
    return {name: Extras(**values) for name, values in given.items()}


def plan_entries(
    task_texts: Sequence[str],
    policy_texts: Sequence[str],
    *,
    built_in: bool = True,
    extras: Mapping[str, Extras] | None = None,
) -> list[Entry]:
    """Return the rows for some tasks (by default all). A misspelt name raises here, before any long work."""
    entries, shares, asked = [], {}, list(map(split_name, dict.fromkeys(policy_texts)))
    for task in map(task_source, dict.fromkeys(task_texts or TASKS)):
        try:
            names, shares[task] = call_with([task], _survey, task)
        except CrashError as crash:
            rows = asked or [("built-in policies", "max-power")]
            entries += [Entry(task, name, text, "user", error=str(crash)) for name, text in rows]
            continue
        if built_in:
            entries += [analytic_entry(task, name) for name in names]
            shipped = [name for name in SHIPPED_AGENTS if has_train_extra() and shipped_runs(task.text, name)]
            entries += [shipped_entry(task, name) for name in shipped]
    if built_in and not has_train_extra():
        note(f"Skipping the learned rows, which need PyTorch. To get them, {HOW_TO_GET_AGENTS}.")
    for name, text in asked if shares else ():
        for entry in _user_entries(name, text, (extras or {}).get(name, Extras()), list(shares)):
            twin = next((other for other in entries if (other.task, other.name) == (entry.task, name)), None)
            if twin is None:
                entries.append(entry)
            elif twin.players[0].policy != entry.players[0].policy:
                raise InputError(f"Two rows are named {name!r}. Name one otherwise, with --policy NAME=POLICY.")
    if not entries:
        raise InputError("The leaderboard has no rows: add some with --policy.")
    return [replace(entry, episode_share=shares.get(entry.task, 1.0)) for entry in entries]


def analytic_entry(task: Source, name: str) -> Entry:
    """Return the row of a built-in analytic policy."""
    return Entry(task, name, name, "analytic", [Contestant(Source(name))])


def shipped_entry(task: Source, name: str) -> Entry:
    """Return the row of the agents that ship for a task under a name."""
    players = [
        Contestant(policy_source(name, task.text, run=index), describe(run))
        for index, run in enumerate(shipped_runs(task.text, name))
    ]
    return Entry(task, name, name, "learned", players, None if players else "No agent ships.")


def _survey(source: Source) -> tuple[list[str], float]:
    """Return the built-in policies that can play a task, and its share of the episodes."""
    task = load_task(source)
    if source.runs_code:
        task.simulator(1).reset([0])
    return policy_names(task), task.episode_share


def _user_entries(name: str, text: str, extras: Extras, tasks: list[Source]) -> list[Entry]:
    """Return a policy's row on each task that it fits; a trained agent, say, fits few. It must fit one."""
    policies, misfits = {task: policy_source(text, task.text, extras) for task in tasks}, dict[Source, str]()
    for group in filter(None, [[t for t in tasks if not t.runs_code], *([t] for t in tasks if t.runs_code)]):
        with suppress(CrashError, UserCodeError):  # each row will fail by itself, and say why
            misfits |= call_with([group[0], policies[group[0]]], _misfits, {task: policies[task] for task in group})
    if len(misfits) == len(tasks):
        raise InputError(misfits[tasks[0]])
    entries = []
    for task, policy in policies.items():
        if task in misfits:
            note(printable(f"Skipping {name} on {task.text}: {misfits[task]}"))
        else:
            run = run_folder_of(text, task.text)
            entries.append(Entry(task, name, text, "user", [Contestant(policy, describe(run) if run else None)]))
    return entries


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
