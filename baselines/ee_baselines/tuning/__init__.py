"""Tuning the parameters of the built-in policies on tuning seeds."""

import dataclasses
import functools
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ee_baselines.policies.catalog import free_numbers, make_policy, playable_name, policy_names
from ee_baselines.policies.numbers import ContinuousNumber, FreeNumber
from ee_baselines.policies.tuned import FORMAT_VERSION, PACKAGED_FILE, read_tuned
from ee_baselines.scoring.intervals import score_of
from ee_baselines.scoring.playing import Progress, play
from ee_baselines.seeds import MAX_EPISODES, MAX_SEED, episode_seeds
from ee_baselines.tasks import Task, get_task, is_preset
from ee_baselines.tuning.evolution import Effort, evolve
from ee_baselines.tuning.grid import Point, grid_search, on_edge
from ee_baselines.tuning.merit import Merit
from ee_gym.atomic import write_text
from ee_gym.errors import InputError, check_integer

__all__ = ["EPISODES", "Effort", "Tuned", "grid_search", "save", "tune"]

EPISODES = 200
_SCAN_EPISODES = 25  # enough to pick where the climb starts


@dataclasses.dataclass(frozen=True)
class Tuned:
    """The best parameters found, their score on the tuning episodes, and those that a wider grid might move.

    A search with restarts also gives its `seed`, and the score that each restart had reached before the best went on.
    """

    parameters: dict[str, float]
    score: float
    episodes: int
    on_edge: tuple[str, ...]
    seed: int | None = None
    restarts: tuple[float, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return plain values for JSON."""
        plain = {"parameters": dict(self.parameters), "score": self.score, "episodes": self.episodes}
        search = {} if self.seed is None else {"seed": self.seed, "restarts": list(self.restarts)}
        return plain | {"on_edge": list(self.on_edge)} | search


def tune(
    task: Any,
    policies: Iterable[str] | None = None,
    *,
    episodes: int = EPISODES,
    seed: int = 0,
    effort: Effort | None = None,
    progress: Progress | None = None,
) -> dict[str, Tuned]:
    """Search for the built-in policies' parameters, on the `tune` split of any task.

    Use the result as `make_policy(name, task, **tuned[name].parameters)`.

    Args:
        task: anything that `evaluate` takes. One that tests transfer is tuned where its agents are trained.
        policies: built-in names; by default all that are listed on the task and have a parameter.
        episodes: how many tuning episodes score each candidate on a grid, and each restart's result. They are
            the same under every `seed`.
        seed: picks the draws and the episodes of a search with restarts. A search on grids has no use for it.
        effort: the size of a search with restarts.
        progress: called with (policies done, policies in all).
    """
    task, seed = get_task(task), check_integer("seed", seed, 0, MAX_SEED - 1)
    episodes = check_integer("episodes", episodes, 1, MAX_EPISODES)
    if policies is None:
        names = [name for name in policy_names(task) if free_numbers(name, task)]
    else:
        names = [playable_name(name, task) for name in ([policies] if isinstance(policies, str) else policies)]
    if fixed := [name for name in names if not free_numbers(name, task)]:
        raise InputError(f"{fixed[0]} has no parameters to tune on {task.name}.")
    tuned, task = {}, task.training_task()
    for done, name in enumerate(names, start=1):
        numbers = free_numbers(name, task).items()
        if grids := {key: number for key, number in numbers if isinstance(number, FreeNumber)}:
            tuned[name] = _tune_on_grids(name, task, grids, episodes)
        else:
            ranges = {key: number for key, number in numbers if isinstance(number, ContinuousNumber)}
            tuned[name] = _tune_with_restarts(
                name, task, ranges, episodes, seed, effort or _usual_effort(task, len(ranges))
            )
        if progress is not None:
            progress(done, len(names))
    return tuned


def save(task: Any, tuned: Mapping[str, Tuned], path: str | os.PathLike[str] | None = None) -> None:
    """Add tuned parameters to a file, by default the package's own, which `make_policy` reads for the named tasks."""
    task, target = get_task(task), PACKAGED_FILE if path is None else Path(path)
    if path is None and not is_preset(task):
        raise InputError(f"The package keeps tuned parameters for its named tasks only; give a path for {task.name}.")
    tasks = read_tuned(target) if target.exists() else {}
    tasks[task.name] = tasks.get(task.name, {}) | {name: outcome.to_dict() for name, outcome in tuned.items()}
    write_text(target, json.dumps({"format_version": FORMAT_VERSION, "tasks": tasks}, indent=1, sort_keys=True) + "\n")


def _usual_effort(task: Task, n_numbers: int) -> Effort:
    """Episodes with traffic or virtual queues are two or three times as long, so the search there plays fewer."""
    if task.has_stations:
        return Effort(3, 12 + n_numbers, min(20, 6 + n_numbers), 2400 // task.episode_length or 1)
    if task.has_traffic:
        return Effort(2, 5 + n_numbers, min(16, 6 + n_numbers), 48)
    return Effort(episodes=max(6, 360 // task.n_users)) if task.has_grace else Effort()


def _tune_on_grids(name: str, task: Task, numbers: Mapping[str, FreeNumber], episodes: int) -> Tuned:
    def parameters(point: Point) -> dict[str, float]:
        return {key: number.grid[index] for (key, number), index in zip(numbers.items(), point, strict=True)}

    @functools.cache
    def score_on(count: int, point: Point) -> float:
        policy = make_policy(name, task, **parameters(point))
        record = play(policy, task, count, split="tune", group_size=EPISODES, probe=False)
        if count < episodes and not record.reference.any():
            return score_on(episodes, point)
        return round(score_of(record), 5)  # so that the last digits of a solver cannot pick between equals

    score, rough_score = (functools.partial(score_on, count) for count in (episodes, min(episodes, _SCAN_EPISODES)))
    start = tuple(number.grid.index(number.default) for number in numbers.values())
    best = grid_search(score, rough_score, [len(number.grid) for number in numbers.values()], start)
    at_ends = tuple(key for key, value in parameters(best).items() if on_edge(numbers[key], value))
    return Tuned(parameters(best), score(best), episodes, at_ends)


def _tune_with_restarts(
    name: str, task: Task, numbers: Mapping[str, ContinuousNumber], episodes: int, seed: int, effort: Effort
) -> Tuned:
    merit = Merit(name, task)
    found = evolve(merit, numbers, episode_seeds("tune", 0, episodes), seed, effort, task.n_users * task.n_blocks)
    score = score_of(play(make_policy(name, task, **found.parameters), task, episodes, split="tune", probe=False))
    # A score is the merit times a constant of the episodes, so one reference serves all restarts.
    restarts = tuple(round(score * value / found.merit, 5) if value else 0.0 for value in found.restarts)
    return Tuned(found.parameters, round(score, 5), episodes, (), seed, restarts)
