"""Recipes: every setting of a training run, read from TOML files."""

import dataclasses
import tomllib
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ee_baselines import TASKS, Task
from ee_gym.errors import InputError, check_choice
from ee_train.entries.changes import split_changed_name
from ee_train.learning.settings import RECIPE_CLASSES, Recipe, VirtualQueueRecipe

ALGORITHMS = tuple(RECIPE_CLASSES)
NETWORKS = tuple(dict.fromkeys(network for classes in RECIPE_CLASSES.values() for network in classes))
FOLDER = Path(__file__).parent / "recipes"
_DEFAULTS = {  # of every learner's settings
    setting.name: setting.default
    for classes in RECIPE_CLASSES.values()
    for recipe_class in classes.values()
    for setting in dataclasses.fields(recipe_class)
    if setting.name != "algo"
} | {"actions_per_slot": 1, "rounds": 1, "forfeit_outage": False, "outage_target": 0.0}


def load_recipe(
    task_name: str, algo: str, changes: dict[str, Any], kinds: Sequence[str] = (), **of_task: Any
) -> Recipe:
    """Return the default recipe, overridden by those of `kinds`, by the task's own, by `of_task` and by `changes`."""
    check_choice("algorithm", algo, ALGORITHMS)
    files = [FOLDER / f"{name}.toml" for name in ("default", *kinds)]
    files += [file for file in FOLDER.glob("*-v*.toml") if file.stem == task_name]
    settings: dict[str, Any] = {}
    for file in files:
        settings |= _read_tables(file).get(algo, {})
    settings |= of_task
    recipe = recipe_from(settings | changes, algo)
    read = vars(recipe).keys() - (["penalty"] if "traffic" in kinds else [])
    unread = [
        name
        for name, value in changes.items()
        if name not in read and (value or _DEFAULTS[name]) and value != _DEFAULTS[name]
    ]
    learner = f'{algo.upper()} with the network "{recipe.network}"'
    if refused := [name for name in unread if name in recipe.refused]:
        raise InputError(f"{learner} does not take {', '.join(refused)}.")
    if ignored := [name for name in unread if changes[name] != settings.get(name) or isinstance(changes[name], bool)]:
        # No error, because a program may give the same settings to every task.
        warnings.warn(f"{learner} has no use for {', '.join(ignored)} on this task: that is ignored.", stacklevel=2)
    return recipe


def recipe_for(task: Task, algo: str, changes: dict[str, Any]) -> Recipe:
    """Return the recipe that trains on `task`, with `changes`."""
    scored = {"penalty": task.simulator(1).penalty} if task.has_grace else {}  # the score counts it
    # Under --set, a task keeps its recipe while that suits it.
    named = TASKS.get(split_changed_name(task.name)[0], task)
    is_alike = (kinds_of(named), named.control, named.objective) == (kinds_of(task), task.control, task.objective)
    recipe = load_recipe((named if is_alike else task).name, algo, changes, kinds_of(task), **scored)
    recipe.check_fits(task)
    return recipe


def kinds_of(task: Task) -> list[str]:
    """The recipes for a whole kind of task that apply to this one."""
    if task.has_stations:
        common = ["traffic" if task.has_traffic else "grace", "stations"]
        return common + [f"stations-{common[0]}"] * (task.control == "per_user" and task.n_blocks == 1)
    if task.interface.traffic:
        return ["traffic", *(["traffic-central"] if task.control == "central" else [])]
    if task.has_grace:
        return ["grace", *(["grace-neighbours"] if VirtualQueueRecipe.suits(task) else [])]
    by_contribution = task.control == "per_user" and task.objective in ("gee", "sum_rate")
    return ["neighbours"] if task.interface.neighbours and by_contribution and not task.has_targets else []


def read_settings(path: Path, algo: str) -> dict[str, Any]:
    """Return the settings that a user's recipe file gives for `algo`."""
    check_choice("algorithm", algo, ALGORITHMS)
    tables = _read_tables(path)
    if algo not in tables:
        raise InputError(f"{path} has no [{algo}] table.")
    return tables[algo]


def recipe_from(settings: dict[str, Any], algo: str) -> Recipe:
    """Build the recipe of the learner that the algorithm and the network name, from the settings that it has.

    The others are left out: recipe files and earlier run folders hold the settings of several learners together.
    """
    for name in settings:
        check_choice("recipe setting", name, _DEFAULTS)
    classes = RECIPE_CLASSES[check_choice("algorithm", algo, ALGORITHMS)]
    if check_choice("network", settings["network"], NETWORKS) not in classes:
        raise InputError(f"{algo.upper()} needs network = " + " or ".join(f'"{name}"' for name in classes) + ".")
    recipe_class = classes[settings["network"]]
    own = {setting.name for setting in dataclasses.fields(recipe_class)}
    return recipe_class(algo=algo, **{name: value for name, value in settings.items() if name in own})


def _read_tables(path: Path) -> dict[str, dict[str, Any]]:
    try:
        tables = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, UnicodeDecodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"Cannot read the recipe {path}: {error}") from error
    for name, table in tables.items():
        if name not in ALGORITHMS or not isinstance(table, dict):
            raise InputError(
                f"{path}: settings belong in a table such as [ppo] or [sac], but it has {name!r} at the top."
            )
    return tables
