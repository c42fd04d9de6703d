"""Telling the gains of a matrix from its header, its labels, and the columns and rows that are something else."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ee_gym.errors import InputError
from ee_gym.files.cells import Row, is_missing, is_value, whole_number
from ee_gym.files.meaning.words import OPPOSITE, ROW_NUMBERS, SUMMARY, ends_named, kind_of, meanings, unit_of
from ee_gym.files.options import Options
from ee_gym.files.questions import Question, listing

_MAY_BE_GAINS = ("free", "gain", "real", "imaginary")
_LETTER = re.compile(r"\b[a-wA-W]\b")
_CORNER = re.compile(r"link|id|name|(rx|tx|receiver|transmitter)(\W.*)?", re.IGNORECASE)


class Grid(NamedTuple):
    """The rows of gains, padded to one length; the columns of gains; the labels, if all have one; and other columns."""

    body: list[Row]
    columns: list[int]
    corner: str
    down: list[str]
    across: list[str]
    others: dict[int, str]


def grid_of(header: Row | None, body: list[Row], options: Options, *, square: bool) -> Grid:
    """Account for each column and row. `square` says that they are to hold one K × K matrix."""
    width, lengths = max(len(row.cells) for row in body), {row.line: len(row.cells) for row in body}
    body = [Row(line, cells + [""] * (width - len(cells))) for line, cells in body]
    index_name = ""
    if len(body) > 2 and kind_of(body[1].cells[0]) in OPPOSITE and not any(body[1].cells[1:]):
        index_name = body.pop(1).cells[0]  # pandas names the columns in the corner, and the rows below it
    columns = [column for column in range(width) if any(is_value(row.cells[column]) for row in body)]
    _check_row_lengths(body, lengths, columns[-1])
    names = header.cells if header else []
    no_corner = len(names) == width - 1 > 1 and all(names) and columns[0] == 1  # as R writes
    names = ([""] * no_corner + names + [""] * width)[:width]

    totals = {c: text for c in columns[1:] for text in (names[c], body[0].cells[c]) if SUMMARY.match(text)}
    total_rows = {row.line: cell for row in body for cell in row.cells[: columns[0] + 1] if SUMMARY.match(cell)}
    options.leave_out([*totals.values(), *total_rows.values()], warn=False)
    columns = [column for column in columns if column not in totals]
    body = [row for row in body if row.line not in total_rows] or body
    if _is_header(body, columns, all(names[column] for column in columns), options, square=square):
        names, body = body[0].cells, body[1:]

    ignored = options.ignored(names)
    columns = [column for column in columns if names[column] not in ignored]
    if not columns:
        raise InputError("ignore leaves no column of numbers.")
    numbered = _label_columns(body, columns, names, options, square=square)
    columns = [column for column in columns if column not in numbered]
    texts = [c for c in range(width) if c not in (*columns, *totals) and names[c] not in ignored]
    full = sorted(
        (c for c in texts if all(row.cells[c] for row in body)), key=lambda c: (c > columns[0], abs(c - columns[0]))
    )
    side = next((column for column in full if kind_of(names[column]) in OPPOSITE), full[0] if full else None)
    down = [] if side is None else [row.cells[side] for row in body]
    if ignored := options.ignored(down):
        body, down = _only([label not in ignored for label in down], body, down)
    across = [names[column] for column in columns] if all(names[column] for column in columns) else []

    filled = [column for column in texts if any(row.cells[column] for row in body)]
    others = {c: names[c] or f"column {c + 1}" for c in texts if c != side and (c in filled or (across and names[c]))}
    if across:
        keep = _members(across, down or [""] * len(body), options, square=square)
        others |= {column: names[column] for column, kept in zip(columns, keep, strict=True) if not kept}
        columns, across = _only(keep, columns, across)
    if down and options.stations:
        body, down = _only(_member_rows(down, options), body, down)
    others = {c: name for c, name in others.items() if not (c in numbered and ROW_NUMBERS.fullmatch(names[c]))}
    if not square:
        _doubt_labels(body, columns, across, options)
    is_named = 2 * sum(bool(names[column]) for column in columns) > len(columns)  # or the line is a title
    corner = index_name or (names[side] if is_named and side is not None else "")
    return Grid(body, columns, corner, down, across, others)


def _only(keep: list[bool], *lists: list) -> list[list]:
    if not any(keep):
        raise InputError("ignore leaves no row of numbers.")
    return [[item for item, kept in zip(items, keep, strict=True) if kept] for items in lists]


def _check_row_lengths(body: list[Row], lengths: dict[int, int], last_column: int) -> None:
    for row in body:
        if lengths[row.line] <= last_column:
            widest = next(other for other in body if other.cells[last_column])
            hint = " The file may be cut off." if row is body[-1] else ""
            raise InputError(
                f"line {row.line} has nothing in column {last_column + 1}, but line {widest.line} has "
                f"{widest.cells[last_column][:40]!r}: the rows differ in length.{hint}"
            )


def _members(labels: list[str], opposite: list[str], options: Options, *, square: bool) -> list[bool]:
    """Which labels are the matrix's: a series such as BS1, BS2, or those that the other axis repeats, or else all."""
    if set(labels) <= set(opposite):
        return [True] * len(labels)
    stems = {label: _LETTER.sub("", label) for label in labels}  # after "cell C", "cell D" is no distance
    plain = {stems[label] for label in labels if kind_of(label) in _MAY_BE_GAINS or label in opposite}
    known = [label for label in labels if stems[label] in plain] or labels
    if not plain and not square and not all(map(_family, labels)):
        options.note(f"{listing(labels)} is read as gains, although it is named as something else.")
    sizes = Counter(filter(None, map(_family, known)))
    likely = [family for family, size in sizes.items() if size > 1 or unit_of(family).quantity]
    main = max(likely, key=lambda family: (bool(ends_named([family])), sizes[family]), default=None)
    series = [label for label in known if _family(label) == main]
    chosen = list(filter(_family, known)) if series[1:] else known
    if square:  # a word that is not known must not break a matrix that is whole
        repeated = [] if series else [label for label in labels if label in opposite]
        whole = [label for label in labels if label in known or _family(label) or not series]
        chosen = next((each for each in (series, repeated, known, whole) if len(each) == len(opposite)), chosen)
    elif len(series) == 1 < len(chosen) and options.axes is None:
        rivals = [label for label in chosen if label not in series]
        offers = [(f"the gains in {series[0]!r}", options.ignoring(*rivals)), ("gains in all", {"axes": "KK"})]
        raise Question(f"{series[0]!r} names gains, and {listing(rivals)} may hold gains or not.", offers)
    marked = [label for label in known if label in opposite or (_family(label) and ends_named([label]))]
    sure = series if series[1:] else marked or known
    if not (len(series) == 1 and not any(opposite)):  # or a title has a comma
        _doubt_names([label for label in chosen if label not in sure], sure[0], options)
    return [label in chosen for label in labels]


