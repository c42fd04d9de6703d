"""Getting the columns that are used out of a table of links: line by line, or at a library's speed if it is long."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError
from ee_gym.files.cells import Row, check_last_number, count_values, decimal_mark, is_missing, parse_rows
from ee_gym.files.meaning.link_columns import Plan
from ee_gym.files.meaning.words import SUMMARY
from ee_gym.files.options import Options
from ee_gym.files.stored import Column, Table

_ROWS_AT_ONCE = 2**16
_MAX_NAME_LENGTH = 8  # a longer text alone on its line is a remark, and no link that was cut off


def read_columns(table: Table, header: Row, plan: Plan, options: Options) -> dict[int, Column]:
    """Return the plan's columns, from the rows below the header."""
    check_last_number([row for row in table.unfinished if count_values(row)], plan.gain[-1:], options)
    sample = list(_link_rows(table.head, header, plan))
    if table.bulk and sample and (columns := _in_bulk(table, sample, plan, options)):
        return columns
    rows, decimal = _link_rows(table.rows(), header, plan), options.decimal
    places: dict[int, dict[str, int]] = {column: {} for column in plan.labels}
    pieces: dict[int, list[NDArray[Any]]] = {column: [] for column in (*plan.labels, *plan.numbers)}
    while some := list(islice(rows, _ROWS_AT_ONCE)):
        for column, known in places.items():
            pieces[column].append(np.array([known.setdefault(row.cells[column], len(known)) for row in some]))
        decimal = decimal or _decimal_mark(some, table, plan)
        numbers = parse_rows(some, plan.numbers, table.delimiter, replace(options, decimal=decimal))
        for place, column in enumerate(plan.numbers):
            pieces[column].append(numbers[:, place] if column in plan.gain else numbers[:, place].real)
    if not pieces[plan.gain[0]]:
        raise InputError(f"the table holds no numbers below its header on line {header.line}.")
    joined = {column: np.concatenate(parts) for column, parts in pieces.items()}
    return {
        column: (np.array(list(places[column]), dtype=object), values) if column in places else (values, None)
        for column, values in joined.items()
    }


def _link_rows(rows: Iterable[Row], header: Row, plan: Plan) -> Iterator[Row]:
    """The rows that are links: no titles, rules, repeated headers or totals."""
    labels, width = plan.labels, len(header.cells)
    needed = max(*labels, *plan.numbers) + 1
    for row in rows:
        line, cells = row
        if line <= header.line or cells == header.cells or SUMMARY.match(next(filter(None, cells))):
            continue
        blank = next((column for column in labels if column >= len(cells) or is_missing(cells[column])), None)
        is_remark = blank is not None and not count_values(row) and len(max(cells, key=len)) > _MAX_NAME_LENGTH
        if is_remark or not "".join(cells).strip("-=:"):
            continue
        if any(cells[width:]) or len(cells) < needed:
            hint = " The file may be cut off." if len(cells) < needed else ""
            raise InputError(f"line {line} has {len(cells)} cells, but there are {width} columns.{hint}")
        if blank is not None:
            raise InputError(f"line {line}, column {blank + 1} ({header.cells[blank]}) is empty or missing.")
        yield row


def _decimal_mark(rows: list[Row], table: Table, plan: Plan) -> str | None:
    """The mark, once some number has one."""
    numbers = [Row(row.line, [row.cells[column] for column in plan.numbers]) for row in rows]
    marked = any("." in cell or "," in cell for row in numbers for cell in row.cells)
    return decimal_mark(numbers, table.delimiter) if marked else None


def _in_bulk(table: Table, sample: list[Row], plan: Plan, options: Options) -> dict[int, Column] | None:
    """The columns, if the whole table is as regular as a library needs it. Only the slow way can name a fault."""
    try:
        decimal = options.decimal or _decimal_mark(sample, table, plan) or ("," if table.delimiter == ";" else ".")
    except InputError:
        return None
    parse_rows(sample, plan.numbers, table.delimiter, replace(options, decimal=decimal))
    columns = table.bulk(sample[0], plan.labels, plan.numbers, decimal) if table.bulk else None
    texts = [values for values, codes in (columns or {}).values() if codes is not None]
    if any(is_missing(text.strip()) or SUMMARY.match(text) or text[0] in "#%/`" for values in texts for text in values):
        return None
    return columns
