"""`ee-gym train`."""

import re
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from ee_train.cli.options import Jobs, Scheduler, Settings, TaskName
from ee_train.running.progress import note, progress_bar


def train(
    task: TaskName,
    algo: Annotated[
        str,
        typer.Option(
            help="The algorithm: ppo (ee-gym's own agent), ppo-mlp (standard PPO with an MLP), "
            "gnn (a graph neural network), sac, dqn, or BenchMARL's mappo or ippo."
        ),
    ] = "ppo",
    seed: Annotated[
        list[int] | None, typer.Option(min=0, show_default="0", help="The training seed. Repeat it for several runs.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            show_default="runs/TASK-ALGO-seedS", help="The run folder. With several seeds, each run goes to OUT/seedS."
        ),
    ] = None,
    steps: Annotated[
        int | None, typer.Option(min=1, show_default="the recipe's", help="The number of slots to train on.")
    ] = None,
    recipe: Annotated[
        Path | None, typer.Option(help="A TOML file that changes the task's recipe, which holds its hyperparameters.")
    ] = None,
    outage_target: Annotated[
        float | None,
        typer.Option(min=0, max=1, help="Adapt the penalty during training, to aim at this outage probability."),
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue from the run folder's checkpoint.")] = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    changed_keywords: Settings = None,
) -> None:
    """Train an agent, and print its run folder."""
    from ee_train.entries.resolve import resolve_task
    from ee_train.extras import require

    require("train", "Training")
    from ee_train.entries.changes import changed_task, changes_from_flags, set_flags
    from ee_train.entries.importing import running_user_code
    from ee_train.entries.sources import task_source
    from ee_train.learning.recipe import read_settings
    from ee_train.learning.training import plan_run
    from ee_train.running.jobs import run_jobs

    changes = changes_from_flags(changed_keywords)
    source, seeds = task_source(task, changes), list(dict.fromkeys(seed or [0]))
    with running_user_code():
        chosen = changed_task(resolve_task(task), changes)
        chosen.simulator(1).reset([0])
    settings = read_settings(recipe, algo) if recipe else {}
    settings |= _given(steps=steps, outage_target=outage_target)
    folders, plans = [_folder_for(out, chosen.name, algo, each, len(seeds)) for each in seeds], []
    for each, folder in zip(seeds, folders, strict=True):
        options = _given(task=task, algo=algo, seed=each, steps=steps, recipe=recipe, outage_target=outage_target)
        words = [f"--{name.replace('_', '-')} {shlex.quote(str(value))}" for name, value in options.items()]
        words += map(shlex.quote, set_flags(changes))
        run = plan_run(chosen, folder, algo, each, settings, " ".join(["ee-gym train", *words]), resume)
        plans.append((source, folder.absolute(), run))
    try:
        if len(plans) == 1 and not scheduler:  # this process is the run's own
            with running_user_code():
                scores = run_jobs(lambda plan: _train(chosen, *plan[1:]), plans, n_jobs=1)
        else:
            scores = run_jobs(_train_one, plans, n_jobs=jobs, scheduler=scheduler)
    except KeyboardInterrupt:
        note("Interrupted. The same command with --resume continues from the last checkpoint.")
        raise typer.Exit(130) from None
    for folder, score in zip(folders, scores, strict=True):
        note(f"{folder} scores {score:.3f} on the tuning episodes.")
        print(folder)
    words = ["--task", task, *set_flags(changes), "--policy", str(folders[0])]
    note(f"For its test score: ee-gym evaluate {shlex.join(words)}")


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _folder_for(out: Path | None, task_name: str, algo: str, seed: int, n_seeds: int) -> Path:
    if out is None:
        return Path("runs", re.sub(r"[^\w.-]+", "_", f"{task_name}-{algo}-seed{seed}"))
    return out if n_seeds == 1 else out / f"seed{seed}"


def _train_one(plan: tuple[Any, Path, Any]) -> float | None:
    from ee_train.entries.sources import call_with

    return call_with([plan[0]], _load_and_train, *plan)


def _load_and_train(source: Any, folder: Path, run: Any) -> float | None:
    from ee_train.entries.sources import load_task

    return _train(load_task(source), folder, run)


def _train(task: Any, folder: Path, run: Any) -> float | None:
    from ee_train.learning.training import carry_out

    with progress_bar(f"Training {run.task}, seed {run.seed}") as progress:
        return carry_out(task, folder, run, progress).tune_score
