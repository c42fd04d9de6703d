"""What a worker needs to build a task or a policy, and whether building it runs a user's code.

What code reads cannot be known, so nothing that it helped to compute is kept. Data is known by its digest.
"""

import dataclasses
import functools
import os
from collections.abc import Callable
from contextlib import chdir, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from ee_baselines import TASKS, Task, policy_names
from ee_baselines.tasks import task_name_in
from ee_gym.errors import InputError
from ee_train import SHIPPED_AGENTS
from ee_train.agents import shipped_runs
from ee_train.entries.importing import running_user_code
from ee_train.entries.isolation import call_alone
from ee_train.entries.resolve import Extras, is_built_in_task, resolve_policy, resolve_task
from ee_train.learning.run_folder import RECORD
from ee_train.running.store import digest_files

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Source:
    """The text of --task or --policy, and what it stood for when the run began.

    Attributes:
        folder: the current folder, if the text is relative to it.
        digest: of a recording or a run folder. ee-gym's own code is covered by the digest of its source.
        run: which of a shipped agent's training runs, the best being 0.
    """

    text: str
    folder: str | None = None
    runs_code: bool = False
    digest: str = ""
    run: int = 0
    extras: Extras = dataclasses.field(default_factory=Extras)


def task_source(text: str) -> Source:
    """Describe a task without importing anything."""
    if is_built_in_task(text):
        return Source(task_name_in(text) if task_name_in(text) in TASKS else text)
    if os.path.isfile(text):
        return Source(text, os.getcwd(), digest=_digest(Path(text)))
    return Source(text, os.getcwd(), runs_code=":" in text)


def policy_source(text: str, task_name: str, extras: Extras | None = None, run: int = 0) -> Source:
    """Describe a policy without loading it. An SB3 file is code, since it is unpickled."""
    extras, folder = extras or Extras(), run_folder_of(text, task_name, run)
    is_code = not (folder or text in (*policy_names(), *SHIPPED_AGENTS)) and (":" in text or os.path.exists(text))
    runs_code = is_code or bool(extras.wrapper or extras.normalizer)
    is_relative = runs_code or text not in (*policy_names(), *SHIPPED_AGENTS)
    return Source(text, os.getcwd() if is_relative else None, runs_code, _digest(folder) if folder else "", run, extras)


def run_folder_of(text: str, task_name: str, run: int = 0) -> Path | None:
    """Return the run folder that a policy's text stands for, if any."""
    if text in SHIPPED_AGENTS:
        return next(iter(shipped_runs(task_name, text)[run:]), None)
    return Path(text) if text not in policy_names() and Path(text, RECORD).is_file() else None


def call_with(sources: list[Source], function: Callable[..., Answer], *arguments: Any) -> Answer:
    """Call a function that loads `sources`: in their folder and, if one runs code, in a process of its own."""
    folder = next((source.folder for source in sources if source.folder), None)
    if any(source.runs_code for source in sources):
        return call_alone(_call_in, folder, function, arguments)
    return _call_in(folder, function, arguments)


def _call_in(folder: str | None, function: Callable[..., Answer], arguments: tuple[Any, ...]) -> Answer:
    if folder and not os.path.isdir(folder):
        raise InputError(f"A worker cannot find {folder}; workers need the same files at the same paths.")
    with chdir(folder) if folder else nullcontext(), running_user_code():
        return function(*arguments)


@functools.lru_cache(maxsize=2)
def load_task(source: Source) -> Task:
    """Build a task, once for all the pieces that follow one another in a process."""
    task = resolve_task(source.text)
    if source.digest:
        _check_unchanged(source, Path(source.text))
    return task


def load_policy(source: Source, task_source: Source) -> Any:
    """Build a policy. A run folder is read once in a process."""
    if not source.digest:
        return resolve_policy(source.text, load_task(task_source), source.extras)
    return _load_run(source, task_source)


@functools.lru_cache(maxsize=16)
def _load_run(source: Source, task_source: Source) -> Any:
    task = load_task(task_source)
    folder = run_folder_of(source.text, task.name, source.run) or Path(source.text)
    agent = resolve_policy(str(folder), task, source.extras)
    _check_unchanged(source, folder)
    return agent


def _check_unchanged(source: Source, path: Path) -> None:
    if _digest(path) != source.digest:
        raise InputError(f"{path} changed during the run.")


def _digest(path: Path) -> str:
    """A run folder's subfolders hold logs, which scoring does not read."""
    return digest_files(sorted(file for file in path.iterdir() if file.is_file()) if path.is_dir() else [path])
