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
from ee_gym.limits import check_entries, check_size
from ee_gym.network import FIELD_AXES

_LINES_AT_ONCE = 2**16
_MAX_NAME_LENGTH = 8  # a longer text alone on its line is a remark, and no link that was cut off


def links_in(table: Table, header: Line, options: Options) -> Extract:
    """Return the gains and the fields in the lines below the header."""
    names, first = (
        list(header.cells),
        next((at.cells for at in table.head if at.number > header.number and at.n_values), []),
    )
    for place, cell in enumerate(first[: len(names)]):
        if cell and place and not names[place] and not options.columns:
            names[place] = f"unnamed {place + 1}"
        elif (suffix := re.search(r"(?i)(?<=[\d ])dbm?$", cell)) and not {"dB", "dBm"} & set(meanings(names[place])):
            names[place] += f" ({suffix[0]})"
    titles = [" ".join(line.cells) for line in (*table.comments, *table.head) if line.number < header.number]
    use = link_columns(names, joint_unit(unit_of(title, title=True) for title in titles), options)
    labels = [place for places in use.axes.values() for place in places]
    check_last_number([line for line in table.unfinished if line.n_values], use.gain[-1:], options)
    columns = _read_columns(table, header, labels, [*use.gain, *use.added, *use.fields], options)

    axes = {letter: axis_from(letter, [columns[at] for at in places], options) for letter, places in use.axes.items()}
    axes = {letter: axis for letter, axis in axes.items() if letter in "KJ" or len(axis.labels) > 1}
    ends = axes["K"].title, axes["J"].title
    counts, flat = _places(axes, options)
    down, across = ([axes[end].name(place) for place in range(len(axes[end].labels))] for end in "KJ")
    if counts.max() > 1:
        offers = [
            (f"{names[place]!r} as {AXIS_MEANINGS[axis]}", renaming(names, {place: name}))
            for place in use.unused
            for axis, name in (("T", "time"), ("N", "block"))
        ]
        raise Question(f"{_first_link(axes, counts > 1)} is given more than once.", offers)
    rows = _rows_of(ends, (down, across))
    if paired := not options.stations and bool(rows & {"rx", "tx"}) and (len(down) == len(across) or len(rows) == 1):
        _check_pairs(ends, down, across, options)
        if (lacking := (counts == 0) & np.eye(len(down), dtype=bool)[(..., *[None] * ("N" in axes))]).any():
            problem = f"no line gives {_first_link(axes, lacking)}, a user's own link. The file may be cut off."
            raise Question(problem, [options.without(axes[letter].title) for letter in "TN" if letter in axes])

    def laid_out(values: NDArray[Any]) -> NDArray[Any]:
        filled = np.full(counts.shape, np.nan, values.dtype)
        filled.ravel()[flat] = values
        return filled

    gains = columns[use.gain[0]] + 1j * columns[use.gain[1]] if use.gain[1:] else columns[use.gain[0]]
    arrays = {GAINS: laid_out(gains)}
    for place in (*use.added, *(place for place, field in use.fields.items() if field.name == TX_POWER)):
        if (lacking := np.isnan(laid_out(columns[place])) & ~np.isnan(arrays[GAINS])).any():
            raise InputError(f"{_first_link(axes, lacking)} has no value in {names[place]}.")
    if use.added:
        arrays[ADDED_LOSS] = laid_out(10 ** (sum(_loss_db(names[at], columns[at].real) for at in use.added) / 10))
    for place, field in use.fields.items():
        values = laid_out(_in_si(names, place, field, columns[place].real, options))
        if field.name == TX_POWER:
            arrays[TX_POWER] = values
        elif paired or field.name in COORDINATES:
            own = "J" if "station" in rows else "K"
            own = "KN" if field.name == "noise" else FIELD_AXES[field.name].replace("K", "J") if paired else own
            repeats = tuple(axis for axis, letter in enumerate(axes) if letter not in "T" + own)
            arrays[field.name] = np.fmin.reduce(values, axis=repeats)
            if (arrays[field.name] < np.fmax.reduce(values, axis=repeats)).any():
                problem = f"column {names[place]!r} differs between the lines of one user, but must have one value."
                raise Question(problem, [options.without(names[place])])
        else:
            options.leave_out([names[place]], "It could be the user's or the station's.")
    used, added = (listing([names[place] for place in sorted(places)]) for places in (labels + use.gain, use.added))
    return Extract(
        {name: replace(Stored.of(values), has_gaps=name == GAINS) for name, values in arrays.items()},
        source=f"one link a line, in columns {used}" + (added and f", plus {added}"),
        unit=use.unit,
        rows=rows,
        rows_said_by=", ".join(ends if len(rows) == 1 else (*ends, down[0], across[0])),
        axes="".join(axes).replace("J", "K"),
        names=(down, across),
        columns=ends,
    )


