"""Whether a table lists links, and what each of its columns is then used for."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

from ee_gym.files.cells import is_value, whole_number
from ee_gym.files.meaning.extract import check_misspelt, picks
from ee_gym.files.meaning.fields import COORDINATES, POWER_SCALES, TX_POWER, Field, field_of
from ee_gym.files.meaning.words import OPPOSITE, ROW_NUMBERS, Unit, ends_named, joint_unit, kind_of, meanings, unit_of
from ee_gym.files.options import Options, joined, named
from ee_gym.files.questions import Keywords, Log, Offer, Question, listing

MAX_LINK_COLUMNS, SAMPLE_LINKS = 32, 4096  # of a table that is searched for two ends
_PAIRS = ("rx tx", "user station", "rx station", "user tx", "station tx", "rx user")
_UNSAID = ("free", "real", "imaginary")
_LEAST_LOSS_DB = 30


class LinkColumns(NamedTuple):
    """The places of the columns, by their use."""

    axes: dict[str, list[int]]  # T, K for the receiver or the user, J for the other end, and N
    gain: list[int]  # or its real and imaginary parts
    unit: Unit
    added: list[int]
    fields: dict[int, Field]
    unused: list[int]


def kinds_of(names: Sequence[str], options: Options) -> dict[int, str]:
    """The kind of each column that is not ignored."""
    ignored = options.ignored(names)
    return {place: kind_of(name) for place, name in enumerate(names) if name not in ignored}


def end_columns(names: Sequence[str], options: Options) -> list[int]:
    """The columns of a link's two ends if both are named, unless a series such as BS1, BS2 holds the gains."""
    kinds = kinds_of(names, options)
    series = [names[place] for place, kind in kinds.items() if kind == "free" and "#" in meanings(names[place])]
    if series[1:] and ends_named(series) and "gain" not in kinds.values() and not options.variable:
        return []
    first = {kind: place for place, kind in reversed(kinds.items())}
    return next(([first[end] for end in pair] for pair in map(str.split, _PAIRS) if first.keys() >= set(pair)), [])


def renaming(names: Sequence[str], changes: dict[int, str]) -> Keywords:
    """The option that gives some columns other names."""
    return {"columns": joined(changes.get(place, name) for place, name in enumerate(names))}


def link_columns(names: Sequence[str], titles: Unit, options: Options) -> LinkColumns:
    """Give each column a use, or account for it as unused."""
    kinds, (first, second) = kinds_of(names, options), end_columns(names, options)
    slots, blocks = ([place for place, kind in kinds.items() if kind == axis] for axis in "TN")
    axes = {axis: used for axis, used in {"T": slots, "K": [first], "J": [second], "N": blocks}.items() if used}
    rest = {place: kind for place, kind in kinds.items() if place not in (*slots, first, second, *blocks)}
    places = {names[place]: place for place in rest}
    added = sorted({places[named("column to add", name, places)] for name in options.add})
    picked = options.variable and [places[named("column", options.variable, places)]]
    gain = picked or _gain_columns(names, rest, added, options)
    unit = unit_of(label := names[gain[0]])
    if len(gain) == 1 and not (unit.quantity and unit.scale) and {"?", "real", "imaginary"} & set(meanings(label)):
        unit = unit._replace(label=label, vague=True)
    unit, added = joint_unit([unit, titles]), [place for place in added if place not in gain]

    fields: dict[int, Field] = {}
    unused = []
    for place in sorted(rest.keys() - {*gain, *added}):
        field = field_of(names[place]) if rest[place] == "field" else None
        if field and (field.name in options.given or (field.name == TX_POWER and options.tx_power is not None)):
            continue  # a keyword stands in its place
        if field and field.name not in dict(fields.values()) and _is_needed(field.name, unit, options):
            fields[place] = field
        else:
            unused.append(place)
    _account_for([names[place] for place in unused if names[place]], list(dict(fields.values())), options)
    return LinkColumns(axes, gain, unit, added, fields, unused)


def _is_needed(field: str, unit: Unit, options: Options) -> bool:
    return unit.quantity == "received" if field == TX_POWER else (field in COORDINATES) == options.radio_map


def _gain_columns(names: Sequence[str], kinds: dict[int, str], added: list[int], options: Options) -> list[int]:
    """The one column that can hold the gains, or the two parts of a complex channel."""
    said, real, imaginary, other = (
        [place for place in kinds if kinds[place] == kind and place not in added and names[place]]
        for kind in ("gain", "real", "imaginary", "other")
    )
    said = [place for place in said if "sight" not in meanings(names[place])] or said
    if any("?" not in meanings(names[place]) for place in said):  # beside it, eirp_dbm has a unit and no more
        said = [place for place in said if set(meanings(names[place])) - {"?", "tx", *POWER_SCALES}] or said
    said = said or [place for place in added if kinds[place] == "gain"][:1]
    if not said and len(real) == len(imaginary) == 1:
        return real + imaginary
    rivals = [place for place in kinds if kinds[place] in _UNSAID and place not in added]
    rivals = [place for place in rivals if not re.search(r"(?i)^id|^index|[\W_]id$", names[place])]
    if len(said) == 1 and "?" in meanings(name := names[said[0]]):  # as packet_loss, which is no path loss
        said += [place for place in rivals if unit_of(name).vague or not meanings(names[place])]
    if len(gain := said or rivals) == 1:
        return gain
    choices = [names[place] for place in gain or other]
    if not gain:
        problem = f"none of the columns {listing(names)} holds gains. Name them with columns (--columns)."
        raise Question(problem, picks(choices))
    first, *further = [name for name in choices if unit_of(name)[:2] in (("loss", "dB"), (None, "dB"))] or [""]
    total: Offer = ("the sum of the losses", {"variable": first, "add": joined([*options.add, *further])})
    offers = picks(choices, [total] if further else [])
    raise Question(f"any of the columns {listing(choices)} could hold the gains.", offers)


