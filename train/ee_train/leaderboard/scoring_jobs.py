"""Cutting a board's play into pieces: first the references, once for all rows of a task, then the rows.

A piece that is only data has one group of episodes, and is kept. One that runs a user's code has a process of its own,
which is worth starting for a whole row, and is never kept.
"""

from collections import ChainMap
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import ee_baselines
from ee_baselines import Record, Task
from ee_baselines.scoring import EPISODES_PER_GROUP
from ee_baselines.scoring.reference import References, references_from_text, references_to_text
from ee_train.entries.blame import cause_of
from ee_train.entries.sources import Source, call_with, load_policy, load_task
from ee_train.leaderboard.plan import Plan
from ee_train.running.jobs import run_jobs
from ee_train.running.progress import progress_bar
from ee_train.running.store import Store
from ee_train.running.warm_up import warm_ups_for

_EPISODES_PER_PROCESS = 8 * EPISODES_PER_GROUP  # of the built-in rows on a user's task


class ScoringJob(NamedTuple):
    """Some test episodes of a task, for some policies. With `solves` it also returns their references.

    `references` are texts of solves made earlier. Those of a user's task are found by the networks' content, so stale
    ones do no harm.
    """

    task: Source
    policies: tuple[Source, ...]
    seed: int
    first: int
    stop: int
    references: tuple[str, ...] = ()
    solves: bool = False

    @property
    def is_data(self) -> bool:
        """Whether it runs no user's code."""
        return not any(source.runs_code for source in (self.task, *self.policies))

    @property
    def is_live(self) -> bool:
        """Whether it has an object of the calling program, and so must stay in that process."""
        return any(source.is_live for source in (self.task, *self.policies))


def play_plans(
    plans: list[Plan], seed: int, *, n_jobs: int | None, scheduler: str | None, store: Path | None
) -> dict[Plan, list[Record | str]]:
    """Return for each policy of each plan its record, or why it failed."""

    def run(pieces: list[ScoringJob], label: str, **more: Any) -> list[dict[str, Any]]:
        with progress_bar(label) as progress:
            return run_jobs(
                play_piece,
                pieces,
                n_jobs=n_jobs,
                scheduler=scheduler,
                store=store,
                progress=progress if pieces else None,
                keep=lambda outcome: not any(isinstance(part, str) for part in outcome["records"]),
                lasting=lambda piece: piece.is_data,
                stays_here=lambda piece: piece.is_live,
                **more,
            )

    by_task: dict[tuple[Source, int], list[Source]] = {}
    keys = {plan: [(plan.task, policy, plan.episodes or 0) for policy in plan.policies] for plan in plans}
    for task, policy, episodes in dict.fromkeys(key for own in keys.values() for key in own):
        by_task.setdefault((task, episodes), []).append(policy)
    solving = {key: list(_solving_pieces(*key, policies, seed)) for key, policies in by_task.items()}
    first = list(dict.fromkeys(piece for pieces in solving.values() for piece in pieces))
    warm_ups = warm_ups_for({plan.task.text for plan in plans}, {each.text for plan in plans for each in plan.policies})
    shelf = Store(store, _shelf_key) if store else None
    stocked = [_with_shelved_references(piece, shelf) for piece in first]
    outcomes = dict(zip(first, run(stocked, "References", noun="references", warm_ups=warm_ups), strict=True))
    for piece in first:
        if shelf and not (piece.is_data or piece.is_live) and outcomes[piece]["references"]:
            shelf.save(_shelf_key(piece), outcomes[piece]["references"][0])

    playing = {
        key: list(
            _playing_pieces(solving[key], [tuple(outcomes[each]["references"]) for each in solving[key]], policies)
        )
        for key, policies in by_task.items()
    }
    # Users' rows are the longest pieces, so they start first.
    second = sorted(dict.fromkeys(each for pieces in playing.values() for each in pieces), key=lambda p: p.is_data)
    outcomes |= zip(second, run(second, "Scoring"), strict=True)
    parts: dict[tuple[Source, Source, int], list[Any]] = {}
    for task, episodes in by_task:
        for piece in solving[task, episodes] + playing[task, episodes]:
            for policy, part in zip(piece.policies, outcomes[piece]["records"], strict=False):
                parts.setdefault((task, policy, episodes), []).append(part)
    return {plan: [_joined(parts[key]) for key in own] for plan, own in keys.items()}


def _solving_pieces(task: Source, episodes: int, policies: list[Source], seed: int) -> Iterator[ScoringJob]:
    """A user's task plays the policies that are only data while it has the process."""
    size = _EPISODES_PER_PROCESS if task.runs_code else EPISODES_PER_GROUP
    guests = tuple(policy for policy in policies if task.runs_code and not policy.runs_code)
    for first in range(0, episodes, size):
        yield ScoringJob(task, guests, seed, first, min(first + size, episodes), solves=True)


def _playing_pieces(
    solving: list[ScoringJob], references: list[tuple[str, ...]], policies: list[Source]
) -> Iterator[ScoringJob]:
    for policy in policies:
        if policy.runs_code:
            yield ScoringJob(solving[0].task, (policy,), solving[0].seed, 0, solving[-1].stop, sum(references, ()))
        elif policy not in solving[0].policies:
            for piece, own in zip(solving, references, strict=True):
                yield piece._replace(policies=(policy,), references=own, solves=False)


def _shelf_key(piece: ScoringJob) -> ScoringJob:
    """Where the last references of a user's task are kept."""
    return piece._replace(policies=())


def _with_shelved_references(piece: ScoringJob, shelf: Store | None) -> ScoringJob:
    with suppress(KeyError):
        if shelf and not (piece.is_data or piece.is_live):
            return piece._replace(references=(shelf.load(_shelf_key(piece)),))
    return piece


def _joined(parts: list[Any]) -> Record | str:
    return next((part for part in parts if isinstance(part, str)), "") or Record.join(map(Record.from_dict, parts))


def play_piece(piece: ScoringJob) -> dict[str, Any]:
    """Return `records`, with a record or the cause of failure for each policy, and `references`, none or one text."""
    try:
        return call_with([piece.task, *piece.policies], _play, piece)
    except Exception as error:
        cause = str(error) if isinstance(error, ChildProcessError) else cause_of(error)
        return {"records": [cause] * max(1, len(piece.policies)), "references": []}


def _play(piece: ScoringJob) -> dict[str, Any]:
    task, used = load_task(piece.task), dict[str, Any]()
    references: References = ChainMap(used, *map(references_from_text, piece.references))
    options: dict[str, Any] = {"episodes": range(piece.first, piece.stop), "seed": piece.seed, "references": references}
    records: list[Any] = []
    for source in piece.policies:
        try:
            policy, extras = load_policy(source, piece.task), source.extras.keywords()
            records.append(ee_baselines.play(policy, task, probe=piece.first == 0, **options, **extras).to_dict())
        except (Exception, SystemExit) as error:
            records.append(cause_of(error))
    if not piece.policies:
        ee_baselines.play(_idle_policy(task), task, probe=False, **options)
    return {"records": records, "references": [references_to_text(used)] if piece.solves else []}


def _idle_policy(task: Task) -> Any:
    """References do not depend on what is played."""
    shape = task.interface.spaces(task.control == "central")[1].shape or ()
    return lambda observations: np.zeros((len(observations), *shape))
