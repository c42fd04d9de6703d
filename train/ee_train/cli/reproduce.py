"""`ee-gym reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from ee_gym.errors import check_choice
from ee_train.cli.options import Fresh, Jobs, Scheduler, Seed, StoreFolder, store_for, writable_folder
from ee_train.progress import note


def reproduce(
    only: Annotated[
        list[str] | None, typer.Option(show_default="all", help="figure1 … figure5 or table2; may be repeated.")
    ] = None,
    draws: Annotated[int, typer.Option(min=2, help="Random networks a point; the paper takes 50,000.")] = 250,
    seed: Seed = 0,
    out: Annotated[Path, typer.Option(file_okay=False, help="Folder for the plots and data.")] = Path("reproduction"),
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    store: StoreFolder = None,
    fresh: Fresh = False,
) -> None:
    """Reproduce the paper's Figures 1–5 and Table II, as plots and data."""
    from ee_train.studies.catalogue import STUDIES

    names = [check_choice("study", name, STUDIES) for name in dict.fromkeys(only or STUDIES)]
    writable_folder(out)

    from ee_train.studies.report import print_comparison, write_data, write_study
    from ee_train.studies.sweep import sweep

    studies = [STUDIES[name] for name in names]
    estimates = sweep(studies, draws, seed, n_jobs=jobs, scheduler=scheduler, store=store_for(store, fresh))
    write_data(names, estimates, draws, seed, out)
    for name in names:
        write_study(name, estimates, draws, out)
    print_comparison(names, estimates)
    note(f"Wrote the plots and data to {out}.")