def _read_columns(table: Table, header: Line, labels: list[int], numbers: list[int], options: Options) -> Any:
    """An Axis for each column of labels, and an array for each of numbers. Only the slow way can name a fault."""
    if table.bulk and (sample := list(_link_lines(table.head, header, labels, numbers))):
        import pandas as pd

        with suppress(InputError):
            decimal = options.decimal or decimal_mark(sample, numbers, table.delimiter) or ".,"[table.delimiter == ";"]
            parse_lines(sample, numbers, table.delimiter, replace(options, decimal=decimal))
            if (frame := table.bulk(sample[0], labels, numbers, decimal)) is not None:
                coded = {place: pd.factorize(frame[place], size_hint=len(sample)) for place in labels}
                axes = {at: Axis(header.cells[at], np.asarray(known), codes) for at, (codes, known) in coded.items()}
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


def _places(axes: dict[str, Axis], options: Options) -> tuple[NDArray[Any], NDArray[Any]]:
    """How many lines each entry of an array with these axes has, and the flat place of each line."""
    sizes = {letter: len(axis.labels) for letter, axis in axes.items()}
    if not options.radio_map:
        check_size(max(sizes["K"], sizes["J"]), sizes.get("N", 1), sizes.get("T", 1))
    check_entries("the table", size := math.prod(shape := tuple(sizes.values())))
    flat = np.ravel_multi_index([axis.places for axis in axes.values()], shape)
    return np.bincount(flat, minlength=size).reshape(shape), flat


def _first_link(axes: dict[str, Axis], where: NDArray[np.bool_]) -> str:
    at = np.unravel_index(where.argmax(), where.shape)
    return ", ".join(f"{axis.title} {axis.name(int(place))}" for axis, place in zip(axes.values(), at, strict=True))


def _loss_db(name: str, values: NDArray[Any]) -> NDArray[Any]:
    if unit_of(f"gain {name}").scale not in (None, "dB") or {"received", "amplitude"} & set(meanings(name)):
        raise InputError(f"add takes losses or gains in dB, and by its name {name!r} holds neither.")
    return -values if "gain" in meanings(name) else values


def _in_si(names: Sequence[str], place: int, field: Field, values: NDArray[Any], options: Options) -> NDArray[Any]:
    """`Network`'s powers are in W by definition. The power that was sent has no such unit to fall back on."""
    if field.unit is None and field.name in (*POWERS, TX_POWER):
        like_watts = 0 < np.fmin.reduce(values) <= np.fmax.reduce(values) < 1
        if field.name == TX_POWER and not like_watts:
            offers: list[Offer] = [(unit, renaming(names, {place: f"tx_power_{unit}"})) for unit in ("dBm", "W", "mW")]
            raise Question(f"column {names[place]!r} does not say in which unit the power was sent.", offers)
        if field.name == TX_POWER or not like_watts:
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


def _check_pairs(ends: tuple[str, str], receivers: list[str], senders: list[str], options: Options) -> None:
    """Each receiver belongs to the transmitter at its place in the sorted labels."""
    if len(receivers) != len(senders):
        raise Question(
            f"column {ends[0]!r} names {len(receivers)} receivers ({listing(receivers)}), but {ends[1]!r} names "
            f"{len(senders)} transmitters ({listing(senders)}). The file may be cut off.",
            DIRECTIONS if len(senders) > len(receivers) else DIRECTIONS[::-1],
        )
    if receivers != senders and (shared := set(receivers) & set(senders)):
        raise InputError(
            f"{min(set(receivers) - shared)!r} is in column {ends[0]!r} but not in {ends[1]!r}, while {min(shared)!r} "
            "is in both, so it is unclear which are each user's own links. Give the two ends of a user the same label."
        )
    numbers = [[re.findall(r"\d+", label) or label for label in labels] for labels in (receivers, senders)]
    if numbers[0] != numbers[1]:
        options.note(f"the ends are paired in sorted order, from {senders[0]!r} sending to {receivers[0]!r} on.")
