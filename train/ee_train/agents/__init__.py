"""The trained agents that ship with ee-gym: TASK/seedS for `ppo`, and TASK/POLICY-seedS for the others."""

import os
from pathlib import Path
from typing import Any

from ee_train import SHIPPED_AGENT
from ee_train.learning.run_folder import RECORD, read_run

_FOLDER = Path(__file__).parent


def shipped_runs(task_name: str, policy: str = SHIPPED_AGENT) -> list[Path]:
    """Return a policy's run folders on a task, best on tuning seeds first. The first is what that name plays."""
    prefix = "seed" if policy == SHIPPED_AGENT else f"{policy}-seed"
    folders = (record.parent for record in _FOLDER.glob(f"*/*/{RECORD}"))
    runs = sorted(folder for folder in folders if folder.parent.name == task_name and folder.name.startswith(prefix))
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
