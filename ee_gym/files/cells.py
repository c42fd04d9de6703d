"""Numbers as they are spelt in the cells of a table."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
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


class Row(NamedTuple):
    """The trimmed cells of one line, and the line's number."""

    line: int
    cells: list[str]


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


def count_values(row: Row) -> int:
    """How many of its cells are not labels."""
    return sum(map(is_value, row.cells))


def decimal_mark(rows: Sequence[Row], delimiter: str) -> str:
    """Find the decimal mark, or raise if a mark could as well be grouping thousands, as in 1,234."""
    sure: dict[str, str] = {}
    unsure: dict[str, str] = {}
    for line, cells in rows:
        for mark in ".,":
            marked = [cell for cell in cells if mark in cell] if mark not in sure else []
            for cell in marked:
                if cell.rfind(mark) > cell.rfind(_OTHER_MARK[mark]) and is_value(cell):
                    if _OTHER_MARK[mark] in cell:  # as in 1,234.5
                        return mark
                    (unsure if _GROUPED[mark].fullmatch(cell) else sure).setdefault(mark, f"{cell!r} on line {line}")
    if len(found := unsure | sure) == 2:
        raise _which_mark(f"{found['.']} and {found[',']} have different decimal marks.", next(iter(sure), "."))
    mark = next(iter(found), ".")
    if found and not sure and (mark == "," or delimiter == ";"):
        raise _which_mark(f"{found[mark]} is ambiguous: the mark may start decimals or group thousands.", mark)
    return mark


def _which_mark(problem: str, likelier: str) -> Question:
    marks = (likelier, _OTHER_MARK[likelier])
    return Question(problem, [(f"decimals after {mark!r}", {"decimal": mark}) for mark in marks])


def parse_cell(cell: str, decimal: str, *, nan_unheard: bool = False) -> float | complex:
    """Return the cell's number, or NaN for a link that was not heard. The ValueError's text completes "the cell …"."""
    match = _NUMBER.fullmatch(cell)
    if match is None:
        if cell.lower() in _UNHEARD or (nan_unheard and cell.lower() in _MISSING):
            return math.nan
        cause = "marks a missing value (NaN)" if cell.lower() in _MISSING else "is not a number"
        raise ValueError(f"holds {cell[:40]!r}, which {cause}")
    digits, grouping = match["real"] or match["complex"], _OTHER_MARK[decimal]
    try:
        if grouping in digits:
            if not _GROUPED[grouping].fullmatch(digits.split(decimal)[0]) or grouping in digits.partition(decimal)[2]:
                raise ValueError
            digits = digits.replace(grouping, "")
        digits = digits.replace(",", ".").lower().replace("d", "e")
        return float(digits) if match["real"] else complex(digits.replace(" ", "").replace("+-", "-") + "j")
    except ValueError:
        raise ValueError(f"holds {cell[:40]!r}, which is not a number with the decimal mark {decimal!r}") from None


def parse_rows(rows: Sequence[Row], columns: Sequence[int], delimiter: str, options: Options) -> NDArray[Any]:
    """Return the numbers in some columns, with NaN for the links that were not heard."""
    rows = [Row(row.line, [row.cells[column] for column in columns]) for row in rows]
    decimal = options.decimal or decimal_mark(rows, delimiter)
    if decimal == "." and not any("_" in (text := "".join(row.cells)) or not text.isascii() for row in rows):
        with suppress(ValueError):  # plain numbers, at once
            if not np.isnan(plain := np.array([row.cells for row in rows], dtype=float)).any():
                return plain
    matrix = []
    for line, cells in rows:
        values = []
        for column, cell in zip(columns, cells, strict=True):
            try:
                values.append(parse_cell(cell, decimal, nan_unheard=options.nan_unheard))
            except ValueError as error:
                problem = f"line {line}, column {column + 1} {error}."
                raise Question(problem, [NAN_OFFER] if is_missing(cell) else []) from None
        matrix.append(np.array(values))
    return np.array(matrix)


def check_last_number(unfinished: Sequence[Row], columns: Sequence[int], options: Options) -> None:
    """With no line end after it, 9.5e-10 may have been cut to 9.5e-1. Only the look of the other numbers can tell."""
    if not unfinished or len(unfinished[-1].cells) != columns[-1] + 1:
        return
    if not unfinished[-1].cells[-1]:
        raise InputError("the file seems cut off: it stops at an empty cell. If it is whole, end the line.")
    cells = [row.cells[column] for row in unfinished for column in columns if row.cells[column:] and row.cells[column]]
    *others, last = (re.sub(r"\d", "0", cell.lstrip("+-0123456789")).lower().replace("+", "-") for cell in cells)
    doubt = f"it stops at {cells[-1][:40]!r}, which is shorter than the other numbers. If it is whole, end the line."
    if len(set(others)) == 1 and len(others[0]) > max(len(last), _TYPED_TAIL) and others[0].startswith(last):
        raise InputError(f"the file seems cut off: {doubt}")
    if others and len(last.partition("e")[2]) < min(len(tail.partition("e")[2]) for tail in others):
        options.note(f"the file may be cut off: {doubt}")
