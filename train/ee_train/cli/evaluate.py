"""`ee-gym evaluate`."""

import json
import warnings
from typing import Annotated

import typer

from ee_train.cli.options import Json, Normalizer, PolicyName, PowerLevels, Seed, Settings, TaskName, Wrapper
from ee_train.running.progress import note, progress_bar


def evaluate(
    task: TaskName,
    policy: PolicyName,
    episodes: Annotated[int, typer.Option(min=1, help="The number of episodes to play.")] = 100,
    seed: Seed = 0,
    as_json: Json = False,
    wrapper: Wrapper = None,
    normalizer: Normalizer = None,
    power_levels: PowerLevels = None,
    split: Annotated[
        str,
        typer.Option(help="Which episodes to play: tune while you make design choices, and test for your report."),
    ] = "test",
    settings: Settings = None,
) -> None:
    """Score one policy on one task."""
    from rich.console import Console

    import ee_baselines
    from ee_gym.errors import InputError
    from ee_train import SHIPPED_AGENTS
    from ee_train.agents import agents_task_name, shipped_runs
    from ee_train.entries.changes import changed_name, changed_task, changes_from_flags
    from ee_train.entries.flags import seeds_in
    from ee_train.entries.importing import running_user_code
    from ee_train.entries.resolve import Extras, resolve_policy, resolve_task
    from ee_train.leaderboard.cells import figure_cells, row_figures, tuning_remark
    from ee_train.terminal import text_table

    if (seeds := seeds_in(policy)) != [policy]:
        raise InputError(
            f"{policy} is a folder of agents. Did you mean {seeds[0]}? `ee-gym leaderboard` takes them all."
        )
    extras, changes = Extras(wrapper, normalizer, power_levels), changes_from_flags(settings)
    with running_user_code(), warnings.catch_warnings(record=True) as warned:
        warnings.filterwarnings("always", module="ee_train")
        chosen = changed_task(resolve_task(task), changes)
        player = resolve_policy(policy, chosen, extras)
        with progress_bar("Episodes") as progress:
            result = ee_baselines.evaluate(
                player, chosen, episodes, seed, split=split, progress=progress, **extras.keywords()
            )
    for message in dict.fromkeys(str(warning.message) for warning in warned):
        note(f"Warning: {message}")
    if remark := tuning_remark(result.tuned_on, chosen.name):
        note(f"{policy}: {remark}. `ee-gym tune` tunes them for this task.")
    task, trained_on = changed_name(task, changes), agents_task_name(chosen)
    if policy in SHIPPED_AGENTS and trained_on != chosen.name:
        note(f"{policy} was trained on {trained_on}. `ee-gym train` trains an agent for this task.")
    if policy in SHIPPED_AGENTS and len(runs := shipped_runs(trained_on, policy)) > 1:
        note(f"{policy} plays the best of {len(runs)} training seeds on tuning episodes. The board has their mean.")
    if as_json:
        asked = {"task": task, "policy": policy, "episodes": episodes, "seed": seed, "split": split}
        print(json.dumps(result.to_dict() | asked))
    else:
        cells = figure_cells(row_figures(vars(result)))
        if result.local is not None:
            cells["Local"] = "yes" if result.local else "no: it sees more than its own user's observation"
        Console().print(text_table((task if split == "test" else f"{task}, {split} episodes", policy), cells.items()))
