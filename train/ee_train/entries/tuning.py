"""Tuning heuristics on tasks that are given as sources, side by side and with a store."""

from collections.abc import Sequence
from typing import Any

from ee_baselines import tuning
from ee_gym.errors import InputError
from ee_train.entries.sources import Source, call_with, load_task
from ee_train.running.jobs import run_jobs
from ee_train.running.progress import progress_bar
from ee_train.running.warm_up import WARM_UPS

_TuningJob = tuple[Source, str, int, int]


def tune_each(
    pairs: Sequence[tuple[Source, str]], episodes: int | None, seed: int, **job_options: Any
) -> list[dict[str, Any]]:
    """Return `Tuned.to_dict()` for each task and heuristic, or `{"error": why}` where there is nothing to tune on."""
    with progress_bar("Tuning") as progress:
        return run_jobs(
            _tune_one,
            [(task, name, episodes or tuning.EPISODES, seed) for task, name in pairs],
            progress=progress,
            keep=lambda outcome: "error" not in outcome,
            lasting=lambda job: not job[0].runs_code,
            stays_here=lambda job: job[0].is_live,
            warm_ups=WARM_UPS,
            **job_options,
        )


def _tune_one(job: _TuningJob) -> dict[str, Any]:
    try:
        return call_with([job[0]], _tuned, *job)
    except InputError as error:
        return {"error": str(error)}


def _tuned(source: Source, policy: str, episodes: int, seed: int) -> dict[str, Any]:
    return tuning.tune(load_task(source), [policy], episodes=episodes, seed=seed)[policy].to_dict()
