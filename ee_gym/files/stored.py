"""What readers return: arrays whose shape is known before they are read, and tables of cells."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError
from ee_gym.files.cells import Row
from ee_gym.limits import check_entries

FORMAT_VERSION = 1
VERSION_NAME = "format_version"
GAINS = "gains"
HEAD_ROWS = 64
MAX_CELLS = 2**24  # of a table that is held as text, cell by cell


@dataclass(frozen=True)
class Stored:
    """One variable of a file.

    Attributes:
        holds: what it is if it is not numbers, as in "text". Text may still load, as the labels of links.
        per_slot: the first axis is known to be time.
        stacked: the first axis runs over separate matrices, as in a cell array.
        column_major: it comes from MATLAB, which flattens a matrix column by column.
        has_gaps: NaN stands for a value that the file declares missing.
        unit, axis_names: what the file notes beside it, as HDF5's attributes do.
    """

    shape: tuple[int, ...]
    load: Callable[[], Any]
    holds: str | None = None
    per_slot: bool = False
    stacked: bool = False
    column_major: bool = False
    has_gaps: bool = False
    unit: str = ""
    axis_names: tuple[str, ...] = ()

    @classmethod
    def of(cls, values: NDArray[Any]) -> "Stored":
        """Wrap an array that is in memory already."""
        return cls(values.shape, lambda: values, holds_of(values.dtype))

    @classmethod
    def other(cls, holds: str) -> "Stored":
        """Stand for something that is not an array of numbers, and is never read."""
        return cls((), lambda: None, holds)

    @classmethod
    def stack(cls, parts: Sequence["Stored"], what: str) -> "Stored":
        """Join arrays of one shape along a new first axis. `what` names a part, as in "entry {} of the list"."""
        shape = parts[0].shape
        for number, part in enumerate(parts):
            if part.holds is not None:
                return cls.other(f"{part.holds}, in {what.format(number)}")
            if part.shape != shape:
                return cls.other(f"shape {shape} in {what.format(0)} and {part.shape} in {what.format(number)}")
        return cls((len(parts), *shape), lambda: np.stack([np.reshape(part.load(), shape) for part in parts]))

    @property
    def size(self) -> int:
        """The number of entries."""
        return math.prod(self.shape)

    @property
    def is_text(self) -> bool:
        """Whether it is a name, a remark or a list of those."""
        return (self.holds or "").startswith("text")

    def check(self, name: str) -> None:
        """Raise unless this is a usable array within the limits."""
        if self.holds is not None:
            raise InputError(f"{name} must be an array of numbers, but it holds {self.holds}.")
        if self.size == 0:
            raise InputError(f"{name} is empty.")
        check_entries(f"{name}, of shape {self.shape},", self.size)

    def read(self, name: str) -> NDArray[Any]:
        """Return the values as float64 or complex128."""
        self.check(name)
        values = np.asarray(self.load()).reshape(self.shape)
        return values.astype(np.complex128 if values.dtype.kind == "c" else np.float64, copy=False)

    def in_memory(self, name: str) -> "Stored":
        """Read the values now, and once."""
        values = self.read(name)
        return replace(self, load=lambda: values)


Contents = dict[str, Stored]  # a member of a struct, a group or a nested object is named "outer.inner"
Column = tuple[NDArray[Any], NDArray[np.integer] | None]  # the values, or the distinct ones and which each row has


@dataclass(frozen=True)
class Table:
    """A text table or a sheet.

    Attributes:
        rows: yields the rows that are not blank, anew at each call.
        head: the first of them.
        comments: the comment lines among those.
        unfinished: the last rows, if no line end follows them.
        bulk: if the table is long, parses the rows from a given one on at a library's speed, given the columns of
            labels, those of numbers and the decimal mark. It returns None unless they are all regular.
    """

    rows: Callable[[], Iterator[Row]]
    head: Sequence[Row]
    delimiter: str = ""
    comments: Sequence[Row] = ()
    unfinished: Sequence[Row] = ()
    bulk: Callable[[Row, list[int], list[int], str], dict[int, Column] | None] | None = None


Source = Contents | dict[str, Table]


def holds_of(dtype: np.dtype[Any]) -> str | None:
    """Say what a type holds, or None for numbers."""
    if dtype.kind in "fiuc":
        return None
    if dtype.hasobject:
        return "Python objects, which are never loaded because that can run code. Use numpy.savez(file, **arrays)"
    return {"b": "true/false values", "U": "text", "S": "text"}.get(dtype.kind, f"{dtype.name} values")


@contextmanager
def damage() -> Iterator[None]:
    """Around the decoding of a binary file, and nothing else: zipfile, XML, SciPy and HDF5 fail in many ways."""
    try:
        yield
    except (InputError, ImportError):
        raise
    except Exception as error:
        raise InputError(f"the file is cut off or damaged ({type(error).__name__}: {error}).") from error


def cut_off() -> NoReturn:
    """Raise the error for a file that ends before its data do."""
    raise InputError("the file is cut off: it ends before the data that it declares.")
