"""Choosing a table's layout: links, one matrix, or several. A table that fits none for certain is a question."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from ee_gym.errors import InputError, check_choice
from ee_gym.files.cells import Row, count_values
from ee_gym.files.meaning.found import Found, stack, stacking_axis
from ee_gym.files.meaning.link_columns import end_columns, kinds_of, plan_for
from ee_gym.files.meaning.link_ends import MAX_LINK_COLUMNS, name_ends
from ee_gym.files.meaning.link_rows import read_columns
from ee_gym.files.meaning.links import pivot
from ee_gym.files.meaning.matrix import is_sentence, link_places, matrix_in, mostly_values
from ee_gym.files.meaning.members import family
from ee_gym.files.meaning.words import SUMMARY, axis_of, ends_named, joint_unit, kind_of, meanings, unit_of
from ee_gym.files.options import Options, matching, named
from ee_gym.files.questions import Log, blaming, listing
from ee_gym.files.stored import GAINS, HEAD_ROWS, MAX_CELLS, Stored, Table
from ee_gym.limits import MAX_USERS

_MAX_CELLS_ACROSS = MAX_USERS + 64  # or down: room for titles and labels
_FRACTION = re.compile(r"-.*\d.*|\d*[.,]\d*[1-9]\d*|[\d.,]+e-\d+", re.IGNORECASE)


def find_in_tables(tables: dict[str, Table], options: Options) -> Found:
    """Return the gains of a text table, named "", or of a workbook's sheets."""
    if "" in tables:
        return _find(tables[""], options)
    ignored = options.ignored(tables)
    names = [name for name in tables if name not in ignored and tables[name].head]
    if not names:
        raise InputError("the workbook is empty: no visible sheet has a cell.")
    chosen = [name for name in names if _holds_gains(tables[name], options)] or names[:1]
    if options.variable and (matching(options.variable, tables) or not _link_header(tables[chosen[0]], options)):
        chosen, options = [named("sheet", options.variable, tables)], replace(options, variable=None)
    else:
        options.leave_out([f"sheet {n}" for n in names if n not in chosen and any(map(count_values, tables[n].head))])
    options.leave_out([f"sheet {name}" for name in names if name not in chosen], warn=False)
    what, parts = f"the sheets {listing(chosen)}", []
    axis = stacking_axis(what, chosen, options, or_pick=True) if len(chosen) > 1 else None
    for name in chosen:
        with blaming(f"sheet {name!r}"):
            found = _find(tables[name], replace(options, axes=None) if axis else options)
        unit = joint_unit([found.unit, unit_of(name, title=True)])
        parts.append(replace(found, source=f"sheet {name!r}, {found.source}", unit=unit))
    return stack(parts, axis, what) if axis else parts[0]


def _holds_gains(sheet: Table, options: Options) -> bool:
    return sum(count_values(row) > 1 for row in sheet.head) > 1 or _link_header(sheet, options) is not None


def _find(table: Table, options: Options) -> Found:
    """Links if both ends are named or can be; else matrices by a column of slots or blocks, or by titles; else one."""
    if header := _link_header(table, options):
        return _links(table, header, options)
    rows, too_large = _all_rows(table, options)
    if options.axes is None and (header := _header_with_ends(rows, table, options)):
        return _links(table, header, options)
    if too_large:
        raise InputError(f"the table is too large at line {rows[-1].line}: the limit is {too_large}.")
    if options.variable is not None:
        check_choice("variable", options.variable, [GAINS])
    return _by_key_column(rows, table, options) or _in_sections(rows, table, options) or matrix_in(rows, table, options)


def _link_header(table: Table, options: Options) -> Row | None:
    """The names of the columns and their line, if they name both ends of a link."""
    if options.columns:
        header = _told_header(table, options)
        return header if _names_links(header.cells, options) else None
    rows = sorted([*table.head, *table.comments])
    for place, row in enumerate(rows):
        if count_values(row) or sum(map(bool, row.cells)) < 3 or not (ends := _names_links(row.cells, options)):
            continue
        below = [other for other in rows[place + 1 :] if other not in table.comments]
        if below and not any(character.isdigit() for cell in below[0].cells for character in cell):
            units = [*below[0].cells, *[""] * len(row.cells)]  # a second line of headers
            if any(unit_of(f"gain {unit}").scale for unit in units) or all(units[end] in "-" for end in ends):
                names = [a if f"({b})" in a else f"{a} {b}".strip(" -") for a, b in zip(row.cells, units, strict=False)]
                row = Row(below.pop(0).line, names)
        cells = next((other.cells for other in below if count_values(other)), row.cells)
        if all(cells[end:] and not _FRACTION.fullmatch(cells[end]) for end in ends):  # or it is a title above gains
            return row
    return None


