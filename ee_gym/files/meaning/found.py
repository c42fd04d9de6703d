"""The arrays picked from a file, with what its labels say of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ee_gym.errors import InputError
from ee_gym.files.meaning.words import Unit, axis_of, same_unit
from ee_gym.files.options import Options, listing, option
from ee_gym.files.stored import GAINS, Contents, Stored

TX_POWER = "tx_power"
AXIS_MEANINGS = {"N": "blocks", "T": "slots"}


@dataclass(frozen=True)
class Found:
    """`gains`, or `alpha` and `omega`, and any other fields, all as they are stored.

    Attributes:
        source: the variable, lines or columns that hold the gains.
        rows: what the first axis of users runs over: tx or rx, and user or station, as far as labels say.
        rows_said_by: those labels.
        axes: the axes of the gains, if the layout shows them.
        names: the labels along the two axes of users.
        columns: in a table of links, the names of the columns that give those two axes.
        has_gaps: NaN stands for a link that was not heard.
        workspace: the gains have a name of the user's own, so other names may match a field's by chance.
        hint: a likely cause, should the matrix not be square.
    """

    arrays: Contents
    source: str
    unit: Unit = field(default_factory=Unit)
    rows: frozenset[str] = frozenset()
    rows_said_by: str = ""
    axes: str | None = None
    names: tuple[tuple[str, ...], tuple[str, ...]] = ((), ())
    has_gaps: bool = False
    workspace: bool = False
    hint: str = ""
    columns: tuple[str, str] | None = None


def stacking_axis(what: str, names: Sequence[str], options: Options, *, or_pick: str | None = None) -> str:
    """Whether several matrices are the blocks of one network (N) or the slots of a sequence (T)."""
    said, told = axis_of(names), next((letter for letter in options.axes or "" if letter in AXIS_MEANINGS), None)
    if said and told and said != told:
        options.note(f"{what} are read as {AXIS_MEANINGS[told]}, as axes says, but are named as {AXIS_MEANINGS[said]}.")
    if axis := told or said:
        return axis
    pick = f" To read only one, name it, as with {option('variable', or_pick)}." if or_pick else ""
    raise InputError(
        f"{what} may be the blocks of one network, or a sequence of networks. Pass {option('axes', 'NKK')} for "
        f"blocks, or {option('axes', 'TKK')} for a sequence.{pick}"
    )


def stack(parts: Sequence[Found], axis: str, what: str, inner_axes: str | None = None) -> Found:
    """Join files, sheets or tables along the new axis T or N. `inner_axes` are those that the caller gave a part."""
    first = parts[0]
    for number, part in enumerate(parts):
        for name, mine, theirs in (
            ("fields", list(part.arrays), list(first.arrays)),
            ("axes", [part.axes or "KK"], [first.axes or "KK"]),
            *(("users", a, b) for a, b in zip(part.names, first.names, strict=True) if a and b),
        ):
            if sorted(mine) != sorted(theirs) or (name == "users" and mine != theirs):
                raise InputError(
                    f"{what} differ in their {name}: part 0 has {listing(theirs)}, and part {number} {listing(mine)}."
                )
    rows = frozenset().union(*(part.rows for part in parts))
    if {"tx", "rx"} <= rows or {"user", "station"} <= rows:
        raise InputError(f"by their labels, {what} are not all the same way round.")
    if axis in (inner_axes := first.axes or inner_axes or "KK"):
        raise InputError(f"{what} are taken for {AXIS_MEANINGS[axis]}, but each has {AXIS_MEANINGS[axis]} of its own.")
    arrays: Contents = {}
    for name, stored in first.arrays.items():
        if axis == "T" or name in (GAINS, TX_POWER):
            joined = Stored.stack([part.arrays[name] for part in parts], "part {}")
            arrays[name] = replace(joined, per_slot=axis == "T", column_major=stored.column_major)
        elif all(np.array_equal(part.arrays[name].read(name), stored.read(name)) for part in parts):
            arrays[name] = stored
        else:
            raise InputError(f"{what} are taken for blocks, which may differ in their gains only, but {name} differs.")
    return replace(
        first,
        arrays=arrays,
        source=f"{what} as {AXIS_MEANINGS[axis]}; in the first, {first.source}",
        unit=same_unit(part.unit for part in parts),
        rows=rows,
        rows_said_by=next((part.rows_said_by for part in parts if part.rows), ""),
        axes=axis + "," * ("," in inner_axes) + inner_axes if GAINS in arrays else None,
    )
