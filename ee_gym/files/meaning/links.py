"""From a table with one link a line to an array of gains, with or without time and blocks."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError
from ee_gym.files.cells import Line, check_last_number, decimal_mark, is_missing, parse_lines
from ee_gym.files.meaning.extract import AXIS_MEANINGS, Extract
from ee_gym.files.meaning.fields import ADDED_LOSS, COORDINATES, POWERS, TX_POWER, Field, to_si
from ee_gym.files.meaning.link_columns import link_columns, renaming
from ee_gym.files.meaning.order import Axis, axis_from
from ee_gym.files.meaning.shapes import DIRECTIONS
from ee_gym.files.meaning.words import OPPOSITE, SUMMARY, ends_named, joint_unit, kind_of, meanings, unit_of
from ee_gym.files.options import Options
from ee_gym.files.questions import Offer, Question, listing
from ee_gym.files.stored import GAINS, Stored, Table
from ee_gym.limits import MAX_USERS, check_entries, check_size
from ee_gym.network import FIELD_AXES

_LINES_AT_ONCE = 2**16
_MAX_NAME_LENGTH = 8  # a longer text alone on its line is a remark, and no link that was cut off


class _Places:
    """Where each line belongs in an array with the axes T, K, J and N."""

    def __init__(self, axes: dict[str, Axis], options: Options) -> None:
        self.axes = {letter: axis for letter, axis in axes.items() if letter in "KJ" or len(axis.labels) > 1}
        sizes = {letter: len(axis.labels) for letter, axis in self.axes.items()}
        if not options.radio_map:
            check_size(max(sizes["K"], sizes["J"]), sizes.get("N", 1), sizes.get("T", 1))
        check_entries("the table", size := math.prod(shape := tuple(sizes.values())))
        self._flat = np.zeros(len(axes["K"].places), np.intp)
        for axis in self.axes.values():  # in place, which is faster than ravel_multi_index
            self._flat *= len(axis.labels)
            self._flat += axis.places
        self.n_lines = np.bincount(self._flat, minlength=size).reshape(shape)

    def fill(self, values: Any) -> NDArray[Any]:
        """Return the array of a column's values, with NaN for the links that are not listed."""
        filled = np.full(self.n_lines.shape, np.nan, values.dtype)
        filled.ravel()[self._flat] = values
        return filled

    def first_link(self, where: NDArray[np.bool_]) -> str:
        """Name the first link that is marked."""
        at = zip(self.axes.values(), np.argwhere(where)[0], strict=True)
        return ", ".join(f"{axis.title} {axis.name(place)}" for axis, place in at)


def links_in(table: Table, header: Line, options: Options) -> Extract:
    """Return the gains and the fields in the lines below the header."""
    names = _full_names(table, header, options)
    titles = [" ".join(line.cells) for line in (*table.comments, *table.head) if line.number < header.number]
    use = link_columns(names, joint_unit(unit_of(title, title=True) for title in titles), options)
    labels = [place for places in use.axes.values() for place in places]
    check_last_number([line for line in table.unfinished if line.n_values], use.gain[-1:], options)
    columns = _read_columns(table, header, labels, [*use.gain, *use.added, *use.fields], options)
    axes = {letter: axis_from(letter, [columns[at] for at in places], options) for letter, places in use.axes.items()}
    places, ends = _Places(axes, options), (axes["K"].title, axes["J"].title)
    if places.n_lines.max() > 1:
        offers = [
            (f"{names[place]!r} as {AXIS_MEANINGS[axis]}", renaming(names, {place: name}))
            for place in use.unused
            if kind_of(names[place]) == "free" or not names[place]
            for axis, name in (("T", "time"), ("N", "block"))
        ]
        offers += [options.without(end) for end in ends if kind_of(end) in (kind_of(names[at]) for at in use.unused)]
        raise Question(f"{places.first_link(places.n_lines > 1)} is given more than once.", offers)
    down, across = ([axes[end].name(place) for place in range(len(axes[end].labels))] for end in "KJ")
    rows = _rows_of(ends, (down, across))
    if paired := not options.stations and bool(rows & {"rx", "tx"}) and (len(down) == len(across) or len(rows) == 1):
        _check_pairs(places, down, across, options)

    gains = columns[use.gain[0]] + 1j * columns[use.gain[1]] if use.gain[1:] else columns[use.gain[0]]
    arrays = {GAINS: places.fill(gains)}
    for place in (*use.added, *(place for place, field in use.fields.items() if field.name == TX_POWER)):
        if (lacking := np.isnan(places.fill(columns[place])) & ~np.isnan(arrays[GAINS])).any():
            raise InputError(f"{places.first_link(lacking)} has no value in {names[place]}.")
    if use.added:
        arrays[ADDED_LOSS] = places.fill(10 ** (sum(_loss_db(names[at], columns[at].real) for at in use.added) / 10))
    for place, field in use.fields.items():
        values = places.fill(_in_si(names, place, field, columns[place].real, options))
        if field.name == TX_POWER:
            arrays[TX_POWER] = values
        elif field.name in COORDINATES:
            arrays[field.name] = _one_each(names[place], values, "J" if "station" in rows else "K", places, options)
        elif paired:  # the noise is the receiver's, and all else the transmitter's
            own = "KN" if field.name == "noise" else FIELD_AXES[field.name].replace("K", "J")
            arrays[field.name] = _one_each(names[place], values, own, places, options)
        else:
            options.leave_out([names[place]], "It could be the user's or the station's.")
    used, added = (listing([names[place] for place in sorted(some)]) for some in (labels + use.gain, use.added))
    stored = {name: replace(Stored.of(values), has_gaps=name == GAINS) for name, values in arrays.items()}
    source = f"one link a line, in columns {used}" + (added and f", plus {added}")
    said_by = ", ".join(ends if len(rows) == 1 else (*ends, down[0], across[0]))
    letters = "".join(places.axes).replace("J", "K")
    return Extract(stored, source, use.unit, rows, said_by, letters, (down, across), ends)


