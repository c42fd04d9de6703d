"""Which sheets to read, and whether a table lists links, is one matrix, or holds several."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from ee_gym.errors import InputError, check_choice
from ee_gym.files.cells import Row, count_values
from ee_gym.files.meaning.found import Found, stack, stacking_axis
from ee_gym.files.meaning.links import link_header, links_in_table
from ee_gym.files.meaning.matrix import link_places, matrix_in, mostly_values
from ee_gym.files.meaning.words import SUMMARY, axis_of, joint_unit, role_of, unit_of
from ee_gym.files.options import Options, listing, option
from ee_gym.files.stored import GAINS, HEAD_ROWS, MAX_CELLS, Table
from ee_gym.limits import MAX_USERS

_MAX_CELLS_ACROSS = MAX_USERS + 64  # or down: room for titles and labels


def find_in_tables(tables: dict[str, Table], options: Options) -> Found:
    """Return the gains of a text table, named "", or of a workbook's sheets."""
    if "" in tables:
        return _find(tables[""], options)
    names = [name for name in tables if name not in options.ignore and tables[name].head]
    if not names:
        raise InputError("the workbook is empty: no visible sheet has a cell.")
    chosen = [name for name in names if _holds_gains(tables[name], options)] or names[:1]
    if options.variable in tables or (options.variable and not link_header(tables[chosen[0]], options)):
        chosen, options = [check_choice("sheet", options.variable, tables)], replace(options, variable=None)
    elif unused := [name for name in names if name not in chosen and any(map(count_values, tables[name].head))]:
        options.note(f"not used: sheet {listing(unused)}.")
    if len(chosen) == 1:
        return _in_sheet(chosen[0], tables, options)
    what = f"the sheets {listing(chosen)}"
    axis = stacking_axis(what, chosen, options, or_pick=chosen[0])
    return stack([_in_sheet(name, tables, replace(options, axes=None)) for name in chosen], axis, what)


def _holds_gains(sheet: Table, options: Options) -> bool:
    return sum(count_values(row) > 1 for row in sheet.head) > 1 or link_header(sheet, options) is not None


def _in_sheet(name: str, tables: dict[str, Table], options: Options) -> Found:
    try:
        found = _find(tables[name], options)
    except InputError as error:
        raise InputError(f"sheet {name!r}: {error}") from error.__cause__
    unit = joint_unit([found.unit, unit_of(name, title=True)])
    return replace(found, source=f"sheet {name!r}, {found.source}", unit=unit)


def _find(table: Table, options: Options) -> Found:
    if header := link_header(table, options):
        return links_in_table(table, header, options)
    if options.variable is not None:
        check_choice("variable", options.variable, [GAINS])
    rows = _all_rows(table, options)
    key = _key_column(rows)
    if key is None:
        return _in_sections(rows, table, options) or matrix_in(rows, table, options)
    place, column, axis = key
    header, groups = rows[place], defaultdict(list)
    above = [*rows[:place], Row(header.line, header.cells[:column] + header.cells[column + 1 :])]
    for line, cells in rows[place + 1 :]:
        if count_values(rest := Row(line, cells[:column] + cells[column + 1 :])) and cells != header.cells:
            groups[cells[column] if cells[column:] else ""].append(rest)
    if all(len(group) == 1 for group in groups.values()):
        flat = matrix_in([*above, *(group[0] for group in groups.values())], table, replace(options, axes=f"{axis},KK"))
        return replace(flat, axes=f"{axis}KK" if flat.axes else f"{axis},KK")
    parts = [matrix_in([*above, *group], table, replace(options, axes=None)) for group in groups.values()]
    return stack(parts, axis, f"the {len(parts)} matrices by {header.cells[column]!r}")


def _all_rows(table: Table, options: Options) -> list[Row]:
    """All the rows but rules, unless there are too many."""
    several = options.axes or _key_column(table.head) or any(link_places(row.cells) for row in table.head)
    several = several or any(axis_of([" ".join(row.cells)]) for row in (*table.head, *table.comments))
    rows, count = [], 0
    for row in table.rows():
        if not set("".join(row.cells)) <= set("-=:"):
            rows.append(row)
        if (count := count + len(row.cells)) > MAX_CELLS:
            raise InputError(f"the table is too large at line {row.line}: the limit is {MAX_CELLS:,} cells. Use .npz.")
        if not several and max(len(rows), sum(map(bool, row.cells))) > _MAX_CELLS_ACROSS:
            raise InputError(
                f"the table is too large at line {row.line}: the limit is {MAX_USERS:,} users. If it holds several "
                f"matrices, say how, as with {option('axes', 'TKK')}; if one link a line, name the columns, as with "
                f"{option('columns', 'tx,rx,gain')}."
            )
    return rows


def _key_column(rows: Sequence[Row]) -> tuple[int, int, str] | None:
    """The header's place and the column that counts slots or blocks, as pandas writes an index, and T or N."""
    data = (
        place for place, row in enumerate(rows) if count_values(row) > 1 and role_of(row.cells[0]) not in ("T", "N")
    )
    if (first := next(data, 0)) == 0 or len(header := rows[first - 1].cells) < len(top := rows[first].cells):
        return None
    if not {"T", "N"} & set(map(role_of, header)):
        return None
    # In a square table, such a word is a user's name or the corner, unless its column repeats.
    height = sum(count_values(row) > 1 for row in rows[first:][: len(header) + HEAD_ROWS])
    square = height in (len(header), len(header) - 1) and not link_places(header)
    for column, (label, cell) in enumerate(zip(header, top, strict=False)):
        repeats = any(row.cells[column:][:1] == [cell] for row in rows[first + 1 : first + 2])
        if (
            (axis := role_of(label)) in ("T", "N")
            and sum(map(bool, header)) >= len(top) - 1
            and (repeats or not square)
        ):
            return first - 1, column, str(axis)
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
    each, own_notes = replace(options, axes=None), replace(options, axes=None, notes=[])
    try:
        shape = matrix_in(sections[0], table, own_notes).arrays[GAINS].shape
    except InputError:
        return None
    if min(shape) < 2 or sum(map(len, sections)) < 2 * shape[0]:
        return None
    if shape[0] != shape[1] and not (options.direction and len(sections[0]) == len(sections[1])):
        return None
    titles = [" ".join(section[0].cells) for section in sections]
    comments = [" ".join(row.cells) for row in table.comments if re.search(r"\d", "".join(row.cells))]
    what = f"the {len(sections)} tables"
    axis = stacking_axis(what, comments if axis_of(comments) else titles, options)
    return stack([matrix_in(section, table, each) for section in sections], axis, what)
