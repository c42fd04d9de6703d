"""What a worker needs to build a task or a policy, and whether building it runs a user's code.

What code reads cannot be known, so nothing that it helped to compute is kept. Data is known by its digest.
"""

import dataclasses
import functools
import os
from collections.abc import Callable, Iterable
from contextlib import chdir, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from ee_baselines import TASKS, Task, make_policy, policy_names
from ee_baselines.tasks import task_name_in
from ee_gym.errors import InputError
from ee_train import SHIPPED_AGENTS
from ee_train.agents import agents_task_name, shipped_runs
from ee_train.entries.changes import Change, Changes, changed_name, changed_task, combined
from ee_train.entries.held import Held
from ee_train.entries.importing import running_user_code
from ee_train.entries.isolation import call_alone
from ee_train.entries.resolve import Extras, is_built_in_task, policy_from, resolve_policy, resolve_task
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
        changes: to a task's keywords.
        parent: the named task that a user's task derives from, once that is known.
        parameters: a heuristic's, in place of those that ship.
        held: the object itself, if a Python program gave one. `text` is then only its name.
    """

    text: str
    folder: str | None = None
    runs_code: bool = False
    digest: str = ""
    run: int = 0
    extras: Extras = dataclasses.field(default_factory=Extras)
    changes: Changes = ()
    parent: str | None = None
    parameters: tuple[tuple[str, float], ...] = ()
    held: Held | None = None

    @property
    def name(self) -> str:
        """What rows call a task."""
        return changed_name(self.text, self.changes)

    @property
    def named_task(self) -> str:
        """The task whose shipped agents play this one."""
        return self.parent or self.text

    @property
    def is_live(self) -> bool:
        """Whether it has a program's own object, which no other process can be trusted to get."""
        held = (self.held, *(change.held for change in self.changes))
        return any(each and not each.is_data for each in held) or not isinstance(self.extras.wrapper, str | None)

    def changed(self, changes: Iterable[Change]) -> "Source":
        """Return the task with more changes. One that names a file or holds an object counts as code."""
        every = combined((*self.changes, *changes))
        names_files = any(names_a_file(change.value) for change in every)
        runs_code = self.runs_code or names_files or any(change.held for change in every)
        folder = self.folder or (os.getcwd() if names_files else None)
        return dataclasses.replace(self, changes=every, runs_code=runs_code, folder=folder)

    def derived_from(self, named_task: str | None) -> "Source":
        """Return the task with what loading it has shown of its origin."""
        return dataclasses.replace(self, parent=named_task) if named_task in TASKS.keys() - {self.text} else self


def names_a_file(value: Any) -> bool:
    """Whether a keyword's value is a path, whose content may change between runs."""
    return isinstance(value, str) and os.path.isfile(value)


def task_source(text: str, changes: Changes = ()) -> Source:
    """Describe a task without importing anything."""
    if changes:
        return task_source(text).changed(changes)
    if is_built_in_task(text):
        return Source(task_name_in(text) if task_name_in(text) in TASKS else text)
    if os.path.isfile(text):
        return Source(text, os.getcwd(), digest=_digest(Path(text)))
    return Source(text, os.getcwd(), runs_code=":" in text)


def policy_source(text: str | Held, task_name: str, extras: Extras | None = None, run: int = 0) -> Source:
    """Describe a policy without loading it. An SB3 file is code, since it is unpickled."""
    if isinstance(text, Held):
        return Source("the policy", runs_code=True, extras=extras or Extras(), held=text)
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
    if any(source.runs_code for source in sources) and not any(source.is_live for source in sources):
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
    task = source.held.value if source.held else resolve_task(source.text)
    if source.digest:
        _check_unchanged(source, Path(source.text))
    return changed_task(task, source.changes)


def load_policy(source: Source, task_source: Source) -> Any:
    """Build a policy. A run folder is read once in a process."""
    if source.held:
        return policy_from(source.text, source.held.value, load_task(task_source))
    if source.parameters:
        return make_policy(source.text, load_task(task_source), **dict(source.parameters))
    if not source.digest:
        return resolve_policy(source.text, load_task(task_source), source.extras)
    return _load_run(source, task_source)


@functools.lru_cache(maxsize=16)
def _load_run(source: Source, task_source: Source) -> Any:
    task = load_task(task_source)
    folder = run_folder_of(source.text, agents_task_name(task), source.run) or Path(source.text)
    agent = resolve_policy(str(folder), task, source.extras)
    _check_unchanged(source, folder)
    return agent


def _check_unchanged(source: Source, path: Path) -> None:
    if _digest(path) != source.digest:
        raise InputError(f"{path} changed during the run.")


def _digest(path: Path) -> str:
    """A run folder's subfolders hold logs, which scoring does not read."""
    return digest_files(sorted(file for file in path.iterdir() if file.is_file()) if path.is_dir() else [path])