def _full_names(table: Table, header: Line, options: Options) -> list[str]:
    """The header, with a name for each column that lacks one, and with the dB that the cells may carry."""
    names = list(header.cells)
    first = next((line.cells for line in table.head if line.number > header.number and line.n_values), [])
    for place, cell in enumerate(first[: len(names)]):
        if cell and place and not names[place] and not options.columns:
            names[place] = f"unnamed {place + 1}"
        elif (suffix := re.search(r"(?i)(?<=[\d ])dbm?$", cell)) and not {"dB", "dBm"} & set(meanings(names[place])):
            names[place] += f" ({suffix[0]})"
    return names


def _read_columns(table: Table, header: Line, labels: list[int], numbers: list[int], options: Options) -> Any:
    """An Axis for each column of labels, and an array for each of numbers. Only the slow way can name a fault."""
    if table.bulk and (sample := list(_link_lines(table.head, header, labels, numbers))):
        with suppress(InputError):
            decimal = options.decimal or decimal_mark(sample, numbers, table.delimiter) or ".,"[table.delimiter == ";"]
            parse_lines(sample, numbers, table.delimiter, replace(options, decimal=decimal))
            if (frame := table.bulk(sample[0], labels, numbers, decimal)) is not None:
                axes = {place: _coded(header.cells[place], frame[place]) for place in labels}
                texts = [str(text) for axis in axes.values() if axis.labels.dtype.kind == "O" for text in axis.labels]
                if not any(is_missing(text.strip()) or SUMMARY.match(text) or text[0] in "#%/`" for text in texts):
                    return axes | {place: np.asarray(frame[place]) for place in numbers}
    lines, codes, values = _link_lines(table.lines(), header, labels, numbers), [], []
    seen: dict[int, dict[str, int]] = {place: {} for place in labels}
    while some := list(islice(lines, _LINES_AT_ONCE)):
        codes.append(np.array([[seen[at].setdefault(line.cells[at], len(seen[at])) for line in some] for at in labels]))
        values.append(parse_lines(some, numbers, table.delimiter, options).T)
    if not values:
        raise InputError(f"the table holds no numbers below its header on line {header.number}.")
    columns = dict(zip(labels + numbers, (*np.hstack(codes), *np.hstack(values)), strict=True))
    return columns | {at: Axis(header.cells[at], np.array(list(seen[at]), dtype=object), columns[at]) for at in labels}


def _coded(title: str, column: Any) -> Axis:
    import pandas as pd

    values = np.asarray(column) if column.dtype.kind in "iuf" else None
    if values is None or 2 * np.count_nonzero(is_start := np.r_[True, values[1:] != values[:-1]]) > len(values):
        codes, labels = pd.factorize(column, size_hint=MAX_USERS)
        return Axis(title, np.asarray(labels), codes)
    starts = np.flatnonzero(is_start)  # a time stays for many lines: hash it once
    codes, labels = pd.factorize(values[starts])
    return Axis(title, labels, codes.repeat(np.diff(starts, append=len(values))))


