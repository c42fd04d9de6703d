"""Playing a leaderboard's rows in pieces, and joining the pieces into rows."""

import contextlib
import importlib.metadata
import math
import platform
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import ee_baselines
from ee_baselines import Record, Task, paired_difference, summarize
from ee_baselines.scoring import EPISODES_PER_GROUP
from ee_baselines.seeds import MAX_SEED
from ee_gym.errors import InputError, check_integer
from ee_gym.limits import MAX_BATCH
from ee_train import SHIPPED_AGENT
from ee_train.jobs import run_jobs
from ee_train.leaderboard.board import Board, Difference, Row, Training
from ee_train.leaderboard.cells import figures_of
from ee_train.leaderboard.entries import RUN_SUFFIX, Entry
from ee_train.origin import Origin, restored
from ee_train.progress import progress_bar
from ee_train.resolve import resolve_policy, resolve_task
from ee_train.user_code import cause_of
from ee_train.warm_up import WARM_UPS, box_search

_TRAINING_FACTS = ("algo", "seed", "steps", "reward_samples", "method", "warm_start", "command")


class Piece(NamedTuple):
    """Some test episodes of one policy on one task."""

    task: Origin
    policy: Origin
    seed: int
    first: int
    stop: int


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
    spans = [(first, min(first + EPISODES_PER_GROUP, episodes)) for first in range(0, episodes, EPISODES_PER_GROUP)]

    def pieces_of(entry: Entry) -> list[list[Piece]]:
        return [[Piece(entry.task, player.origin, seed, *span) for span in spans] for player in entry.players]

    pieces = list(dict.fromkeys(piece for entry in entries for player in pieces_of(entry) for piece in player))
    with progress_bar("Scoring") as progress:
        played = run_jobs(
            play_piece,
            pieces,
            n_jobs=n_jobs,
            scheduler=scheduler,
            store=store,
            progress=progress,
            together=lambda piece: (piece.task, piece.first),  # they share the reference's solves
            keep=lambda outcome: "record" in outcome,
            warm_ups=[*WARM_UPS, box_search] if any(entry.source == "optimum" for entry in entries) else WARM_UPS,
        )
    outcomes = dict(zip(pieces, played, strict=True))
    rows = []
    for task in dict.fromkeys(entry.task for entry in entries):
        scored = [
            _score(entry, [[outcomes[piece] for piece in player] for player in pieces_of(entry)], episodes, seed)
            for entry in entries
            if entry.task == task
        ]
        rows += _ranked_and_compared(scored)
    return Board(importlib.metadata.version("ee-gym"), episodes, seed, command, _machine(scheduler), tuple(rows))


def play_piece(piece: Piece) -> dict[str, Any]:
    """Return `{"record": …}`, or `{"error": cause}` if the policy or the task fails."""
    try:
        with restored(piece.task, piece.policy):
            task = resolve_task(piece.task.text)
            policy = _policy(piece.policy, task)
            record = ee_baselines.play(policy, task, episodes=range(piece.first, piece.stop), seed=piece.seed)
    except (Exception, SystemExit) as error:
        return {"error": cause_of(error)}
    return {"record": record.to_dict()}


def _policy(origin: Origin, task: Task) -> Any:
    name, _, index = origin.text.partition(RUN_SUFFIX)
    if name == SHIPPED_AGENT and index and not origin.folder:
        from ee_train.agents import shipped_runs

        return resolve_policy(str(shipped_runs(task.name)[int(index)]), task)
    return resolve_policy(origin.text, task)


def _score(entry: Entry, outcomes: list[list[dict[str, Any]]], episodes: int, seed: int) -> tuple[Row, Record | None]:
    options = ["--task", entry.task.text, "--policy", entry.source, "--episodes", str(episodes), "--seed", str(seed)]
    row = Row(entry.task.text, entry.name, entry.kind, entry.source, shlex.join(["ee-gym", "evaluate", *options]))
    if error := entry.error or next(
        (piece["error"] for player in outcomes for piece in player if "error" in piece), ""
    ):
        return replace(row, error=error), None
    records = [Record.join([Record.from_dict(piece["record"]) for piece in player]) for player in outcomes]
    try:
        results = [summarize(record) for record in records]
    except InputError as error:
        return replace(row, error=str(error)), None
    training = tuple(
        Training(**{name: run[name] for name in _TRAINING_FACTS}, score=result.score)
        for player, result in zip(entry.players, results, strict=True)
        if (run := player.run)
    )
    return replace(row, training=training, **figures_of(results[0])), records[0]


def _ranked_and_compared(scored: list[tuple[Row, Record | None]]) -> list[Row]:
    """Sort one task's rows, and pair each one that is not analytic with the best that is."""
    ranked = sorted(scored, key=lambda pair: math.inf if pair[0].score is None else -round(pair[0].score, 6))
    best = next(((row, record) for row, record in ranked if row.kind == "analytic" and record), None)
    return [
        replace(row, versus=Difference(best[0].policy, *paired_difference(record, best[1])))
        if best and record and row.kind != "analytic"
        else row
        for row, record in ranked
    ]


def _machine(scheduler: str | None) -> str:
    if scheduler:
        return "timed on one thread of a Dask worker"
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return f"timed on one core of {processor}"
