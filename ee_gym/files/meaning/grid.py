"""Telling the gains of a matrix from its header, its labels, and the columns and rows that are something else."""

from typing import Any, NamedTuple

from ee_gym.errors import InputError
from ee_gym.files.cells import Row, is_value
from ee_gym.files.meaning.members import member_rows, members
from ee_gym.files.meaning.numbering import doubt_labels, is_header, label_columns
from ee_gym.files.meaning.words import OPPOSITE, ROW_NUMBERS, SUMMARY, kind_of
from ee_gym.files.options import Options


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
    if is_header(body, columns, all(names[column] for column in columns), options, square=square):
        names, body = body[0].cells, body[1:]

    ignored = options.ignored(names)
    columns = [column for column in columns if names[column] not in ignored]
    if not columns:
        raise InputError("ignore leaves no column of numbers.")
    numbered = label_columns(body, columns, names, options, square=square)
    columns = [column for column in columns if column not in numbered]
    texts = [column for column in range(width) if column not in (*columns, *totals) and names[column] not in ignored]
    side = _side(body, texts, columns[0], names)
    down = [] if side is None else [row.cells[side] for row in body]
    if ignored := options.ignored(down):
        body, down = _only([label not in ignored for label in down], body, down)
    across = [names[column] for column in columns] if all(names[column] for column in columns) else []

    others = {
        column: names[column] or f"column {column + 1}"
        for column in texts
        if column != side and not (column in numbered and ROW_NUMBERS.fullmatch(names[column]))
        if (across and names[column]) or any(row.cells[column] for row in body)
    }
    if across:
        keep = members(across, down or [""] * len(body), options, square=square)
        others |= {column: names[column] for column, kept in zip(columns, keep, strict=True) if not kept}
        columns, across = _only(keep, columns, across)
    if down and options.stations:
        body, down = _only(member_rows(down, options), body, down)
    if not square:
        doubt_labels(body, columns, across, options)
    is_named = 2 * sum(bool(names[column]) for column in columns) > len(columns)  # or the line is a title
    corner = index_name or (names[side] if is_named and side is not None else "")
    return Grid(body, columns, corner, down, across, others)


def _side(body: list[Row], texts: list[int], first: int, names: list[str]) -> int | None:
    """The column that labels the rows: one that is named like an end, or else the nearest, and the left first."""
    full = [column for column in texts if all(row.cells[column] for row in body)]
    return min(full, key=lambda at: (kind_of(names[at]) not in OPPOSITE, at > first, abs(at - first)), default=None)


def _only(keep: list[bool], *lists: list[Any]) -> list[list[Any]]:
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
