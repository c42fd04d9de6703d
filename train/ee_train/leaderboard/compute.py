"""From plans to a board: ranked rows, their paired differences and the overview."""

import dataclasses
import math
import shlex
import statistics
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import ee_gym
from ee_baselines import Record, mean_over_seeds, paired_difference, policy_names
from ee_baselines.scoring.intervals import same_episodes
from ee_baselines.scoring.result import figures_of
from ee_baselines.seeds import MAX_SEED
from ee_gym.errors import InputError, check_integer
from ee_gym.limits import MAX_BATCH
from ee_train.agents import describe
from ee_train.entries.changes import set_flags
from ee_train.entries.sources import Source, run_folder_of
from ee_train.frameworks.files import sb3_training, weights_file_at
from ee_train.leaderboard import provenance
from ee_train.leaderboard.board import Board, Difference, OverSeeds, Row, Training
from ee_train.leaderboard.cells import row_figures
from ee_train.leaderboard.overview import overviews
from ee_train.leaderboard.plan import Plan
from ee_train.leaderboard.scoring_jobs import play_plans
from ee_train.running.store import digest_files

OTHER_NETWORKS = (
    "The task gave this row other networks than the first: it changed during the run, or draws without a seed."
)

Scored = tuple[Row, list[Record]]  # a record for each training seed; none if the row failed


def compute_board(
    plans: list[Plan],
    episodes: int,
    seed: int,
    *,
    command: str = "",
    n_jobs: int | None = None,
    scheduler: str | None = None,
    store: Path | None = None,
) -> Board:
    """Score the plans. One that fails gets a row with the cause, and costs the others nothing."""
    check_integer("episodes", episodes, 1, MAX_BATCH)
    check_integer("seed", seed, 0, MAX_SEED)
    plans = [replace(each, episodes=each.episodes or math.ceil(episodes * each.episode_share)) for each in plans]
    runs = {plan: [_run_of(plan, place) for place in range(len(plan.policies))] for plan in plans}
    played = play_plans(plans, seed, n_jobs=n_jobs, scheduler=scheduler, store=store)
    scored: list[Scored] = []
    for task in dict.fromkeys(plan.task for plan in plans):
        own = [plan for plan in plans if plan.task == task]
        rows = [_score(plan, played[plan], runs[plan], seed) for plan in own]
        scored += _ranked_and_compared(_on_the_same_networks(rows), [runs[plan] for plan in own])
    rows_alone, machine = tuple(row for row, _ in scored), provenance.machine(scheduler)
    return Board(
        ee_gym.__version__, episodes, seed, command, machine, rows_alone, overviews(scored), provenance.commit()
    )


def _run_of(plan: Plan, place: int) -> dict[str, Any]:
    """What is known of one seed's training: all that its run folder says, or only what its user states."""
    policy = plan.policies[place]
    if folder := run_folder_of(policy.text, plan.task.named_task, policy.run):
        return describe(folder)
    file = None if policy.text in policy_names() else weights_file_at(Path(policy.text))
    digest = digest_files([file]) if file else None
    steps = dict.fromkeys(("steps", "reward_samples"), plan.training_steps)
    return {"algo": "", "seed": place, "method": "", "warm_start": None, "command": "", "digest": digest, **steps}


def _score(plan: Plan, outcomes: list[Record | str], runs: list[dict[str, Any]], seed: int) -> Scored:
    first = plan.policies[0] if plan.policies else Source(plan.name)
    words = ["ee-gym", "evaluate", "--task", plan.task.text, *set_flags(plan.task.changes)]
    words += ["--policy", first.text, *first.extras.flags(), "--episodes", str(plan.episodes), "--seed", str(seed)]
    row = Row(plan.task.name, plan.name, plan.kind, first.text, shlex.join(words), episodes=plan.episodes)
    records = [outcome for outcome in outcomes if isinstance(outcome, Record)]
    try:
        if error := plan.error or next((outcome for outcome in outcomes if isinstance(outcome, str)), ""):
            raise InputError(error)
        results = [figures_of(record) for record in records]
        figures = list(map(row_figures, results))
        over_seeds = _over_seeds(records, figures) if len(records) > 1 else None
    except InputError as error:
        return replace(row, error=str(error)), []
    is_trained = len(runs) > 1 or runs[0]["steps"] is not None or runs[0]["digest"] is not None
    names = {field.name for field in dataclasses.fields(Training)}
    training = tuple(
        Training(**{name: run[name] for name in names & run.keys()}, score=own["score"], source=policy.text)
        for policy, run, own in zip(plan.policies, runs, figures, strict=True)
        if is_trained
    )
    cautions = (
        *dict.fromkeys(caution for result in results for caution in result["cautions"]),
        *_seed_cautions(training, figures),
    )
    if records[0].local is not None:
        figures[0]["local"] = all(record.local for record in records)
    return replace(row, training=training, cautions=cautions, over_seeds=over_seeds, **figures[0]), records


