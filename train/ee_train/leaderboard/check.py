"""Recomputing published rows, to find drift."""

import itertools
import math
import os
import random
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ee_baselines import TASKS, policy_names
from ee_baselines.scoring.figures import FIGURES
from ee_gym.errors import InputError
from ee_train import SHIPPED_AGENTS
from ee_train.leaderboard.board import Board, Row
from ee_train.leaderboard.entries import Entry, analytic_entry, shipped_entry
from ee_train.progress import note
from ee_train.resolve import HOW_TO_GET_AGENTS, has_train_extra, is_built_in_task
from ee_train.sources import Source

# Another CPU rounds otherwise, and a slot that sits on its rate target may then fall on the other side.
TOLERANCE = 1e-3
_WITH_UNITS = ("objective", *(name for name in FIGURES if FIGURES[name].get("has_unit")))  # of relative tolerance only


def published_path() -> Path:
    """Return the published JSON file: a wheel holds a copy, and a checkout has it in train/results/."""
    package = Path(__file__).resolve().parents[1]
    for folder in (package, package.parent):
        if (path := folder / "results" / "leaderboard.json").is_file():
            return path
    raise InputError("This installation holds no published leaderboard. Name a JSON file with --against.")


def rows_to_check(board: Board, tasks: list[str], sample: int | None, seed: int) -> list[Row]:
    """Choose the rows to recompute; a sample is spread evenly over the tasks. A file never makes us run its code."""
    rows = [row for row in board.rows if not row.error and (not tasks or row.task in tasks)]
    if own := [row for row in rows if row.kind == "user" or not _names_a_preset(row.task)]:
        note(f"Skipping {len(own)} rows of users' own policies or tasks; each has its command in the file.")
        rows = [row for row in rows if row not in own]
    if not has_train_extra() and any(row.kind == "learned" for row in rows):
        note(f"Skipping the learned rows, which need PyTorch. To check them, {HOW_TO_GET_AGENTS}.")
        rows = [row for row in rows if row.kind != "learned"]
    if not rows:
        raise InputError("The file has no row that can be checked.")
    if sample is None:
        return rows
    shuffled = random.Random(seed).sample(rows, len(rows))
    by_task = [[row for row in shuffled if row.task == task] for task in dict.fromkeys(row.task for row in shuffled)]
    chosen = [row for turn in itertools.zip_longest(*by_task) for row in turn if row][:sample]
    return [row for row in rows if row in chosen]


def _names_a_preset(task: str) -> bool:
    """True also for a preset that has since been removed, which is drift."""
    return is_built_in_task(task) or not (":" in task or Path(task).suffix or os.path.exists(task))


def entry_for(row: Row) -> Entry:
    """Return the entry that recomputes a built-in row."""
    task = Source(row.task)
    if row.policy in SHIPPED_AGENTS and row.task in TASKS:
        entry = shipped_entry(task, row.policy)
    elif row.policy in policy_names():
        entry = analytic_entry(task, row.policy)
    else:
        entry = Entry(task, row.policy, row.source, row.kind, error="no such built-in policy")
    return replace(entry, episodes=row.episodes)


def drift(published: list[Row], recomputed: Board) -> list[str]:
    """Return a line for each figure that has moved by more than the tolerance. Times are not compared."""
    now = {(row.task, row.policy): row for row in recomputed.rows}
    return [
        f"{row.task} {row.policy}: {difference}"
        for row in published
        for difference in _differences(row, now.get((row.task, row.policy)))
    ]


def overview_drift(published: Board, recomputed: Board) -> list[str]:
    """The same for the overview, which only a board with all its rows recomputed has alike."""
    now = {(each.tasks, row.policy): row for each in recomputed.overview for row in each.rows}
    lines = []
    for overview, row in ((each, row) for each in published.overview for row in each.rows):
        other = now.get((overview.tasks, row.policy))
        pairs = zip((row.score, *row.interval), (other.score, *other.interval), strict=True) if other else [(0, None)]
        if not all(_close(was, value, TOLERANCE) for was, value in pairs):
            lines.append(f"{overview.title} {row.policy}: was {row.score:.6g}, is now {_shown(other and other.score)}")
    return lines


def _differences(before: Row, now: Row | None) -> Iterator[str]:
    if now is None or now.error:
        yield f"failed: {now.error if now else 'no such row'}"
        return
    same_rival = bool(before.versus and now.versus and before.versus.policy == now.versus.policy)
    known = [name for name in ("local", *FIGURES) if getattr(before, name) is not None]  # a file of version 1 has none
    old, new = (_figures(row, same_rival) | {name: getattr(row, name) for name in known} for row in (before, now))
    for name in old | new:
        was, value = old.get(name), new.get(name)
        if was != value and not _close(was, value, 0.0 if name in _WITH_UNITS else TOLERANCE):
            yield f"{name} was {_shown(was)}, is now {_shown(value)}"


def _figures(row: Row, with_difference: bool) -> dict[str, object]:
    figures: dict[str, object] = {
        name: getattr(row, name)
        for name in ("score", "objective", "unit", "outage", "infeasible_share", "deviation_gain")
    }
    figures |= zip(("the interval's low end", "the interval's high end"), row.interval or (), strict=False)
    for run in row.training:
        figures |= {f"seed {run.seed}'s {name}": getattr(run, name) for name in ("score", "steps", "warm_start")}
    if with_difference and row.versus:
        figures["the paired difference"] = row.versus.difference
    return figures


def _close(was: object, now: object, absolute: float) -> bool:
    if not (isinstance(was, float) and isinstance(now, float)):
        return False
    return math.isclose(was, now, rel_tol=TOLERANCE, abs_tol=absolute)


def _shown(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else "absent" if value is None else str(value)
