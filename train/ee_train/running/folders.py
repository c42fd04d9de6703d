"""The folders that long work writes to."""

import os
import tempfile
from pathlib import Path

from ee_gym.errors import InputError


def store_for(folder: str | os.PathLike[str] | None, fresh: bool) -> Path | None:
    """Return the folder that --store and --fresh choose."""
    from ee_train.running.store import default_store

    return None if fresh else Path(folder or default_store())


def writable_folder(folder: Path) -> None:
    """Make an output folder now, so that a bad path is found before the work and not after."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from error
