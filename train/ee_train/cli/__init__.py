"""The `ee-gym` command. Each command imports what it needs when it runs, so that help comes at once."""

import sys
import warnings
from typing import Annotated

import typer

from ee_gym import __version__
from ee_gym.errors import InputError
from ee_train.cli import evaluate, leaderboard, listing, render, reproduce, solve, sweep, train, tune
from ee_train.running.progress import note

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command("list")(listing.list_names)
app.command()(evaluate.evaluate)
app.command()(leaderboard.leaderboard)
app.command()(sweep.sweep)
app.command()(reproduce.reproduce)
app.command()(tune.tune)
app.command()(train.train)
app.command()(solve.solve)
app.command()(render.render)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"ee-gym {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Environments, baselines and a leaderboard for energy-efficient wireless power control."""


def main(arguments: list[str] | None = None) -> None:
    """Run the command line and exit: with 0, with 2 for bad input, or with 1 if the work failed."""
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")  # a narrow code page must not cost a finished result
    # joblib replaces a worker that idled or grew, and no work is lost.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs were given")
    try:
        app(arguments, prog_name="ee-gym")
    except (InputError, OSError) as error:
        note(f"Error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