def _over_seeds(records: list[Record], figures: list[dict[str, Any]]) -> OverSeeds:
    names = {field.name for field in dataclasses.fields(OverSeeds)} & figures[0].keys() - {"score", "interval"}
    known = {name: [each[name] for each in figures if each[name] is not None] for name in names}
    means: dict[str, Any] = {name: statistics.fmean(values) if values else None for name, values in known.items()}
    return OverSeeds(*mean_over_seeds(records), **means)


def _seed_cautions(training: tuple[Training, ...], figures: list[dict[str, Any]]) -> list[str]:
    cautions = []
    files = (weights_file_at(Path(run.source)) for run in training if run.source)
    by_sb3 = [facts for file in files if file and (facts := sb3_training(file))]
    lengths = {run.planned_steps for run in by_sb3}, {run.updates for run in by_sb3 if run.seed is None} - {None}
    if any(len(values) > 1 for values in ({(run.method, run.steps) for run in training}, *lengths)):
        cautions.append("Its seeds were not trained alike, so their mean is that of no one method.")
    digests, objectives = [run.digest for run in training if run.digest], [each["objective"] for each in figures]
    if _has_twins(digests or objectives):
        cautions.append("Two of its seeds are the same agent, so its interval is too narrow.")
    if _has_twins(run.start_time_ns for run in by_sb3) or _has_twins(run.seed for run in by_sb3):
        cautions.append(
            "Two of its agents are checkpoints of one training run, or share a seed, so its interval is too narrow."
        )
    return cautions


def _has_twins(values: Iterable[object]) -> bool:
    known = [value for value in values if value is not None]
    return len(set(known)) < len(known)


def _on_the_same_networks(scored: list[Scored]) -> list[Scored]:
    """Fail the rows to which a user's task gave other networks than to its first."""
    first = next((records[0] for _, records in scored if records), None)
    return [
        (Row(row.task, row.policy, row.kind, row.source, row.command, OTHER_NETWORKS, episodes=row.episodes), [])
        if first
        and records
        and len(records[0].episodes) == len(first.episodes)
        and not same_episodes(records[0], first)
        else (row, records)
        for row, records in scored
    ]


def _ranked_and_compared(scored: list[Scored], runs: list[list[dict[str, Any]]]) -> list[Scored]:
    """Sort one task's rows, and pair each ranked one that is not analytic with the best that is."""

    def rank(pair: Scored) -> tuple[bool, bool, float]:
        return not pair[1], not pair[0].ranked, -round(pair[0].as_method().score or 0.0, 6)

    best = next((pair for pair in sorted(scored, key=rank) if pair[0].kind == "analytic" and pair[0].ranked), None)
    compared = []
    for (row, records), own_runs in zip(scored, runs, strict=True):
        if best and row.ranked and row.kind != "analytic" and same_episodes(records[0], best[1][0]):
            rule = best[0].policy
            of_first, of_all = (Difference(rule, *paired_difference(each, best[1])) for each in (records[0], records))
            levels = [run.get("baselines", {}).get(rule) for run in own_runs]
            training = tuple(
                replace(run, rule_on_curve=level) for run, level in zip(row.training, levels, strict=False)
            )
            over_seeds = row.over_seeds and replace(row.over_seeds, versus=of_all)
            row = replace(row, versus=of_first, training=training, over_seeds=over_seeds)
        compared.append((row, records))
    return sorted(compared, key=rank)
