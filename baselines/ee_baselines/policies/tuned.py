"""The file of tuned parameters."""

import json
from pathlib import Path
from typing import Any

from ee_baselines.tasks import Task, is_preset
from ee_gym.errors import InputError

FORMAT_VERSION = 1
PACKAGED_FILE = Path(__file__).with_name("tuned.json")


def read_tuned(path: Path = PACKAGED_FILE) -> dict[str, Any]:
    """Return {task: {policy: {"parameters": …, "score": …, …}}} from a file of tuned parameters."""
    try:
        stored = json.loads(path.read_bytes())
        version, tasks = int(stored["format_version"]), dict(stored["tasks"])
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not a file of tuned parameters ({type(error).__name__}: {error}).") from error
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}; upgrade ee-gym to read it.")
    return tasks


def tuning_task(task: Task) -> str | None:
    """Return the named task whose tuned parameters a task uses: itself, or the one that it derives from."""
    return task.name if is_preset(task) else task.parent


def tuned_parameters(task: Task, policy: str) -> dict[str, float]:
    """Return a policy's tuned parameters on a named task, or on a task that derives from one."""
    return read_tuned().get(tuning_task(task) or "", {}).get(policy, {}).get("parameters", {})
