"""Finding a block of numbers among titles, and the header that names its columns."""

import re
from collections.abc import Sequence
from itertools import chain, repeat, takewhile
from typing import NamedTuple

from ee_gym.errors import InputError
from ee_gym.files.cells import Line, is_missing, is_value, whole_number
from ee_gym.files.meaning.words import SUMMARY, family, is_corner, kind_of, link_places, meanings, unit_of, with_unit
from ee_gym.files.options import Options
from ee_gym.files.stored import HEAD_LINES, Table

TOTAL = re.compile(f"(?i:{SUMMARY.pattern})|All$")  # the last is the margin of pandas' pivot tables
PROSE = re.compile(r"\W*(path|channel|in|on|of|by|the|matrix|dbm?)\W*|.*[,:]", re.IGNORECASE)


class Grid(NamedTuple):
    """Lines of numbers without their totals, padded to one length."""

    body: list[Line]
    names: list[str]  # of the columns, "" where there is none
    numeric: list[int]  # the columns with a number
    above: list[Line]
    below: list[Line]
    index_name: str  # pandas names the columns in the corner, and the rows below it
    square: bool  # whether it is to hold one K × K matrix

    @property
    def labels(self) -> list[str]:
        """What messages and `ignore` call each column: its name, or else its number."""
        return [name or f"column {place + 1}" for place, name in enumerate(self.names)]

    def column(self, place: int) -> list[str]:
        """The cells of a column."""
        return [line.cells[place] for line in self.body]

    def has_fractions(self) -> bool:
        """Whether the numbers are such that whole ones stand out."""
        cells = (line.cells[at] for line in self.body[:HEAD_LINES] for at in self.numeric)
        return any(re.search(r"[.,]\d*[1-9]|e-", cell) for cell in cells)


def grid_of(lines: list[Line], table: Table, options: Options) -> Grid:
    """Part the lines into titles, a header and a body."""
    first, end = _body(lines, options)
    width = max(len(line.cells) for line in lines[first:end])
    above, body = lines[:first], lines[first:end]
    if first and {"T", "N"} & set(map(kind_of, lines[first - 1].cells)):  # titles may part the slots of a column
        body = [line for line in body if line.n_values]
    numeric = [at for at in range(width) if any(is_value(line.cells[at]) for line in body if len(line.cells) > at)]
    if index_name := _index_name(body[1], numeric[1:]) if body[2:] else "":
        del body[1]
    elif above[1:] and all(any(above[-2].cells[at : at + 1]) for at in numeric[1:]):  # a header of two lines
        if index_name := _index_name(above[-1], numeric):
            del above[-1]
        elif sum(len(meanings(cell)) == 1 and bool(unit_of(f"({cell})").scale) for cell in above[-1].cells) > 1:
            above[-2:] = [with_units(*above[-2:])]
    _check_lengths(body, numeric[-1])
    body = [Line(number, cells + [""] * (width - len(cells))) for number, cells in body]
    names = list(options.columns) or _header(above, body[0], table)
    if len(names) == width - 1 > 1 and all(names) and numeric[0] == 1:  # R writes no corner
        names = ["", *names]
    if options.columns and len(names) <= numeric[-1]:
        raise InputError(f"columns has {len(names)} names, but there are {width} columns.")
    names = (names + [""] * width)[:width] if len(names) > numeric[-1] else [""] * width

    totals = {at: text for at in numeric[1:] for text in (names[at], body[0].cells[at]) if TOTAL.match(text)}
    sums = {line.number: cell for line in body for cell in line.cells[: numeric[0] + 1] if TOTAL.match(cell)}
    options.leave_out([*totals.values(), *sums.values()], warn=False)
    body, numeric = [line for line in body if line.number not in sums] or body, sorted(set(numeric) - set(totals))
    square = not (options.stations or link_places(names)) and re.fullmatch(r"|KK\w*", options.axes or "") is not None
    grid = Grid(body, names, numeric, above, lines[end:], index_name, square)
    if body[1:] and (body[0].cells == names or _is_header(grid, options)):
        return grid._replace(body=body[1:], names=names if options.columns else body[0].cells)
    return grid


def with_units(header: Line, below: Line) -> Line:
    """A header and the line of units below it, as one line."""
    return Line(below.number, list(map(with_unit, header.cells, chain(below.cells, repeat("")))))


def _index_name(line: Line, numeric: list[int]) -> str:
    """The end of a link that a line names, if it is empty above the numbers."""
    is_empty = not line.n_values and not any(any(line.cells[at : at + 1]) for at in numeric)
    ends = ("tx", "rx", "user", "station")
    return next((cell for cell in line.cells if kind_of(cell) in ends), "") if is_empty else ""


def mostly_values(line: Line, widest: int) -> bool:
    """Whether a line is one of numbers and not a title, in a table whose widest line has `widest` values."""
    return 2 * (count := line.n_values) > widest or count == sum(map(bool, line.cells))


