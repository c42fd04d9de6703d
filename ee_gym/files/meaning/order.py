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

_NESTED_TIMES = ("date|run|episode|drop|trial|seed|reali[sz]ation", "(?<!sub)frame", "subframe", "slot|step|tti")
_LAST_FRAME = 1023  # of LTE and NR, which then start again
_MAX_CLOCK_SPAN_H = 6  # over a longer span, a clock may have started again


class Axis(NamedTuple):
    """A column's name, its distinct labels, each line's place among them, and whether they have a known order."""

    title: str
    labels: NDArray[Any]
    places: NDArray[Any]
    understood: bool = False

    def name(self, place: int) -> str:
        """One label, as text."""
        return f"{label:.15g}" if isinstance(label := self.labels[place], float) else str(label)


def axis_from(letter: str, columns: Sequence[Axis], options: Options) -> Axis:
    """Put columns in order as the axis T, N, K or J. Several count like digits, as frame and slot do."""
    axes = [_sorted(column, letter) for column in columns]
    axes = [axis for axis in axes if len(axis.labels) > 1] or axes[:1]
    depths = {_depth(axis) for axis in axes}
    nested = letter != "T" or (len(depths) == len(axes) and (math.inf not in depths or depths <= {0, math.inf}))
    joint, *inner = sorted(axes, key=_depth)
    for axis in inner:
        pairs, places = np.unique(joint.places * len(axis.labels) + axis.places, return_inverse=True)
        joint = axis._replace(labels=axis.labels[pairs % len(axis.labels)], places=places)
    understood = all(axis.understood for axis in axes) and not (letter == "T" and _wraps(min(axes, key=_depth)))
    if (understood and nested) or len(joint.labels) == 1:
        return joint
    first_lines = np.full(len(joint.labels), len(joint.places))
    np.minimum.at(first_lines, joint.places, np.arange(len(joint.places)))
    order = np.argsort(first_lines)
    if letter == "T" and not (understood and (np.diff(order) > 0).all()):
        titles = listing([axis.title for axis in axes])
        options.note(f"the time in {titles} is not understood in full, so the slots keep the file's order.")
    return joint._replace(labels=joint.labels[order], places=np.argsort(order)[joint.places])


def _depth(axis: Axis) -> float:
    return next((depth for depth, word in enumerate(_NESTED_TIMES) if re.search(word, axis.title.lower())), math.inf)


def _wraps(axis: Axis) -> bool:
    """Whether a count of slots or frames starts midway and then again at 0, as 18, 19, 0, 1 does."""
    if _depth(axis) in (0, math.inf) or len(axis.labels) < 3 or axis.labels[0] != 0 or axis.places[0] == 0:
        return False
    return bool((np.diff(axis.places) % len(axis.labels) <= 1).all())


def _sorted(column: Axis, letter: str) -> Axis:
    """Numbers go by size, times by when they are, and names as UE2 before UE10. Labels come in the file's order."""
    values: Any = column.labels
    if values.dtype.kind not in "iuf":
        texts = [unicodedata.normalize("NFC", str(text).strip().strip("'")) for text in values]
        if (values := _numbers(texts)) is None:
            instants = _instants(texts) if letter in "TN" else None
            keys = dict(zip(texts, instants or map(natural_order, texts), strict=True))
            rank = {text: place for place, text in enumerate(sorted(keys, key=lambda text: (keys[text], text)))}
            places = np.array([rank[text] for text in texts])[column.places]
            return Axis(column.title, np.array(list(rank), dtype=object), places, bool(instants) or letter in "KJ")
    labels, ranks = np.unique(values, return_inverse=True)
    places = column.places if np.array_equal(labels, values) else ranks[column.places]
    return Axis(column.title, labels, places, letter != "T" or not _starts_again(labels, ranks))


def _starts_again(labels: NDArray[Any], ranks: NDArray[Any]) -> bool:
    """Whether a counter seems to run up, fall far back once, and run on."""
    leaps = len(labels) > 1 and np.diff(labels).max() > 0.9 * (labels[-1] - labels[0])
    turned = ranks[0] > 0 and (np.diff(ranks) % len(labels) == 1).all()
    counts_frames = labels[0] == 0 and labels[-1] == _LAST_FRAME
    return bool(leaps or turned if counts_frames else leaps and turned and len(labels) > 2)


def _numbers(texts: list[str]) -> list[float] | None:
    """Whole numbers stay whole: a time in nanoseconds has more digits than a float. In 500 and 1,000, a mark groups."""
    others = [text for text in texts if not re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text)]
    if len(others) < len(texts) and all(map(str.isdecimal, others)) and 3 in map(len, others):
        return None
    with suppress(ValueError):
        numbers = [int(at) if at.isdecimal() and int(at) < 2**63 else float(at.replace(",", ".")) for at in texts]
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
