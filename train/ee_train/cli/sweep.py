"""`ee-gym sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from ee_gym.errors import InputError
from ee_train.cli import options
from ee_train.cli.options import Fresh, Jobs, Scheduler, Seed, Settings, StoreFolder, TaskName
from ee_train.running.folders import store_for, writable_folder
from ee_train.running.progress import note


def sweep(
    task: TaskName,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=A,B,C",
            help="The environment keyword to vary and its values, such as min_rate=0.5,1,2 or "
            "traffic.packets_per_s=20,40,80.",
        ),
    ],
    policies: Annotated[
        list[str], typer.Option("--policy", help=f"Add a curve, as POLICY or NAME=POLICY. {options.SEEDS_HELP}")
    ],
    out: Annotated[
        Path, typer.Option(file_okay=False, help="The folder for sweep.csv, sweep.pdf and rates_cdf.pdf.")
    ] = Path("sweep"),
    episodes: Annotated[int, typer.Option(min=1, help="The number of test episodes at each value.")] = 100,
    seed: Seed = 0,
    settings: Settings = None,
    tune: Annotated[bool, typer.Option("--tune", help="Tune the built-in heuristics again at each value.")] = False,
    plot: Annotated[
        list[str] | None,
        typer.Option(
            metavar="METRIC",
            show_default="six that suit the task",
            help="A column of sweep.csv to draw, such as gee_bit_per_j or energy_saved_share. Repeat it for several.",
        ),
    ] = None,
    against: Annotated[
        str | None,
        typer.Option(metavar="METRIC", help="Put this metric on the horizontal axis, to draw a trade-off curve."),
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    store: StoreFolder = None,
    fresh: Fresh = False,
    wrappers: options.Wrappers = None,
    normalizers: options.Normalizers = None,
    levels: options.PowerLevelsByRow = None,
) -> None:
    """Score policies at each value of one keyword, and draw the curves and the CDF of the users' rates."""
    from ee_train.entries.changes import changes_from_flags, points_from_flag
    from ee_train.entries.flags import rows_from_flags
    from ee_train.entries.sources import task_source
    from ee_train.sweeps.compute import compute_sweep
    from ee_train.sweeps.plan import plan_sweep
    from ee_train.sweeps.report import print_sweep, problems, write_sweep

    if len(vary) > 1:
        raise InputError("A sweep varies one keyword. Fix the others with --set, and run a sweep for each setting.")
    source, values = task_source(task, changes_from_flags(settings)), points_from_flag(vary[0])
    curves = rows_from_flags(policies, wrappers or [], normalizers or [], levels or [])
    named = [name.strip() for text in plot or [] for name in text.split(",")]
    plan = plan_sweep(source, values, curves, episodes, seed, tune=tune, plot=named, against=against)
    writable_folder(out)
    rows = compute_sweep(plan, n_jobs=jobs, scheduler=scheduler, store=store_for(store, fresh))
    write_sweep(rows, plan, out)
    print_sweep(rows, plan)
    for problem in problems(rows):
        note(f"Warning: {problem}")
    note(f"Wrote sweep.csv, sweep.pdf and rates_cdf.pdf to {out}.")
    if {row.policy for row in rows} != {row.policy for row in rows if not row.error}:
        raise typer.Exit(1)