def _member_rows(labels: list[str], options: Options) -> list[bool]:
    """Among a series of rows, one that is named otherwise may be a user still, unless its name says that it is not."""
    counted = [label for label in labels if _family(label)]
    odd = [label for label in labels if not _family(label)] if 2 * len(counted) > len(labels) else []
    others = [label for label in odd if kind_of(label) in ("other", "field")]
    options.leave_out(others)
    _doubt_names([label for label in odd if label not in others], "".join(counted[:1]), options)
    return [label not in others for label in labels]


def _doubt_names(odd: list[str], usual: str, options: Options) -> None:
    if odd:
        options.note(f"{listing(odd)} is read as gains, although it is not named like {usual!r}.")


def _family(label: str) -> str:
    """What the labels of one series share."""
    stem = re.sub(r"\d+", "0", label.lower())
    return stem if "0" in stem else unit_of(label).quantity or ""


def _ids(cells: Sequence[str]) -> list[int]:
    """The cells in order of size, if they are distinct whole numbers."""
    numbers = {whole_number(cell) for cell in cells} if cells and whole_number(cells[0]) is not None else set()
    return sorted(numbers - {None}) if len(numbers - {None}) == len(cells) else []  # type: ignore[type-var, arg-type]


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


def _is_header(body: list[Row], columns: list[int], named: bool, options: Options, *, square: bool) -> bool:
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
        alike = (counts and _first_count(down) in (0, 1)) or (ids == _ids(down) and len(ids) > 1)
        word = not is_missing(corner) and (is_corner(corner) or kind_of(corner) == "field")
        listed = _first_count(down) in (0, 1) or (bool(_ids(down)) and _has_fractions(below, columns))
        return alike or word or (counts and not fits) or (listed and not square)
    labels = [row.cells[columns[0] - 1] for row in body] if columns[0] else [""]
    if all(labels[1:]) and labels[1:] and not (named and not counts):
        series = len(families := set(map(_family, labels[1:]))) == 1 and families != {""} and len(labels) > 2
        apart = series and _family(labels[0]) not in families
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


def _label_columns(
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
    series = len(families := {_family(names[column]) for column in rest}) < len(rest) and families != {""}
    if square and len(columns) == len(body) and not series:  # they are the users' names
        return []
    spare = square and len(columns) == len(body) + 1 and len(body) > 1
    counts = (_first_count(down) in (0, 1) and len(body) > 2) or (spare and _first_count(down) is not None)
    apart = _family(names[first]) not in families - {""} and kind_of(names[first]) in _MAY_BE_GAINS
    repeated = _ids(down) == _ids([names[column] for column in rest]) != []
    if not labels and apart and (counts or repeated or (series and _ids(down) and kind_of(names[first]) == "gain")):
        labels = [first]
    return labels if len(labels) < len(columns) else []


def _doubt_labels(body: list[Row], columns: list[int], across: list[str], options: Options) -> None:
    """Where no square shape tells, labels may pass for gains. They count, or they alone are whole numbers."""
    if across[1:] and len(families := set(map(_family, across))) == 1 and families != {""}:
        return
    lines = {} if across else {f"line {body[0].line}": [body[0].cells[column] for column in columns]}
    for name, column in zip(across or [column + 1 for column in columns], columns, strict=True):
        lines[f"column {name!r}"] = [row.cells[column] for row in body]
    among_fractions = len(body) > 2 and _has_fractions(body, columns)
    for name, cells in lines.items():
        whole = all(map(str.isdecimal, cells)) and set(cells) != {"0"}
        if whole and (among_fractions or (cells[1:] and _first_count(cells) is not None)):
            options.note(f"{name} is read as gains, although its whole numbers look like labels.")
