"""Finished pieces of work, kept on disk under a key that changes whenever their result could."""

import functools
import hashlib
import importlib.metadata
import json
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import joblib

import ee_baselines
import ee_gym
import ee_train
from ee_gym.atomic import write_text
from ee_train.running.progress import note

FORMAT_VERSION = 1
_LIBRARIES = ("numpy", "scipy", "numba")
_SOURCE_SUFFIXES = {".py", ".json", ".toml", ".npz"}


def default_store() -> Path:
    """Return `$XDG_CACHE_HOME/ee-gym/pieces`, by default under `~/.cache`."""
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "ee-gym" / "pieces"


def digest_files(paths: Iterable[Path]) -> str:
    """Hash the contents of files, in the order given."""
    digest = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:16]


def package_folders() -> list[Path]:
    """Return the folders of the three packages."""
    return [Path(file).resolve().parent for file in (ee_gym.__file__, ee_baselines.__file__, ee_train.__file__)]


@functools.cache
def source_digest() -> str:
    """Hash ee-gym's own source, tuned parameters and radio maps: an edited checkout keeps its version number."""
    published = package_folders()[-1] / "results"  # in a wheel only, and no input to any piece
    files = (path for folder in package_folders() for path in sorted(folder.rglob("*")))
    return digest_files(
        path
        for path in files
        if path.suffix in _SOURCE_SUFFIXES and not path.name.startswith(".") and path.parent != published
    )


class Store:
    """Results of one function, a JSON file each, in a subfolder for this source and these libraries."""

    def __init__(self, folder: str | os.PathLike[str], function: Callable[..., Any]) -> None:
        versions = [importlib.metadata.version(name) for name in _LIBRARIES]
        self._folder = Path(folder) / joblib.hash((source_digest(), versions))[:16]
        self._function_name = f"{function.__module__}.{function.__qualname__}"
        self._writable = True

    def path_of(self, key: object) -> Path:
        """Return where the result for `key` is kept."""
        return self._folder / f"{joblib.hash((self._function_name, key), hash_name='sha1')}.json"

    def load(self, key: object) -> Any:
        """Return the kept result. Raise KeyError if there is none, or it is damaged or of another format."""
        try:
            piece = json.loads(self.path_of(key).read_bytes())
            if piece["format_version"] == FORMAT_VERSION:
                return piece["result"]
        except (OSError, ValueError, TypeError):
            pass
        raise KeyError(key)

    def save(self, key: object, result: Any) -> None:
        """Keep a result. A folder that cannot be written costs the resume, not the run."""
        if not self._writable:
            return
        try:
            write_text(self.path_of(key), json.dumps({"format_version": FORMAT_VERSION, "result": result}))
        except OSError as error:
            self._writable = False
            note(f"Cannot keep finished pieces in {self._folder.parent} ({error.strerror}); this run will not resume.")
