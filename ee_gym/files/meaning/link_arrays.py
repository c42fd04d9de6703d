"""Variables that are the columns of a table of links, as a JSON list of links gives them."""

from typing import Any

import numpy as np

from ee_gym.errors import InputError
from ee_gym.files.cells import NAN_OFFER
from ee_gym.files.meaning.fields import letters_of
from ee_gym.files.meaning.found import Found
from ee_gym.files.meaning.link_columns import end_columns, kinds_of, plan_for
from ee_gym.files.meaning.link_ends import MAX_LINK_COLUMNS, name_ends
from ee_gym.files.meaning.links import pivot
from ee_gym.files.meaning.words import Unit
from ee_gym.files.options import Options
from ee_gym.files.questions import Question
from ee_gym.files.stored import Column, Contents, Stored
from ee_gym.limits import check_entries

_SAMPLE_LINKS = 4096


def links_in(contents: Contents, options: Options) -> tuple[Found | None, Contents]:
    """Return the gains if the variables list links, and the variables that are no columns."""
    vectors = {name: stored for name, stored in contents.items() if stored.size > 1}
    if not (names := _column_names(vectors, options)):
        if options.columns:
            raise InputError("columns must name the columns of a table of links, both ends among them.")
        return None, contents
    arrays = list(vectors.values())
    names = [f"{name} ({stored.unit})" if stored.unit else name for name, stored in zip(names, arrays, strict=True)]
    plan = plan_for(names, Unit(), options)
    columns: dict[int, Column] = {}
    for place in (*plan.labels, *plan.numbers):
        name, stored, is_gain = names[place], arrays[place], place in plan.gain
        if stored.is_text and place in plan.labels:
            columns[place] = np.unique(_values(name, stored), return_inverse=True)
            continue
        columns[place] = (values := stored.read(name).ravel()), None
        if np.isnan(values).any() and not (is_gain and (options.nan_unheard or stored.has_gaps)):
            raise Question(f"{name}[{np.isnan(values).argmax()}] is NaN.", [NAN_OFFER] * is_gain)
    return pivot(columns, plan, options), {name: stored for name, stored in contents.items() if name not in vectors}


def _column_names(vectors: Contents, options: Options) -> list[str] | None:
    names = list(options.columns) or [name.rpartition(".")[2] for name in vectors]
    lengths = {length for stored in vectors.values() for length in (stored.size, max(stored.shape))}
    if len(lengths) != 1 or not len(names) == len(vectors) > 2 or "omega" in map(letters_of, names):
        return None
    if end_columns(kinds_of(names, options)):
        return names
    if len(names) > MAX_LINK_COLUMNS or any(stored.holds and not stored.is_text for stored in vectors.values()):
        return None
    return name_ends(names, [list(map(str, _values(*each)[:_SAMPLE_LINKS])) for each in vectors.items()], options)


def _values(name: str, stored: Stored) -> Any:
    check_entries(name, stored.size)
    return np.ravel(stored.load()).astype(str) if stored.is_text else stored.read(name).ravel()
