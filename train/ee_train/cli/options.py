"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

TaskName = Annotated[
    str,
    typer.Option(
        "--task",
        help="A task's name (see ee-gym list), an environment id, a file of recorded networks, or your own task as "
        "module:attribute.",
    ),
]
PolicyName = Annotated[
    str,
    typer.Option(
        "--policy",
        help="A built-in policy (see ee-gym list), a run folder, a Stable-Baselines3 .zip, an RL Zoo folder, a "
        "BenchMARL checkpoint, or your own policy as module:attribute.",
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a keyword of the task's environment, such as min_rate=2 or traffic.packets_per_s=40. Repeat it to "
        "change several.",
    ),
]
SEEDS_HELP = "Policies that share a name or a folder are the training seeds of one method."
_WRAPPER_HELP = "A function, given as module:attribute, that applies the Gymnasium wrappers used in training."
_NORMALIZER_HELP = "The saved VecNormalize statistics of a Stable-Baselines3 .zip. Loading this file runs code."
_LEVELS_HELP = "The number of discrete power levels that your function chooses from. A saved model knows its own."
FOR_ONE_ROW = " It applies to every --policy, or to one if you write NAME= in front."
Wrapper = Annotated[str | None, typer.Option("--wrapper", help=_WRAPPER_HELP)]
Normalizer = Annotated[str | None, typer.Option("--normalizer", help=_NORMALIZER_HELP)]
PowerLevels = Annotated[int | None, typer.Option("--power-levels", min=2, help=_LEVELS_HELP)]
Wrappers = Annotated[list[str] | None, typer.Option("--wrapper", help=_WRAPPER_HELP + FOR_ONE_ROW)]
Normalizers = Annotated[list[str] | None, typer.Option("--normalizer", help=_NORMALIZER_HELP + FOR_ONE_ROW)]
PowerLevelsByRow = Annotated[list[str] | None, typer.Option("--power-levels", help=_LEVELS_HELP + FOR_ONE_ROW)]
Seed = Annotated[int, typer.Option("--seed", min=0, help="The seed of the random draws.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of a table.")]
Jobs = Annotated[
    int | None, typer.Option("--jobs", min=1, show_default="all cores", help="The number of worker processes.")
]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
]
StoreFolder = Annotated[
    Path | None,
    typer.Option(
        "--store",
        file_okay=False,
        show_default="~/.cache/ee-gym/pieces",
        help="The folder that keeps finished work, so that an interrupted run can resume.",
    ),
]
Fresh = Annotated[bool, typer.Option("--fresh", help="Compute everything again, and keep nothing in the store.")]
