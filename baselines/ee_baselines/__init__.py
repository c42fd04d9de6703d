"""Solvers, baseline policies, benchmark tasks and scoring for ee-gym.

Importing the package registers the tasks' ids. Other names load on first use, so it costs neither Numba nor SciPy.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ee_baselines import tasks as tasks

if TYPE_CHECKING:
    from ee_baselines.policies import Policy as Policy
    from ee_baselines.policies import PolicyError as PolicyError
    from ee_baselines.policies import make_policy as make_policy
    from ee_baselines.policies import policy_names as policy_names
    from ee_baselines.scoring.intervals import interquartile_mean as interquartile_mean
    from ee_baselines.scoring.intervals import mean_over_seeds as mean_over_seeds
    from ee_baselines.scoring.intervals import paired_difference as paired_difference
    from ee_baselines.scoring.playing import evaluate as evaluate
    from ee_baselines.scoring.playing import play as play
    from ee_baselines.scoring.record import Record as Record
    from ee_baselines.scoring.result import Result as Result
    from ee_baselines.scoring.result import summarize as summarize
    from ee_baselines.seeds import episode_seeds as episode_seeds
    from ee_baselines.solvers.best_effort import best_effort as best_effort
    from ee_baselines.solvers.centralized import centralized as centralized
    from ee_baselines.solvers.feasibility import block_targets_feasible as block_targets_feasible
    from ee_baselines.solvers.feasibility import feasible_share as feasible_share
    from ee_baselines.solvers.feasibility import infeasibility_reason as infeasibility_reason
    from ee_baselines.solvers.feasibility import is_feasible as is_feasible
    from ee_baselines.solvers.feasibility import least_powers as least_powers
    from ee_baselines.solvers.feasibility import targets_always_reachable as targets_always_reachable
    from ee_baselines.solvers.game.analysis import contraction_bound as contraction_bound
    from ee_baselines.solvers.game.analysis import deviation_gain as deviation_gain
    from ee_baselines.solvers.game.equilibrium import equilibrium as equilibrium
    from ee_baselines.solvers.optimum import global_optimum as global_optimum
    from ee_baselines.solvers.solution import Solution as Solution
    from ee_baselines.solvers.solution import Status as Status
    from ee_baselines.solvers.traffic_bound import traffic_bound as traffic_bound
    from ee_baselines.tasks import TASKS as TASKS
    from ee_baselines.tasks import Task as Task
    from ee_baselines.tasks import get_task as get_task

_NAMES_BY_MODULE = {
    "policies": ("Policy", "PolicyError", "make_policy", "policy_names"),
    "scoring.intervals": ("interquartile_mean", "mean_over_seeds", "paired_difference"),
    "scoring.playing": ("evaluate", "play"),
    "scoring.record": ("Record",),
    "scoring.result": ("Result", "summarize"),
    "seeds": ("episode_seeds",),
    "solvers.best_effort": ("best_effort",),
    "solvers.centralized": ("centralized",),
    "solvers.feasibility": (
        "block_targets_feasible",
        "feasible_share",
        "infeasibility_reason",
        "is_feasible",
        "least_powers",
        "targets_always_reachable",
    ),
    "solvers.game.analysis": ("contraction_bound", "deviation_gain"),
    "solvers.game.equilibrium": ("equilibrium",),
    "solvers.optimum": ("global_optimum",),
    "solvers.solution": ("Solution", "Status"),
    "solvers.traffic_bound": ("traffic_bound",),
    "tasks": ("TASKS", "Task", "get_task"),
}
_MODULE_BY_NAME = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names}
__all__ = sorted(_MODULE_BY_NAME)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_BY_NAME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value = getattr(importlib.import_module(f"{__name__}.{_MODULE_BY_NAME[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
