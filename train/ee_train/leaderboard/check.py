"""Recomputing published rows, to find drift."""

import itertools
import math
import os
import random
from collections.abc import Iterator
from pathlib import Path

from ee_baselines import TASKS, policy_names
from ee_gym.errors import InputError
from ee_train.leaderboard.board import Board, Row
from ee_train.leaderboard.entries import Entry, analytic_entry, shipped_entry
from ee_train.origin import Origin
from ee_train.progress import note
from ee_train.resolve import HOW_TO_GET_AGENTS, has_train_extra, is_built_in_task

# Another CPU rounds otherwise, and a slot that sits on its rate target may then fall on the other side.
TOLERANCE = 1e-3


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
    task = Origin(row.task)
    if row.kind == "learned" and row.task in TASKS:
        return shipped_entry(task)
    if row.policy in policy_names():
        return analytic_entry(task, row.policy)
    return Entry(task, row.policy, row.source, row.kind, error="no such built-in policy")


def drift(published: list[Row], recomputed: Board) -> list[str]:
    """Return a line for each figure that has moved by more than the tolerance. Times are not compared."""
    now = {(row.task, row.policy): row for row in recomputed.rows}
    return [
        f"{row.task} {row.policy}: {difference}"
        for row in published
        for difference in _differences(row, now.get((row.task, row.policy)))
    ]


def _differences(before: Row, now: Row | None) -> Iterator[str]:
    if now is None or now.error:
        yield f"failed: {now.error if now else 'no such row'}"
        return
    same_rival = bool(before.versus and now.versus and before.versus.policy == now.versus.policy)
    old, new = _figures(before, same_rival), _figures(now, same_rival)
    for name in old | new:
        was, value = old.get(name), new.get(name)
        if was != value and not _close(was, value):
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


def _close(was: object, now: object) -> bool:
    if not (isinstance(was, float) and isinstance(now, float)):
        return False
    return math.isclose(was, now, rel_tol=TOLERANCE, abs_tol=TOLERANCE)


def _shown(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else "absent" if value is None else str(value)
