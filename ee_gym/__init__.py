"""Environments for energy-efficient wireless power control. Importing the package registers their ids."""

import importlib
from typing import TYPE_CHECKING, Any

from ee_gym.errors import InputError
from ee_gym.network import Network
from ee_gym.objectives import Objective
from ee_gym.power.custom import PowerModel
from ee_gym.power.station_models import SleepMode, StationPower
from ee_gym.registration import BUILT_IN, env_ids, register_scenario
from ee_gym.scenario import Layout, Levels, Scenario, Walk
from ee_gym.traffic import Traffic

if TYPE_CHECKING:
    from ee_gym.envs.multi_agent import aec_env, parallel_env
    from ee_gym.interface import Interface, LocalView
    from ee_gym.simulator import Simulator, make_simulator

__version__ = "0.3.0"
__all__ = [
    "InputError",
    "Interface",
    "Layout",
    "Levels",
    "LocalView",
    "Network",
    "Objective",
    "PowerModel",
    "Scenario",
    "Simulator",
    "SleepMode",
    "StationPower",
    "Traffic",
    "Walk",
    "aec_env",
    "env_ids",
    "make_simulator",
    "parallel_env",
    "register_scenario",
]

# These need Numba, which takes too long to import for `ee-gym --help`.
_LAZY_MODULES = {
    "Interface": "interface",
    "LocalView": "interface",
    "Simulator": "simulator",
    "make_simulator": "simulator",
    "aec_env": "envs.multi_agent",
    "parallel_env": "envs.multi_agent",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY_MODULES:
        raise AttributeError(f"module 'ee_gym' has no attribute {name!r}")
    return getattr(importlib.import_module(f"ee_gym.{_LAZY_MODULES[name]}"), name)


for _name in BUILT_IN:
    register_scenario(f"ee_gym/{_name}-v0", f"ee_gym.scenarios:{_name}")