def _names_links(names: Sequence[str], options: Options) -> list[int]:
    """The columns of the two ends, unless a series such as BS1, BS2 stands where the gains would."""
    kinds = kinds_of(names, options)
    series = [place for place, kind in kinds.items() if kind == "free" and "#" in meanings(names[place])]
    is_matrix = len(series) > 1 and ends_named(names[place] for place in series) and "gain" not in kinds.values()
    return [] if is_matrix and not options.variable else end_columns(kinds)


def _told_header(table: Table, options: Options) -> Row:
    first = next((row for row in table.head if count_values(row) and len(row.cells) >= len(options.columns)), None)
    return Row(first.line - 1 if first else 0, list(options.columns))


def _header_with_ends(rows: list[Row], table: Table, options: Options) -> Row | None:
    """Names under which the table lists links, if its cells show that it does."""
    data = [row for row in rows[: 2 * _MAX_CELLS_ACROSS] if count_values(row) and not SUMMARY.match(row.cells[0])]
    width = Counter(len(row.cells) for row in data).most_common(1)[0][0] if data else 0
    data = [row for row in data if len(row.cells) == width and count_values(row) >= count_values(data[len(data) // 2])]
    if len(data) < 2 or not 3 <= width <= MAX_LINK_COLUMNS:
        return None
    above = [row for row in sorted([*table.comments, *rows[:HEAD_ROWS]]) if row.line < data[0].line][-1:]
    names = [name for row in above if len(row.cells) == width and not is_sentence(row, table) for name in row.cells]
    cells = [[row.cells[column] for row in data] for column in range(width)]
    names = names if any(names) else [f"column{place + 1}" * any(column) for place, column in enumerate(cells)]
    named_ends = name_ends(names, cells, options)
    return Row(data[0].line - 1, named_ends) if named_ends else None


def _links(table: Table, header: Row, options: Options) -> Found:
    first = next((row.cells for row in table.head if row.line > header.line and count_values(row)), [])
    names = list(header.cells)
    for place, cell in enumerate(first[: len(names)]):
        if cell and place and not names[place] and not options.columns:
            names[place] = f"unnamed {place + 1}"
        elif (suffix := re.search(r"(?i)(?<=[\d ])dbm?$", cell)) and not {"db", "dbm"} & set(meanings(names[place])):
            names[place] += f" ({suffix[0]})"
    titles = [" ".join(row.cells) for row in (*table.comments, *table.head) if row.line < header.line]
    plan = plan_for(names, joint_unit(unit_of(title, title=True) for title in titles), options)
    return pivot(read_columns(table, header, plan, options), plan, options)


def _all_rows(table: Table, options: Options) -> tuple[list[Row], str]:
    """All the rows but rules, under the header that `columns` gives; or the first of them, and the limit they pass."""
    may_be_large = (options.axes, options.radio_map, options.columns, _key_column(table.head))
    several = any(may_be_large) or any(link_places(row.cells) for row in table.head)
    several = several or any(axis_of([" ".join(row.cells)]) for row in (*table.head, *table.comments))
    rows, count, limit = [], 0, ""
    for row in table.rows():
        if not set("".join(row.cells)) <= set("-=:"):
            rows.append(row)
        if (count := count + len(row.cells)) > MAX_CELLS:
            limit = f"{MAX_CELLS:,} cells. Use .npz"
        elif not several and max(len(rows), sum(map(bool, row.cells))) > _MAX_CELLS_ACROSS:
            limit = f"{MAX_USERS:,} users. If it holds several matrices, say how with axes (--axes)"
        if limit:
            break
    if options.columns:
        header = _told_header(table, options)
        if any(len(row.cells) > len(header.cells) and row.cells[-1] for row in rows[-1:]):
            raise InputError(f"columns has {len(header.cells)} names, but there are {len(rows[-1].cells)} columns.")
        rows = sorted([header, *(row for row in rows if row.line != header.line)])
    elif rows and count_values(rows[0]):  # as numpy.savetxt writes a header
        above = [row for row in table.comments if row.line < rows[0].line and len(row.cells) == len(rows[0].cells)]
        rows = [row for row in above[-1:] if _is_header(row)] + rows
    return rows, limit


def _is_header(comment: Row) -> bool:
    stems = [family(cell) for cell in comment.cells if any(map(str.isdigit, cell))]
    return not count_values(comment) and (len(set(stems)) < len(stems) or {"x", "y"} <= set(comment.cells))


def _by_key_column(rows: list[Row], table: Table, options: Options) -> Found | None:
    """Matrices beside a column that counts slots or blocks, as pandas writes an index."""
    key = _key_column(rows)
    if key is None or options.ignored([rows[key[0]].cells[key[1]]]):
        return None
    place, column, axis = key
    header, groups = rows[place], defaultdict(list)
    above = [*rows[:place], Row(header.line, header.cells[:column] + header.cells[column + 1 :])]
    for line, cells in rows[place + 1 :]:
        if count_values(rest := Row(line, cells[:column] + cells[column + 1 :])) and cells != header.cells:
            groups[cells[column] if cells[column:] else ""].append(rest)
    if any(len(group) > 1 for group in groups.values()):
        parts = [matrix_in([*above, *group], table, replace(options, axes=None)) for group in groups.values()]
        return stack(parts, axis, f"the {len(parts)} matrices by {header.cells[column]!r}")
    flat = matrix_in([*above, *(group[0] for group in groups.values())], table, replace(options, axes=f"{axis},KK"))
    users, gains = flat.names[1], flat.arrays[GAINS]
    if flat.axes or not (ends_named(users) == {"user"} or math.isqrt(len(users)) ** 2 != len(users)):
        return replace(flat, axes=f"{axis}KK" if flat.axes else f"{axis},KK")
    at_one_station = {GAINS: replace(Stored.of(gains.load()[..., None]), has_gaps=True)}
    served = replace(flat, rows=frozenset({"user"}), rows_said_by=users[0], names=(users, ["the station"]))
    return replace(served, arrays=at_one_station, axes=f"{axis}KK")


def _key_column(rows: Sequence[Row]) -> tuple[int, int, str] | None:
    """The header's place and the column that counts slots or blocks, as pandas writes an index, and T or N."""
    data = (
        place for place, row in enumerate(rows) if count_values(row) > 1 and kind_of(row.cells[0]) not in ("T", "N")
    )
    if (first := next(data, 0)) == 0 or len(header := rows[first - 1].cells) < len(top := rows[first].cells):
        return None
    if not {"T", "N"} & set(map(kind_of, header)):
        return None
    # In a square table, such a word is a user's name or the corner, unless its column repeats.
    height = sum(count_values(row) > 1 for row in rows[first:][: len(header) + HEAD_ROWS])
    square = height in (len(header), len(header) - 1) and not link_places(header)
    square = square and (ends_named(header[1:]) != {"user"} or top[0] in header)
    for column, (label, cell) in enumerate(zip(header, top, strict=False)):
        repeats = any(row.cells[column:][:1] == [cell] for row in rows[first + 1 : first + 2])
        if (
            (axis := kind_of(label)) in ("T", "N")
            and sum(map(bool, header)) >= len(top) - 1
            and (repeats or not square)
        ):
            return first - 1, column, axis
    return None


def _in_sections(rows: list[Row], table: Table, options: Options) -> Found | None:
    """Square matrices one above the other, with blank lines, titles or headers between them."""
    widest = max(map(count_values, rows[:HEAD_ROWS]), default=0)
    if len(rows) < 2 * widest - 2 or "," in (options.axes or ""):
        return None
    sections: list[list[Row]] = [[]]
    filled, last_line = False, 0
    for row in rows:
        if not any(map(SUMMARY.match, row.cells[:2])):
            is_data = mostly_values(row, widest)
            repeats = filled and row.cells == sections[-1][0].cells and count_values(row) < len(row.cells)
            if filled and (row.line > last_line + 1 or not is_data or repeats):
                sections.append([])
                filled = False
            sections[-1].append(row)
            filled |= is_data
        last_line = row.line
    if len(sections := sections if filled else sections[:-1]) < 2:
        return None
    each, own_notes = replace(options, axes=None), replace(options, axes=None, log=Log())
    try:
        shape = matrix_in(sections[0], table, own_notes).arrays[GAINS].shape
    except InputError:
        return None
    if min(shape) < 2 or sum(map(len, sections)) < 2 * shape[0]:
        return None
    if shape[0] != shape[1] and not (options.stations and len(sections[0]) == len(sections[1])):
        return None
    titles = [" ".join(section[0].cells) for section in sections]
    comments = [" ".join(row.cells) for row in table.comments if re.search(r"\d", "".join(row.cells))]
    what = f"the {len(sections)} tables"
    axis = stacking_axis(what, comments if axis_of(comments) else titles, options)
    return stack([matrix_in(section, table, each) for section in sections], axis, what)
