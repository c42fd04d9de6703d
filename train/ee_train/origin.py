"""Where a task or a policy comes from, in enough detail that any change to it changes the keys of its pieces."""

import hashlib
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import chdir, contextmanager, nullcontext, redirect_stdout, suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

import ee_baselines
from ee_baselines import Task, policy_names
from ee_gym.errors import InputError
from ee_train import SHIPPED_AGENT
from ee_train.resolve import is_built_in_task, resolve_policy, resolve_task
from ee_train.store import digest_files
from ee_train.user_code import blaming_user_code, forget_user_modules, watching

_PROBE_COPIES = 4
_PROBE_SLOTS = 3


@dataclass(frozen=True)
class Origin:
    """The text that names a task or a policy, and what that text stood for when the run began.

    Attributes:
        text: as given to --task or --policy.
        folder: the current folder, if the text is relative to it.
        sources: the user's Python files and saved agents, which a worker must find unchanged, with their digests.
        behaviour: a digest of the other files that it read, and of what it did in a short probe.
    """

    text: str
    folder: str | None = None
    sources: tuple[tuple[str, str], ...] = ()
    behaviour: str = ""

    def check_unchanged(self) -> None:
        """Refuse to go on with other files than those that the run began with."""
        for path, digest in self.sources:
            if not os.path.isfile(path):
                raise InputError(f"A worker cannot find {path}; workers need the same files at the same paths.")
            if digest_files([Path(path)]) != digest:
                raise InputError(f"{path} changed during the run.")


@contextmanager
def restored(*origins: Origin) -> Iterator[None]:
    """Set a worker up so that the origins' texts mean what they meant to the command, in every piece alike."""
    for origin in origins:
        origin.check_unchanged()
    forget_user_modules()
    folder = next((origin.folder for origin in origins if origin.folder), None)
    with chdir(folder) if folder else nullcontext(), redirect_stdout(sys.stderr), blaming_user_code():
        yield


def of_task(text: str) -> Origin:
    """Describe a task. ee-gym's own are covered by the digest of its source."""
    if is_built_in_task(text):
        return Origin(text)
    forget_user_modules()
    with watching() as files, blaming_user_code():
        simulator = resolve_task(text).simulator(_PROBE_COPIES)
        simulator.reset(_probe_seeds())
        seen = simulator.observe()
    return _origin(text, files, [seen])


def of_run(text: str, run: Path) -> Origin:
    """Describe a shipped agent."""
    return Origin(text, behaviour=digest_files(_files_in(run)))


def of_policy(text: str, task: Task) -> Origin:
    """Describe a policy by its files and its first powers; these show weights and settings from anywhere else."""
    from ee_baselines.scoring.playing import played_slots

    forget_user_modules()
    with watching() as files:
        policy = resolve_policy(text, task)
        if text in policy_names():
            return Origin(text)
        powers: list[np.ndarray] = []
        with suppress(Exception, SystemExit):  # playing it will fail too, and report the cause in its row
            slots = played_slots(policy, task, task.simulator(_PROBE_COPIES), _probe_seeds())
            for _, outcome, _ in islice(slots, _PROBE_SLOTS):
                powers.append(outcome.powers)
    origin = _origin(text, files, powers)
    if text != SHIPPED_AGENT and os.path.exists(text):
        return replace(origin, sources=_digests(_files_in(Path(text).resolve())))
    return origin


def _origin(text: str, files: set[Path], seen: list[np.ndarray]) -> Origin:
    code = {path for path in files if path.suffix == ".py"}
    behaviour = hashlib.sha256(digest_files(sorted(files - code)).encode())
    for values in seen:
        behaviour.update(values.tobytes())
    return Origin(text, os.getcwd(), _digests(code), behaviour.hexdigest())


def _digests(files: Iterable[Path]) -> tuple[tuple[str, str], ...]:
    return tuple((str(path), digest_files([path])) for path in sorted(files))


def _files_in(path: Path) -> list[Path]:
    """A run folder's subfolders hold logs and checkpoints, which scoring does not read."""
    return sorted(file for file in path.iterdir() if file.is_file()) if path.is_dir() else [path]


def _probe_seeds() -> list[int]:
    return ee_baselines.episode_seeds("tune", 0, _PROBE_COPIES)