def _body(lines: list[Line], options: Options) -> tuple[int, int]:
    """Where the lines of numbers start and end."""
    if not (widest := max((line.n_values for line in lines), default=0)):
        last_cell = f"; its last cell is {next(filter(None, reversed(lines[-1].cells)))[:40]!r}" if lines else ""
        raise InputError(f"the file holds no numbers{last_cell}.")
    places = range(len(lines))
    first, last = (next(at for at in order if mostly_values(lines[at], widest)) for order in (places, places[::-1]))
    # Where links were not heard, a labelled row may have as few numbers as a title.
    labels = {at for at, cell in enumerate(lines[last].cells) if cell and not is_value(cell)}

    def is_sparse(line: Line) -> bool:
        cells = [cell for at, cell in enumerate(line.cells) if at not in labels and at >= min(labels, default=0)]
        return len(line.cells) >= len(lines[last].cells) and any(cells) and all(map(is_value, filter(None, cells)))

    top = first - len(list(takewhile(is_sparse, reversed(lines[:first]))))
    end = last + 1 + len(list(takewhile(is_sparse, lines[last + 1 :])))
    if (top, end) != (first, last + 1) and not options.stations and (options.axes or "KK").startswith("KK"):
        numeric = {at for line in lines[top:end] for at, cell in enumerate(line.cells) if is_value(cell)}
        return (first, last + 1) if len(numeric) == last + 1 - first else (top, end)  # the first is square already
    return top, end


def _check_lengths(body: list[Line], last: int) -> None:
    if short := next((line for line in body if len(line.cells) <= last), None):
        number, cells = next(line for line in body if any(line.cells[last : last + 1]))
        problem = f"line {short.number} has nothing in column {last + 1}, but line {number} has {cells[last][:40]!r}"
        raise InputError(f"{problem}: the rows differ in length.{' The file may be cut off.' * (short is body[-1])}")


def _header(above: list[Line], top: Line, table: Table) -> list[str]:
    """The line above, unless it was cut from a title such as "Path loss in dB"; or numpy.savetxt's comment."""
    cells = max([Line(0, []), *above[-1:], *(line for line in table.comments if line.number < top.number)]).cells
    stems = [family(cell) for cell in cells if any(map(str.isdigit, cell))]
    last_names = [cell for cell in cells[2:] if unit_of(cell).scale or " " not in cell + table.delimiter]
    names_columns = len(set(stems)) < len(stems) or {"x", "y"} <= set(cells) or "gain" in map(kind_of, last_names)
    if not (names_columns and len(cells) == len(top.cells) and not any(map(is_value, cells))):
        cells = above[-1].cells if above else []
    is_title = cells[-1:] == ["dB"] or (table.delimiter == " " and any(map(PROSE.fullmatch, cells)))
    return [] if is_title else cells


def _is_header(grid: Grid, options: Options) -> bool:
    """Whether the first line numbers the columns, as 0, 1, 2 or 101, 102 do. A corner must tell, or its counting."""
    (number, top), below, numeric = grid.body[0], grid._replace(body=grid.body[1:]), grid.numeric
    fits, down = grid.square and len(grid.body) == len(numeric), below.column(first := numeric[0])
    both_count = down[1:] and first_count([top[at] for at in numeric[1:]]) == first_count(down) == 1
    if top[first] == "0" and fits and both_count:
        advice = "If they are user numbers, clear the 0 in the corner; if they are gains, write it as 0.0."
        raise InputError(f"line {number} and column {first + 1} may hold user numbers or gains. {advice}")
    corners = list(takewhile(lambda at: not is_value(top[at]) or top[at].lower() == "nan", numeric))
    across = [top[at] for at in numeric[len(corners) :] if is_missing(top[at]) or not top[at][0].isalpha()]
    if not (ids := distinct_ids(across)) or {"T", "N"} & set(map(kind_of, grid.names)):  # or a column of slots counts
        return False
    counts = first_count(across) in (0, 1)
    for corner, down in ((top[place], below.column(place)) for place in corners):
        known = not is_missing(corner) and (is_corner(corner) or kind_of(corner) in ("field", "gain"))
        alike = (counts and first_count(down) in (0, 1)) or (len(ids) > 1 and set(ids) <= set(distinct_ids(down)))
        listed = first_count(down) in (0, 1) or (distinct_ids(down) and below.has_fractions())
        if known or alike or (counts and not fits) or (listed and not grid.square):
            return True
    if first and all(down := below.column(first - 1)) and (counts or not grid.names[first]):  # the rows have names
        apart = len(down) > 1 and len(stems := set(map(family, down))) == 1 and not stems & {"", family(top[first - 1])}
        if (is_corner(top[first - 1]) and (apart or not fits)) or (apart and (counts or below.has_fractions())):
            return True
    spare = grid.square and len(grid.body) == len(across) + 1 and not corners
    if spare and are_user_numbers(across, below, f"line {number}", options):
        return True
    return counts and (across[0] == "0" or len(across) < len(numeric)) and len(across) > 1 and not fits


def distinct_ids(cells: Sequence[str]) -> list[int]:
    """The cells in order of size, if they are distinct whole numbers."""
    numbers = set(takewhile(lambda number: number is not None, map(whole_number, cells)))
    return sorted(number or 0 for number in numbers) if len(numbers) == len(cells) else []


def first_count(cells: Sequence[str]) -> int | None:
    """The least of the cells if they are consecutive whole numbers, in any order."""
    return ids[0] if (ids := distinct_ids(cells)) and ids[-1] - ids[0] == len(ids) - 1 else None


def are_user_numbers(cells: list[str], rest: Grid, place: str, options: Options) -> bool:
    """For a row or a column with no label, without which the `rest` is square."""
    if first_count(cells) is None:
        return False
    if cells[0] != "0" or options.in_db:  # no direct gain is 0
        if len(cells) == 1 or all(line.cells[at].isdecimal() for line in rest.body for at in rest.numeric):
            return False
        options.note(f"{place} is taken for user numbers, not gains.")
    return True
