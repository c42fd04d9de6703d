"""From the columns of a table with one link a line to an array of gains, with or without time and blocks."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError
from ee_gym.files.meaning.fields import COORDINATES, POWERS, TX_POWER, Field, field_of
from ee_gym.files.meaning.found import ADDED_LOSS_DB, AXIS_MEANINGS, Found
from ee_gym.files.meaning.link_columns import Plan, renaming
from ee_gym.files.meaning.order import axis_from
from ee_gym.files.meaning.shapes import DIRECTIONS
from ee_gym.files.meaning.words import OPPOSITE, ends_named, kind_of, meanings
from ee_gym.files.options import Options
from ee_gym.files.questions import Offer, Question, listing
from ee_gym.files.stored import GAINS, Column, Stored
from ee_gym.limits import check_entries, check_size
from ee_gym.network import FIELD_AXES


class _Places:
    """Where each line belongs in an array with the axes T, K, J and N. T and N are left out if they have length 1."""

    def __init__(self, columns: dict[int, Column], plan: Plan, options: Options) -> None:
        axes = {
            letter: axis_from(letter, [(plan.names[place], columns[place]) for place in places], options)
            for letter, places in plan.axes.items()
        }
        self.axes = {letter: axis for letter, axis in axes.items() if letter in "KJ" or len(axis.labels) > 1}
        sizes = {letter: len(axis.labels) for letter, axis in self.axes.items()}
        self._shape, self._flat = tuple(sizes.values()), np.zeros(len(axes["K"].places), np.intp)
        if options.radio_map:
            check_entries("the map", math.prod(self._shape))
        else:
            check_size(max(sizes["K"], sizes["J"]), sizes.get("N", 1), sizes.get("T", 1))
        for axis in self.axes.values():
            self._flat *= len(axis.labels)
            self._flat += axis.places
        self._listed = np.zeros(self._shape, dtype=bool)
        self._listed.ravel()[self._flat] = True
        if np.count_nonzero(self._listed) < len(self._flat):
            ordered = np.sort(self._flat)
            at = np.unravel_index(ordered[1:][ordered[1:] == ordered[:-1]][0], self._shape)
            offers = [
                (f"{plan.names[place]!r} as {AXIS_MEANINGS[axis]}", renaming(plan.names, {place: name}))
                for place in plan.unused
                for axis, name in (("T", "time"), ("N", "block"))
            ]
            raise Question(f"{self._link(dict(zip(self.axes, at, strict=True)))} is given more than once.", offers)

    def check_own_links(self, options: Options) -> None:
        """Refuse a table that lacks a user's own link."""
        others = [letter for letter in self.axes if letter in AXIS_MEANINGS]
        first = list(self.axes).index("K")
        for *at, user in np.argwhere(~self._listed.diagonal(axis1=first, axis2=first + 1))[:1]:
            link = self._link(dict(zip(others, at, strict=True)) | {"K": user, "J": user})
            titles = [self.axes[letter].title for letter in others]
            offers = [(f"a table in which {title!r} counts nothing", options.ignoring(title)) for title in titles]
            raise Question(f"no line gives {link}, a user's own link. The file may be cut off.", offers)

    def fill(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return the array of a column's values, with NaN for the links that are not listed."""
        filled = np.full(self._shape, np.nan, values.dtype)
        filled.ravel()[self._flat] = values
        return filled

    def _link(self, at: dict[str, Any]) -> str:
        return ", ".join(f"{axis.title} {axis.name(at[letter])}" for letter, axis in self.axes.items())


def pivot(columns: dict[int, Column], plan: Plan, options: Options) -> Found:
    """Lay out the columns of the plan."""
    places, names = _Places(columns, plan, options), plan.names
    ends = places.axes["K"].title, places.axes["J"].title
    first, second = (
        [axis.name(place) for place in range(len(axis.labels))] for axis in map(places.axes.__getitem__, "KJ")
    )
    rows = _rows_of(ends, (first, second))
    paired = not options.stations and bool(rows & {"rx", "tx"}) and (len(first) == len(second) or len(rows) == 1)
    if paired:
        _check_pairs(ends, first, second, options)
        places.check_own_links(options)
    parts = [columns[place][0] for place in plan.gain]
    gains = Stored.of(places.fill(parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]))
    arrays = {GAINS: replace(gains, has_gaps=True)}
    if plan.added:
        losses_db = [_loss_db(names[place], columns[place][0]) for place in plan.added]
        arrays[ADDED_LOSS_DB] = Stored.of(places.fill(np.sum(losses_db, axis=0)))
    for field, place in plan.fields.items():
        values = places.fill(_field_with_unit(plan, place, columns[place][0], options).convert(columns[place][0]))
        if field == TX_POWER:
            arrays[field] = Stored.of(values)
        elif paired or field in COORDINATES:
            own = "K" if field in COORDINATES else "KN" if field == "noise" else FIELD_AXES[field].replace("K", "J")
            own = "J" if field in COORDINATES and "station" in rows else own
            across = tuple(axis for axis, letter in enumerate(places.axes) if letter not in "T" + own)
            arrays[field] = _one_for_each(names[place], values, across, options)
        else:
            options.leave_out([names[place]], "It could be the user's or the station's.")
    return Found(
        arrays,
        source=f"one link a line, in columns {listing([names[place] for place in sorted(plan.labels + plan.gain)])}",
        unit=plan.unit,
        rows=rows,
        rows_said_by=", ".join(ends if len(rows) == 1 else (*ends, first[0], second[0])),
        axes="".join(places.axes).replace("J", "K"),
        names=(first, second),
        columns=ends,
        added=[names[place] for place in plan.added],
    )