def _link_lines(lines: Iterable[Line], header: Line, labels: list[int], numbers: list[int]) -> Iterator[Line]:
    """The lines that are links: no titles, rules, repeated headers or totals."""
    width, needed = len(header.cells), max(labels + numbers) + 1
    for line in lines:
        number, cells = line
        if number <= header.number or cells == header.cells or SUMMARY.match(next(filter(None, cells), "")):
            continue
        blank = next((column for column in labels if column >= len(cells) or is_missing(cells[column])), None)
        is_remark = blank is not None and not line.n_values and len(max(cells, key=len)) > _MAX_NAME_LENGTH
        if is_remark or not "".join(cells).strip("-=:"):
            continue
        if any(cells[width:]) or len(cells) < needed:
            hint = " The file may be cut off." if len(cells) < needed else ""
            raise InputError(f"line {number} has {len(cells)} cells, but there are {width} columns.{hint}")
        if blank is not None:
            raise InputError(f"line {number}, column {blank + 1} ({header.cells[blank]}) is empty or missing.")
        yield line


def _one_each(name: str, values: NDArray[Any], own: str, places: _Places, options: Options) -> NDArray[Any]:
    """A column such as the noise, which repeats its value along all axes but time and its `own`."""
    across = tuple(axis for axis, letter in enumerate(places.axes) if letter not in "T" + own)
    if ((least := np.fmin.reduce(values, axis=across)) < np.fmax.reduce(values, axis=across)).any():
        raise Question(f"column {name!r} must have one value for all lines of a user.", [options.without(name)])
    return least


def _loss_db(name: str, values: NDArray[Any]) -> NDArray[Any]:
    if unit_of(f"gain {name}").scale not in (None, "dB") or {"received", "amplitude"} & set(meanings(name)):
        raise InputError(f"add takes losses or gains in dB, and by its name {name!r} holds neither.")
    return -values if "gain" in meanings(name) else values


def _in_si(names: Sequence[str], place: int, field: Field, values: NDArray[Any], options: Options) -> NDArray[Any]:
    """`Network`'s powers are in W by definition. The power that was sent has no such unit to fall back on."""
    if field == (TX_POWER, None):
        units = ("W", "dBm", "mW") if 0 < np.fmax.reduce(values) < 1 else ("dBm", "W", "mW")
        offers: list[Offer] = [(unit, renaming(names, {place: f"tx_power_{unit}"})) for unit in units]
        raise Question(f"column {names[place]!r} does not say in which unit the power was sent.", offers)
    if field.unit is None and field.name in POWERS and not 0 < np.fmin.reduce(values) <= np.fmax.reduce(values) < 1:
        options.note(f"column {names[place]!r} has no unit, and is read in W. In dBm, name it {field.name}_dbm.")
    return to_si(values, field.unit)


def _rows_of(ends: tuple[str, str], labels: tuple[Sequence[str], ...]) -> frozenset[str]:
    """What the first end is, by the two columns' names and by labels such as UE1 and BS1."""
    first, second = (
        ends_named([name]) | ends_named(each) - {"tx", "rx"} | {kind_of(name)} & OPPOSITE.keys()
        for name, each in zip(ends, labels, strict=True)
    )
    said = (first - second) | {OPPOSITE[kind] for kind in second - first}
    return frozenset(kind for kind in said if OPPOSITE[kind] not in said)


def _check_pairs(places: _Places, receivers: list[str], senders: list[str], options: Options) -> None:
    """Each receiver belongs to the transmitter at its place in the sorted labels, and a line links the two."""
    ends = places.axes["K"].title, places.axes["J"].title
    if len(receivers) != len(senders):
        problem = f"column {ends[0]!r} names {len(receivers)} receivers ({listing(receivers)}), but {ends[1]!r} names"
        problem += f" {len(senders)} transmitters ({listing(senders)}). The file may be cut off."
        raise Question(problem, DIRECTIONS if len(senders) > len(receivers) else DIRECTIONS[::-1])
    if receivers != senders and (shared := set(receivers) & set(senders)):
        problem = f"{min(set(receivers) - shared)!r} is in column {ends[0]!r} but not in {ends[1]!r}"
        problem += f", while {min(shared)!r} is in both, so it is unclear which are each user's own links"
        raise InputError(f"{problem}. Give the two ends of a user the same label.")
    own = np.eye(len(senders), dtype=bool)
    if (lacking := (places.n_lines == 0) & (own[..., None] if "N" in places.axes else own)).any():
        offers = [options.without(places.axes[letter].title) for letter in "TN" if letter in places.axes]
        raise Question(f"no line gives {places.first_link(lacking)}, a user's own link. It may be cut off.", offers)
    numbers = [[re.findall(r"\d+", label) or label for label in labels] for labels in (receivers, senders)]
    if numbers[0] != numbers[1]:
        options.note(f"the ends are paired in sorted order, from {senders[0]!r} sending to {receivers[0]!r} on.")
