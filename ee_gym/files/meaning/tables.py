"""Choosing a table's layout: links, one matrix, or several. A table that fits none for certain is a question."""

import re
from dataclasses import replace

from ee_gym.errors import InputError, check_choice
from ee_gym.files.cells import Line, is_value
from ee_gym.files.meaning.extract import Extract, stack
from ee_gym.files.meaning.grid import Grid, grid_of, mostly_values, with_units
from ee_gym.files.meaning.link_columns import MAX_LINK_COLUMNS, SAMPLE_LINKS, doubt_links, end_columns
from ee_gym.files.meaning.links import links_in
from ee_gym.files.meaning.matrix import matrix_in
from ee_gym.files.meaning.reports import by_station
from ee_gym.files.meaning.words import SUMMARY, axis_of, joint_unit, link_places, meanings, unit_of
from ee_gym.files.options import Options, matching, named
from ee_gym.files.questions import Log, blaming
from ee_gym.files.stored import GAINS, HEAD_LINES, MAX_CELLS, Table
from ee_gym.limits import MAX_USERS

_MAX_CELLS_ACROSS = MAX_USERS + HEAD_LINES  # or down: room for titles and labels
_FRACTION = re.compile(r"-.*\d.*|\d*[.,]\d*[1-9]\d*|[\d.,]+e-\d+", re.IGNORECASE)


def find_in_tables(tables: dict[str, Table], options: Options) -> Extract:
    """Return the gains of a text table, named "", or of a workbook's sheets."""
    if "" in tables:
        return _find(tables[""], options)
    ignored = options.ignored(tables)
    if not (names := [name for name in tables if name not in ignored and tables[name].head]):
        raise InputError("the workbook is empty: no visible sheet has a cell.")
    counts = {name: [line.n_values for line in tables[name].head] for name in names}
    chosen = [name for name in names if sum(n > 1 for n in counts[name]) > 1 or _link_header(tables[name], options)]
    chosen = chosen or names[:1]
    if options.variable and (matching(options.variable, tables) or not _link_header(tables[chosen[0]], options)):
        chosen, options = [named("sheet", options.variable, tables)], replace(options, variable=None)
    else:
        options.leave_out([f"sheet {name}" for name in names if name not in chosen and any(counts[name])])
    options.leave_out([f"sheet {name}" for name in names if name not in chosen], warn=False)

    def read(number: int, each: Options) -> Extract:
        with blaming(sheet := f"sheet {chosen[number]!r}"):
            found = _find(tables[chosen[number]], each)
        unit = joint_unit([found.unit, unit_of(chosen[number], title=True)])
        return replace(found, source=f"{sheet}, {found.source}", unit=unit)

    return stack("sheets", chosen, read, options)


def _find(table: Table, options: Options) -> Extract:
    """Links if both ends are named; else square matrices one above the other; else one block of numbers."""
    if header := _link_header(table, options):  # the user and the serving cell of a report look like two ends too
        body = [line for line in table.head if line.n_values and len(line.cells) == len(header.cells)]
        if not by_station(Grid(body, header.cells, [], [], [], "", square=False), table, options):
            return links_in(table, header, options)
    lines = _all_lines(table, options)
    sections = _sections(lines, table, options) or [lines]
    comments = [" ".join(line.cells) for line in table.comments if re.search(r"\d", "".join(line.cells))]
    titles = [comments[0] if axis_of(comments) else " ".join(line.cells) for part in sections for line in part[:1]]
    return stack("tables", titles, lambda at, how: matrix_in(_grid(sections[at], table, how), table, how), options)


