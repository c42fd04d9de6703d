"""`ee-gym leaderboard`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from ee_gym.errors import InputError, check_choice
from ee_train.cli import options
from ee_train.cli.options import Fresh, Jobs, Json, Scheduler, Seed, StoreFolder, store_for, writable_folder
from ee_train.progress import note

DEFAULT_EPISODES = 25
_FOR_ONE_ROW = " It is for every --policy, or with NAME= in front for that row."


def leaderboard(
    tasks: Annotated[
        list[str] | None, typer.Option("--task", show_default="all", help="A task to score; may be repeated.")
    ] = None,
    policies: Annotated[
        list[str] | None,
        typer.Option("--policy", help="Add a row, as POLICY or NAME=POLICY; may be repeated. See ee-gym evaluate."),
    ] = None,
    built_in: Annotated[bool, typer.Option(help="Score the built-in policies.")] = True,
    episodes: Annotated[
        int | None,
        typer.Option(min=1, show_default=str(DEFAULT_EPISODES), help="Test episodes a task; large ones play a share."),
    ] = None,
    seed: Seed = 0,
    out: Annotated[
        Path | None, typer.Option(file_okay=False, help="Write JSON, Markdown, CSV, HTML and PNG to this folder.")
    ] = None,
    as_json: Json = False,
    check: Annotated[bool, typer.Option("--check", help="Recompute the published rows, and fail on drift.")] = False,
    against: Annotated[Path | None, typer.Option(help="Check this JSON file instead of the published one.")] = None,
    sample: Annotated[int | None, typer.Option(min=1, help="Check only this many rows, which --seed picks.")] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    store: StoreFolder = None,
    fresh: Fresh = False,
    wrappers: Annotated[list[str] | None, typer.Option("--wrapper", help=options.WRAPPER_HELP + _FOR_ONE_ROW)] = None,
    normalizers: Annotated[
        list[str] | None, typer.Option("--normalizer", help=options.NORMALIZER_HELP + _FOR_ONE_ROW)
    ] = None,
    levels: Annotated[list[str] | None, typer.Option("--power-levels", help=options.LEVELS_HELP + _FOR_ONE_ROW)] = None,
) -> None:
    """Score the baselines, the shipped agents and your own policies on the tasks."""
    from ee_train.leaderboard.compute import compute_board
    from ee_train.leaderboard.entries import extras_by_row, plan_entries
    from ee_train.leaderboard.publish import print_board, write_board
    from ee_train.terminal import printable

    extras = extras_by_row(policies or [], wrappers or [], normalizers or [], levels or [])
    if check:
        if policies or episodes or out or as_json or not built_in:
            raise InputError("--check takes its rows and sizes from the file; narrow it with --task or --sample only.")
        return _check(against, tasks or [], sample, seed, jobs, scheduler)
    if against or sample:
        raise InputError("--against and --sample go with --check.")
    episodes = episodes or DEFAULT_EPISODES
    entries = plan_entries(tasks or [], policies or [], built_in=built_in, extras=extras)
    if out:
        writable_folder(out)
    words = [word for task in tasks or [] for word in ("--task", task)]
    words += [word for policy in policies or [] for word in ("--policy", policy)]
    words += [word for name, given in extras.items() for word in given.flags(f"{name}=")]
    words += ["--episodes", str(episodes), "--seed", str(seed), *([] if built_in else ["--no-built-in"])]
    command = shlex.join(["ee-gym", "leaderboard", *words])
    board = compute_board(
        entries, episodes, seed, command=command, n_jobs=jobs, scheduler=scheduler, store=store_for(store, fresh)
    )
    if as_json:
        print(board.to_json(), end="")
    else:
        print_board(board)
    if out:
        write_board(board, out)
        note(f"Wrote {out / 'leaderboard.html'} and the other formats beside it.")
    for row in board.rows:
        for caution in row.cautions:
            note(printable(f"Warning: {row.policy} on {row.task}: {caution}"))
    if failed := [row for row in board.rows if row.error]:
        for row in failed:
            note(printable(f"Error: {row.policy} failed on {row.task}: {row.error}"))
        raise typer.Exit(1)


def _check(
    against: Path | None, tasks: list[str], sample: int | None, seed: int, jobs: int | None, scheduler: str | None
) -> None:
    from ee_train.leaderboard.board import read_board
    from ee_train.leaderboard.check import TOLERANCE, drift, entry_for, overview_drift, published_path, rows_to_check
    from ee_train.leaderboard.compute import compute_board
    from ee_train.terminal import printable

    published = read_board(against or published_path())
    for task in tasks:
        check_choice("published task", task, published.by_task())
    rows = rows_to_check(published, tasks, sample, seed)
    entries = [entry_for(row) for row in rows]
    recomputed = compute_board(entries, published.episodes, published.seed, n_jobs=jobs, scheduler=scheduler)
    lines = drift(rows, recomputed)
    if not lines and len(rows) == len(published.rows):
        lines = overview_drift(published, recomputed)
    for line in lines:
        print(printable(f"Drift: {line}"))
    if lines:
        raise typer.Exit(1)
    print(f"No drift: {len(rows)} of {len(published.rows)} rows were recomputed, and agree within {TOLERANCE:g}.")
