"""A table with one link a line, with or without time and blocks."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError
from ee_gym.files.cells import Row, count_values
from ee_gym.files.meaning.found import AXIS_MEANINGS, TX_POWER, Found
from ee_gym.files.meaning.link_columns import Plan, end_columns, plan_for, read_columns
from ee_gym.files.meaning.units import field_in, to_watts
from ee_gym.files.meaning.words import OPPOSITE, joint_unit, kinds_of, natural_order, role_of, unit_of
from ee_gym.files.options import Options, listing, option
from ee_gym.files.stored import GAINS, Column, Contents, Stored, Table
from ee_gym.limits import check_size
from ee_gym.network import FIELD_AXES

_FRACTION = re.compile(r"-.*\d.*|\d*[.,]\d*[1-9]\d*|[\d.,]+e-\d+", re.IGNORECASE)
_SORTABLE_TIME = re.compile(r"\D*\d+\D*|\d{4}-\d\d.*|\d\d?:\d\d[\d:.]*")


class _Axis(NamedTuple):
    """The distinct labels of a column in order, and each line's place among them."""

    labels: NDArray[Any]
    places: NDArray[Any]
    title: str = ""

    def names(self) -> tuple[str, ...]:
        return tuple(map(self.name, range(len(self.labels))))

    def name(self, place: int) -> str:
        label = self.labels[place]
        return label if isinstance(label, str) else f"{label:.15g}"


def link_header(table: Table, options: Options) -> Row | None:
    """The names of the columns and their line, if the table lists links."""
    if options.columns:
        first = next((row for row in table.head if count_values(row) and len(row.cells) >= len(options.columns)), None)
        return Row(first.line - 1 if first else 0, list(options.columns))
    rows = sorted([*table.head, *table.comments])
    for place, row in enumerate(rows):
        if count_values(row) or (ends := end_columns(row.cells, options)) is None or sum(map(bool, row.cells)) < 3:
            continue
        below = [other for other in rows[place + 1 :] if other not in table.comments]
        if below and not any(character.isdigit() for cell in below[0].cells for character in cell):
            units = [*below[0].cells, *[""] * len(row.cells)]  # a second line of headers
            if any(unit_of(f"gain {unit}").scale for unit in units) or all(units[end] in "-" for end in ends):
                row = Row(below.pop(0).line, [f"{a} {b}".strip(" -") for a, b in zip(row.cells, units, strict=False)])
        cells = next((other.cells for other in below if count_values(other)), row.cells)
        if all(cells[end:] and not _FRACTION.fullmatch(cells[end]) for end in ends):  # or it is a title above gains
            return row
    return None


def links_in_table(table: Table, header: Row, options: Options) -> Found:
    """Return the gains of the rows below the header."""
    plan = plan_for(header.cells, options)
    found = _pivot(header.cells, read_columns(table, header, plan, options), plan, options)
    first = next((row for row in table.head if row.line > header.line and count_values(row)), header)
    suffix = re.search(r"(?i)dbm?$", "".join(first.cells[plan.gain[0] :][:1]))
    titles = [" ".join(row.cells) for row in (*table.comments, *table.head) if row.line < header.line]
    units = [found.unit, unit_of(suffix[0] if suffix else ""), *(unit_of(title, title=True) for title in titles)]
    return replace(found, unit=joint_unit(units))


def links_in_arrays(contents: Contents, options: Options) -> Found | None:
    """Return the gains, if the variables are the columns of a table of links, as a JSON list of links gives them."""
    lengths = {stored.size for stored in contents.values()} - {1}
    if len(lengths) != 1 or any(stored.size != max(stored.shape, default=1) for stored in contents.values()):
        return None
    vectors = {name: stored for name, stored in contents.items() if stored.size > 1 or stored.holds}
    names = [name.rpartition(".")[2] for name in vectors]
    if "omega" in names or not end_columns(names, options):
        return None
    plan, arrays = plan_for(names, options), list(vectors.values())
    values = {column: arrays[column].read(names[column]).ravel() for column in (*plan.labels, *plan.numbers)}
    for column, numbers in values.items():
        if np.isnan(numbers).any() and not (column in plan.gain and options.nan_unheard):
            raise InputError(f"{names[column]}[{np.isnan(numbers).argmax()}] is NaN.")
    found = _pivot(names, {column: (numbers, None) for column, numbers in values.items()}, plan, options)
    if unused := [name for name in contents if name not in vectors]:
        options.note(f"not used: {listing(unused)}.")
    return found


