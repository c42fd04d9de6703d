"""Numbers as they are spelt in the cells of a table."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError
from ee_gym.files.options import Options
from ee_gym.files.questions import Question

_UNSIGNED = r"(?:(?:\d+(?:[.,]\d+)*[.,]?(?<!,)|[.,]\d+)(?:[ed][+-]?\d+)?|inf(?:inity)?)"
_NUMBER = re.compile(
    rf"(?P<real>[+-]?{_UNSIGNED})(?: ?dbm?)?"
    rf"|\(?(?P<complex>(?:[+-]?{_UNSIGNED} ?(?=[+-]))?(?:[+-] ?-?)?{_UNSIGNED})\*?(?:i|j|im)\)?",
    re.IGNORECASE | re.ASCII,
)
_WHOLE = re.compile(r"[0-9]{1,20}(?:[.,]0+)?|[0-9](?:[.,][0-9]+)?e\+?0?[0-9]", re.IGNORECASE)
_UNHEARD = frozenset(("", "na", "n/a", "#n/a", "null", "none", "-", "?"))
_MISSING = _UNHEARD - {""} | {"nan", "-nan", "#num!", "#div/0!", "#value!"}
_GROUPED = {mark: re.compile(rf"\+?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_OTHER_MARK = {".": ",", ",": "."}
_TYPED_TAIL = len(".00e-00")  # numbers that all have one longer form were written by a program
NAN_OFFER = ("NaN as a link that was not heard", {"nan_unheard": True})


class Line(NamedTuple):
    """A line of text or a row of a sheet: its number, and its trimmed cells."""

    number: int
    cells: list[str]

    @property
    def n_values(self) -> int:
        """How many of its cells are not labels."""
        return sum(map(is_value, self.cells))


def is_value(cell: str) -> bool:
    """Whether a cell is a number or stands for a missing one, rather than a label."""
    return _NUMBER.fullmatch(cell) is not None or cell.lower() in _MISSING


def is_missing(cell: str) -> bool:
    """Whether a cell is empty or marks a missing value."""
    return not cell or cell.lower() in _MISSING


def whole_number(cell: str) -> int | None:
    """The cell's number, if it could count or name something: 7, 7.0 or 7.000e+00."""
    number = float(cell.replace(",", ".")) if _WHOLE.fullmatch(cell) else math.nan
    return int(number) if number.is_integer() else None


def decimal_mark(lines: Sequence[Line], columns: Sequence[int], delimiter: str) -> str | None:
    """Find the decimal mark if any number has one, or ask if it could as well be grouping thousands, as in 1,234."""
    sure: dict[str, str] = {}
    unsure: dict[str, str] = {}
    for (number, cells), mark in product(lines, ".,"):
        for cell in [cells[column] for column in columns if mark in cells[column]] if mark not in sure else []:
            if cell.rfind(mark) > cell.rfind(_OTHER_MARK[mark]) and is_value(cell):
                if _OTHER_MARK[mark] in cell:  # as in 1,234.5
                    return mark
                (unsure if _GROUPED[mark].fullmatch(cell) else sure).setdefault(mark, f"{cell!r} on line {number}")
    found, mark = unsure | sure, next(iter(sure | unsure), "")
    if len(found) == 2:
        problem = f"{found['.']} and {found[',']} have different decimal marks."
    elif found and not sure and (mark == "," or delimiter == ";"):
        problem = f"{found[mark]} is ambiguous: the mark may start decimals or group thousands."
    else:
        return mark or None
    raise Question(problem, [(f"decimals after {each!r}", {"decimal": each}) for each in (mark, _OTHER_MARK[mark])])


def parse_lines(lines: Sequence[Line], columns: Sequence[int], delimiter: str, options: Options) -> NDArray[Any]:
    """Return the numbers in some columns, with NaN for the links that were not heard."""
    decimal = options.decimal or decimal_mark(lines, columns, delimiter) or "."
    texts = [[line.cells[column] for column in columns] for line in lines]
    if decimal == "." and not any("_" in text or not text.isascii() for text in map("".join, texts)):
        with suppress(ValueError):  # plain numbers, at once
            if not np.isnan(plain := np.array(texts, dtype=float)).any():
                return plain
    return np.array([np.array([_parse(line, at, decimal, options.nan_unheard) for at in columns]) for line in lines])


def _parse(line: Line, column: int, decimal: str, nan_unheard: bool) -> float | complex:
    cell, grouping = line.cells[column], _OTHER_MARK[decimal]
    if match := _NUMBER.fullmatch(cell):
        whole, mark, tail = (match["real"] or match["complex"]).partition(decimal)
        whole = whole.replace(grouping, "") if _GROUPED[grouping].fullmatch(whole) else whole
        if grouping not in whole + tail:
            digits = (whole + mark + tail).replace(",", ".").lower().replace("d", "e")
            with suppress(ValueError):
                return float(digits) if match["real"] else complex(digits.replace(" ", "").replace("+-", "-") + "j")
    elif cell.lower() in _UNHEARD or (nan_unheard and is_missing(cell)):
        return math.nan
    place = f"line {line.number}, column {column + 1} holds {cell[:40]!r}"
    if is_missing(cell):
        raise Question(f"{place}, which marks a missing value (NaN).", [NAN_OFFER])
    raise InputError(f"{place}, which is not a number{f' with the decimal mark {decimal!r}' if match else ''}.")


def check_last_number(unfinished: Sequence[Line], columns: Sequence[int], options: Options) -> None:
    """With no line end after it, 9.5e-10 may have been cut to 9.5e-1. Only the look of the other numbers can tell."""
    if not unfinished or len(unfinished[-1].cells) != columns[-1] + 1:
        return
    if not unfinished[-1].cells[-1]:
        raise InputError("the file seems cut off: it stops at an empty cell. If it is whole, end the line.")
    cells = [cell for line in unfinished for column in columns for cell in line.cells[column : column + 1] if cell]
    *others, last = (re.sub(r"\d", "0", cell.lstrip("+-0123456789")).lower().replace("+", "-") for cell in cells)
    doubt = f"it stops at {cells[-1][:40]!r}, which is shorter than the other numbers. If it is whole, end the line."
    if len(set(others)) == 1 and len(others[0]) > max(len(last), _TYPED_TAIL) and others[0].startswith(last):
        raise InputError(f"the file seems cut off: {doubt}")
    if others and len(last.partition("e")[2]) < min(len(tail.partition("e")[2]) for tail in others):
        options.note(f"the file may be cut off: {doubt}")
