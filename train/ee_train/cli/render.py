"""`ee-gym render`."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ee_gym.errors import InputError, check_number
from ee_train.cli.options import Normalizer, PolicyName, PowerLevels, Seed, Settings, TaskName, Wrapper
from ee_train.running.folders import writable_folder
from ee_train.running.progress import note, progress_bar

if TYPE_CHECKING:
    from ee_baselines import Task
    from ee_gym.rendering import Frame

MAX_SLOTS = 1_000  # Pillow keeps every frame of a GIF in memory, at 0.6 MB each


def render(
    task: TaskName,
    policy: PolicyName,
    out: Annotated[
        Path, typer.Option(dir_okay=False, help="The file to write: a .gif of the episode, or a .png of its last slot.")
    ] = Path("episode.gif"),
    slots: Annotated[int, typer.Option(min=1, max=MAX_SLOTS, help="Stop after this many slots of the episode.")] = 50,
    seed: Seed = 0,
    fps: Annotated[float, typer.Option(help="The number of frames per second, from 0.1 to 50.")] = 5.0,
    wrapper: Wrapper = None,
    normalizer: Normalizer = None,
    power_levels: PowerLevels = None,
    settings: Settings = None,
) -> None:
    """Draw a policy on the first test episode of a task. No display is needed."""
    from ee_gym.rendering.images import write_gif, write_png
    from ee_train.entries.changes import changed_task, changes_from_flags
    from ee_train.entries.importing import running_user_code
    from ee_train.entries.resolve import Extras, resolve_policy, resolve_task

    if out.suffix.lower() not in (".gif", ".png"):
        raise InputError(f"--out must end in .gif or .png, got {out}.")
    check_number("--fps", fps, 0.1, 50)  # viewers slow down a GIF that asks for more
    with running_user_code():
        chosen = changed_task(resolve_task(task), changes_from_flags(settings))
        extras = Extras(wrapper, normalizer, power_levels)
        player = resolve_policy(policy, chosen, extras)
        writable_folder(out.parent)
        frames = list(islice(_frames(player, chosen, seed, **extras.keywords()), slots))
    if out.suffix.lower() == ".png":
        write_png(out, frames[-1])
    else:
        with progress_bar("Frames") as progress:
            write_gif(out, frames, fps, progress)
    print(f"Wrote {out}")


def _frames(policy: Any, task: "Task", seed: int, **keywords: Any) -> Iterator["Frame"]:
    from ee_baselines import episode_seeds
    from ee_baselines.scoring.player import Player
    from ee_gym.envs.view import Display

    player = Player(policy, task, **keywords)
    for caution in player.cautions:
        note(f"Warning: {caution}")
    simulator, seeds = player.simulator(), episode_seeds("test", seed, 1)
    simulator.reset(seeds)
    display = Display(simulator, 0, "rgb_array")
    display.restart()
    for _, outcome, _ in player.slots(simulator, seeds, []):
        display.record(outcome)
        yield display.frame()
