"""The named tasks."""

from collections.abc import Mapping
from types import MappingProxyType

from ee_baselines.tasks.task import Task

_S = {"episode_length": 32}
_TASKS = (
    Task("mimo-gee-v0", "ee_gym/MassiveMIMO-v0", _S, "central", "gee", "The paper's first problem"),
    Task("mimo-fair-v0", "ee_gym/MassiveMIMO-v0", _S, "central", "min_ee", "The paper's second problem"),
    Task("mimo-delayed-v0", "ee_gym/MassiveMIMO-v0", _S | {"csi_delay": 1}, "central", "gee", "Stale channels"),
    Task("mimo-team-v0", "ee_gym/MassiveMIMO-v0", _S, "per_user", "gee", "Local knowledge"),
    Task("mimo-game-v0", "ee_gym/MassiveMIMO-v0", _S, "per_user", "own_ee", "The game"),
    Task("multicell-team-v0", "ee_gym/MultiCell-v0", _S, "per_user", "gee", "Pilot contamination"),
    Task("relay-gee-v0", "ee_gym/Relay-v0", _S, "central", "gee", "Who takes which block"),
    Task("relay-team-v0", "ee_gym/Relay-v0", _S, "per_user", "gee", "Who takes which block"),
    Task("d2d-gee-v0", "ee_gym/D2D-v0", _S, "central", "gee", "Strong interference"),
    Task("d2d-team-v0", "ee_gym/D2D-v0", _S, "per_user", "gee", "Strong interference"),
)
TASKS: Mapping[str, Task] = MappingProxyType({task.name: task for task in _TASKS})
