"""The arrays picked from a file, with what its labels say of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ee_gym.errors import InputError
from ee_gym.files.meaning.fields import TX_POWER
from ee_gym.files.meaning.words import Unit, axis_of, clash, joint_unit, kind_of, meanings
from ee_gym.files.options import Options
from ee_gym.files.questions import Offer, Question, listing
from ee_gym.files.stored import GAINS, Contents, Stored

ADDED_LOSS_DB = "added_loss_db"
AXIS_MEANINGS = {"N": "blocks", "T": "slots"}


@dataclass(frozen=True)
class Found:
    """`gains`, or `alpha` and `omega`, as they are stored, and any other fields.

    Attributes:
        source: the variable, lines or columns that hold the gains.
        rows: what the first axis of users runs over: tx or rx, and user or station, as far as labels say.
        rows_said_by: those labels.
        axes: the axes of the gains, if the layout shows them.
        names: the labels along the two axes of users.
        columns: in a table of links, the names of the columns that give those two axes.
        added: the columns whose losses are added.
        workspace: the gains have a name of the user's own, so other names may match a field's by chance.
    """

    arrays: Contents
    source: str
    unit: Unit = field(default_factory=Unit)
    rows: frozenset[str] = frozenset()
    rows_said_by: str = ""
    axes: str | None = None
    names: tuple[Sequence[str], Sequence[str]] = ((), ())
    columns: tuple[str, str] | None = None
    added: Sequence[str] = ()
    workspace: bool = False


def picks(names: Sequence[str], joins: Sequence[Offer] = ()) -> list[Offer]:
    """Offers of each variable, sheet or column as the gains. Those named like gains go before the `joins`."""
    labels = {name: name.rpartition(".")[2] for name in names}
    likely = [name for name, label in labels.items() if not meanings(label) or kind_of(label) == "gain"]
    likely.sort(key=lambda name: "?" in meanings(labels[name]))
    offers = {name: (f"the gains in {name!r}", {"variable": name}) for name in names}
    return [*(offers.pop(name) for name in likely), *joins, *offers.values()]


def stacking_axis(what: str, names: Sequence[str], options: Options, *, or_pick: bool = False) -> str:
    """Whether several matrices are the blocks of one network (N) or the slots of a sequence (T)."""
    said, told = axis_of(names), next((letter for letter in options.axes or "" if letter in AXIS_MEANINGS), None)
    if said and told and said != told:
        options.note(f"{what} are read as {AXIS_MEANINGS[told]}, as axes says, but are named as {AXIS_MEANINGS[said]}.")
    if axis := told or said:
        return axis
    joins: list[Offer] = [(meaning, {"axes": f"{axis}KK"}) for axis, meaning in AXIS_MEANINGS.items()]
    problem = f"{what} may be the blocks of one network, or a sequence of networks."
    raise Question(problem, picks(names, joins) if or_pick else joins)


def stack(parts: Sequence[Found], axis: str, what: str, inner_axes: str | None = None) -> Found:
    """Join files, sheets or tables along the new axis T or N. `inner_axes` are those that the caller gave a part."""
    first = parts[0]
    for number, part in enumerate(parts):
        for name, mine, theirs in (
            ("fields", sorted(part.arrays), sorted(first.arrays)),
            ("axes", [part.axes or "KK"], [first.axes or "KK"]),
            *(("users", list(a), list(b)) for a, b in zip(part.names, first.names, strict=True) if a and b),
        ):
            if mine != theirs:
                raise InputError(
                    f"{what} differ in their {name}: part 0 has {listing(theirs)}, and part {number} {listing(mine)}."
                )
    if labels := clash(part.unit for part in parts):
        raise InputError(f"{what} differ in unit: {labels}.")
    rows = frozenset().union(*(part.rows for part in parts))
    if {"tx", "rx"} <= rows or {"user", "station"} <= rows:
        raise InputError(f"by their labels, {what} are not all the same way round.")
    if axis in (inner_axes := first.axes or inner_axes or "KK"):
        raise InputError(f"{what} are taken for {AXIS_MEANINGS[axis]}, but each has {AXIS_MEANINGS[axis]} of its own.")
    arrays: Contents = {}
    for name, stored in first.arrays.items():
        if axis == "T" or name in (GAINS, TX_POWER, ADDED_LOSS_DB):
            joined = Stored.stack([part.arrays[name] for part in parts], "part {}")
            arrays[name] = replace(
                joined, per_slot=axis == "T", column_major=stored.column_major, has_gaps=stored.has_gaps
            )
        elif all(np.array_equal(part.arrays[name].read(name), stored.read(name)) for part in parts):
            arrays[name] = stored
        else:
            raise InputError(f"{what} are taken for blocks, which may differ in their gains only, but {name} differs.")
    return replace(
        first,
        arrays=arrays,
        source=f"{what} as {AXIS_MEANINGS[axis]}; in the first, {first.source}",
        unit=joint_unit(part.unit for part in parts),
        rows=rows,
        rows_said_by=next((part.rows_said_by for part in parts if part.rows), ""),
        axes=axis + "," * ("," in inner_axes) + inner_axes if GAINS in arrays else None,
    )
