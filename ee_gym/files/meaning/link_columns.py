"""What each column of a table of links holds, and getting those columns out of the table."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError, check_choice
from ee_gym.files.cells import Row, check_last_number, count_values, decimal_mark, is_missing, parse_rows
from ee_gym.files.meaning.units import field_in
from ee_gym.files.meaning.words import SUMMARY, meanings, role_of, unit_of
from ee_gym.files.options import Options, listing, option
from ee_gym.files.stored import Column, Table

_ROWS_AT_ONCE = 2**16
_MAX_NAME_LENGTH = 8  # a longer text alone on its line is a remark, and no link that was cut off
_PLAIN_FIELDS = ("min_rate", "bandwidth", "weights", "rate_weights", "amplifier_efficiency")


class Plan(NamedTuple):
    """Places among the columns."""

    ends: list[int]  # the receiver and the transmitter, or the user and the station
    axes: dict[str, list[int]]  # of T and N; several count like the digits of a number
    gain: list[int]  # or its real and imaginary parts
    fields: dict[str, int]

    @property
    def labels(self) -> list[int]:
        """The columns that say which link a line is."""
        return [*self.ends, *(column for columns in self.axes.values() for column in columns)]

    @property
    def numbers(self) -> list[int]:
        """The columns that give its values."""
        return [*self.gain, *self.fields.values()]


def end_columns(names: Sequence[str], options: Options) -> list[int] | None:
    """The columns of a link's two ends, if the names have them."""
    roles = [None if name in options.ignore else role_of(name) for name in names]
    for pair in (
        ("rx", "tx"),
        ("user", "station"),
        ("rx", "station"),
        ("user", "tx"),
        ("station", "tx"),
        ("rx", "user"),
    ):
        if all(role in roles for role in pair):
            return [roles.index(role) for role in pair]
    return None


def plan_for(names: Sequence[str], options: Options) -> Plan:
    """Decide from the names which columns to read."""
    if (ends := end_columns(names, options)) is None:
        raise InputError(f"columns must name tx and rx, or user and station, but it has {listing(names)}.")
    rest = {place: name for place, name in enumerate(names) if place not in ends and name not in ("", *options.ignore)}
    for end in ends:
        if twin := next((name for name in rest.values() if role_of(name) == role_of(names[end])), None):
            options.note(f"the users are those of column {names[end]!r}, and {twin!r} is not used.")
    axes = {axis: places for axis in "TN" if (places := [p for p, name in rest.items() if role_of(name) == axis])}
    fields = {field: place for place, name in rest.items() if (field := _field(name))}
    rest = {
        place: name
        for place, name in rest.items()
        if not role_of(name) and not _field(name) and (options.variable == name or "other" not in meanings(name))
    }
    parts = [[place for place, name in rest.items() if part in meanings(name)] for part in ("real", "imaginary")]
    named = [place for place, name in rest.items() if unit_of(name).quantity and not _is_of_one_end(name)]
    if options.variable is not None:
        gain = [list(names).index(check_choice("column", options.variable, rest.values()))]
    elif not named and list(map(len, parts)) == [1, 1]:
        return Plan(ends, axes, [*parts[0], *parts[1]], fields)
    else:
        gain = named or [
            place for place, name in rest.items() if not name.lower().startswith(("unnamed", "id", "index"))
        ]
    if not gain:
        raise InputError(
            f"none of the columns {listing(names)} holds gains. Name them in order, as with "
            f"{option('columns', 'tx,rx,gain')}."
        )
    if len(gain) > 1:
        raise InputError(
            f"any of the columns {listing([names[place] for place in gain])} could hold the gains. "
            f"Pick one, as with {option('variable', names[gain[0]])}."
        )
    return Plan(ends, axes, gain, fields)


def _field(name: str) -> str | None:
    spelt = "_".join(name.lower().split()).removesuffix("_hz")
    return field_in(name)[0] or (spelt if spelt in _PLAIN_FIELDS else None)


def _is_of_one_end(name: str) -> bool:
    """As tx_gain_db is an antenna's."""
    return unit_of(name).quantity != "received" and len({"tx", "rx"} & set(meanings(name))) == 1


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
