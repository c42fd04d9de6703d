"""Objectives: from a network and its powers to the value that is maximized. Importing this loads no Numba."""

from typing import Any

from ee_gym.errors import InputError, check_choice
from ee_gym.objectives.built_in import BUILT_IN_OBJECTIVES, BuiltInObjective
from ee_gym.objectives.custom import Objective
from ee_gym.objectives.performance import Performance

__all__ = ["BUILT_IN_OBJECTIVES", "AnyObjective", "BuiltInObjective", "Objective", "Performance", "find_objective"]

AnyObjective = BuiltInObjective | Objective


def find_objective(objective: Any) -> AnyObjective:
    """Return the objective that a name stands for, and an objective as it is."""
    if isinstance(objective, AnyObjective):
        return objective
    if callable(objective):
        raise InputError(
            'Give your function a name and a unit: objective=ee_gym.Objective("mine", function, unit=...).'
        )
    return BUILT_IN_OBJECTIVES[check_choice("objective", objective, BUILT_IN_OBJECTIVES)]
