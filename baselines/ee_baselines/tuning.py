"""Tuning the free numbers of the built-in policies on tuning seeds."""

import dataclasses
import functools
import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ee_baselines.policies.catalog import FreeNumber, free_numbers, make_policy, playable_name, policy_names
from ee_baselines.policies.tuned import FORMAT_VERSION, PACKAGED_FILE, read_tuned
from ee_baselines.scoring.playing import Progress, play
from ee_baselines.scoring.result import score_of
from ee_baselines.tasks import TASKS, Task, get_task
from ee_gym.atomic import write_text
from ee_gym.errors import InputError

EPISODES = 200
_SCAN_POINTS = 12
_SCAN_EPISODES = 25  # enough to pick where the climb starts

Point = tuple[int, ...]  # an index into each grid
Score = Callable[[Point], float]


@dataclasses.dataclass(frozen=True)
class Tuned:
    """The best free numbers found, their score on the tuning episodes, and those that a wider grid might move."""

    parameters: dict[str, float]
    score: float
    episodes: int
    on_edge: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return plain values for JSON."""
        return dataclasses.asdict(self) | {"on_edge": list(self.on_edge)}


def tune(
    task: Any, policies: Iterable[str] | None = None, *, episodes: int = EPISODES, progress: Progress | None = None
) -> dict[str, Tuned]:
    """Search the grids of the built-in policies' free numbers, on the `tune` split of any task.

    Use the result as `make_policy(name, task, **tuned[name].parameters)`.

    Args:
        task: anything that `evaluate` takes.
        policies: built-in names; by default all that can play the task and have a free number.
        episodes: how many tuning episodes score each candidate.
        progress: called with (policies done, policies in all).
    """
    task = get_task(task)
    if policies is None:
        names = [name for name in policy_names(task) if free_numbers(name, task)]
    else:
        names = [playable_name(name, task) for name in ([policies] if isinstance(policies, str) else policies)]
    if fixed := [name for name in names if not free_numbers(name, task)]:
        raise InputError(f"{fixed[0]} has no free numbers to tune on {task.name}.")
    tuned = {}
    for done, name in enumerate(names, start=1):
        tuned[name] = _tune_policy(name, task, episodes)
        if progress is not None:
            progress(done, len(names))
    return tuned


def save(task: Any, tuned: Mapping[str, Tuned], path: str | os.PathLike[str] | None = None) -> None:
    """Add tuned numbers to a file, by default the package's own, which `make_policy` reads for the named tasks."""
    task, target = get_task(task), PACKAGED_FILE if path is None else Path(path)
    if path is None and TASKS.get(task.name) != task:
        raise InputError(f"The package keeps tuned numbers for its named tasks only; give a path for {task.name}.")
    tasks = read_tuned(target) if target.exists() else {}
    tasks[task.name] = tasks.get(task.name, {}) | {name: outcome.to_dict() for name, outcome in tuned.items()}
    write_text(target, json.dumps({"format_version": FORMAT_VERSION, "tasks": tasks}, indent=1, sort_keys=True) + "\n")


def _tune_policy(name: str, task: Task, episodes: int) -> Tuned:
    numbers = free_numbers(name, task)

    def parameters(point: Point) -> dict[str, float]:
        return {key: number.grid[index] for (key, number), index in zip(numbers.items(), point, strict=True)}

    @functools.cache
    def score_on(count: int, point: Point) -> float:
        record = play(make_policy(name, task, **parameters(point)), task, count, split="tune", group_size=EPISODES)
        if count < episodes and not record.reference.any():
            return score_on(episodes, point)
        return round(score_of(record), 5)  # so that the last digits of a solver cannot pick between equals

    score, rough_score = (functools.partial(score_on, count) for count in (episodes, min(episodes, _SCAN_EPISODES)))
    start = tuple(number.grid.index(number.default) for number in numbers.values())
    best = grid_search(score, rough_score, [len(number.grid) for number in numbers.values()], start)
    on_edge = tuple(key for key, value in parameters(best).items() if _on_edge(numbers[key], value))
    return Tuned(parameters(best), score(best), episodes, on_edge)


def _on_edge(number: FreeNumber, value: float) -> bool:
    """Whether the grid ends at `value` although the policy allows more. A margin of zero, say, is no edge."""
    return value in (number.grid[0], number.grid[-1]) and value not in (number.low, number.high)


def grid_search(score: Score, rough_score: Score, sizes: Sequence[int], start: Point) -> Point:
    """Return a point of the grid that no neighbour beats: scan each axis coarsely with `rough_score`, then climb."""
    best = start
    for axis, size in enumerate(sizes):
        line = [_moved(best, axis, index) for index in range(0, size, max(1, size // _SCAN_POINTS))]
        best = max([best, *line], key=rough_score)
    return _climb(score, sizes, best, len(sizes) - 1)


def _climb(score: Score, sizes: Sequence[int], best: Point, axis: int) -> Point:
    """Climb along `axis`, settling the earlier axes anew at each step, which follows a ridge that runs askew."""
    if axis < 0:
        return best
    best = _climb(score, sizes, best, axis - 1)
    for direction in (1, -1):
        ahead, misses = best, 0
        # On the first axis, where steps are cheap, look past one dip: a score is rough at the scale of its grid.
        while misses <= (axis == 0) and 0 <= ahead[axis] + direction < sizes[axis]:
            ahead = _climb(score, sizes, _moved(ahead, axis, ahead[axis] + direction), axis - 1)
            best, misses = (ahead, 0) if score(ahead) > score(best) else (best, misses + 1)
    return best


def _moved(point: Point, axis: int, index: int) -> Point:
    return (*point[:axis], index, *point[axis + 1 :])
