"""The table of Nasir and Guo (Asilomar 2020) beside our rows on `Cellular-v0`."""

import collections
import dataclasses
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rich.console import Console

import ee_baselines
from ee_baselines.policies.tuned import tuned_parameters
from ee_baselines.scoring.playing import played_slots
from ee_gym import formulas
from ee_train.running.jobs import run_jobs
from ee_train.running.progress import progress_bar
from ee_train.studies.catalogue import NASIR_GUO, NASIR_GUO_RATES, NASIR_GUO_SIZES
from ee_train.studies.report import write_csv
from ee_train.studies.sweep import estimate_from
from ee_train.terminal import text_table

_TASK = "cellular-rate-team-v0"
_MAX_SINR = 1000.0  # their cap is a hard one
_AGREEMENT = 0.05  # relative
_DRAWS_PER_PIECE = 50
_SLOTS = {"fp-late": 2, "pricing": 10}  # a row is measured in the last, once it has a past


class PolicyJob(NamedTuple):
    """One policy on some of the draws. Draw i has the same positions and shadowing for every policy."""

    policy: str
    n_cells: int
    n_links: int
    seed: int
    first: int
    draws: int


class Cell(NamedTuple):
    """An entry of the table in bit/s/Hz a link: our mean, the half width of its 95% interval, and their figure."""

    policy: str
    n_cells: int
    n_links: int
    mean: float
    margin: float
    paper: float | None


def measure(draws: int, seed: int, **job_options: Any) -> list[Cell]:
    """Return the table, row by row. `job_options` go to `run_jobs`."""
    jobs = [
        PolicyJob(policy, *size, seed, first, min(_DRAWS_PER_PIECE, draws - first))
        for policy in NASIR_GUO_RATES
        for size in NASIR_GUO_SIZES
        for first in range(0, draws, _DRAWS_PER_PIECE)
    ]
    with progress_bar("Cellular networks") as progress:
        sums = np.array(run_jobs(play_job, jobs, progress=progress, **job_options))
    totals = sums.reshape(len(NASIR_GUO_RATES), len(NASIR_GUO_SIZES), -1, 2).sum(axis=2)
    return [
        Cell(policy, *size, float(mean), float(margin), paper)
        for (policy, (_, stated)), row in zip(NASIR_GUO_RATES.items(), totals, strict=True)
        for size, mean, margin, paper in zip(NASIR_GUO_SIZES, *estimate_from(row.T, draws), stated, strict=True)
    ]


def play_job(job: PolicyJob) -> list[float]:
    """Return the sum and the sum of squares, over the draws, of the mean rate of a link under the hard cap."""
    named = ee_baselines.get_task(_TASK)
    task = named.replace(NASIR_GUO, n_cells=job.n_cells, n_users=job.n_links, episode_length=_SLOTS.get(job.policy, 1))
    if job.policy != "pricing":
        task = dataclasses.replace(task.replace(NASIR_GUO, neighbours=0), control="central")
    policy = ee_baselines.make_policy(job.policy, task, **tuned_parameters(named, job.policy))
    seeds = ee_baselines.episode_seeds("test", job.seed, job.draws, job.first)
    ((net, outcome, _),) = collections.deque(played_slots(policy, task, task.simulator(job.draws), seeds), maxlen=1)
    rates = formulas.rate(np.minimum(net.replace(phi=0.0).sinr(outcome.powers), _MAX_SINR)).mean(axis=(1, 2))
    return [float(rates.sum()), float(rates @ rates)]


def write_table(cells: list[Cell], draws: int, folder: Path) -> None:
    """Write nasir-guo.csv."""
    write_csv(folder / f"{NASIR_GUO}.csv", [cell._asdict() | {"unit": "bit/s/Hz"} for cell in cells], draws)


def print_table(cells: list[Cell]) -> None:
    """Print our rows above theirs, and name each figure of theirs that ours does not meet."""
    console, rows = Console(highlight=False), []
    for policy, (their_name, stated) in NASIR_GUO_RATES.items():
        rows.append([policy, *(f"{cell.mean:.2f} ± {cell.margin:.2f}" for cell in cells if cell.policy == policy)])
        if their_name:
            rows.append([f"  {their_name}", *(f"{paper:.2f}" if paper else "" for paper in stated)])
    headings = ["Cells, links", *(f"{n_cells}, {n_links}" for n_cells, n_links in NASIR_GUO_SIZES)]
    title = "Nasir and Guo's table: bit/s/Hz a link, with the SINR capped at 30 dB"
    console.print(text_table(headings, rows, title=title, figures=True), "")
    for line in disagreements(cells) or [
        f"Each figure of theirs is within {_AGREEMENT:.0%} of ours, or in its interval."
    ]:
        console.print(line)


def disagreements(cells: list[Cell]) -> list[str]:
    """Describe the figures of theirs that are over 5% from ours and outside its interval, but for their agent's."""
    return [
        f"Does not agree: {cell.policy} on {cell.n_links} links gives {cell.mean:.2f}, "
        f"{cell.mean / cell.paper - 1:+.0%} from their {cell.paper:.2f}."
        for cell in cells
        if cell.paper
        and cell.policy != "pricing"
        and abs(cell.mean - cell.paper) > max(cell.margin, _AGREEMENT * cell.paper)
    ]
