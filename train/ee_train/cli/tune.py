"""`ee-gym tune`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from ee_gym.errors import InputError
from ee_train.cli.options import Fresh, Jobs, Json, Scheduler, Seed, Settings, StoreFolder
from ee_train.running.folders import store_for, writable_folder
from ee_train.running.progress import note


def tune(
    tasks: Annotated[
        list[str] | None, typer.Option("--task", show_default="all", help="A task to tune on. Repeat it for several.")
    ] = None,
    policies: Annotated[
        list[str] | None,
        typer.Option(
            "--policy",
            show_default="all that have parameters",
            help="A built-in heuristic to tune. Repeat it for several.",
        ),
    ] = None,
    episodes: Annotated[
        int | None,
        typer.Option(
            min=1,
            show_default="as for the shipped parameters",
            help="The number of tuning episodes that score each candidate.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(dir_okay=False, help="Add the tuned parameters to this JSON file.")
    ] = None,
    save: Annotated[
        bool,
        typer.Option("--save", help="Replace the parameters in the installed package, which may change its scores."),
    ] = False,
    seed: Seed = 0,
    as_json: Json = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    store: StoreFolder = None,
    fresh: Fresh = False,
    settings: Settings = None,
) -> None:
    """Tune the parameters of the built-in heuristics, on episodes that are kept apart from the test episodes."""
    from ee_baselines import TASKS, Task, tuning
    from ee_baselines.policies.tuned import read_tuned
    from ee_train.entries.changes import changed_name, changes_from_flags
    from ee_train.entries.sources import call_with, task_source
    from ee_train.entries.tuning import tune_each

    changes = changes_from_flags(settings)
    sources = {changed_name(text, changes): task_source(text, changes) for text in tasks or TASKS}
    if save and (own := [text for text in sources if text not in TASKS]):
        raise InputError(f"--save is for the named tasks; use --out for {own[0]}.")
    if out:
        writable_folder(out.parent)
        if out.exists():
            read_tuned(out)
    surveys = {text: call_with([each], _survey, each, policies or []) for text, each in sources.items()}
    for policy in policies or []:  # one that was asked for must fit some task
        if all(isinstance(refusal := names[policy], InputError) for _, names in reversed(surveys.values())):
            raise InputError(str(refusal))
    pairs = sorted({(text, n) for text, (_, names) in surveys.items() for n in names.values() if isinstance(n, str)})
    job_options: dict[str, Any] = {"n_jobs": jobs, "scheduler": scheduler, "store": store_for(store, fresh)}
    outcomes = tune_each([(sources[text], name) for text, name in pairs], episodes, seed, **job_options)
    if errors := [outcome["error"] for outcome in outcomes if "error" in outcome]:
        raise InputError(errors[0])
    tuned: dict[str, dict[str, Any]] = {}
    for (text, name), outcome in zip(pairs, outcomes, strict=True):
        tuned.setdefault(text, {})[name] = outcome
    if as_json:
        print(json.dumps(tuned))
    else:
        _print_tables(tuned)
    for path in [*([out] if out else []), *([None] if save else [])]:
        for text, by_policy in tuned.items():
            task = TASKS.get(text) or Task(surveys[text][0], text)  # only its name is saved
            tuning.save(task, {name: tuning.Tuned(**found) for name, found in by_policy.items()}, path)


def _survey(source: Any, policies: list[str]) -> tuple[str, dict[str, str | InputError]]:
    """Return a task's name, and for each policy (by default its own) the name to tune there, or why there is none."""
    from ee_baselines.policies.catalog import free_numbers, playable_name, policy_names
    from ee_train.entries.sources import load_task

    task, names = load_task(source), dict[str, str | InputError]()
    task.training_task().simulator(1).reset([0])
    for policy in policies or policy_names(task):
        try:
            name = playable_name(policy, task)
            fixed = InputError(f"{policy} has no parameters to tune on {source.name}.")
            names[policy] = name if free_numbers(name, task) else fixed
        except InputError as refusal:
            names[policy] = refusal
    return task.name, names


def _print_tables(tuned: dict[str, dict[str, Any]]) -> None:
    from rich.console import Console

    from ee_train.terminal import text_table

    for task, by_policy in tuned.items():
        rows = [
            (name, f"{found['score']:.3f}", ", ".join(f"{key}={value:g}" for key, value in found["parameters"].items()))
            for name, found in by_policy.items()
        ]
        Console().print(text_table(("Policy", "Tuning score", "Parameters"), rows, title=task), "")
        for name, found in by_policy.items():
            if restarts := found.get("restarts"):
                note(f"{name} on {task}: the restarts reached {', '.join(f'{score:.3f}' for score in restarts)}.")
            for key in found["on_edge"]:
                note(f"{name} on {task}: {key} is at the end of its grid.")