class _Places:
    """Where each line belongs in an array with the axes T, K, J and N. T and N are left out if they have length 1."""

    def __init__(self, names: Sequence[str], columns: dict[int, Column], plan: Plan) -> None:
        by_letter = {"T": plan.axes.get("T"), "K": plan.ends[:1], "J": plan.ends[1:], "N": plan.axes.get("N")}
        axes = {
            letter: _joint_axis([columns[place] for place in places], names[places[-1]], in_file_order=letter in "TN")
            for letter, places in by_letter.items()
            if places
        }
        self.axes = {letter: axis for letter, axis in axes.items() if letter in "KJ" or len(axis.labels) > 1}
        self.sizes = {letter: len(axis.labels) for letter, axis in self.axes.items()}
        check_size(max(self.sizes["K"], self.sizes["J"]), self.sizes.get("N", 1), self.sizes.get("T", 1))
        self._shape, self._flat = tuple(self.sizes.values()), np.zeros(len(axes["K"].places), np.intp)
        for axis in self.axes.values():
            self._flat *= len(axis.labels)
            self._flat += axis.places
        self._listed = np.zeros(self._shape, dtype=bool)
        self._listed.ravel()[self._flat] = True
        if np.count_nonzero(self._listed) < len(self._flat):
            ordered = np.sort(self._flat)
            at = np.unravel_index(ordered[1:][ordered[1:] == ordered[:-1]][0], self._shape)
            raise InputError(
                f"{self._link(dict(zip(self.axes, at, strict=True)))} is given more than once. If a column counts "
                f"slots or blocks, name it time or block, as with {option('columns', 'time,tx,rx,gain')}."
            )

    def check_own_links(self) -> None:
        """Refuse a table that lacks a user's own link."""
        others = [letter for letter in self.axes if letter in AXIS_MEANINGS]
        first = list(self.axes).index("K")
        for *at, user in np.argwhere(~self._listed.diagonal(axis1=first, axis2=first + 1))[:1]:
            link = self._link(dict(zip(others, at, strict=True)) | {"K": user, "J": user})
            hint = "The file may be cut off."
            if others:
                name = self.axes[others[0]].title
                hint += f" If {name} does not count {AXIS_MEANINGS[others[0]]}, pass {option('ignore', name)}."
            raise InputError(f"no line gives {link}, a user's own link. {hint}")

    def fill(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return the array of a column's values, with NaN for the links that are not listed."""
        filled = np.full(self._shape, np.nan, values.dtype)
        filled.ravel()[self._flat] = values
        return filled

    def _link(self, at: dict[str, Any]) -> str:
        return ", ".join(f"{axis.title} {axis.name(at[letter])}" for letter, axis in self.axes.items())


def _pivot(names: Sequence[str], columns: dict[int, Column], plan: Plan, options: Options) -> Found:
    places = _Places(names, columns, plan)
    first, second = places.axes["K"], places.axes["J"]
    ends, labels = (first.title, second.title), (first.names(), second.names())
    rows, square = _rows_of(ends, labels), len(labels[0]) == len(labels[1])
    paired = not options.direction and bool(rows & {"rx", "tx"}) and (square or len(rows) == 1)
    if paired:
        _check_pairs(ends, labels, options)
        places.check_own_links()
    parts = [columns[place][0] for place in plan.gain]
    arrays = {GAINS: Stored.of(places.fill(parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]))}
    for field, place in plan.fields.items():
        values = places.fill(to_watts(columns[place][0], field_in(names[place])[1]))
        if field == TX_POWER:
            arrays[field] = Stored.of(values)
        elif paired:
            arrays[field] = _field(field, names[place], values, list(places.axes))
        else:
            options.note(f"not used: column {names[place]!r}, which could be the user's or the station's.")
    return Found(
        arrays,
        source=f"one link a line, in columns {listing([names[place] for place in sorted(plan.labels + plan.gain)])}",
        unit=unit_of(names[plan.gain[0]]),
        rows=rows,
        rows_said_by=", ".join(ends if len(rows) == 1 else (*ends, labels[0][0], labels[1][0])),
        axes="".join(places.axes).replace("J", "K"),
        names=labels,
        has_gaps=True,
        columns=ends,
    )


