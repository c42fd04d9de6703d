"""Ids: entering scenarios in Gymnasium's and PettingZoo's registries, and finding them again."""

import pkgutil
from typing import Any

import gymnasium
import pettingzoo

from ee_gym.errors import InputError, check_choice
from ee_gym.scenario import Scenario

BUILT_IN = ("MassiveMIMO", "MultiCell", "Relay", "D2D", "Replay", "Cellular", "CellFree", "RadioMap")
_SINGLE_ENV = "ee_gym.envs.single:PowerControlEnv"


def register_scenario(env_id: str, scenario: type[Scenario] | Scenario | str, **defaults: Any) -> None:
    """Give a scenario an id that works in every environment form.

    Args:
        env_id: such as `my_lab/Corridor-v0`.
        scenario: a `Scenario` class or object, or its `module:attribute`, which is imported when first used.
        defaults: keywords that `make` may override.
    """
    if not isinstance(scenario, str):
        find_scenario(scenario)
    kwargs = {"scenario": scenario, **defaults}
    vector_entry_point = "ee_gym.envs.vector:PowerControlVectorEnv"
    gymnasium.register(env_id, entry_point=_SINGLE_ENV, vector_entry_point=vector_entry_point, kwargs=kwargs)
    if hasattr(pettingzoo, "register"):  # older releases have no registry
        pettingzoo.register("parallel", env_id, "ee_gym.envs.multi_agent:parallel_env", kwargs=kwargs)
        pettingzoo.register("aec", env_id, "ee_gym.envs.multi_agent:aec_env", kwargs=kwargs)


def env_ids() -> list[str]:
    """The ids of all registered scenarios."""
    return [env_id for env_id, spec in gymnasium.registry.items() if spec.entry_point == _SINGLE_ENV]


def find_scenario(env: Any) -> tuple[type[Scenario] | Scenario, dict[str, Any]]:
    """Return the scenario behind an id, a `module:id` or a `module:attribute`, and its registered keywords."""
    if isinstance(env, Scenario) or (isinstance(env, type) and issubclass(env, Scenario)):
        return env, {}
    if not isinstance(env, str):
        raise InputError(f"Expected an environment id or a Scenario, got {env!r}.")
    module, _, name = env.rpartition(":")
    if module and name.isidentifier():
        return find_scenario(_imported(env))
    if module:
        _imported(module)
    defaults = dict(gymnasium.registry[check_choice("environment", name, env_ids())].kwargs)
    return find_scenario(defaults.pop("scenario"))[0], defaults


def _imported(name: str) -> Any:
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"Cannot import {name!r}: {error}") from error
