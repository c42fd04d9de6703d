"""From entries to a board: ranked rows, their paired differences and the overview."""

import contextlib
import importlib.metadata
import math
import platform
import shlex
from dataclasses import replace
from pathlib import Path

from ee_baselines import Record, paired_difference, summarize
from ee_baselines.scoring.result import same_episodes
from ee_baselines.seeds import MAX_SEED
from ee_gym.errors import InputError, check_integer
from ee_gym.limits import MAX_BATCH
from ee_train.leaderboard.board import Board, Difference, Row, Training
from ee_train.leaderboard.cells import figures_of
from ee_train.leaderboard.entries import Entry
from ee_train.leaderboard.overview import overviews
from ee_train.leaderboard.pieces import Match, play_matches

_TRAINING_FACTS = ("algo", "seed", "steps", "reward_samples", "method", "warm_start", "command")

Scored = tuple[Row, Record | None]


def compute_board(
    entries: list[Entry],
    episodes: int,
    seed: int,
    *,
    command: str = "",
    n_jobs: int | None = None,
    scheduler: str | None = None,
    store: Path | None = None,
) -> Board:
    """Score the entries. One that fails gets a row with the cause, and costs the others nothing."""
    check_integer("episodes", episodes, 1, MAX_BATCH)
    check_integer("seed", seed, 0, MAX_SEED)
    entries = [replace(each, episodes=each.episodes or math.ceil(episodes * each.episode_share)) for each in entries]
    matches = [match for entry in entries for match in _matches(entry)]
    played = play_matches(matches, seed, n_jobs=n_jobs, scheduler=scheduler, store=store)
    scored: list[Scored] = []
    for task in dict.fromkeys(entry.task for entry in entries):
        own = [entry for entry in entries if entry.task == task]
        rows = [_score(entry, [played[match] for match in _matches(entry)], seed) for entry in own]
        scored += _ranked_and_compared(_on_the_same_networks(rows) if task.runs_code else rows)
    return Board(
        importlib.metadata.version("ee-gym"),
        episodes,
        seed,
        command,
        _machine(scheduler),
        tuple(row for row, _ in scored),
        overviews([(row, record) for row, record in scored if record]),
    )


def _matches(entry: Entry) -> list[Match]:
    episodes = check_integer("episodes", entry.episodes, 1, MAX_BATCH)
    return [Match(entry.task, player.policy, episodes) for player in entry.players]


def _score(entry: Entry, outcomes: list[Record | str], seed: int) -> Scored:
    words = ["ee-gym", "evaluate", "--task", entry.task.text, "--policy", entry.source]
    words += entry.players[0].policy.extras.flags() if entry.players else []
    words += ["--episodes", str(entry.episodes), "--seed", str(seed)]
    row = Row(entry.task.text, entry.name, entry.kind, entry.source, shlex.join(words), episodes=entry.episodes)
    if error := entry.error or next((outcome for outcome in outcomes if isinstance(outcome, str)), ""):
        return replace(row, error=error), None
    records = [outcome for outcome in outcomes if isinstance(outcome, Record)]
    try:
        results = [summarize(record) for record in records]
    except InputError as error:
        return replace(row, error=str(error)), None
    training = tuple(
        Training(**{name: run[name] for name in _TRAINING_FACTS}, score=result.score)
        for player, result in zip(entry.players, results, strict=True)
        if (run := player.run)
    )
    return replace(row, training=training, cautions=results[0].cautions, **figures_of(results[0])), records[0]


def _on_the_same_networks(scored: list[Scored]) -> list[Scored]:
    """Fail the rows to which a user's task gave other networks than to its first."""
    first = next((record for _, record in scored if record), None)
    cause = "The task gave this row other networks than the first: it changed during the run, or draws without a seed."
    return [
        (Row(row.task, row.policy, row.kind, row.source, row.command, cause, episodes=row.episodes), None)
        if first and record and not same_episodes(record, first)
        else (row, record)
        for row, record in scored
    ]


def _ranked_and_compared(scored: list[Scored]) -> list[Scored]:
    """Sort one task's rows, and pair each ranked one that is not analytic with the best that is."""
    ordered = sorted(scored, key=lambda pair: (not pair[1], not pair[0].ranked, -round(pair[0].score or 0.0, 6)))
    best = next(((row, record) for row, record in ordered if row.kind == "analytic" and row.ranked and record), None)
    return [
        (replace(row, versus=Difference(best[0].policy, *paired_difference(record, best[1]))), record)
        if best and record and row.ranked and row.kind != "analytic" and same_episodes(record, best[1])
        else (row, record)
        for row, record in ordered
    ]


def _machine(scheduler: str | None) -> str:
    if scheduler:
        return "timed on one thread of a Dask worker"
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return f"timed on one core of {processor}"
