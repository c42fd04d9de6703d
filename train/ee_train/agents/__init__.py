"""The trained agents that ship with ee-gym: a run folder TASK/seedS for each task and training seed."""

import os
from pathlib import Path
from typing import Any

from ee_train.learning.run_folder import RECORD, read_run

_FOLDER = Path(__file__).parent


def shipped_runs(task_name: str) -> list[Path]:
    """Return a task's run folders, best on tuning seeds first. The first is the policy `ppo`."""
    runs = sorted(record.parent for record in _FOLDER.glob(f"*/*/{RECORD}") if record.parents[1].name == task_name)
    return sorted(runs, key=lambda folder: -(read_run(folder).tune_score or 0.0))


def describe(run: str | os.PathLike[str]) -> dict[str, Any]:
    """Say how a run folder's agent was trained. `steps` counts slots, and `reward_samples` the actions scored."""
    record = read_run(Path(run))
    return {
        "algo": record.recipe.algo,
        "seed": record.seed,
        "steps": record.steps,
        "reward_samples": record.steps * record.recipe.actions_per_slot,
        "warm_start": record.warm_start,
        "method": record.recipe.method(),
        "command": record.command,
        "train_minutes": record.cpu_seconds / 60,
    }
