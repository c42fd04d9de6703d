"""`ee_train.sweep`, the sweep for Python programs."""

import json
import os
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from ee_baselines import get_task
from ee_baselines.scoring.metrics import METRICS
from ee_baselines.tasks import is_preset
from ee_gym.errors import InputError, check_integer
from ee_train.entries.changes import Changes, change_of, combined
from ee_train.entries.flags import Seeds, seeds_in
from ee_train.entries.held import Held
from ee_train.entries.resolve import Extras
from ee_train.entries.sources import Source, names_a_file, task_source
from ee_train.running.folders import store_for, writable_folder
from ee_train.sweeps.compute import compute_sweep
from ee_train.sweeps.plan import plan_sweep
from ee_train.sweeps.report import problems, table_rows, write_sweep


def sweep(
    task: Any,
    vary: Mapping[str, Iterable[Any]],
    policies: Any,
    episodes: int = 100,
    seed: int = 0,
    *,
    settings: Mapping[str, Any] | None = None,
    tune: bool = False,
    out: str | os.PathLike[str] | None = None,
    plot: str | Iterable[str] = (),
    against: str | None = None,
    wrapper: Any = None,
    power_levels: int | None = None,
    n_jobs: int | None = None,
    scheduler: str | None = None,
    store: str | os.PathLike[str] | None = None,
    fresh: bool = False,
) -> pd.DataFrame:
    """Score policies at each value of one keyword, and return the rows of `sweep.csv`.

    A policy that cannot play one value leaves a row with the reason in `error`, and a warning. Your own Python objects
    are played in this process, and their results are not stored.

    Args:
        task: anything that `--task` or `ee_baselines.evaluate` takes.
        vary: one keyword and its values, as in `{"traffic.packets_per_s": [20, 40, 80]}`.
        policies: a list of policies, or a dict from names to policies. A policy is anything that `--policy` or
            `evaluate` takes, or a function whose first parameter is named `task` and that builds the policy for each
            value. In a dict, a list holds the training seeds of one policy.
        episodes: how many test episodes each policy plays at each value.
        seed: picks the episodes, which are the same for all policies.
        settings: other keywords to change at every value, as `--set` does.
        tune: whether to tune the built-in heuristics again at each value.
        out: a folder for `sweep.csv`, `sweep.pdf` and `rates_cdf.pdf`. Without it, no file is written.
        plot: the metrics that `sweep.pdf` shows, in place of the usual six.
        against: a metric for the horizontal axis, in place of the keyword.
        wrapper, power_levels: as in `evaluate`. They apply to every policy, or as a dict to the policies that it names.
        n_jobs: the number of worker processes, by default one for each core.
        scheduler: the address of a Dask scheduler, whose workers then do the work.
        store: the folder in which finished work is kept, by default that of the command line.
        fresh: whether to compute everything again, and to keep nothing.
    """
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise InputError('vary must be a dict with one keyword and its values, such as {"min_rate": [0.5, 1, 2]}.')
    ((key, values),) = vary.items()
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"The values of {key} must be a list, got {values!r}.")
    if not isinstance(settings, Mapping | None):
        raise InputError(f"settings must be a dict of keywords, got {type(settings).__name__}.")
    plotted = [plot] if isinstance(plot, str) else list(plot)
    if (plotted or against) and out is None:
        raise InputError("plot and against choose what sweep.pdf shows, so they need a folder in out.")
    source = _task_source(task, combined(change_of(*each) for each in (settings or {}).items()))
    points, rows = [change_of(key, value) for value in values], _policy_rows(policies, wrapper, power_levels)
    plan = plan_sweep(source, points, rows, episodes, seed, tune=tune, plot=plotted, against=against)
    if out is not None:
        writable_folder(Path(out))
    found = compute_sweep(plan, n_jobs=n_jobs, scheduler=scheduler, store=store_for(store, fresh))
    if out is not None:
        write_sweep(found, plan, Path(out))
    for problem in problems(found):
        warnings.warn(problem, stacklevel=2)
    table = pd.DataFrame(table_rows(found, plan))
    numeric = table.columns.intersection([name + end for name in METRICS for end in ("", "_low", "_high")])
    return table.astype(dict.fromkeys(numeric, float))  # a column without any result would hold None, and not NaN


def _task_source(given: Any, changes: Changes) -> Source:
    if isinstance(given, str | os.PathLike):
        return task_source(os.fspath(given), changes)
    task, is_data = get_task(given), False
    if is_preset(task):
        return task_source(task.name, changes)
    with suppress(TypeError, ValueError):  # plain values on a built-in environment can go to workers and the store
        json.dumps([task.env, task.env_kwargs, task.training_kwargs, task.objective])
        is_data = type(task.scenario).__module__.startswith("ee_gym.")
    is_data = is_data and not any(map(names_a_file, task.env_kwargs.values()))
    return Source(task.name, runs_code=not is_data, held=Held(task, is_data)).changed(changes)


def _policy_rows(policies: Any, wrapper: Any, power_levels: Any) -> list[Seeds]:
    if not isinstance(policies, Mapping):
        listed = list(policies) if isinstance(policies, list | tuple) else [policies]
        policies = {_name_of(policy): policy for policy in listed}
        if len(policies) < len(listed):
            raise InputError("Two policies have the same name. Give them as a dict from names to policies.")
    for given in wrapper, power_levels:
        if isinstance(given, Mapping) and (unknown := [name for name in given if name not in policies]):
            raise InputError(f"{unknown[0]!r} names no policy of this sweep.")
    rows = []
    for name, policy in policies.items():
        own, levels = (given.get(name) if isinstance(given, Mapping) else given for given in (wrapper, power_levels))
        extras = Extras(own, None, None if levels is None else check_integer("power_levels", levels, 2))
        seeds: list[str | Held] = []
        for each in policy if isinstance(policy, list | tuple) else [policy]:
            seeds += seeds_in(os.fspath(each)) if isinstance(each, str | os.PathLike) else [Held(each)]
        if not seeds:
            raise InputError(f"The policy {name} is an empty list.")
        rows.append(Seeds(str(name), tuple((each, extras) for each in seeds)))
    return rows


def _name_of(policy: Any) -> str:
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    return getattr(policy, "__name__", type(policy).__name__)
