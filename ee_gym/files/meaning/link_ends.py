"""Noticing a table of links whose ends have no known names, so that it never passes for a matrix."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any

from ee_gym.files.cells import is_value, whole_number
from ee_gym.files.meaning.link_columns import kinds_of, renaming
from ee_gym.files.meaning.words import OPPOSITE, PARTS, ROW_NUMBERS, ends_named
from ee_gym.files.options import Options
from ee_gym.files.questions import Offer, Question, listing

MAX_LINK_COLUMNS = 32  # of a table that is searched for two ends
_LEAST_LOSS_DB = 30
Ids = list[Any]


def name_ends(names: Sequence[str], cells: Sequence[Sequence[str]], options: Options) -> list[str] | None:
    """Given each column's name and cells, return names under which they list links, or ask. None if they do not."""
    kinds = {place: "free" if kind in PARTS else kind for place, kind in kinds_of(names, options).items()}
    labels = [_as_ids(column) for column in cells]
    free = [place for place, kind in kinds.items() if kind == "free"]
    # Above names or row numbers, a word for gains is a matrix's corner.
    gains = [place for place, kind in kinds.items() if kind == "gain" and not _counts(labels[place])]
    ids = {
        place: labels[place]
        for place, kind in kinds.items()
        if kind in (*OPPOSITE, "free") or names[place].lower().startswith("id")
        if labels[place] and not ROW_NUMBERS.fullmatch(names[place])
    }
    if len(kinds) < 3 or (len(gains) != 1 and sum(bool(ends_named([names[place]])) for place in free) > 1):
        return None
    square = not options.stations and abs(len(cells[0]) - sum(is_value(column[-1]) for column in cells)) <= 1
    strict = square or all(_is_small(labels[place]) for place in free + gains if is_value(cells[place][0]))
    pairs = [(a, b) for a, b in combinations(ids, 2) if _are_ends(ids[a], ids[b], len(gains) == 1, strict)]
    if not pairs or len(set().union(*cells)) < 4:  # or it is a pattern of a few gains
        return None
    pairs.sort(key=lambda pair: (-sum(kinds[place] != "free" for place in pair), pair[1] - pair[0], -pair[1]))
    known = [place for place in pairs[0] if kinds[place] in OPPOSITE]
    unknown = [place for place in pairs[0] if place not in known]
    if len(ids) == 2 and len(known) == len(gains) == 1 and all(map(_repeats, ids.values())):
        role = OPPOSITE[kinds[known[0]]]
        options.note(f"column {names[unknown[0]]!r} is read as the {role}, the other end from {names[known[0]]!r}.")
        return [role if place in unknown else name for place, name in enumerate(names)]
    values = [names[place] for place in free if place not in ids]
    pick = {"variable": values[0]} if len(values) == 1 and not gains and len(free) > len(unknown) + 1 else {}
    offers: list[Offer] = [
        (f"links with {names[a]!r} as the {first}", renaming(names, {a: first, b: second}) | pick)
        for a, b in pairs[:2]
        for first, second in _roles(set(ids[a]), set(ids[b]), options)
        if kinds[a] in (first, "free", "other") and kinds[b] in (second, "free", "other")
    ]
    if options.radio_map and not known:
        offers.insert(len(offers) * len(gains), ("x and y", renaming(names, dict(zip(unknown, "xy", strict=True)))))
    offers += [(f"a matrix without {names[place]!r}", options.ignoring(names[place])) for place in unknown if known]
    raise Question(
        f"the table may be a matrix or a list of links, {'although it is' if square else 'as it is not'} square: "
        f"{listing([names[place] for place in pairs[0]])} may name the two ends.",
        [*offers, ("a matrix", {"axes": "KK"})],
    )


def _as_ids(cells: Sequence[str]) -> Ids:
    """The cells, if all are names or all are whole numbers."""
    if not is_value(cells[0]):
        return list(cells) if all(cell and not is_value(cell) for cell in cells) else []
    return [] if None in (numbers := list(map(whole_number, cells))) else numbers


def _repeats(labels: Ids) -> bool:
    return len(set(labels)) < len(labels)


def _counts(labels: Ids) -> bool:
    return bool(labels) and (isinstance(labels[0], str) or min(labels) <= 1)


def _is_small(labels: Ids) -> bool:
    return bool(labels) and max(labels) < _LEAST_LOSS_DB


def _are_ends(left: Ids, right: Ids, one_gain: bool, strict: bool) -> bool:
    """Beside one column of gains, any two of numbers are ends. Else they must run through pairs, as losses do not.

    In a table that is square, or has small whole numbers only, that happens by chance, so the test is `strict`.
    """
    repeat, lefts, rights = _repeats(left) and _repeats(right), set(left), set(right)
    if one_gain:
        return repeat or not any(isinstance(each[0], str) for each in (left, right))
    if not repeat or min(len(lefts), len(rights)) < 2:
        return False
    counts = Counter(zip(left, right, strict=True))
    if len(counts) == len(lefts) * len(rights) and len(set(counts.values())) == 1:
        return lefts == rights or not strict
    return len(counts) == len(left) and _counts(left) and _counts(right) and not strict


def _roles(left: set[Any], right: set[Any], options: Options) -> Iterator[tuple[str, str]]:
    """There are as many transmitters as receivers, and most often more users than stations."""
    if len(left) == len(right) and not options.stations:
        yield from (("tx", "rx"), ("rx", "tx"))
    yield from (("user", "station"), ("station", "user"))[:: 1 if len(left) >= len(right) else -1]
