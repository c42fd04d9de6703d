"""`ee-gym reproduce`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ee_gym.errors import check_choice
from ee_train.cli.options import Fresh, Jobs, Scheduler, Seed, StoreFolder
from ee_train.running.folders import store_for, writable_folder
from ee_train.running.progress import note


def reproduce(
    only: Annotated[
        list[str] | None,
        typer.Option(
            show_default="all",
            help="Compute only this result: figure1 to figure5, table2 or nasir-guo. Repeat it for several.",
        ),
    ] = None,
    draws: Annotated[
        int, typer.Option(min=2, help="The number of random networks at each point. The paper uses 50,000.")
    ] = 250,
    seed: Seed = 0,
    out: Annotated[Path, typer.Option(file_okay=False, help="The folder for the plots and data.")] = Path(
        "reproduction"
    ),
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    store: StoreFolder = None,
    fresh: Fresh = False,
) -> None:
    """Reproduce Figures 1–5 and Table II of Zappone et al., and the table of Nasir and Guo."""
    from ee_train.studies.catalogue import NASIR_GUO, STUDIES

    known = [*STUDIES, NASIR_GUO]
    chosen = [check_choice("study", name, known) for name in dict.fromkeys(only or known)]
    names = [name for name in chosen if name in STUDIES]
    writable_folder(out)

    from ee_train.studies import nasir_guo
    from ee_train.studies.report import print_comparison, write_data, write_study
    from ee_train.studies.sweep import sweep

    job_options: dict[str, Any] = {"n_jobs": jobs, "scheduler": scheduler, "store": store_for(store, fresh)}
    estimates = sweep([STUDIES[name] for name in names], draws, seed, **job_options)
    cells = nasir_guo.measure(draws, seed, **job_options) if NASIR_GUO in chosen else []
    write_data(names, estimates, draws, seed, out, [cell._asdict() for cell in cells])
    for name in names:
        write_study(name, estimates, draws, out)
    print_comparison(names, estimates)
    if cells:
        nasir_guo.write_table(cells, draws, out)
        nasir_guo.print_table(cells)
    note(f"Wrote the plots and data to {out}.")
