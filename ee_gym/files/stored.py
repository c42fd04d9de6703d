"""What readers return: arrays whose shape is known before they are read, and tables of cells."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError
from ee_gym.files.cells import Line
from ee_gym.limits import check_entries

FORMAT_VERSION = 1
VERSION_NAME = "format_version"
GAINS = "gains"
HEAD_LINES = 64
MAX_CELLS = 2**24  # of a table that is held as text, cell by cell


@dataclass(frozen=True)
class Stored:
    """One variable of a file."""

    shape: tuple[int, ...]
    load: Callable[[], Any] = lambda: None
    holds: str | None = None  # what it is if not numbers, as in "text". Text may still load, as the labels of links
    per_slot: bool = False  # the first axis is known to be time
    stacked: bool = False  # the first axis runs over separate matrices, as in a cell array
    column_major: bool = False  # it comes from MATLAB, which flattens a matrix column by column
    has_gaps: bool = False  # NaN stands for a value that the file declares missing
    unit: str = ""  # this and the next are what the file notes beside it, as HDF5's attributes do
    axis_names: tuple[str, ...] = ()

    @classmethod
    def of(cls, values: NDArray[Any]) -> "Stored":
        """Wrap an array that is in memory already."""
        return cls(values.shape, lambda: values, holds_of(values.dtype))

    @classmethod
    def other(cls, holds: str) -> "Stored":
        """Stand for something that is not an array of numbers, and is never read."""
        return cls((), holds=holds)

    @classmethod
    def stack(cls, parts: Sequence["Stored"]) -> "Stored":
        """Join arrays of one shape along a new first axis."""
        shape = parts[0].shape
        for number, part in enumerate(parts):
            if part.holds is not None or part.shape != shape:
                shapes = f"more than one shape, with shape {shape} in part 0 and {part.shape}"
                return cls.other(f"{part.holds or shapes} in part {number}")
        return replace(parts[0], shape=(len(parts), *shape), load=lambda: np.stack([p.read("a part") for p in parts]))

    def in_cells(self, shape: tuple[int, ...]) -> "Stored":
        """What the headers say of a MATLAB cell array of this first cell: one array, with the cells' axes first."""
        lengths = tuple(size for size in (*shape, *self.shape) if size != 1)
        return self.other(f"cells of {self.holds}") if self.holds else Stored(lengths, stacked=True)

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


@dataclass(frozen=True)
class Table:
    """A text table or a sheet."""

    lines: Callable[[], Iterator[Line]]  # yields the lines that are not blank, anew at each call
    head: Sequence[Line]  # the first of them
    delimiter: str = ""
    comments: Sequence[Line] = ()  # the comment lines among those
    unfinished: Sequence[Line] = ()  # the last lines, if no line end follows them
    # Parses a long table quickly from some line on, given the columns of labels, those of numbers and the decimal
    # mark. It returns the columns, or None unless the lines are all regular.
    bulk: Callable[[Line, list[int], list[int], str], Any] | None = None


def holds_of(dtype: np.dtype[Any]) -> str | None:
    """Say what a type holds, or None for numbers."""
    if dtype.kind in "fiuc":
        return None
    if dtype.hasobject:
        return "Python objects, which are never loaded because that can run code. Use numpy.savez(file, **arrays)"
    if dtype.names:
        return f"records of {', '.join(dtype.names)[:60]}. Save each as an array of its own, as with numpy.savez"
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
