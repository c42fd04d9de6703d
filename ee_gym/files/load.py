"""Reading a Network, or a radio map, from a file."""

import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import fields as dataclass_fields
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ee_gym.errors import InputError, check_choice
from ee_gym.files import readers
from ee_gym.files.meaning.extract import Extract, stack
from ee_gym.files.meaning.network import Reading, build_network
from ee_gym.files.meaning.radio_map import build_radio_map
from ee_gym.files.meaning.tables import find_in_tables
from ee_gym.files.meaning.variables import find_in_variables
from ee_gym.files.meaning.words import natural_order
from ee_gym.files.options import Options, named
from ee_gym.files.questions import Keywords, Log, Question, blaming, listing, tried
from ee_gym.files.stored import Stored, Table
from ee_gym.limits import check_entries
from ee_gym.network import FIELD_AXES, Network

FileName = str | os.PathLike[str]
_Built = TypeVar("_Built")

_FIELDS = [name for name in FIELD_AXES if name not in ("alpha", "omega")]
_OPTIONS = [field.name for field in dataclass_fields(Options) if field.name not in ("given", "radio_map", "log")]
_MAX_TRIALS, _MAX_TRIED_BYTES = 100, 2**24  # for the offers of one question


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
    add: str | Sequence[str] = (),
    nan_unheard: bool = False,
    unheard: float | None = None,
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
        columns: names for a table's columns, in order, such as "time,tx,rx,pathloss_db".
        ignore: variables, sheets, columns or rows to leave out. Each must be there.
        add: columns of a table of links with further losses in dB, such as the shadowing, to add to the loss.
        nan_unheard: NaN stands for a link that was not heard, as an empty cell does.
        unheard: this number does, such as 0 or -999.
        **fields: any field of `Network` but alpha and omega, in W, bit/s/Hz and Hz, in place of the file's.
            A gain matrix needs `noise` and `max_power`; its `circuit_power` defaults to the paper's 10 mW.

    Raises:
        InputError: the file is unreadable, incomplete, ambiguous or past a limit. The message names it and the
            cause, and ends with the options that read it, if any do.

    Warns:
        UserWarning: a reading is likely but not certain, or columns or numeric variables were left unused.
    """
    arguments = locals()
    network, reading = read_network(path, **{name: arguments[name] for name in _OPTIONS}, **fields)
    for note in reading.notes:
        warnings.warn(note, stacklevel=2)
    return network


def read_network(path: FileName | Sequence[FileName], **keywords: Any) -> tuple[Network, Reading]:
    """Like `load_network`, and also say how the file was read. Doubts go to `Reading.notes`, not to warnings."""
    keywords = _checked(keywords, _FIELDS + _OPTIONS)
    given = {name: Stored.of(keywords.pop(name)) for name in _FIELDS if name in keywords}
    (network, reading), notes = _read(path, keywords | {"given": given}, build_network)
    return network, replace(reading, notes=notes)


def load_radio_map(path: FileName, **options: Any) -> dict[str, NDArray[np.float64]]:
    """Read a table of points × stations, with the options, errors and warnings of `load_network` but `direction`.

    Returns:
        "gain": (points, stations) linear path gains, 0 where a station is not heard; and, if the table has columns
        x and y, "points_m": (points, 2).
    """
    keywords = _checked(options, [name for name in _OPTIONS if name != "direction"])
    radio_map, notes = _read(path, keywords | {"radio_map": True}, build_radio_map)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return radio_map


def _checked(keywords: Keywords, valid: list[str]) -> Keywords:
    checked = {check_choice("keyword", name, valid): value for name, value in keywords.items() if value is not None}
    for name in checked.keys() & {*_FIELDS, "tx_power"}:
        try:
            checked[name] = np.asarray(checked[name])
        except ValueError as error:
            raise InputError(f"{name} must be a rectangular array of numbers.") from error
    return checked


def _read(path: Any, keywords: Keywords, build: Callable[[Extract, Options], _Built]) -> tuple[_Built, list[str]]:
    """What `build` makes of the files, and the notes."""
    paths = list(path) if isinstance(path, list | tuple) else [path]
    if not paths or not all(isinstance(each, str | os.PathLike) for each in paths):
        raise InputError(f"path must be a file name or a list of them, got {type(path).__name__}.")
    names = [os.fspath(each) for each in paths]
    title = names[0] if len(names) == 1 else listing(names)

    def attempt(changes: Keywords, log: Log) -> _Built:
        options = Options(**keywords | changes, log=log)
        with ExitStack() as open_files:
            found = _find(names[0], options, open_files) if len(names) == 1 else _join(names, options)
            with blaming(title):
                for name in options.ignore:
                    named("name to ignore", name, log.names)
                return build(found, options)

    try:
        return attempt({}, log := Log()), [f"{title}: {note}" for note in log.notes]
    except Question as question:
        size_bytes = sum(file.stat().st_size for name in names if (file := Path(os.path.expanduser(name))).exists())
        raise tried(question, attempt, min(_MAX_TRIALS, _MAX_TRIED_BYTES // max(size_bytes, 1))) from None


def _find(name: str, options: Options, open_files: ExitStack) -> Extract:
    with blaming(name):
        source: dict[str, Any] = readers.read(Path(os.path.expanduser(name)), options.decimal or ".", open_files)
        has_tables = any(isinstance(each, Table) for each in source.values())
        return find_in_tables(source, options) if has_tables else find_in_variables(source, options)


def _join(names: list[str], options: Options) -> Extract:
    """A file for each block or slot. Each is read and closed in turn, as there may be more than can be open."""
    if names == sorted(names):  # as a shell lists them, with 10 before 2
        names = sorted(names, key=natural_order)
    sizes = []

    def read_part(number: int, each: Options) -> Extract:
        with ExitStack() as open_files:
            found = _find(names[number], each, open_files)
            sizes.append(max(stored.size for stored in found.arrays.values()))
            with blaming(names[number]):
                check_entries("with the files before, it", sum(sizes))
                return replace(found, arrays={name: part.in_memory(name) for name, part in found.arrays.items()})

    return stack("files", [Path(name).stem for name in names], read_part, options)