def _axis(column: Column, *, in_file_order: bool) -> _Axis:
    """Numbers go by size, and names as UE2 before UE10. `in_file_order` is for those, like dates, that do not sort."""
    values, codes = column
    if codes is None:
        if values.dtype.kind == "i" and int(values.max()) - int(low := values.min()) < len(values):  # spare the sort
            present = np.bincount(shifted := values - low if low else values) > 0
            return _Axis(np.flatnonzero(present) + low, shifted if present.all() else (present.cumsum() - 1)[shifted])
        return _Axis(*np.unique(values.real, return_inverse=True))
    texts = [unicodedata.normalize("NFC", text.strip().strip("'")) for text in values]
    try:
        labels, places = np.unique([_number(text) for text in texts], return_inverse=True)
    except ValueError:
        if in_file_order and not all(map(_SORTABLE_TIME.fullmatch, texts)):
            ordered = list(dict.fromkeys(texts[code] for code in dict.fromkeys(codes.tolist())))
        else:
            ordered = sorted(set(texts), key=lambda text: (natural_order(text), text))
        place_of = {text: place for place, text in enumerate(ordered)}
        labels, places = np.array(ordered, dtype=object), np.array([place_of[text] for text in texts])
    return _Axis(labels, places[codes])


def _number(text: str) -> float:
    """Whole numbers stay whole: a time in nanoseconds has more digits than a float."""
    if text.isdecimal() and int(text) < 2**63:
        return int(text)
    if "_" in text or not math.isfinite(number := float(text.replace(",", "."))):
        raise ValueError
    return number


def _joint_axis(columns: list[Column], title: str, *, in_file_order: bool) -> _Axis:
    joint, *others = (_axis(column, in_file_order=in_file_order) for column in columns)
    for axis in others:
        pairs, places = np.unique(joint.places * len(axis.labels) + axis.places, return_inverse=True)
        joint = _Axis(axis.labels[pairs % len(axis.labels)], places)
    return joint._replace(title=title)


def _rows_of(ends: tuple[str, str], labels: tuple[tuple[str, ...], ...]) -> frozenset[str]:
    """What the first end is, by the two columns' names and by labels such as UE1 and BS1."""
    first, second = (
        (kinds_of([name]) | kinds_of(each) - {"tx", "rx"} | {str(role_of(name))})
        for name, each in zip(ends, labels, strict=True)
    )
    said = (first - second) | {OPPOSITE[kind] for kind in second - first}
    return frozenset(kind for kind in said if OPPOSITE[kind] not in said)


def _check_pairs(ends: tuple[str, str], labels: tuple[tuple[str, ...], ...], options: Options) -> None:
    """Each receiver belongs to the transmitter at its place in the sorted labels."""
    if len(labels[0]) != len(labels[1]):
        raise InputError(
            f"column {ends[0]!r} names {len(labels[0])} receivers ({listing(labels[0])}), but {ends[1]!r} names "
            f"{len(labels[1])} transmitters ({listing(labels[1])}). The file may be cut off. If these are users and "
            f"the stations that serve them, pass {option('direction', 'uplink')} or {option('direction', 'downlink')}."
        )
    if labels[0] != labels[1] and (shared := set(labels[0]) & set(labels[1])):
        stray = min(set(labels[0]) - shared)
        raise InputError(
            f"{stray!r} is in column {ends[0]!r} but not in {ends[1]!r}, while {min(shared)!r} is in both, so it is "
            "unclear which are each user's own links. Give the two ends of a user the same label."
        )
    if any(
        re.findall(r"\d+", a) != re.findall(r"\d+", b) or not re.search(r"\d", a)
        for a, b in zip(*labels, strict=True)
        if a != b
    ):
        options.note(f"the ends are paired in sorted order, from {labels[1][0]!r} sending to {labels[0][0]!r} on.")


def _field(field: str, name: str, values: NDArray[Any], letters: list[str]) -> Stored:
    """A column such as the noise, which repeats each user's value on all of its lines."""
    own = "T" + FIELD_AXES[field].replace("K", "K" if field == "noise" else "J")
    across = tuple(place for place, letter in enumerate(letters) if letter not in own)
    least, most = np.fmin.reduce(values, axis=across), np.fmax.reduce(values, axis=across)
    if (least < most).any():
        raise InputError(
            f"column {name!r} differs between the lines of one user, so it cannot be the {field}. "
            f"To leave it out, pass {option('ignore', name)}."
        )
    return Stored.of(least)
