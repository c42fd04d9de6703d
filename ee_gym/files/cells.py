"""Numbers as they are spelt in the cells of a table."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ee_gym.errors import InputError
from ee_gym.files.stored import option

_UNSIGNED = r"(?:(?:\d+(?:[.,]\d+)*[.,]?(?<!,)|[.,]\d+)(?:[ed][+-]?\d+)?|inf(?:inity)?)"
_NUMBER = re.compile(
    rf"(?P<real>[+-]?{_UNSIGNED})(?P<db> ?db)?"
    rf"|\(?(?P<complex>(?:[+-]?{_UNSIGNED} ?(?=[+-]))?(?:[+-] ?-?)?{_UNSIGNED})\*?(?:i|j|im)\)?",
    re.IGNORECASE | re.ASCII,
)
_MISSING = frozenset(("nan", "-nan", "na", "n/a", "#n/a", "#num!", "#div/0!", "#value!", "null", "none", "-", "?"))
_GROUPED = {mark: re.compile(rf"\+?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_OTHER_MARK = {".": ",", ",": "."}


class Row(NamedTuple):
    """The trimmed cells of one line, and the line's number."""

    line: int
    cells: list[str]


def is_value(cell: str) -> bool:
    """Whether a cell is a number or stands for a missing one, rather than a label."""
    return _NUMBER.fullmatch(cell) is not None or cell.lower() in _MISSING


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
        raise InputError(
            f"{found['.']} and {found[',']} have different decimal marks. Use one, or if the other groups "
            f"thousands, pass {option('decimal', '.')} or {option('decimal', ',')}."
        )
    mark = next(iter(found), ".")
    if found and not sure and (mark == "," or delimiter == ";"):
        raise InputError(
            f"{found[mark]} is ambiguous: the mark may start decimals or group thousands. "
            f"Pass {option('decimal', mark)} for decimals, or {option('decimal', _OTHER_MARK[mark])}."
        )
    return mark


def parse_cell(cell: str, decimal: str, *, db: bool) -> float | complex:
    """Return the cell's number. The ValueError's text completes "the cell …"."""
    match = _NUMBER.fullmatch(cell)
    if match is None:
        cause = "marks a missing value (NaN)" if cell.lower() in _MISSING else "is not a number"
        raise ValueError(f"holds {cell[:40]!r}, which {cause}" if cell else "is empty")
    if match["db"] and not db:
        raise ValueError(f"holds {cell!r}; for gains in dB, pass {option('db')}")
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
