"""Which named columns and rows belong to a matrix."""

import re
from collections import Counter

from ee_gym.files.meaning.words import ends_named, kind_of, unit_of
from ee_gym.files.options import Options
from ee_gym.files.questions import Question, listing

MAY_BE_GAINS = ("free", "gain", "real", "imaginary")
_LETTER = re.compile(r"\b[a-wA-W]\b")


def members(labels: list[str], opposite: list[str], options: Options, *, square: bool) -> list[bool]:
    """Which labels are the matrix's: a series such as BS1, BS2, or those that the other axis repeats, or else all."""
    if set(labels) <= set(opposite):
        return [True] * len(labels)
    stems = {label: _LETTER.sub("", label) for label in labels}  # after "cell C", "cell D" is no distance
    plain = {stems[label] for label in labels if kind_of(label) in MAY_BE_GAINS or label in opposite}
    known = [label for label in labels if stems[label] in plain] or labels
    if not plain and not square and not all(map(family, labels)):
        options.note(f"{listing(labels)} is read as gains, although it is named as something else.")
    sizes = Counter(filter(None, map(family, known)))
    likely = [stem for stem, size in sizes.items() if size > 1 or unit_of(stem).quantity]
    main = max(likely, key=lambda stem: (bool(ends_named([stem])), sizes[stem]), default=None)
    series = [label for label in known if family(label) == main]
    chosen = list(filter(family, known)) if series[1:] else known
    if square:  # a word that is not known must not break a matrix that is whole
        repeated = [] if series else [label for label in labels if label in opposite]
        whole = [label for label in labels if label in known or family(label) or not series]
        chosen = next((each for each in (series, repeated, known, whole) if len(each) == len(opposite)), chosen)
    elif len(series) == 1 < len(chosen) and options.axes is None:
        rivals = [label for label in chosen if label not in series]
        offers = [(f"the gains in {series[0]!r}", options.ignoring(*rivals)), ("gains in all", {"axes": "KK"})]
        raise Question(f"{series[0]!r} names gains, and {listing(rivals)} may hold gains or not.", offers)
    marked = [label for label in known if label in opposite or (family(label) and ends_named([label]))]
    sure = series if series[1:] else marked or known
    if not (len(series) == 1 and not any(opposite)):  # or a title has a comma
        _doubt_names([label for label in chosen if label not in sure], sure[0], options)
    return [label in chosen for label in labels]


def member_rows(labels: list[str], options: Options) -> list[bool]:
    """Among a series of rows, one that is named otherwise may be a user still, unless its name says that it is not."""
    counted = [label for label in labels if family(label)]
    odd = [label for label in labels if not family(label)] if 2 * len(counted) > len(labels) else []
    others = [label for label in odd if kind_of(label) in ("other", "field")]
    options.leave_out(others)
    _doubt_names([label for label in odd if label not in others], "".join(counted[:1]), options)
    return [label not in others for label in labels]


def _doubt_names(odd: list[str], usual: str, options: Options) -> None:
    if odd:
        options.note(f"{listing(odd)} is read as gains, although it is not named like {usual!r}.")


def family(label: str) -> str:
    """What the labels of one series share."""
    stem = re.sub(r"\d+", "0", label.lower())
    return stem if "0" in stem else unit_of(label).quantity or ""
