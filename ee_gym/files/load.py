"""Reading a Network from a file."""

import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import fields as dataclass_fields
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ee_gym.errors import InputError, check_choice
from ee_gym.files import readers
from ee_gym.files.meaning.found import Found, stack, stacking_axis
from ee_gym.files.meaning.network import Reading, build_network
from ee_gym.files.meaning.tables import find_in_tables
from ee_gym.files.meaning.variables import find_in_variables
from ee_gym.files.meaning.words import natural_order
from ee_gym.files.options import Options, listing
from ee_gym.files.stored import Contents, Stored, Table
from ee_gym.limits import check_entries
from ee_gym.network import FIELD_AXES, Network

FileName = str | os.PathLike[str]

_FIELDS = [name for name in FIELD_AXES if name not in ("alpha", "omega")]
_NUMBERS = (*_FIELDS, "tx_power")
_OPTIONS = [field.name for field in dataclass_fields(Options) if field.name != "notes"]


def load_network(
    path: FileName | Sequence[FileName],
    *,
    db: bool = False,
    path_loss: bool = False,
    amplitude: bool = False,
    transpose: bool = False,
    axes: str | None = None,
    variable: str | None = None,
    decimal: str | None = None,
    tx_power: ArrayLike | None = None,
    direction: str | None = None,
    columns: str | Sequence[str] | None = None,
    ignore: str | Sequence[str] = (),
    nan_unheard: bool = False,
    **fields: ArrayLike | None,
) -> Network:
    """Read one network, or a sequence with time as its first axis, from CSV, .xlsx, .mat, HDF5, NumPy or JSON.

    The file holds `Network`'s fields by name, a table with one link a line, or gain matrices whose row is the
    receiver unless labels say otherwise. Units in labels are used, so the options are for what the file cannot say.
    Complex channels h give the gains |h|². Nothing is unpickled, and no formula is run.

    Args:
        path: the file, or a list with a file for each block or slot.
        db: the gains (the matrix, or alpha, omega and phi) are in dB.
        path_loss: they are losses in dB, so 100 is a gain of 10⁻¹⁰.
        amplitude: they are amplitudes h, to be squared even if real.
        transpose: the row is the transmitter.
        axes: the order of the axes of omega or the gain array, such as "KKT" or "TNKK": K users, N blocks, T time.
            A comma parts the axes of a table: "T,KK" has a matrix a row, and "NK,K" one above the other.
        variable: the array, struct, sheet or column to read, in a file with several.
        decimal: a table's decimal mark, "." or ",", where its numbers do not show it.
        tx_power: the numbers are received powers, of this many W sent: one number, or one a transmitter.
        direction: "uplink" or "downlink", for users × stations. Each user is served by its strongest station.
        columns: names for the columns of a table of links, in order, such as "time,tx,rx,pathloss_db".
        ignore: variables, sheets or columns to leave out.
        nan_unheard: NaN stands for a link that was not heard, as an empty cell does.
        **fields: any field of `Network` but alpha and omega, in W, bit/s/Hz and Hz, in place of the file's.
            A gain matrix needs `noise` and `max_power`; its `circuit_power` defaults to the paper's 10 mW.

    Raises:
        InputError: the file is unreadable, incomplete, ambiguous or past a limit. The message names it and the cause.

    Warns:
        UserWarning: a reading is likely but not certain, or numeric variables were left unused.
    """
    arguments = locals()
    network, reading = read_network(path, **{name: arguments[name] for name in _OPTIONS}, **fields)
    for note in reading.notes:
        warnings.warn(note, stacklevel=2)
    return network


def read_network(path: FileName | Sequence[FileName], **keywords: Any) -> tuple[Network, Reading]:
    """Like `load_network`, and also say how the file was read. Doubts go to `Reading.notes`, not to warnings."""
    paths = list(path) if isinstance(path, list | tuple) else [path]
    if not paths or not all(isinstance(each, str | os.PathLike) for each in paths):
        raise InputError(f"path must be a file name or a list of them, got {type(path).__name__}.")
    names = [os.fspath(each) for each in paths]  # type: ignore[arg-type]
    keywords = {
        check_choice("keyword", name, _FIELDS + _OPTIONS): _array(name, value) if name in _NUMBERS else value
        for name, value in keywords.items()
        if value is not None
    }
    options = Options(**{name: value for name, value in keywords.items() if name in _OPTIONS})
    given = {name: Stored.of(value) for name, value in keywords.items() if name in _FIELDS}
    title = names[0] if len(names) == 1 else listing(names)
    with ExitStack() as open_files:
        found = _find(names[0], given, options, open_files) if len(names) == 1 else _join(names, given, options)
        with _blaming(title):
            network, reading = build_network(found, given, options)
    return network, replace(reading, notes=[f"{title}: {note}" for note in reading.notes])


def _array(name: str, value: ArrayLike) -> NDArray[Any]:
    try:
        return np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} must be a rectangular array of numbers.") from error


def _find(name: str, given: Contents, options: Options, open_files: ExitStack) -> Found:
    with _blaming(name):
        source: dict[str, Any] = readers.read(Path(name).expanduser(), options.decimal or ".", open_files)
        if any(isinstance(each, Table) for each in source.values()):
            return find_in_tables(source, options)
        return find_in_variables(source, given, options)


def _join(names: list[str], given: Contents, options: Options) -> Found:
    """A file for each block or slot. Each is read and closed in turn, as there may be more than can be open."""
    if names == sorted(names):  # as a shell lists them, with 10 before 2
        names = sorted(names, key=natural_order)
    what = f"the {len(names)} files {listing([Path(name).name for name in names])}"
    axis = stacking_axis(what, [Path(name).stem for name in names], options)
    inner = (options.axes or "").replace(axis, "").strip(",")
    each, parts, entries = replace(options, axes=None if inner in ("", "KK") else inner), [], 0
    for name in names:
        with ExitStack() as open_files:
            found = _find(name, given, each, open_files)
            with _blaming(name):
                check_entries(what, entries := entries + max(stored.size for stored in found.arrays.values()))
                parts.append(replace(found, arrays={key: part.in_memory(key) for key, part in found.arrays.items()}))
    return stack(parts, axis, what, inner)


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    """Turn whatever goes wrong into an InputError that names the file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from error.__cause__
    except (FileNotFoundError, PermissionError, NotADirectoryError) as error:
        raise InputError(f"{name}: {error.strerror}.") from error
    except ImportError:
        raise
    except Exception as error:  # zipfile, zlib, XML, NumPy, SciPy and HDF5 each fail in many ways on a damaged file
        raise InputError(f"{name}: the file is cut off or damaged ({type(error).__name__}: {error}).") from error
