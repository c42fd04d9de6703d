"""The arrays picked from a file, with what its labels say of them."""

import difflib
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ee_gym.errors import InputError
from ee_gym.files.meaning.fields import ADDED_LOSS, TX_POWER
from ee_gym.files.meaning.words import Unit, axis_of, joint_unit, kind_of, meanings
from ee_gym.files.options import Options, letters_of
from ee_gym.files.questions import Offer, Question, listing
from ee_gym.files.stored import GAINS, Contents, Stored
from ee_gym.network import FIELD_AXES

AXIS_MEANINGS = {"N": "blocks", "T": "slots"}
JOINS: list[Offer] = [(meaning, {"axes": f"{letter}KK"}) for letter, meaning in AXIS_MEANINGS.items()]


@dataclass(frozen=True)
class Extract:
    """`gains`, or `alpha` and `omega`, as they are stored, and any other fields."""

    arrays: Contents
    source: str  # the variable, lines or columns that hold the gains
    unit: Unit = field(default_factory=Unit)
    rows: frozenset[str] = frozenset()  # the first axis of users is tx or rx, and user or station, as far as labels say
    rows_said_by: str = ""  # those labels
    axes: str | None = None  # of the gains, if the layout shows them
    names: tuple[Sequence[str], Sequence[str]] = ((), ())  # the labels along the two axes of users
    columns: tuple[str, str] | None = None  # in a table of links, the names of the columns that give those two axes
    headers: Sequence[str] = ()  # in a matrix, what `ignore` calls each column of gains
    workspace: bool = False  # the gains have a name of the user's own, so other names may match a field's by chance


def picks(names: Sequence[str], joins: Sequence[Offer] = ()) -> list[Offer]:
    """Offers of each variable, sheet or column as the gains. Those named like gains go before the `joins`."""
    labels = {name: name.rpartition(".")[2] for name in names}
    likely = [name for name, label in labels.items() if not meanings(label) or kind_of(label) == "gain"]
    likely.sort(key=lambda name: "?" in meanings(labels[name]))
    offers = {name: (f"the gains in {name!r}", {"variable": name}) for name in names}
    return [*(offers.pop(name) for name in likely), *joins, *offers.values()]


def check_misspelt(unused: dict[str, str], present: Collection[str], options: Options) -> None:
    """A field with a slip in its name or an unknown unit must not fall back on its default. `unused` has labels."""
    absent = {letters_of(each): each for each in FIELD_AXES if each not in (*present, *options.given)}
    for name, label in unused.items() if not options.radio_map else ():
        near = difflib.get_close_matches(letters := letters_of(label), absent, n=1, cutoff=0.8)
        for meant in near + [start for start in absent if len(start) > 3 and letters.startswith(start)]:
            advice = "Rename it if that is meant (powers are in W or dBm, rates in bit/s/Hz, the bandwidth in Hz)."
            raise Question(f"it has {label!r} but no {absent[meant]}. {advice}", [options.without(name)])


def stack(kind: str, names: Sequence[str], read: Callable[[int, Options], Extract], options: Options) -> Extract:
    """Read files, sheets, tables or variables by their number, as the blocks of one network or as a sequence."""
    if len(names) < 2:
        return read(0, options)
    what = f"the {len(names)} {kind}" + ("" if kind == "tables" else f" {listing(names)}")
    said, told = axis_of(names), next((letter for letter in options.axes or "" if letter in AXIS_MEANINGS), None)
    if not (axis := told or said):
        offers = picks([name for name in names if name in options.log.names], JOINS)
        raise Question(f"{what} may be the blocks of one network, or a sequence of networks.", offers)
    if said not in (None, axis):
        options.note(f"{what} are read as {AXIS_MEANINGS[axis]}, as axes says, although their names say otherwise.")
    inner = (options.axes or "").replace(axis, "").strip(",") or "KK"
    parts = [read(number, replace(options, axes=None if inner == "KK" else inner)) for number in range(len(names))]
    first, unit = parts[0], joint_unit(part.unit for part in parts)
    for number, part in enumerate(parts):
        for name, mine, theirs in (
            ("their fields", sorted(part.arrays), sorted(first.arrays)),
            ("their axes", [part.axes or "KK"], [first.axes or "KK"]),
            *(("their users", list(a), list(b)) for a, b in zip(part.names, first.names, strict=True) if a and b),
            *(("unit", [a], [b]) for a, b in zip(part.unit[:2], unit[:2], strict=True) if a and b),
        ):
            if mine != theirs:
                raise InputError(f"{what} differ in {name}: part {number} has {listing(mine)}, not {listing(theirs)}.")
    rows = frozenset().union(*(part.rows for part in parts))
    if {"tx", "rx"} <= rows or {"user", "station"} <= rows:
        raise InputError(f"by their labels, {what} are not all the same way round.")
    if axis in (inner := first.axes or inner):
        raise InputError(f"{what} are taken for {AXIS_MEANINGS[axis]}, but each has {AXIS_MEANINGS[axis]} of its own.")
    arrays = dict(first.arrays)
    for name, stored in first.arrays.items():
        if axis == "T" or name in (GAINS, TX_POWER, ADDED_LOSS):
            joined = Stored.stack([part.arrays[name] for part in parts])
            arrays[name] = replace(joined, per_slot=axis == "T", stacked=False)
        elif not all(np.array_equal(part.arrays[name].read(name), stored.read(name)) for part in parts):
            raise InputError(f"{what} are taken for blocks, which may differ in their gains only, but {name} differs.")
    source = f"{what} as {AXIS_MEANINGS[axis]}; in the first, {first.source}"
    said_by = next((part.rows_said_by for part in parts if part.rows), "")
    axes = (f"{axis},{inner}" if "," in inner else axis + inner) if GAINS in arrays else None
    return Extract(arrays, source, unit, rows, said_by, axes, first.names, first.columns)
