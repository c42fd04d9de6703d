"""Reading a Network from a file."""

import os
import warnings
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ee_gym.errors import InputError, check_choice
from ee_gym.files.fields import build_network
from ee_gym.files.json_files import read_json
from ee_gym.files.numpy_files import read_npy, read_npz
from ee_gym.files.options import Options
from ee_gym.files.stored import Contents, Stored
from ee_gym.files.table import read_table
from ee_gym.limits import MAX_FILE_BYTES
from ee_gym.network import FIELD_AXES, Network

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSET = 512  # after MATLAB's header
_KEYWORDS = [name for name in FIELD_AXES if name not in ("alpha", "omega")]


def load_network(
    path: str | os.PathLike[str],
    *,
    db: bool = False,
    path_loss: bool = False,
    amplitude: bool = False,
    transpose: bool = False,
    axes: str | None = None,
    variable: str | None = None,
    decimal: str | None = None,
    **fields: ArrayLike | None,
) -> Network:
    """Read one network, or a sequence with time as its first axis, from .npz, .mat, JSON, .npy or CSV.

    The file holds `Network`'s fields by name, or a gain matrix whose row is the receiver and whose column is the
    transmitter. Complex channels h give the gains |h|². Nothing is unpickled.

    Args:
        path: the file.
        db: the gains (the matrix, or alpha, omega and phi) are in dB.
        path_loss: they are losses in dB, so 100 is a gain of 10⁻¹⁰.
        amplitude: they are amplitudes h, to be squared even if real.
        transpose: the row is the transmitter.
        axes: the order of the axes of omega or the gain array, such as "KKT" or "TNKK": K users, N blocks, T time.
        variable: the array to take as the gain matrix, or the struct to read, in a file with several.
        decimal: a table's decimal mark, "." or ",", where its numbers do not show it.
        **fields: any field of `Network` but alpha and omega, in W, bit/s/Hz and Hz, in place of the file's.
            A gain matrix needs `noise` and `max_power`; its `circuit_power` defaults to the paper's 10 mW.

    Raises:
        InputError: the file is unreadable, incomplete, ambiguous or past a limit. The message names it and the cause.

    Warns:
        UserWarning: a reading is likely but not certain, or numeric variables were left unused.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file name, got {type(path).__name__}.")
    options = Options(db, path_loss, amplitude, transpose, axes, variable, decimal)
    given = {name: _given(name, value) for name, value in fields.items() if value is not None}
    try:
        with ExitStack() as open_files:
            network = build_network(_read(Path(path).expanduser(), options, open_files), given, options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__
    except (FileNotFoundError, PermissionError, NotADirectoryError) as error:
        raise InputError(f"{path}: {error.strerror}.") from error
    except Exception as error:  # zipfile, zlib, NumPy, SciPy and HDF5 each fail in many ways on a damaged file
        raise InputError(f"{path}: the file is cut off or damaged ({type(error).__name__}: {error}).") from error
    for note in options.notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return network


def _given(name: str, value: ArrayLike) -> Stored:
    check_choice("keyword", name, [*_KEYWORDS, *(load_network.__kwdefaults__ or ())])
    try:
        return Stored.of(np.asarray(value))
    except ValueError as error:
        raise InputError(f"{name} must be a rectangular array of numbers.") from error


def _read(path: Path, options: Options, open_files: ExitStack) -> Contents:
    """Binary formats are known by their first bytes, and text by its suffix."""
    size_bytes, suffix = path.stat().st_size, path.suffix.lower()
    if not path.is_file():
        raise InputError("this is a folder or a device, not a file.")
    if size_bytes == 0:
        raise InputError("the file is empty.")
    if size_bytes > MAX_FILE_BYTES:
        raise InputError(f"the file has {size_bytes:,} bytes; the limit is {MAX_FILE_BYTES:,}.")
    with path.open("rb") as file:
        head = file.read(_HDF5_OFFSET + len(_HDF5_MAGIC))
    if head.startswith(b"\x93NUMPY"):
        return read_npy(path)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_npz(path, open_files)
    if suffix == ".json":
        return read_json(path)
    if suffix in _TABLE_SUFFIXES:
        return read_table(path, options)
    if head.startswith(b"\x80"):
        raise InputError("this is a pickle, which is never loaded because that can run code. Use numpy.savez.")
    if suffix == ".mat":
        return _read_matlab(path, head, options, open_files)
    if suffix in (".npy", ".npz"):
        raise InputError(f"the file is cut off, or is no {suffix} file: it lacks NumPy's header.")
    raise InputError(f"its suffix must be one of .npz, .npy, .mat, .json, {', '.join(_TABLE_SUFFIXES)}.")


def _read_matlab(path: Path, head: bytes, options: Options, open_files: ExitStack) -> Contents:
    if head.startswith((_HDF5_MAGIC, b"MATLAB 7.3")) or head[_HDF5_OFFSET:] == _HDF5_MAGIC:
        from ee_gym.files.matlab_hdf5 import read_mat_hdf5

        if not head.startswith(b"MATLAB"):
            options.note("this is HDF5 without MATLAB's header. Its axes are taken in reverse, as MATLAB stores them.")
        return read_mat_hdf5(path, open_files)
    from ee_gym.files.matlab import read_mat, read_mat_v4

    if head[126:128] in (b"IM", b"MI") or head.startswith(b"MATLAB"):
        return read_mat(path)
    if 0 in head[:4]:
        return read_mat_v4(path)
    raise InputError("this is no binary MAT file. In Octave or MATLAB, write it with save -v7.")
