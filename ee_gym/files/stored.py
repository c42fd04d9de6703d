"""What every reader returns: arrays whose shape is known before they are read."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError
from ee_gym.limits import check_entries

FORMAT_VERSION = 1
VERSION_NAME = "format_version"
GAINS = "gains"


@dataclass(frozen=True)
class Stored:
    """One variable of a file.

    `holds` says what it is if it is not numbers, as in "text". `per_slot` marks a first axis known to be time.
    """

    shape: tuple[int, ...]
    load: Callable[[], Any]
    holds: str | None = None
    per_slot: bool = False

    @classmethod
    def of(cls, values: NDArray[Any]) -> "Stored":
        """Wrap an array that is in memory already."""
        return cls(values.shape, lambda: values, holds_of(values.dtype))

    @classmethod
    def other(cls, holds: str) -> "Stored":
        """Stand for something that is not an array of numbers, and is never read."""
        return cls((), lambda: None, holds)

    @property
    def size(self) -> int:
        """The number of entries."""
        return math.prod(self.shape)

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


Contents = dict[str, Stored]  # a member of a struct or of a nested object is named "outer.inner"


def holds_of(dtype: np.dtype[Any]) -> str | None:
    """Say what a type holds, or None for numbers."""
    if dtype.kind in "fiuc":
        return None
    if dtype.hasobject:
        return "Python objects, which are never loaded because that can run code. Use numpy.savez(file, **arrays)"
    return {"b": "true/false values", "U": "text", "S": "text"}.get(dtype.kind, f"{dtype.name} values")


def option(name: str, value: object = True) -> str:
    """Spell an option for both Python and the command line."""
    flag = "--" + name.replace("_", "-")
    return f"{name}=True ({flag})" if value is True else f"{name}={value!r} ({flag} {value})"


def cut_off() -> NoReturn:
    """Raise the error for a file that ends before its data do."""
    raise InputError("the file is cut off: it ends before the data that it declares.")
