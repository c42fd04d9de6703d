"""NumPy's .npy and .npz. Headers are read first, and nothing is ever unpickled."""

import math
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, Any

from numpy.lib import format as npy

from ee_gym.errors import InputError
from ee_gym.files.stored import GAINS, Contents, Stored, cut_off, holds_of


def read_npy(path: Path) -> Contents:
    """Return the file's one array, as the gains."""
    return {GAINS: _stored(lambda: path.open("rb"), path.stat().st_size)}


def read_npz(archive: zipfile.ZipFile) -> Contents:
    """Return the archive's arrays by name."""
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    if archive.namelist() and not members:
        raise InputError("this zip archive is neither .npz nor .xlsx. Unpack it, or save a sheet as .xlsx or as CSV.")
    stored = (_stored(partial(archive.open, member), member.file_size) for member in members)
    return dict(zip((member.filename.removesuffix(".npy") for member in members), stored, strict=True))


def _stored(open_stream: Callable[[], IO[bytes]], size_bytes: int) -> Stored:
    with open_stream() as stream:
        read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        data_bytes = size_bytes - stream.tell()

    def load() -> Any:
        if data_bytes < math.prod(shape) * dtype.itemsize:
            cut_off()
        with open_stream() as stream:
            return npy.read_array(stream, allow_pickle=False)

    return Stored(shape, load, holds_of(dtype))
