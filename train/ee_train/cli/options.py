"""Options that several commands share."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from ee_gym.errors import InputError

TaskName = Annotated[
    str, typer.Option("--task", help="A task, an environment id, module:attribute or a file of recorded networks.")
]
PolicyName = Annotated[
    str,
    typer.Option(
        "--policy",
        help="A built-in policy, a run folder, an SB3 .zip, an RL Zoo folder, a BenchMARL checkpoint or "
        "module:attribute.",
    ),
]
WRAPPER_HELP = "module:attribute of a function that wraps one Gymnasium environment as in training."
NORMALIZER_HELP = "The saved VecNormalize of an SB3 .zip. Loading it runs code."
LEVELS_HELP = "A function answers with one of so many power levels; a model tells its own."
Wrapper = Annotated[str | None, typer.Option("--wrapper", help=WRAPPER_HELP)]
Normalizer = Annotated[str | None, typer.Option("--normalizer", help=NORMALIZER_HELP)]
PowerLevels = Annotated[int | None, typer.Option("--power-levels", min=2, help=LEVELS_HELP)]
Seed = Annotated[int, typer.Option("--seed", min=0, help="Seed of the random draws.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of a table.")]
Jobs = Annotated[int | None, typer.Option("--jobs", min=1, show_default="all cores", help="Worker processes.")]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
]
StoreFolder = Annotated[
    Path | None,
    typer.Option(
        "--store", file_okay=False, show_default="~/.cache/ee-gym/pieces", help="Where finished pieces are kept."
    ),
]
Fresh = Annotated[bool, typer.Option("--fresh", help="Neither reuse nor keep finished pieces.")]


def store_for(folder: Path | None, fresh: bool) -> Path | None:
    """Return the folder that --store and --fresh choose."""
    from ee_train.running.store import default_store

    return None if fresh else folder or default_store()


def writable_folder(folder: Path) -> None:
    """Make an output folder now, so that a bad path is found before the work and not after."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from error
