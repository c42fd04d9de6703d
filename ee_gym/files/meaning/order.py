"""The order of users, slots and blocks in a table of links. Time keeps the file's unless it is understood in full."""

import math
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ee_gym.files.meaning.words import natural_order
from ee_gym.files.options import Options
from ee_gym.files.questions import listing
from ee_gym.files.stored import Column

_NESTED_TIMES = ("date|run|episode|drop|trial|seed|reali[sz]ation", "(?<!sub)frame", "subframe", "slot|step|tti")
_LAST_FRAME = 1023  # of LTE and NR, which then start again
_MAX_CLOCK_SPAN_H = 6  # over a longer span, a clock may have started again


class Axis(NamedTuple):
    """The distinct labels of a column in order, each line's place among them, and whether the order is theirs."""

    labels: NDArray[Any]
    places: NDArray[Any]
    understood: bool = True
    title: str = ""

    def name(self, place: int) -> str:
        """One label, as text."""
        label = self.labels[place]
        return f"{label:.15g}" if isinstance(label, float) else str(label)


def axis_from(letter: str, columns: Sequence[tuple[str, Column]], options: Options) -> Axis:
    """The axis T, N, K or J of some named columns. Several count like the digits of a number, as frame and slot do."""
    axes = [_sorted(column, letter)._replace(title=name) for name, column in columns]
    axes = [axis for axis in axes if len(axis.labels) > 1] or axes[:1]
    understood = all(axis.understood for axis in axes)
    if letter == "T" and len(axes) > 1:
        depths = {axis.title: _depth(axis.title) for axis in axes}
        levels = set(depths.values())
        understood &= len(levels) == len(axes) and (math.inf not in levels or levels == {0, math.inf})
        axes.sort(key=lambda axis: depths[axis.title])
    joint = axes[0]
    for axis in axes[1:]:
        pairs, places = np.unique(joint.places * len(axis.labels) + axis.places, return_inverse=True)
        joint = axis._replace(labels=axis.labels[pairs % len(axis.labels)], places=places)
    if understood or len(joint.labels) == 1:
        return joint
    order = _order_in_file(joint)
    agrees = all(axis.understood for axis in axes) and (np.diff(order) > 0).all()
    if letter == "T" and not agrees:
        titles = listing([axis.title for axis in axes])
        options.note(f"the time in {titles} is not understood in full, so the slots keep the file's order.")
    return joint._replace(labels=joint.labels[order], places=np.argsort(order)[joint.places])


def _depth(name: str) -> float:
    return next((depth for depth, word in enumerate(_NESTED_TIMES) if re.search(word, name.lower())), math.inf)


def _order_in_file(axis: Axis) -> NDArray[Any]:
    first_lines = np.full(len(axis.labels), len(axis.places))
    np.minimum.at(first_lines, axis.places, np.arange(len(axis.places)))
    return np.argsort(first_lines)


def _sorted(column: Column, letter: str) -> Axis:
    """Numbers go by size, times by when they are, and names as UE2 before UE10."""
    values, codes = column
    if codes is not None:
        texts = [unicodedata.normalize("NFC", text.strip().strip("'")) for text in values]
        if (numbers := _numbers(texts)) is None:
            instants = _instants(texts) if letter in "TN" else None
            keys = dict(zip(texts, instants or map(natural_order, texts), strict=True))
            ordered = sorted(keys, key=lambda text: (keys[text], text))
            place_of = {text: place for place, text in enumerate(ordered)}
            places = np.array([place_of[text] for text in texts])[codes]
            return Axis(np.array(ordered, dtype=object), places, instants is not None or letter in "KJ")
        labels, places = np.unique(numbers, return_inverse=True)
        axis = Axis(labels, places[codes])
    elif values.dtype.kind == "i" and int(values.max()) - int(low := values.min()) < len(values):  # spare the sort
        present = np.bincount(shifted := values - low if low else values) > 0
        axis = Axis(np.flatnonzero(present) + low, shifted if present.all() else (present.cumsum() - 1)[shifted])
    else:
        starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])  # a time stays for many lines: sort it once
        labels, places = np.unique(values.real[starts], return_inverse=True)
        axis = Axis(labels, places.repeat(np.diff(starts, append=len(values))))
    return axis._replace(understood=not (letter == "T" and _starts_again(axis)))


def _starts_again(axis: Axis) -> bool:
    """Whether a counter seems to run up, fall far back once, and run on."""
    labels, start = axis.labels, axis.places[0]
    leaps = len(labels) > 1 and np.diff(labels).max() > 0.9 * (labels[-1] - labels[0])
    is_frame = labels[0] == 0 and labels[-1] == _LAST_FRAME
    if (is_frame and leaps) or start == 0:
        return bool(is_frame and leaps)
    turned = np.array_equal(_order_in_file(axis), np.roll(np.arange(len(labels)), -start))
    return turned and bool(is_frame or (leaps and len(labels) > 2))


def _numbers(texts: list[str]) -> list[float] | None:
    """Whole numbers stay whole: a time in nanoseconds has more digits than a float. In 500 and 1,000, a mark groups."""
    grouped = [text for text in texts if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text)]
    whole = [text for text in texts if text.isdecimal()]
    if grouped and len(grouped) + len(whole) == len(texts) and any(len(text) == 3 for text in whole):
        return None
    with suppress(ValueError):
        numbers = [
            int(text) if text.isdecimal() and int(text) < 2**63 else float(text.replace(",", ".")) for text in texts
        ]
        if all(map(math.isfinite, numbers)) and not any("_" in text for text in texts):
            return numbers
    return None


def _instants(texts: list[str]) -> list[Any] | None:
    """Keys that sort ISO dates, a few hours of a clock, or one word with a count, as t9 and t10."""
    with suppress(ValueError):
        moments = [datetime.fromisoformat(text) for text in texts]
        return moments if len({moment.tzinfo is None for moment in moments}) == 1 else None
    if all(re.fullmatch(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?", text) for text in texts):
        clocks = [[float(part) for part in text.replace(",", ".").split(":")] for text in texts]
        return clocks if max(clocks)[0] - min(clocks)[0] < _MAX_CLOCK_SPAN_H else None
    stems = {re.sub(r"\d+", "0", text) for text in texts}
    is_date = all(re.fullmatch(r"\d{4}-\d\d(-\d\d[ T][\d:.]+ (?![AP]M)[A-Z]+)?", text) for text in texts)
    if len(stems) == 1 and (is_date or re.fullmatch(r"(?!-)[^0]*0[^0]*", stems.pop())):
        return texts if is_date else [natural_order(text) for text in texts]
    return None
