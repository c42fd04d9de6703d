"""JSON: an object of fields, a list of such objects (a sequence), or a bare gain matrix."""

import json
from collections import Counter
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ee_gym.errors import InputError
from ee_gym.files.readers.text import read_text
from ee_gym.files.stored import GAINS, Contents, Stored

_HOLDS = {type(None): "null (MATLAB writes NaN and Inf so)", bool: "true/false values", dict: "objects"}


def read_json(path: Path) -> Contents:
    """Return the document's arrays by name."""
    if (
        isinstance(document := _parse(read_text(path)), list)
        and document
        and all(isinstance(item, dict) for item in document)
    ):
        slots = [_members(item) for item in document]
        return {name: _in_turn(name, slots) for name in dict.fromkeys(chain.from_iterable(slots))}
    members = _members(document) if isinstance(document, dict) else {GAINS: document}
    return {name: _stored(value) for name, value in members.items()}


def _parse(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats, parse_int=float)
    except RecursionError as error:
        raise InputError("the JSON is nested too deeply.") from error
    except json.JSONDecodeError as error:
        if not any(end in text[error.pos :] for end in "]}") and error.pos and error.msg != "Extra data":
            raise InputError(f"the file is cut off: the JSON stops at line {error.lineno}.") from error
        found = text[error.pos : error.pos + 20].split("\n")[0]
        problem = f"line {error.lineno}, column {error.colno} is not valid JSON, at {found!r}: {error.msg}."
        advice = "JSON has straight double quotes and decimal points, and no comments or trailing commas."
        raise InputError(f"{problem} {advice}") from error


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(members := dict(pairs)) < len(pairs):
        raise InputError(f"{Counter(name for name, _ in pairs).most_common(1)[0][0]!r} is given twice.")
    return members


def _members(document: dict[str, Any], outer: str = "") -> dict[str, Any]:
    members: dict[str, Any] = {}
    for name, value in document.items():
        members |= _members(value, f"{outer}{name}.") if isinstance(value, dict) and value else {outer + name: value}
    return members


def _stored(value: Any) -> Stored:
    """Flatten nested lists level by level; NumPy alone would read true as 1 and null as NaN."""
    shape, entries = [], [value]
    while (types := set(map(type, entries))) == {list}:
        if len(lengths := set(map(len, entries))) > 1:
            return Stored.other(f"rows of different lengths, from {min(lengths)} to {max(lengths)}")
        shape.append(lengths.pop())
        entries = list(chain.from_iterable(entries))
    if list in types:
        return Stored.other("a mix of lists and single values")
    for kind, holds in _HOLDS.items():
        if kind in types:
            return Stored(tuple(shape), holds=holds)
    for entry in entries if str in types else []:
        try:
            float(entry)
        except ValueError:
            return Stored(tuple(shape), lambda: np.array(entries, dtype=object), f"text, such as {entry[:40]!r}")
    return Stored(tuple(shape), lambda: np.array(entries, dtype=np.float64))


def _in_turn(name: str, slots: list[dict[str, Any]]) -> Stored:
    """One member of all the objects of a list."""
    if odd := next((number for number, slot in enumerate(slots) if (name in slot) != (name in slots[0])), None):
        return Stored.other(f"a gap: entries 0 and {odd} of the list differ, and only one has {name}")
    return replace(_stored([slot[name] for slot in slots]), per_slot=True)