def _account_for(unused: list[str], fields: list[str], options: Options) -> None:
    with_unit = {name: name for name in unused if re.search(r"(?i)[(\[]|bit|bps|hz$", name) and not field_of(name)}
    check_misspelt(with_unit, [*fields, "alpha", "omega"], options)
    # To pick the gains is to leave out their rivals.
    quiet = [name for name in unused if ROW_NUMBERS.fullmatch(name) or (options.variable and kind_of(name) == "gain")]
    in_db = [name for name in unused if "dB" in meanings(name) and name not in quiet]
    total: list[Offer] = [("further losses, added in dB", {"add": joined([*options.add, *in_db])})] if in_db else []
    options.leave_out(quiet, warn=False)
    options.leave_out([name for name in unused if name not in quiet], offers=total)


def doubt_links(names: Sequence[str], cells: Sequence[Sequence[str]], options: Options) -> None:
    """Ask if two columns look like the ends of links, so that these never pass for a matrix under unknown names."""
    if options.axes or not 3 <= len(names) <= MAX_LINK_COLUMNS or len(cells[0]) < 2 or len(set().union(*cells)) < 4:
        return  # the last is a pattern of a few gains
    if not any(names):  # an array's columns have no names, so `ignore` must not find these in the log
        names = [f"column{at + 1}" if any(column) else "" for at, column in enumerate(cells)]
        options = replace(options, log=Log())
    kinds, labels = kinds_of(names, options), [_as_ids(column) for column in cells]
    free = [place for place, kind in kinds.items() if kind in _UNSAID]
    # Above names or row numbers, a word for gains is a matrix's corner.
    gains = [place for place, kind in kinds.items() if kind == "gain" and not _counts(labels[place])]
    if len(kinds) < 3 or (len(gains) != 1 and sum(bool(ends_named([names[place]])) for place in free) > 1):
        return
    ids = [at for at in kinds if labels[at] and (at in free or kinds[at] in OPPOSITE or names[at][:2].lower() == "id")]
    square = not options.stations and abs(len(cells[0]) - sum(is_value(column[-1]) for column in cells)) <= 1
    numeric = [labels[place] for place in free + gains if is_value(cells[place][0])]
    strict = square or all(each and max(each) < _LEAST_LOSS_DB for each in numeric)
    if not (pairs := [(a, b) for a, b in combinations(ids, 2) if _are_ends(labels[a], labels[b], gains, strict)]):
        return
    pairs.sort(key=lambda pair: (sum(place in free for place in pair), pair[1] - pair[0], -pair[1]))
    values = [names[place] for place in free if place not in ids]
    pick = {"variable": values[0]} if len(values) == 1 and not gains and len(ids) > 2 else {}
    offers: list[Offer] = []
    for a, b in pairs[:2]:  # there are as many transmitters as receivers, and most often more users than stations
        surplus = len(set(labels[a])) - len(set(labels[b]))
        served = ["station", "user"] if surplus < 0 else ["user", "station"]
        for end in served if surplus or options.stations else ["tx", "rx", *served]:
            if kinds[a] not in OPPOSITE.keys() - {end} and kinds[b] not in OPPOSITE.keys() - {OPPOSITE[end]}:
                changes = renaming(names, {a: end, b: OPPOSITE[end]}) | pick
                offers.append((f"links with {names[a]!r} as the {end}", changes))
    if len(unknown := [place for place in pairs[0] if kinds[place] not in OPPOSITE]) == 1:
        offers.append(options.without(names[unknown[0]]))
    elif unknown and options.radio_map:
        offers.insert(len(offers) * len(gains), ("x and y", renaming(names, dict(zip(unknown, "xy", strict=True)))))
    shape, ends = "although it is" if square else "as it is not", listing([names[place] for place in pairs[0]])
    problem = f"the table may be a matrix or a list of links, {shape} square: {ends} may name the two ends."
    raise Question(problem, [*offers, ("a matrix", {"axes": "KK"})])


def _as_ids(cells: Sequence[str]) -> list[Any]:
    """The cells, if all are names or all are whole numbers."""
    if not is_value(cells[0]):
        return list(cells) if all(cell and not is_value(cell) for cell in cells) else []
    return [] if None in (numbers := list(map(whole_number, cells))) else numbers


def _counts(ids: list[Any]) -> bool:
    return bool(ids) and (isinstance(ids[0], str) or min(ids) <= 1)


def _are_ends(left: list[Any], right: list[Any], gains: list[int], strict: bool) -> bool:
    """Beside one column of gains, any two of numbers are ends. Else they must run through pairs, as losses do not.

    In a table that is square, or has small whole numbers only, that happens by chance, so the test is `strict`.
    """
    lefts, rights, counts = set(left), set(right), Counter(zip(left, right, strict=True))
    repeat = max(len(lefts), len(rights)) < len(left)
    if len(gains) == 1:
        return repeat or not any(isinstance(each[0], str) for each in (left, right))
    if not repeat or min(len(lefts), len(rights)) < 2:
        return False
    if len(counts) == len(lefts) * len(rights) and len(set(counts.values())) == 1:
        return lefts == rights or not strict
    return len(counts) == len(left) and _counts(left) and _counts(right) and not strict
