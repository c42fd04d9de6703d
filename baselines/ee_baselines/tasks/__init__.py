"""The benchmark's tasks."""

import dataclasses
from typing import Any

from ee_baselines.tasks.presets import TASKS
from ee_baselines.tasks.task import Task
from ee_gym import Network, Scenario, env_ids
from ee_gym.errors import InputError, check_choice
from ee_gym.registration import register_task

__all__ = ["TASKS", "Task", "get_task", "is_preset"]


for _task in TASKS.values():
    register_task(f"ee_gym/{_task.name}", _task.env, **_task.training_keywords())


def task_name_in(text: str) -> str:
    """Strip the module from Gymnasium's `module:id`, and the namespace from a task's id."""
    name = text.removeprefix("ee_gym:").removeprefix("ee_baselines:")
    return name.removeprefix("ee_gym/") if name.removeprefix("ee_gym/") in TASKS else name


def is_preset(task: Task) -> bool:
    """Whether it is one of `TASKS`, unchanged. A changed copy is not, but for the credit, which no score depends on."""
    if (preset := TASKS.get(task.name)) is None:
        return False
    settings = {key: value for key, value in task.env_kwargs.items() if key != "credit"}
    try:
        return dataclasses.replace(task, env_kwargs=settings) == preset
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
        name = check_choice("task", task_name_in(task), [*TASKS, *env_ids()])
        return TASKS[name] if name in TASKS else Task(name, name, description="The environment's defaults")
    kind = task if isinstance(task, type) else type(task)
    if not issubclass(kind, Scenario):
        raise InputError(f"A task is a name, a Task, an environment id, a Scenario or a Network; got {kind.__name__}.")
    return Task(kind.__name__, task, description="A user's scenario")
