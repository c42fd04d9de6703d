"""`ee-gym evaluate`."""

import contextlib
import json
import sys
from typing import Annotated

import typer

from ee_train.cli.options import Json, PolicyName, Seed, TaskName
from ee_train.progress import progress_bar


def evaluate(
    task: TaskName,
    policy: PolicyName,
    episodes: Annotated[int, typer.Option(min=1, help="Test episodes to play.")] = 100,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Score one policy on one task."""
    from rich.console import Console

    import ee_baselines
    from ee_train.leaderboard.cells import figure_cells, figures_of
    from ee_train.resolve import resolve_policy, resolve_task
    from ee_train.terminal import text_table
    from ee_train.user_code import blaming_user_code

    with (
        blaming_user_code(),
        contextlib.redirect_stdout(sys.stderr),
    ):  # what a user's policy prints is no part of the result
        chosen = resolve_task(task)
        player = resolve_policy(policy, chosen)
        with progress_bar("Episodes") as progress:
            result = ee_baselines.evaluate(player, chosen, episodes=episodes, seed=seed, progress=progress)
    if as_json:
        print(json.dumps(result.to_dict() | {"task": task, "policy": policy, "episodes": episodes, "seed": seed}))
    else:
        cells = figure_cells(figures_of(result))
        Console().print(text_table((task, policy), cells.items()))
