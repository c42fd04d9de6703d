"""The benchmark's tasks."""

from typing import Any

from ee_baselines.tasks.presets import TASKS
from ee_baselines.tasks.task import Task
from ee_gym import Network, Scenario, env_ids
from ee_gym.errors import InputError, check_choice

__all__ = ["TASKS", "Task", "get_task", "is_preset"]


def is_preset(task: Task) -> bool:
    """Whether it is one of `TASKS`, unchanged. A changed copy is not, whatever its name."""
    try:
        return TASKS.get(task.name) == task
    except ValueError:  # an array stands where the preset has a name or a number
        return False


def get_task(task: Any) -> Task:
    """Return the task for a name, a `Task`, an environment id, a scenario or a recorded sequence of networks.

    The last three give central control of the GEE with the environment's defaults; build a `Task` for anything else.
    """
    if isinstance(task, Task):
        return task
    if isinstance(task, Network) or (isinstance(task, list | tuple) and task and isinstance(task[0], Network)):
        return Task("replay", "ee_gym/Replay-v0", {"networks": task}, description="Recorded networks")
    if isinstance(task, str):
        name = check_choice("task", task.removeprefix("ee_gym:"), [*TASKS, *env_ids()])
        return TASKS[name] if name in TASKS else Task(name, name, description="The environment's defaults")
    kind = task if isinstance(task, type) else type(task)
    if not issubclass(kind, Scenario):
        raise InputError(f"A task is a name, a Task, an environment id, a Scenario or a Network; got {kind.__name__}.")
    return Task(kind.__name__, task, description="A user's scenario")
