"""From the text of --task and --policy to a task and a policy."""

import inspect
import os
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import ee_baselines
from ee_baselines import TASKS, Task, get_task, policy_names
from ee_baselines.tasks import task_name_in
from ee_gym import env_ids
from ee_gym.errors import InputError, unknown_name
from ee_train import SHIPPED_AGENTS
from ee_train.agents import load_shipped_agent
from ee_train.entries.blame import UserCodeError, cause_of
from ee_train.entries.importing import import_attribute
from ee_train.extras import require
from ee_train.frameworks import torchrl_policy


class Extras(NamedTuple):
    """What --wrapper, --normalizer and --power-levels say of a policy."""

    wrapper: Any = None  # module:attribute, or in Python the function itself
    normalizer: str | None = None
    power_levels: int | None = None

    def flags(self) -> list[str]:
        """Return the words that say this on the command line."""
        given = {name.replace("_", "-"): value for name, value in self._asdict().items() if value is not None}
        return [word for name, value in given.items() for word in (f"--{name}", str(value))]

    def keywords(self) -> dict[str, Any]:
        """Return the keywords for `evaluate`. The normalizer is not among them: `resolve_policy` loads it."""
        wrapper = import_attribute(self.wrapper) if isinstance(self.wrapper, str) else self.wrapper
        return {"wrapper": wrapper, "power_levels": self.power_levels}


def is_built_in_task(text: str) -> bool:
    """Whether the text is a task's name or an environment id, also in Gymnasium's form `module:ID`."""
    return task_name_in(text) in (*TASKS, *env_ids())


def resolve_task(text: str) -> Task:
    """Return the task for a name, an environment id, a file of recorded networks or `module:attribute`.

    The attribute may be a `Task`, a scenario, a `Network` sequence, or a class or function that returns one.
    """
    if text.removeprefix("ee_gym:") == "ee_gym/Replay-v0":
        raise InputError("To replay recorded networks, give their file as the task, as in --task recorded.npz.")
    if is_built_in_task(text):
        return get_task(text)
    if os.path.isfile(text):
        return _recorded_task(text)
    if ":" in text:
        found = import_attribute(text)
        return get_task(_call(text, found) if inspect.isclass(found) or inspect.isroutine(found) else found)
    if Path(text).suffix:
        raise InputError(f"There is no file {text}.")
    raise unknown_name("task", text, [*TASKS, *env_ids()])


def _recorded_task(path: str) -> Task:
    from ee_gym.files import load_network

    if path.endswith(".py"):
        raise InputError(f"Name the task in {path} too, as in {path}:task.")
    try:
        return get_task(load_network(path))
    except InputError as error:
        if "(--" not in str(error):
            raise
        advice = "Such flags belong to ee-gym solve, whose --save FILE.npz writes a file that needs none."
        raise InputError(f"{error} {advice}") from error


def resolve_policy(text: str, task: Task, extras: Extras | None = None) -> Any:
    """Return an object with `predict` for a built-in name, a run folder, an SB3 `.zip` or `module:attribute`.

    The attribute may be a policy, a function from observations to actions, a class, or a function of `task` that
    returns a policy. A class gets the task too if it takes an argument.
    """
    extras = extras or Extras()
    if text not in (*policy_names(), *SHIPPED_AGENTS) and os.path.exists(text):
        return _load_agent(text, task, extras)
    if extras.normalizer is not None:
        raise InputError(f"--normalizer goes with a Stable-Baselines3 .zip, and {text} is none.")
    if text in policy_names():
        return ee_baselines.make_policy(text, task)
    if text in SHIPPED_AGENTS:
        return load_shipped_agent(text, task)
    if ":" in text:
        return policy_from(text, import_attribute(text), task)
    if Path(text).suffix or os.sep in text:
        raise InputError(f"There is no run folder or file {text}. Python code is given as module:attribute.")
    raise unknown_name("policy", text, [*policy_names(), *SHIPPED_AGENTS])


def _load_agent(text: str, task: Task, extras: Extras) -> Any:
    if text.endswith(".py"):
        raise InputError(f"Name the policy in {text} too, as in {text}:act.")
    require("train", f"The policy {text}")
    from ee_train.learning import load_agent

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=__name__)  # scoring gives the same cautions
        return load_agent(text, task, wrapper=extras.keywords()["wrapper"], normalizer=extras.normalizer)


def policy_from(text: str, found: Any, task: Task) -> Any:
    """Return the policy that a user's object is or builds. `text` names it in messages."""
    if inspect.isclass(found):
        parameters = _parameters(found)
        needs_one = any(p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD for p in parameters.values())
        if "task" in parameters:
            found = _call(text, found, task=task)
        else:
            found = _call(text, found, task) if needs_one else _call(text, found)
    elif inspect.isroutine(found) and list(_parameters(found))[:1] == ["task"]:
        found = _call(text, found, task)
    if hasattr(found, "in_keys") and not hasattr(found, "predict"):
        return torchrl_policy(found)
    if not hasattr(found, "predict") and not callable(found):
        raise InputError(f"{text} is a {type(found).__name__}; a policy is a function or has a predict method.")
    from ee_baselines.policies import as_policy

    return as_policy(found)


def _parameters(function: Any) -> dict[str, inspect.Parameter]:
    try:
        return dict(inspect.signature(function).parameters)
    except ValueError:  # a built-in that publishes no signature
        return {}


def _call(text: str, function: Any, /, *arguments: Any, **keywords: Any) -> Any:
    try:
        return function(*arguments, **keywords)
    except (Exception, SystemExit) as error:
        raise UserCodeError(f"Calling {text} raised {cause_of(error)}") from error