def _link_header(table: Table, options: Options) -> Line | None:
    """The names of the columns and their line, if they name both ends of a link."""
    if names := list(options.columns):
        first = next((line.number for line in table.head if line.n_values and len(line.cells) >= len(names)), 1)
        return Line(first - 1, names) if end_columns(names, options) else None
    for header in sorted([*table.head, *table.comments]):
        if header.n_values or sum(map(bool, header.cells)) < 3 or not (ends := end_columns(header.cells, options)):
            continue
        below = [line for line in table.head if line.number > header.number]
        if below and not re.search(r"\d", "".join(below[0].cells)):
            units = [*below[0].cells, *[""] * len(header.cells)]  # a second line of headers
            if any(unit_of(f"gain {unit}").scale for unit in units) or all(units[end] in "-" for end in ends):
                header = with_units(header, below.pop(0))
        cells = next((line.cells for line in below if line.n_values), header.cells)
        if all(cells[end:] and not _FRACTION.fullmatch(cells[end]) for end in ends):  # or it is a title above gains
            return header
    return None


def _grid(lines: list[Line], table: Table, options: Options) -> Grid:
    """The block of numbers, unless it may list links."""
    if reports := by_station(grid := grid_of(lines, table, options), table, options):
        return reports
    doubt_links(grid.names, list(zip(*(line.cells for line in grid.body[:SAMPLE_LINKS]), strict=True)), options)
    if options.variable is not None:
        check_choice("variable", options.variable, [GAINS])
    return grid


def _all_lines(table: Table, options: Options) -> list[Line]:
    """All the lines but rules, unless there are too many."""
    words = [cell for line in (*table.head, *table.comments) for cell in line.cells if not is_value(cell)]
    has_axis = link_places(words) or any({"T", "N"} & set(meanings(word)) for word in words)
    several = has_axis or options.axes or options.radio_map or options.columns
    lines, n_cells = [], 0
    for line in table.lines():
        if "".join(line.cells).strip("-=:"):
            lines.append(line)
        may_list_links = len(lines) == _MAX_CELLS_ACROSS and len(line.cells) <= MAX_LINK_COLUMNS
        if may_list_links and all(len(other.cells) == len(line.cells) for other in lines[HEAD_LINES:]):
            _grid(lines, table, replace(options, log=Log()))  # to ask before a long table is read
        if (n_cells := n_cells + len(line.cells)) > MAX_CELLS:
            raise InputError(f"the table is too large at line {line.number}: over {MAX_CELLS:,} cells. Use .npz.")
        if not several and max(len(lines), sum(map(bool, line.cells))) > _MAX_CELLS_ACROSS:
            problem = f"the table is too large at line {line.number}: the limit is {MAX_USERS:,} users."
            advice = "For several matrices, pass axes (--axes); for one link a line, name the columns (--columns)."
            raise InputError(f"{problem} {advice}")
    return lines


def _sections(lines: list[Line], table: Table, options: Options) -> list[list[Line]]:
    """The lines of each, if there are square matrices with blank lines, titles or headers between them."""
    widest = max((line.n_values for line in lines[:HEAD_LINES]), default=0)
    if len(lines) < 2 * widest - 2 or "," in (options.axes or "") or options.radio_map:
        return []
    sections: list[list[Line]] = [[]]
    filled, last_number = False, 0
    for line in lines:
        if not any(map(SUMMARY.match, line.cells[:2])):
            is_data = mostly_values(line, widest)
            repeats = filled and line.cells == sections[-1][0].cells and line.n_values < len(line.cells)
            if filled and (line.number > last_number + 1 or not is_data or repeats):
                sections.append([])
                filled = False
            sections[-1].append(line)
            filled |= is_data
        last_number = line.number
    if len(sections := sections if filled else sections[:-1]) < 2:
        return []
    quiet = replace(options, axes=None, log=Log())
    try:
        shape = matrix_in(grid_of(sections[0], table, quiet), table, quiet).arrays[GAINS].shape
    except InputError:
        return []
    fits = shape[0] == shape[1] or (options.stations and len(sections[0]) == len(sections[1]))
    return sections if fits and min(shape) > 1 and sum(map(len, sections)) >= 2 * shape[0] else []
