"""`ee-gym tune`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from ee_gym.errors import InputError
from ee_train.cli.options import Fresh, Jobs, Json, Scheduler, StoreFolder, store_for, writable_folder
from ee_train.progress import note, progress_bar


def tune(
    tasks: Annotated[
        list[str] | None, typer.Option("--task", show_default="all ten", help="A task to tune on; may be repeated.")
    ] = None,
    policies: Annotated[
        list[str] | None,
        typer.Option("--policy", show_default="all with free numbers", help="A built-in policy; may be repeated."),
    ] = None,
    episodes: Annotated[
        int | None, typer.Option(min=1, show_default="as for the shipped numbers", help="Tuning episodes a candidate.")
    ] = None,
    out: Annotated[Path | None, typer.Option(dir_okay=False, help="Add the numbers to this JSON file.")] = None,
    save: Annotated[bool, typer.Option("--save", help="Replace the package's own numbers: scores may move.")] = False,
    as_json: Json = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    store: StoreFolder = None,
    fresh: Fresh = False,
) -> None:
    """Tune the free numbers of the built-in policies, on tuning seeds."""
    from ee_baselines import TASKS, tuning
    from ee_baselines.policies.tuned import read_tuned
    from ee_train.jobs import run_jobs
    from ee_train.origin import of_task
    from ee_train.resolve import resolve_task
    from ee_train.warm_up import WARM_UPS

    chosen = {text: resolve_task(text) for text in tasks or TASKS}
    if save and (own := [text for text in chosen if text not in TASKS]):
        raise InputError(f"--save is for the named tasks; use --out for {own[0]}.")
    if out:
        writable_folder(out.parent)
        if out.exists():
            read_tuned(out)
    origins = {text: of_task(text) for text in chosen}
    pairs = _pairs(chosen, policies or [])
    with progress_bar("Tuning") as progress:
        outcomes = run_jobs(
            _tune_one,
            [(origins[text], name, episodes or tuning.EPISODES) for text, name in pairs],
            n_jobs=jobs,
            scheduler=scheduler,
            store=store_for(store, fresh),
            progress=progress,
            together=lambda piece: piece[0],  # they share the reference's solves
            warm_ups=WARM_UPS,
        )
    tuned: dict[str, dict[str, Any]] = {}
    for (text, name), outcome in zip(pairs, outcomes, strict=True):
        tuned.setdefault(text, {})[name] = outcome
    if as_json:
        print(json.dumps(tuned))
    else:
        _print_tables(tuned)
    for path in [*([out] if out else []), *([None] if save else [])]:
        for text, by_policy in tuned.items():
            tuning.save(chosen[text], {name: tuning.Tuned(**found) for name, found in by_policy.items()}, path)


def _pairs(tasks: dict[str, Any], policies: list[str]) -> list[tuple[str, str]]:
    """Pair each policy with the tasks on which it has free numbers. One that was asked for must fit some task."""
    from ee_baselines import policy_names
    from ee_baselines.policies.catalog import free_numbers, playable_name

    pairs = []
    for policy in policies or policy_names():
        refusals = []
        for text, task in tasks.items():
            try:
                if not free_numbers(name := playable_name(policy, task), task):
                    raise InputError(f"{policy} has no free numbers to tune on {text}.")
                pairs.append((text, name))
            except InputError as refusal:
                refusals.append(refusal)
        if policies and len(refusals) == len(tasks):
            raise refusals[0]
    return sorted(set(pairs))


def _tune_one(piece: tuple[Any, str, int]) -> dict[str, Any]:
    from ee_baselines import tuning
    from ee_train.origin import restored
    from ee_train.resolve import resolve_task

    task, policy, episodes = piece
    with restored(task):
        return tuning.tune(resolve_task(task.text), [policy], episodes=episodes)[policy].to_dict()


def _print_tables(tuned: dict[str, dict[str, Any]]) -> None:
    from rich.console import Console

    from ee_train.terminal import text_table

    for task, by_policy in tuned.items():
        rows = [
            (name, f"{found['score']:.3f}", ", ".join(f"{key}={value:g}" for key, value in found["parameters"].items()))
            for name, found in by_policy.items()
        ]
        Console().print(text_table(("Policy", "Tuning score", "Numbers"), rows, title=task), "")
        for name, found in by_policy.items():
            for key in found["on_edge"]:
                note(f"{name} on {task}: {key} is at the end of its grid.")
