"""Recomputing published rows, to find drift."""

import itertools
import math
import os
import random
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ee_baselines import TASKS, policy_names
from ee_baselines.scoring.figures import FIGURES
from ee_gym.errors import InputError
from ee_train import SHIPPED_AGENTS
from ee_train.agents import describe, shipped_runs
from ee_train.entries.changes import split_changed_name
from ee_train.entries.resolve import is_built_in_task
from ee_train.entries.sources import Source, policy_source
from ee_train.extras import how_to_install, installed
from ee_train.leaderboard.board import Board, Row, Training
from ee_train.leaderboard.plan import Plan, analytic_plan, shipped_plan
from ee_train.running.progress import note

# Another CPU rounds otherwise, and a slot that sits on its rate target may then fall on the other side.
TOLERANCE = 1e-3
_WITH_UNITS = ("objective", *(name for name in FIGURES if FIGURES[name].get("has_unit")))  # of relative tolerance only


def rows_to_check(board: Board, sample: int | None, seed: int) -> list[Row]:
    """Choose the rows to recompute; a sample is spread evenly over the tasks. A file never makes us run its code."""
    rows = [row for row in board.rows if not row.error]
    if own := [row for row in rows if row.kind == "user" or not _names_a_preset(split_changed_name(row.task)[0])]:
        note(f"Skipping {len(own)} rows of users' own policies or tasks; each has its command in the file.")
        rows = [row for row in rows if row not in own]
    if not installed("train") and any(row.kind == "learned" for row in rows):
        note(f"Skipping the learned rows, which need PyTorch. To check them, {how_to_install('train')}.")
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


def plan_for(row: Row) -> Plan | None:
    """Return the plan that recomputes a built-in row with the agents that it names; None if they do not ship."""
    name, changes = split_changed_name(row.task)
    task = Source(name, changes=changes)
    if row.policy in policy_names():
        return replace(analytic_plan(task, row.policy), episodes=row.episodes)
    if not (row.policy in SHIPPED_AGENTS and name in TASKS):
        return Plan(task, row.policy, row.kind, error="no such built-in policy", episodes=row.episodes)
    plan, replaced = shipped_plan(task, row.policy), shipped_runs(name, f"{row.policy}-replaced")
    sources = (*plan.policies, *(policy_source(str(folder), name) for folder in replaced))
    runs = list(zip(sources, map(describe, (*shipped_runs(name, row.policy), *replaced)), strict=True))
    found = [next((source for source, run in runs if _is_the_same(named, run)), None) for named in row.training]
    policies = tuple(filter(None, found))
    if not policies or None in found:
        return None
    if not set(policies) <= set(plan.policies):
        note(f"The {row.policy} of {row.task} has been replaced since. Its row is checked with the agent of that time.")
    return replace(plan, policies=policies, episodes=row.episodes)


def _is_the_same(named: Training, run: dict[str, Any]) -> bool:
    """Files before format version 3 have no digests."""
    return all(getattr(named, key) == run[key] for key in (["digest"] if named.digest else ["seed", "steps"]))


def drift(published: list[Row], recomputed: Board, *, intervals: bool = True) -> list[str]:
    """Return a line for each figure that has moved by more than the tolerance. Times are not compared."""
    now = {(row.task, row.policy): row for row in recomputed.rows}
    return [f"{row.task} {row.policy}: {line}" for row in published for line in _differences(row, now, intervals)]


def overview_drift(published: Board, recomputed: Board) -> list[str]:
    """The same for the overview, which only a board with all its rows recomputed has alike."""
    now = {(each.tasks, row.policy): row for each in recomputed.overview for row in each.rows}
    lines = []
    for overview, row in ((each, row) for each in published.overview for row in each.rows):
        other = now.get((overview.tasks, row.policy))
        pairs = [(row, other), (row.as_method(), other and other.as_method())][: 1 + (row.mean_score is not None)]
        for was, new in pairs:
            ends = zip((was.score, *was.interval), (new.score, *new.interval), strict=True) if new else [(0, None)]
            compared = itertools.islice(ends, 3 if published.widened_intervals else 1)
            if not all(before == value or _close(before, value, TOLERANCE) for before, value in compared):
                lines.append(f"{overview.title} {row.policy}: was {was.score:.6g}, is now {_shown(new and new.score)}")
    return lines


def _differences(before: Row, recomputed: dict[tuple[str, str], Row], intervals: bool) -> Iterator[str]:
    now = recomputed.get((before.task, before.policy))
    if now is None or now.error:
        yield f"failed: {now.error if now else 'no such row'}"
        return
    has_rival = bool(before.versus and (before.task, before.versus.policy) in recomputed)  # a sample may lack it
    known = [name for name in ("local", *FIGURES) if getattr(before, name) is not None]  # older files have fewer
    pairs = {"": (before, now)} | (
        {"over the seeds, ": (before.as_method(), now.as_method())} if before.over_seeds else {}
    )
    for prefix, pair in pairs.items():
        old, new = (_figures(row, known, has_rival, with_seeds=not prefix) for row in pair)
        for name in old | new:
            was, value = old.get(name), new.get(name)
            if not intervals and name.endswith(" end"):
                continue
            if was != value and not _close(was, value, 0.0 if name in _WITH_UNITS else TOLERANCE):
                yield f"{prefix}{name} was {_shown(was)}, is now {_shown(value)}"


def _figures(row: Row, known: list[str], with_difference: bool, *, with_seeds: bool) -> dict[str, object]:
    names = ("score", "objective", "unit", "outage", "infeasible_share", "deviation_gain", *known)
    figures: dict[str, object] = {name: getattr(row, name) for name in names}
    figures |= zip(("the interval's low end", "the interval's high end"), row.interval or (), strict=False)
    for run in row.training if with_seeds else ():
        figures |= {f"seed {run.seed}'s {name}": getattr(run, name) for name in ("score", "steps", "warm_start")}
    if with_difference and row.versus:
        figures["the paired difference"] = row.versus.difference
        figures |= zip(("that difference's low end", "that difference's high end"), row.versus.interval, strict=True)
    return figures


def _close(was: object, now: object, absolute: float) -> bool:
    if not (isinstance(was, float) and isinstance(now, float)):
        return False
    return math.isclose(was, now, rel_tol=TOLERANCE, abs_tol=absolute)


def _shown(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else "absent" if value is None else str(value)
