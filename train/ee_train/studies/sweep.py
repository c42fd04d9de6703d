"""Averaging each scheme over random networks, at each power budget."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import ee_baselines
import ee_gym
from ee_gym import Network
from ee_gym.errors import check_integer
from ee_gym.formulas import Array, dbm_to_watts
from ee_gym.limits import MAX_BATCH
from ee_train.running.jobs import run_jobs
from ee_train.running.progress import progress_bar
from ee_train.running.warm_up import WARM_UPS
from ee_train.studies.catalogue import Scheme, Study

DRAWS_PER_PIECE = 250


class SchemeJob(NamedTuple):
    """One scheme on some of the draws. Draw i is the same network for every scheme and budget."""

    scheme: Scheme
    budgets_dbw: tuple[int, ...]
    seed: int
    first: int
    draws: int


class Estimate(NamedTuple):
    """A mean over the draws at each budget, and the half width of its 95% interval."""

    mean: Array
    margin: Array


Estimates = dict[Scheme, dict[str, Estimate]]  # by scheme, then by quantity


def sweep(
    studies: Iterable[Study],
    draws: int,
    seed: int,
    *,
    n_jobs: int | None = None,
    scheduler: str | None = None,
    store: Path | None = None,
) -> Estimates:
    """Estimate every curve of the studies. A scheme that two of them show is solved once."""
    check_integer("draws", draws, 2, MAX_BATCH)
    budgets = {scheme: study.budgets_dbw for study in studies for scheme in study.curves.values()}
    jobs = [
        SchemeJob(scheme, budgets_dbw, seed, first, min(DRAWS_PER_PIECE, draws - first))
        for scheme, budgets_dbw in reversed(budgets.items())  # the slow ones first, so that cores finish together
        for first in range(0, draws, DRAWS_PER_PIECE)
    ]
    if not jobs:
        return {}
    with progress_bar("Solving") as progress:
        sums = run_jobs(
            solve_job,
            jobs,
            n_jobs=n_jobs,
            scheduler=scheduler,
            store=store,
            progress=progress,
            warm_ups=WARM_UPS,
        )
    estimates = {}
    for scheme in budgets:
        own = [part for job, part in zip(jobs, sums, strict=True) if job.scheme == scheme]
        estimates[scheme] = {
            name: estimate_from(np.sum([part[name] for part in own], axis=0), draws) for name in own[0]
        }
    return estimates


def solve_job(job: SchemeJob) -> dict[str, list[list[float]]]:
    """Return for each quantity its sum and its sum of squares over the draws, at each budget."""
    simulator = ee_gym.make_simulator(job.scheme.env, n_copies=job.draws, rate_fraction=job.scheme.rate_percent / 100)
    simulator.reset(ee_baselines.episode_seeds("test", job.seed, job.draws, job.first))
    measured = [
        _measure(job.scheme, simulator.network.replace(max_power=dbm_to_watts(budget_dbw + 30)))
        for budget_dbw in job.budgets_dbw
    ]
    values = {name: np.array([each[name] for each in measured], dtype=np.float64) for name in measured[0]}
    return {name: [rows.sum(axis=1).tolist(), (rows**2).sum(axis=1).tolist()] for name, rows in values.items()}


def _measure(scheme: Scheme, net: Network) -> dict[str, Array]:
    if scheme.method == "feasibility":
        return {"feasible": ee_baselines.is_feasible(net)}
    if scheme.method == "max_power":
        return _quality(net, np.broadcast_to(net.max_power[..., None] / net.n_blocks, net.alpha.shape))
    if scheme.method == "centralized":
        solved = ee_baselines.centralized(net, scheme.objective, drop_infeasible_targets=True, stopping=scheme.stopping)
    else:
        solved = ee_baselines.equilibrium(net, drop_infeasible_targets=True, stopping=scheme.stopping)
    return _quality(net, solved.powers) | {
        "iterations": solved.iterations,
        "targets_dropped": solved.targets_dropped,
        "targets_met": solved.targets_met,
        "not_converged": solved.status == "not_converged",
    }


def _quality(net: Network, powers: Array) -> dict[str, Array]:
    return {name: net.objective(name, powers) for name in ("gee", "min_ee", "min_rate")}


def estimate_from(sums: Array, draws: int) -> Estimate:
    """Turn a sum and a sum of squares over the draws into an estimate."""
    mean, mean_square = sums / draws
    return Estimate(mean, 1.96 * np.sqrt(np.maximum(mean_square - mean**2, 0.0)) / math.sqrt(draws - 1))
