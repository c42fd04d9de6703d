"""Ids: entering scenarios in Gymnasium's and PettingZoo's registries, and finding them again."""

import pkgutil
from typing import Any

import gymnasium
import pettingzoo
from gymnasium.envs.registration import EnvSpec

from ee_gym.errors import InputError, check_choice
from ee_gym.keywords import REGISTERED, merged, with_registered
from ee_gym.scenario import Scenario

BUILT_IN = ("MassiveMIMO", "MultiCell", "Relay", "D2D", "Replay", "Cellular", "CellFree", "RadioMap", "BaseStations")
_SINGLE_ENV = "ee_gym.envs.single:PowerControlEnv"
_VECTOR_ENV = "ee_gym.envs.vector:PowerControlVectorEnv"

_TASK_IDS: set[str] = set()


def register_scenario(env_id: str, scenario: type[Scenario] | Scenario | str, **defaults: Any) -> None:
    """Give a scenario an id that works in every environment form.

    Args:
        env_id: such as `my_lab/Corridor-v0`.
        scenario: a `Scenario` class or object, or its `module:attribute`, which is imported when first used.
        defaults: keywords that `make` may override.
    """
    if not isinstance(scenario, str):
        find_scenario(scenario)
    kwargs = {"scenario": scenario, **with_registered(defaults)}
    gymnasium.register(env_id, entry_point=_SINGLE_ENV, vector_entry_point=_VECTOR_ENV, kwargs=kwargs)
    if hasattr(pettingzoo, "register"):  # older releases have no registry
        by_id = {"scenario": env_id}  # so that max_cycles may override a default episode_length
        pettingzoo.register("parallel", env_id, "ee_gym.envs.multi_agent:parallel_env", kwargs=by_id)
        pettingzoo.register("aec", env_id, "ee_gym.envs.multi_agent:aec_env", kwargs=by_id)


def register_task(task_id: str, env_id: str, **settings: Any) -> None:
    """Give an id to some settings of a registered scenario. It is not one of `env_ids`."""
    register_scenario(task_id, **merged(_keywords_of(env_id), settings))
    _TASK_IDS.add(task_id)


def spec_for(scenario: Any, **settings: Any) -> EnvSpec:
    """Return what `gymnasium.make` and `make_vec` take for an id or a scenario, without registering it."""
    kwargs = {"scenario": scenario, **settings}
    return EnvSpec("ee_gym/Task-v0", _SINGLE_ENV, vector_entry_point=_VECTOR_ENV, kwargs=kwargs)


def env_ids() -> list[str]:
    """The ids of all registered scenarios."""
    return [env_id for env_id in _all_ids() if env_id not in _TASK_IDS]


def _all_ids() -> list[str]:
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
    defaults = _keywords_of(check_choice("environment", name, _all_ids()))
    return find_scenario(defaults.pop("scenario"))[0], defaults


def _keywords_of(env_id: str) -> dict[str, Any]:
    return {name: value for name, value in gymnasium.registry[env_id].kwargs.items() if name != REGISTERED}


def _imported(name: str) -> Any:
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"Cannot import {name!r}: {error}") from error