def _loss_db(name: str, values: NDArray[Any]) -> NDArray[Any]:
    if set(meanings(name)) & {"linear", "watts", "dbw", "received", "amplitude"}:
        raise InputError(f"add takes losses or gains in dB, and by its name {name!r} holds neither.")
    return -values.real if "gain" in meanings(name) else values.real


def _field_with_unit(plan: Plan, place: int, values: NDArray[Any], options: Options) -> Field:
    """`Network`'s powers are in W by definition. The power that was sent has no such unit to fall back on."""
    field = field_of(name := plan.names[place])
    assert field is not None
    if field.name in POWERS and field.unit == "":
        like_watts = 0 < np.fmin.reduce(values) <= np.fmax.reduce(values) < 1
        if field.name == TX_POWER and not like_watts:
            units = ("dBm", "W", "mW")
            offers: list[Offer] = [(unit, renaming(plan.names, {place: f"tx_power_{unit.lower()}"})) for unit in units]
            raise Question(f"column {name!r} does not say in which unit the power was sent.", offers)
        if field.name == TX_POWER or not like_watts:
            options.note(f"column {name!r} has no unit, and is read in W. If it is in dBm, name it {field.name}_dbm.")
    return field


def _rows_of(ends: tuple[str, str], labels: tuple[Sequence[str], ...]) -> frozenset[str]:
    """What the first end is, by the two columns' names and by labels such as UE1 and BS1."""
    first, second = (
        ends_named([name]) | ends_named(each) - {"tx", "rx"} | {kind_of(name)}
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
    numbers = (
        (re.findall(r"\d+", a), re.findall(r"\d+", b)) for a, b in zip(receivers, senders, strict=True) if a != b
    )
    if any(mine != theirs or not mine for mine, theirs in numbers):
        options.note(f"the ends are paired in sorted order, from {senders[0]!r} sending to {receivers[0]!r} on.")


def _one_for_each(name: str, values: NDArray[Any], across: tuple[int, ...], options: Options) -> Stored:
    """A column such as the noise, which repeats each user's value on all of its lines."""
    least, most = np.fmin.reduce(values, axis=across), np.fmax.reduce(values, axis=across)
    if (least < most).any():
        offers = [("a table without it", options.ignoring(name))]
        raise Question(
            f"column {name!r} differs between the lines of one user, but must have one value for each.", offers
        )
    return Stored.of(least)
