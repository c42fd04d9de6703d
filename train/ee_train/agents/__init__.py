"""The trained agents that ship with ee-gym: TASK/seedS for `ppo`, and TASK/POLICY-seedS for the others.

An agent that a published board names stays here. If its name has passed to another, it is TASK/POLICY-replaced-seedS.
"""

import functools
import os
from pathlib import Path
from typing import Any

from ee_baselines import TASKS, Task
from ee_gym.errors import InputError
from ee_train import LOOKAHEAD, SHIPPED_AGENT, SHIPPED_AGENTS
from ee_train.extras import require
from ee_train.learning.run_folder import RECORD, WEIGHTS, read_run
from ee_train.running.store import digest_files

_FOLDER = Path(__file__).parent


def shipped_runs(task_name: str, policy: str = SHIPPED_AGENT) -> list[Path]:
    """Return a policy's run folders on a task, best on tuning seeds first. The first is what that name plays."""
    prefix = "seed" if policy in (SHIPPED_AGENT, LOOKAHEAD) else f"{policy}-seed"
    folders = (record.parent for record in _FOLDER.glob(f"*/*/{RECORD}"))
    runs = sorted(folder for folder in folders if folder.parent.name == task_name and folder.name.startswith(prefix))
    if policy == LOOKAHEAD:
        runs = [folder for folder in runs if read_run(folder).recipe.only_imitates]
    return sorted(runs, key=lambda folder: -(read_run(folder).tune_score or 0.0))


def agents_task_name(task: Task) -> str:
    """Return the name of the task whose shipped agents play `task`: its own, or that of the task it derives from."""
    return task.name if task.name in TASKS else task.parent or task.name


def load_shipped_agent(policy: str, task: Task) -> Any:
    """Load the training seed of a shipped agent that scored best on tuning episodes."""
    require("train", f"The policy {policy}")
    from ee_train.learning import load_agent

    if not (runs := shipped_runs(agents_task_name(task), policy)):
        raise InputError(f"No trained agent {policy} ships for {task.name}; ee-gym train makes one.")
    return load_agent(runs[0], task)


# An entry point in pyproject.toml offers these to `ee_baselines.make_policy`.
AGENT_LOADERS = {name: functools.partial(load_shipped_agent, name) for name in SHIPPED_AGENTS}


def row_name(task_name: str, policy: str) -> str:
    """Return the name under which a shipped agent is shown."""
    return LOOKAHEAD if policy == SHIPPED_AGENT and shipped_runs(task_name, LOOKAHEAD) else policy


def describe(run: str | os.PathLike[str]) -> dict[str, Any]:
    """Say how a run folder's agent was trained.

    `steps` counts slots, and `reward_samples` the actions scored. `digest` is that of the weights. `curve` has (steps,
    score) on tuning episodes, and `baselines` the heuristics' scores on the same ones.
    """
    record, weights = read_run(Path(run)), Path(run, WEIGHTS)
    return {
        "algo": record.recipe.algo,
        "seed": record.seed,
        "steps": record.steps,
        "reward_samples": record.steps * record.recipe.tries_per_slot,
        "warm_start": record.warm_start,
        "method": record.recipe.method(),
        "command": record.command,
        "train_minutes": record.cpu_seconds / 60,
        "digest": digest_files([weights]) if weights.is_file() else None,
        "curve": tuple((point["steps"], point["score"]) for point in record.curve),
        "baselines": record.baselines,
    }
