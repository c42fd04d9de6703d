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

    The file may hold the fields of `Network` by name, a table with one link on each line, or gain matrices with a row
    for each receiver. Labels and units in the file are used, so the options are needed only for what it does not say.
    Complex channel coefficients h give the power gains |h|². Nothing is unpickled, and no formula is run.

    Args:
        path: The file, or a list with one file for each sub-band or time slot.
        db: The gains (the matrix, or alpha, omega and phi) are in dB.
        path_loss: The numbers are path losses in dB, so 100 is a gain of 10⁻¹⁰.
        amplitude: The numbers are channel amplitudes, which are squared even if they are real.
        transpose: Each row belongs to a transmitter instead of a receiver.
        axes: The order of the axes of omega or the gain array, such as "TNKK", with K for users, N for sub-bands and
            T for time. A comma separates a table's rows from its columns: "T,KK" has one matrix on each row.
        variable: The array, struct, sheet or column to read, if the file has several.
        decimal: The decimal mark of a table, "." or ",", if its numbers are ambiguous.
        tx_power: The numbers are received powers, and this is the transmit power in W, for all or for each transmitter.
        direction: "uplink" or "downlink", for gains between users and base stations. The strongest station serves.
        columns: Names for the columns of a table, in order, such as "time,tx,rx,pathloss_db".
        ignore: The variables, sheets, columns or rows to leave out. A column without a header is called "column 4".
        add: The columns of a table of links that hold further losses in dB, such as shadowing, to add to the path loss.
        nan_unheard: NaN marks a link that was not heard, as an empty cell does.
        unheard: A number that marks a link that was not heard, such as 0 or -999.
        **fields: Any field of `Network` except alpha and omega, in W, bit/s/Hz and Hz, to replace the file's value.
            A gain matrix needs `noise` and `max_power`, and its `circuit_power` defaults to the paper's 10 mW.

    Raises:
        InputError: The file is unreadable, incomplete, ambiguous or too large. The message names the file and the
            cause, and ends with the options that would read it, if there are any.

    Warns:
        UserWarning: The interpretation is uncertain, the gains are implausible, or some numbers were not used.
    """
    arguments = locals()
    network, reading = read_network(path, **{name: arguments[name] for name in _OPTIONS}, **fields)
    for note in reading.notes:
        warnings.warn(note, stacklevel=2)
    return network


def read_network(path: FileName | Sequence[FileName], **keywords: Any) -> tuple[Network, Reading]:
    """Read a file as `load_network` does, and also return how it was read. Warnings go to `Reading.notes`."""
    keywords = _checked(keywords, _FIELDS + _OPTIONS)
    given = {name: Stored.of(keywords.pop(name)) for name in _FIELDS if name in keywords}
    (network, reading), notes = _read(path, keywords | {"given": given}, build_network)
    return network, replace(reading, notes=notes)


def load_radio_map(path: FileName, **options: Any) -> dict[str, NDArray[np.float64]]:
    """Read a table of points by base stations. It takes the options of `load_network`, except `direction`.

    Returns:
        A dict whose "gain" holds linear path gains of shape (points, stations), with 0 where a station is not heard.
        If the table has the columns x and y, "points_m" holds the positions in metres, of shape (points, 2).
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
