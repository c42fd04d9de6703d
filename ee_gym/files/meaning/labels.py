"""Telling the labels of a matrix from its gains, and what the labels say about its rows and columns."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ee_gym.errors import InputError
from ee_gym.files.cells import Row, is_value
from ee_gym.files.meaning.words import OPPOSITE, SUMMARY, kinds_of, meanings, role_of, unit_of
from ee_gym.files.options import Options

_WHOLE = re.compile(r"([0-9]{1,9})(?:[.,]0+)?")
_CORNER = re.compile(r"|user|ue|link|id|index|unnamed: 0|row labels|(rx|tx|receiver|transmitter)(\W.*)?", re.IGNORECASE)
_END_FIRST = re.compile(r"(tx|transmitter)s?\b", re.IGNORECASE)
_SENTENCE = re.compile(r"\b(row|col)(?:umn)?s?\W+(?:(?:is|are|the|a|an|index)\W+)*([a-z]+)", re.IGNORECASE)


class Grid(NamedTuple):
    """The rows of gains, padded to one length, the columns that hold gains, and the labels if all have one."""

    body: list[Row]
    columns: list[int]
    header: Row | None
    corner: str
    down: list[str]
    across: list[str]


def strip_labels(header: Row | None, body: list[Row], options: Options, *, flat: bool) -> Grid:
    """Part the gains from names, user numbers and totals. `flat` says that each row is a whole matrix."""
    width, lengths = max(len(row.cells) for row in body), {row.line: len(row.cells) for row in body}
    body = [Row(line, cells + [""] * (width - len(cells))) for line, cells in body]
    index_name = ""
    if len(body) > 2 and role_of(body[1].cells[0]) in OPPOSITE and not any(body[1].cells[1:]):
        index_name = body.pop(1).cells[0]  # pandas names the columns in the corner, and the rows below it
    columns = [column for column in range(width) if any(is_value(row.cells[column]) for row in body)]
    _check_row_lengths(body, lengths, columns[-1])
    columns = [column for column in columns if column == columns[0] or not SUMMARY.match(body[0].cells[column])]
    if header is not None:
        no_corner = len(header.cells) == width - 1 > 1 and all(header.cells) and columns[0] == 1  # as R writes
        header = Row(header.line, [""] * no_corner + header.cells + [""] * width)
        columns = [column for column in columns if not SUMMARY.match(header.cells[column])] or columns
        ends = [column for column in columns if role_of(header.cells[column]) in OPPOSITE]
        if ends == columns[-1:] and len(columns) == len(body) + 1:  # user numbers on the right
            columns.pop()
    body = [row for row in body if not any(map(SUMMARY.match, row.cells[: columns[0] + 1]))] or body

    square = not (flat or options.direction) and re.fullmatch(r"|KK\w*", options.axes or "")
    numbered_across, numbered_down = _numbered(header, body, columns, options) if square else (False, False)
    if not square or (len(body) != len(columns) and not (numbered_across or numbered_down)):
        numbered_across, numbered_down = _numbered_oblong(header, body, columns, options)
    if numbered_across:
        header, body = body[0], body[1:]
    columns = columns[1:] if numbered_down else columns
    beside = [column for column in (columns[0] - 1, columns[-1] + 1) if 0 <= column < width]
    side = next((column for column in beside if all(row.cells[column] for row in body)), None)
    across = [header.cells[column] for column in columns] if header else []
    across = across if all(across) else []
    corner = index_name or (header.cells[side] if header and across and side is not None else "")
    return Grid(body, columns, header, corner, [] if side is None else [row.cells[side] for row in body], across)


def _check_row_lengths(body: list[Row], lengths: dict[int, int], last_column: int) -> None:
    for row in body:
        if lengths[row.line] <= last_column:
            widest = next(other for other in body if other.cells[last_column])
            hint = " The file may be cut off." if row is body[-1] else ""
            raise InputError(
                f"line {row.line} has nothing in column {last_column + 1}, but line {widest.line} has "
                f"{widest.cells[last_column][:40]!r}: the rows differ in length.{hint}"
            )


def _numbered(header: Row | None, body: list[Row], columns: list[int], options: Options) -> tuple[bool, bool]:
    """Whether the first row and the first column hold user numbers, such as 0, 1, 2."""
    across, down = [body[0].cells[column] for column in columns], [row.cells[columns[0]] for row in body]
    if len(down) == len(across):
        marked = _has_numbered_edges(across, down, f"line {body[0].line} and column {columns[0] + 1}")
        return marked, marked
    if len(down) == len(across) + 1 and _first_count(across) is not None:
        labels, rest, place = across, [row.cells[c] for row in body[1:] for c in columns], f"line {body[0].line}"
    elif len(across) == len(down) + 1 and _first_count(down) is not None:
        labels, rest, place = down, [row.cells[c] for row in body for c in columns[1:]], f"column {columns[0] + 1}"
    else:
        return False, False
    if labels is across:
        corner = body[0].cells[columns[0] - 1] if columns[0] and body[1].cells[columns[0] - 1] else None
    else:
        corner = header.cells[columns[0]] if header and header.cells[columns[1]] else None
    marked = corner is not None and _is_corner(corner)
    if not marked and (labels[0] != "0" or options.in_db):  # no direct gain is 0
        if len(labels) == 1 or all(map(str.isdecimal, rest)):
            return False, False
        options.note(f"{place} is taken for user numbers, not gains.")
    return labels is across, labels is down


def _numbered_oblong(header: Row | None, body: list[Row], columns: list[int], options: Options) -> tuple[bool, bool]:
    """The same where the shape cannot tell: in stacked or flattened matrices, and users by stations."""
    if len(columns) < 2 or len(body) < 2:
        return False, False
    top, corner = [body[0].cells[column] for column in columns], body[0].cells[columns[0]]
    if not is_value(corner) and _first_count(top[1:]) in (0, 1):
        return True, True
    named_rows = columns[0] > 0 and all(row.cells[columns[0] - 1] for row in body[1:])
    across = _first_count(top) in (0, 1) and (
        top[0] == "0" or (named_rows and _is_corner(body[0].cells[columns[0] - 1]))
    )
    down = [row.cells[columns[0]] for row in body]
    if across or not all(map(_WHOLE.fullmatch, down)):
        return across, False
    if header is not None and all(header.cells[column] for column in columns[1:]):
        return False, _is_corner(header.cells[columns[0]])
    if counted := len(down) > 2 and _first_count(down) in (0, 1):
        options.note(f"column {columns[0] + 1} is taken for row numbers, not gains.")
    return False, counted


def _is_corner(cell: str) -> bool:
    said = set(meanings(cell))
    return bool(_CORNER.fullmatch(cell)) or (bool(said & {*OPPOSITE, "T", "N"}) and not said & {"#", "?"})


def _has_numbered_edges(across: list[str], down: list[str], place: str) -> bool:
    """In a square table both edges are user numbers or neither is, and the corner tells which."""
    corner, firsts = across[0], {_first_count(across[1:]), _first_count(down[1:])}
    alike = None not in firsts and (firsts <= {0, 1} or (len(firsts) == 1 and len(across) > 2))
    if alike and corner == "0" and len(across) > 2:
        raise InputError(
            f"{place} may hold user numbers or gains. If they are user numbers, clear the 0 in the corner; "
            "if they are gains, write it as 0.0."
        )
    if alike and (not is_value(corner) or (corner.lower() == "nan" and len(across) > 2)):
        return True
    if corner and not is_value(corner):
        raise InputError(
            f"{place} meet at {corner[:40]!r}, which is not a number. If they hold labels, number the users "
            "1, 2, 3, … on both, or name them."
        )
    return False


def _first_count(cells: list[str]) -> int | None:
    """The least of the cells if they are consecutive whole numbers, in any order."""
    matches = [_WHOLE.fullmatch(cell) for cell in cells]
    numbers = sorted(int(match[1]) for match in matches if match)
    return numbers[0] if numbers and numbers == list(range(numbers[0], numbers[0] + len(cells))) else None


def rows_said(grid: Grid, titles: list[list[str]]) -> tuple[frozenset[str], str]:
    """What the rows are (tx or rx, user or station), and the label that says so."""
    down, across = (kinds_of(labels if len(labels) > 1 else []) for labels in (grid.down, grid.across))
    # Some files name rows and columns alike; only labels that differ say which is which.
    claims = [(down - across, grid.down), ({OPPOSITE[kind] for kind in across - down}, grid.across)]
    claims.append((_corner_says(grid.corner), [grid.corner]))
    for cells in titles:
        for sentence in _SENTENCE.finditer(" ".join(cells)):
            if (kind := role_of(sentence[2])) in OPPOSITE and sentence[2].lower() not in ("to", "from"):
                claims.append(({str(kind) if sentence[1].lower() == "row" else OPPOSITE[str(kind)]}, [sentence[0]]))
    rows: set[str] = set()
    said_by = []
    for kinds, labels in claims:
        if new := {kind for kind in kinds if OPPOSITE[kind] not in rows | kinds} - rows:
            rows |= new
            said_by.append(labels[0])
    return frozenset(rows), ", ".join(said_by)


def _corner_says(corner: str) -> set[str]:
    r"""A corner names the rows first, as in Tx\Rx, unless it points along the columns or describes the numbers."""
    first, *others = re.split(r"[\\/|]", re.sub(r"(?<=\w)\s*[(\[].*?[)\]]", "", corner))
    said = meanings(first)
    kinds = [kind for kind in said if kind in OPPOSITE]
    plain = len(kinds) == len(said) or (others and not unit_of(first).quantity and set(said) <= {*kinds, "?", "#"})
    if not (plain or (_END_FIRST.match(first) and set(said[1:]) == {"?"})):
        return set()
    pointed = re.search(r"→|->", first) and (others or len(kinds) == 1)
    return {OPPOSITE[kind] if pointed else kind for kind in kinds[:1]}


def pairing(down: Sequence[str], across: Sequence[str]) -> list[int] | None:
    """The order of the columns that puts each user's own gain on the diagonal, if it is another."""
    down_ids, across_ids = [_user_id(label) for label in down], [_user_id(label) for label in across]
    if sorted(down) == sorted(across):
        down_ids, across_ids = list(down), list(across)
    if across_ids == down_ids or sorted(across_ids) != sorted(down_ids):
        return None
    if len(set(down_ids)) < len(down_ids) or "station" in kinds_of(down) ^ kinds_of(across):
        place = next(index for index, label in enumerate(across_ids) if label != down_ids[index])
        raise InputError(
            f"rows and columns list the users in different orders ({down[place]!r} meets {across[place]!r} on the "
            "diagonal, which holds each user's own gain). Sort them alike, or remove the labels if that is meant."
        )
    places = {label: place for place, label in enumerate(across_ids)}
    return [places[label] for label in down_ids]


def _user_id(label: str) -> str:
    number = re.search(r"\d+", label)
    return number[0].lstrip("0") if number else label.casefold()
