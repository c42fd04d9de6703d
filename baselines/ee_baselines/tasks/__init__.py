"""The benchmark's tasks."""

from typing import Any

import gymnasium

from ee_baselines.tasks.presets import TASKS
from ee_baselines.tasks.task import Task
from ee_gym.errors import check_choice
from ee_gym.network import Network

__all__ = ["TASKS", "Task", "get_task"]


def get_task(task: Any) -> Task:
    """Return the task for a name, a `Task`, an environment id, a scenario or a recorded sequence of networks.

    The last three give central control of the GEE with the environment's defaults; build a `Task` for anything else.
    """
    if isinstance(task, Task):
        return task
    if isinstance(task, Network):
        return Task("replay", "ee_gym/Replay-v0", {"networks": task}, description="Recorded networks")
    if isinstance(task, str):
        ids = [name for name in gymnasium.registry if name.startswith("ee_gym/")]
        name = check_choice("task", task.removeprefix("ee_gym:"), [*TASKS, *ids])
        return TASKS[name] if name in TASKS else Task(name, name, description="The environment's defaults")
    return Task(type(task).__name__, task, description="A user's scenario")
