"""`ee-gym leaderboard`."""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from ee_baselines.tasks import task_name_in
from ee_gym import __version__
from ee_gym.errors import InputError, check_choice
from ee_train.cli import options
from ee_train.cli.options import Fresh, Jobs, Json, Scheduler, Seed, Settings, StoreFolder
from ee_train.entries.changes import changes_from_flags, set_flags, split_changed_name
from ee_train.leaderboard.board import PUBLISHED_EPISODES, Board, published_path, read_board
from ee_train.running.folders import store_for, writable_folder
from ee_train.running.progress import note

DEFAULT_EPISODES = 25


def leaderboard(
    tasks: Annotated[
        list[str] | None, typer.Option("--task", show_default="all", help="A task to score. Repeat it for several.")
    ] = None,
    policies: Annotated[
        list[str] | None,
        typer.Option("--policy", help=f"Add a row, as POLICY or NAME=POLICY. {options.SEEDS_HELP}"),
    ] = None,
    built_in: Annotated[bool, typer.Option(help="Include the built-in policies and the shipped agents.")] = True,
    episodes: Annotated[
        int | None,
        typer.Option(
            min=1,
            show_default=str(DEFAULT_EPISODES),
            help="The number of test episodes for each task. The large networks play a quarter of them.",
        ),
    ] = None,
    seed: Seed = 0,
    out: Annotated[
        Path | None,
        typer.Option(file_okay=False, help="Write JSON, Markdown, CSV, HTML, LaTeX and PNG to this folder."),
    ] = None,
    as_json: Json = False,
    check: Annotated[
        bool, typer.Option("--check", help="Compute the published rows again, and fail if any figure has changed.")
    ] = False,
    against: Annotated[
        Path | None, typer.Option(help="With --check, check this JSON file instead of the published one.")
    ] = None,
    sample: Annotated[
        int | None, typer.Option(min=1, help="With --check, check only this many rows, chosen at random by --seed.")
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    store: StoreFolder = None,
    fresh: Fresh = False,
    wrappers: options.Wrappers = None,
    normalizers: options.Normalizers = None,
    levels: options.PowerLevelsByRow = None,
    steps: Annotated[
        list[str] | None,
        typer.Option(
            "--training-steps", help="The number of slots that a policy was trained on." + options.FOR_ONE_ROW
        ),
    ] = None,
    published: Annotated[
        bool, typer.Option("--published", help="Print the published leaderboard, and compute nothing.")
    ] = False,
    tables: Annotated[bool, typer.Option("--tables", help="Print the full table of every task.")] = False,
    settings: Settings = None,
) -> None:
    """Score the baselines, the shipped agents and your own policies on the tasks."""
    from ee_train.leaderboard.publish import write_board
    from ee_train.leaderboard.terminal import print_board
    from ee_train.terminal import printable

    tasks, of_rows = tasks or [], {"policy": policies, "wrapper": wrappers, "normalizer": normalizers}
    of_rows |= {"power-levels": levels, "training-steps": steps}
    changes_rows = any(of_rows.values()) or episodes or settings or not built_in
    if check:
        if changes_rows or out or as_json or published:
            raise InputError("--check takes its rows and sizes from the file; narrow it with --task or --sample only.")
        return _check(against, tasks, sample, seed, jobs, scheduler)
    if against or sample:
        raise InputError("--against and --sample go with --check.")
    if published and (changes_rows or seed):
        raise InputError(
            f"--published plays nothing. To compare with it, leave it out and give --episodes {PUBLISHED_EPISODES}."
        )
    if published:
        board = _narrowed(read_board(published_path()), tasks)
    else:
        from ee_train.entries.flags import rows_from_flags
        from ee_train.leaderboard.compute import compute_board
        from ee_train.leaderboard.plan import plan_rows

        episodes = episodes or DEFAULT_EPISODES
        own, changes = rows_from_flags(*(texts or [] for texts in of_rows.values())), changes_from_flags(settings)
        plans = plan_rows(tasks, own, built_in=built_in, changes=changes)
        if out:
            writable_folder(out)
        words = [
            word
            for flag, texts in {"task": tasks, **of_rows}.items()
            for text in texts or []
            for word in (f"--{flag}", text)
        ]
        words += set_flags(changes)
        words += ["--episodes", str(episodes), "--seed", str(seed), *([] if built_in else ["--no-built-in"])]
        command, kept = shlex.join(["ee-gym", "leaderboard", *words]), store_for(store, fresh)
        board = compute_board(plans, episodes, seed, command=command, n_jobs=jobs, scheduler=scheduler, store=kept)
    if as_json:
        print(board.to_json(), end="")
    else:
        print_board(board, tables=tables or bool(tasks))
    if out:
        writable_folder(out)
        write_board(board, out)
        note(f"Wrote {out / 'leaderboard.html'} and the other formats beside it.")
    for row in board.rows:
        for caution in row.cautions:
            note(printable(f"Warning: {row.policy} on {row.task}: {caution}"))
    if failed := [row for row in board.rows if row.error]:
        for row in failed:
            note(printable(f"Error: {row.policy} failed on {row.task}: {row.error}"))
        raise typer.Exit(1)


def _narrowed(board: Board, tasks: list[str]) -> Board:
    unchanged = {name: split_changed_name(name)[0] for name in board.by_task()}
    names = [check_choice("published task", task_name_in(task), unchanged.values()) for task in tasks]
    rows = tuple(row for row in board.rows if unchanged[row.task] in names)
    return replace(board, rows=rows, overview=()) if names else board


def _check(
    against: Path | None, tasks: list[str], sample: int | None, seed: int, jobs: int | None, scheduler: str | None
) -> None:
    from ee_train.leaderboard.check import TOLERANCE, drift, overview_drift, plan_for, rows_to_check
    from ee_train.leaderboard.compute import compute_board
    from ee_train.terminal import printable

    published = read_board(against or published_path())
    plans = {row: plan_for(row) for row in rows_to_check(_narrowed(published, tasks), sample, seed)}
    rows = [row for row, plan in plans.items() if plan]
    recomputed = compute_board(
        list(filter(None, plans.values())), published.episodes, published.seed, n_jobs=jobs, scheduler=scheduler
    )
    if not published.widened_intervals:
        note("Intervals are not compared: this board's were made by an earlier method, too narrow for few episodes.")
    drifted = drift(rows, recomputed, intervals=published.widened_intervals)
    if not drifted and len(rows) == len(published.rows):
        drifted = overview_drift(published, recomputed)
    cause = (
        f"ee-gym {__version__} ships other weights under that name than this board of {published.ee_gym_version} played"
    )
    lines = [f"Replaced: {row.task} {row.policy}: {cause}" for row in plans if not plans[row]]
    for line in lines + [f"Drift: {line}" for line in drifted]:
        print(printable(line))
    if lines or drifted:
        raise typer.Exit(1)
    print(f"No drift: {len(rows)} of {len(published.rows)} rows were recomputed, and agree within {TOLERANCE:g}.")
