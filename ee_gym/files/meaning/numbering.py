"""Telling whole numbers that label a matrix's rows and columns from its gains."""

import re
from collections.abc import Sequence

from ee_gym.errors import InputError
from ee_gym.files.cells import Row, is_missing, is_value, whole_number
from ee_gym.files.meaning.members import MAY_BE_GAINS, family
from ee_gym.files.meaning.words import OPPOSITE, ROW_NUMBERS, kind_of, meanings
from ee_gym.files.options import Options

_CORNER = re.compile(r"link|id|name|(rx|tx|receiver|transmitter)(\W.*)?", re.IGNORECASE)


def _ids(cells: Sequence[str]) -> list[int]:
    """The cells in order of size, if they are distinct whole numbers."""
    numbers = {number for cell in cells if (number := whole_number(cell)) is not None}
    return sorted(numbers) if len(numbers) == len(cells) else []


def _first_count(cells: Sequence[str]) -> int | None:
    """The least of the cells if they are consecutive whole numbers, in any order."""
    ids = _ids(cells)
    return ids[0] if ids and ids[-1] - ids[0] == len(ids) - 1 else None


def _has_fractions(rows: Sequence[Row], columns: Sequence[int]) -> bool:
    return any(re.search(r"[.,]\d*[1-9]|e-", row.cells[column]) for row in rows[:64] for column in columns)


def is_corner(cell: str) -> bool:
    """Whether a cell names the labels of the rows, as "user" or "index" does."""
    said = set(meanings(cell))
    named = bool(said & {*OPPOSITE, "T", "N"}) and not said & {"#", "?", "other"}
    return named or bool(_CORNER.fullmatch(cell) or ROW_NUMBERS.fullmatch(cell))


def is_header(body: list[Row], columns: list[int], named: bool, options: Options, *, square: bool) -> bool:
    """Whether the first row numbers the columns, as 0, 1, 2 or 101, 102 do. `named` says that a header is above it."""
    top, below = body[0].cells, body[1:]
    corner, fits = top[columns[0]], square and len(body) == len(columns)
    down = [row.cells[columns[0]] for row in below]
    if not below or (corner == "0" and fits and len(body) > 2):
        if below and _first_count([top[column] for column in columns[1:]]) == _first_count(down) == 1:
            raise InputError(
                f"line {body[0].line} and column {columns[0] + 1} may hold user numbers or gains. If they are user "
                "numbers, clear the 0 in the corner; if they are gains, write it as 0.0."
            )
        return False
    has_corner = not is_value(corner) or (corner.lower() == "nan" and len(columns) > 2)
    cells = [top[column] for column in columns[has_corner:]]
    across = [cell for cell in cells if is_missing(cell) or not cell[0].isalpha()]  # other columns may have names
    if not (ids := _ids(across)):
        return False
    counts = _first_count(across) in (0, 1)
    if has_corner:
        alike = (counts and _first_count(down) in (0, 1)) or (set(ids) <= set(_ids(down)) and len(ids) > 1)
        word = not is_missing(corner) and (is_corner(corner) or kind_of(corner) in ("field", "gain"))
        listed = _first_count(down) in (0, 1) or (bool(_ids(down)) and _has_fractions(below, columns))
        return alike or word or (counts and not fits) or (listed and not square)
    labels = [row.cells[columns[0] - 1] for row in body] if columns[0] else [""]
    if all(labels[1:]) and labels[1:] and not (named and not counts):
        series = len(families := set(map(family, labels[1:]))) == 1 and families != {""} and len(labels) > 2
        apart = series and family(labels[0]) not in families
        if (is_corner(labels[0]) and (apart or not fits)) or (apart and (counts or _has_fractions(below, columns))):
            return True
    if not (square and len(body) == len(across) + 1):
        return counts and (across[0] == "0" or len(across) < len(cells)) and len(across) > 1 and not fits
    return _are_user_numbers(across, below, columns, f"line {body[0].line}", options)


def _are_user_numbers(cells: list[str], rows: list[Row], columns: list[int], place: str, options: Options) -> bool:
    """For a row or a column that counts, with no label, and without which the matrix is square."""
    if _first_count(cells) is None:
        return False
    if cells[0] != "0" or options.in_db:  # no direct gain is 0
        if len(cells) == 1 or all(row.cells[column].isdecimal() for row in rows for column in columns):
            return False
        options.note(f"{place} is taken for user numbers, not gains.")
    return True


def label_columns(
    body: list[Row], columns: list[int], names: list[str], options: Options, *, square: bool
) -> list[int]:
    """The columns of whole numbers that name or count the rows."""
    first, *rest = columns
    down = [row.cells[first] for row in body]
    if not rest:
        return []
    if not all(names[column] for column in rest):
        spare = square and len(columns) == len(body) + 1
        if spare and _are_user_numbers(down, body, rest, f"column {first + 1}", options):
            return [first]
        if counted := len(body) > 2 and _first_count(down) in (0, 1) and not (square and len(columns) == len(body)):
            options.note(f"column {first + 1} is taken for row numbers, not gains.")
        return [first] * counted
    whole = [column for column in columns if all(whole_number(row.cells[column]) is not None for row in body)]
    labels = [column for column in whole if is_corner(names[column])]
    series = len(families := {family(names[column]) for column in rest}) < len(rest) and families != {""}
    if square and len(columns) == len(body) and not series:  # they are the users' names
        return []
    spare = square and len(columns) == len(body) + 1 and len(body) > 1
    counts = (_first_count(down) in (0, 1) and len(body) > 2) or (spare and _first_count(down) is not None)
    apart = family(names[first]) not in families - {""} and kind_of(names[first]) in MAY_BE_GAINS
    repeated = _ids(down) == _ids([names[column] for column in rest]) != []
    if not labels and apart and (counts or repeated or (series and _ids(down) and kind_of(names[first]) == "gain")):
        labels = [first]
    return labels if len(labels) < len(columns) else []


def doubt_labels(body: list[Row], columns: list[int], across: list[str], options: Options) -> None:
    """Where no square shape tells, labels may pass for gains. They count, or they alone are whole numbers."""
    if across[1:] and len(families := set(map(family, across))) == 1 and families != {""}:
        return
    lines = {} if across else {f"line {body[0].line}": [body[0].cells[column] for column in columns]}
    for place, column in enumerate(columns):
        lines[f"column {across[place] if across else column + 1!r}"] = [row.cells[column] for row in body]
    among_fractions = len(body) > 2 and _has_fractions(body, columns)
    for name, cells in lines.items():
        whole = all(map(str.isdecimal, cells)) and set(cells) != {"0"}
        if whole and (among_fractions or (cells[1:] and _first_count(cells) is not None)):
            options.note(f"{name} is read as gains, although its whole numbers look like labels.")
