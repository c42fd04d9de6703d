"""What each column of a table of links is used for."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ee_gym.files.meaning.fields import COORDINATES, TX_POWER, check_misspelt, field_of
from ee_gym.files.meaning.found import picks
from ee_gym.files.meaning.words import ROW_NUMBERS, Unit, joint_unit, kind_of, meanings, unit_of
from ee_gym.files.options import Options, joined, named
from ee_gym.files.questions import Keywords, Offer, Question, listing, spelt

_PAIRS = ("rx tx", "user station", "rx station", "user tx", "station tx", "rx user")


class Plan(NamedTuple):
    """The names of the columns, and the places of those that are used."""

    names: Sequence[str]
    axes: dict[str, list[int]]  # T, K for the receiver or the user, J for the other end, and N
    gain: list[int]  # or its real and imaginary parts
    unit: Unit
    added: list[int]
    fields: dict[str, int]
    unused: list[int]

    @property
    def labels(self) -> list[int]:
        """The columns that say which link a line is."""
        return [column for columns in self.axes.values() for column in columns]

    @property
    def numbers(self) -> list[int]:
        """The columns that give its values."""
        return [*self.gain, *self.added, *self.fields.values()]


def kinds_of(names: Sequence[str], options: Options) -> dict[int, str]:
    """The kind of each column that is not ignored."""
    ignored = options.ignored(names)
    return {place: kind_of(name) for place, name in enumerate(names) if name not in ignored}


def end_columns(kinds: dict[int, str]) -> list[int]:
    """The columns of a link's two ends, if both are named."""
    first = {kind: place for place, kind in reversed(kinds.items())}
    pairs = ([first[end] for end in pair.split()] for pair in _PAIRS if first.keys() >= set(pair.split()))
    return next(pairs, [])


def renaming(names: Sequence[str], changes: dict[int, str]) -> Keywords:
    """The option that gives some columns other names."""
    return {"columns": joined(changes.get(place, name) for place, name in enumerate(names))}


def plan_for(names: Sequence[str], titles: Unit, options: Options) -> Plan:
    """Give each column a use, or account for it as unused."""
    kinds = kinds_of(names, options)
    first, second = end_columns(kinds)
    axes = {axis: [place for place, kind in kinds.items() if kind == axis] for axis in "TN"}
    axes = {"T": axes["T"], "K": [first], "J": [second], "N": axes["N"]}
    rest = {place: kind for place, kind in kinds.items() if not any(place in used for used in axes.values())}
    spare = {names[place]: place for place in rest}
    added = list(dict.fromkeys(spare[named("column to add", name, spare)] for name in options.add))
    gain = _gain_columns(names, rest, added, options)
    unit = unit_of(names[gain[0]])
    if len(gain) == 1 and not unit.scale and "?" in meanings(names[gain[0]]):
        unit = unit._replace(label=names[gain[0]], vague=True)
    unit, added = joint_unit([unit, titles]), [place for place in added if place not in gain]
    rest = {place: kind for place, kind in rest.items() if place not in (*gain, *added)}

    fields: dict[str, int] = {}
    for place in list(rest):
        if field := field_of(names[place]):
            if field.name in options.given or (field.name == TX_POWER and options.tx_power is not None):
                del rest[place]  # a keyword stands in its place
            elif field.name not in fields and _is_needed(field.name, unit, options):
                fields[field.name] = place
                del rest[place]
    _account_for([names[place] for place in rest], fields, options)
    return Plan(names, {axis: used for axis, used in axes.items() if used}, gain, unit, added, fields, list(rest))


def _is_needed(field: str, unit: Unit, options: Options) -> bool:
    return unit.quantity == "received" if field == TX_POWER else (field in COORDINATES) == options.radio_map


def _gain_columns(names: Sequence[str], kinds: dict[int, str], added: list[int], options: Options) -> list[int]:
    """The one column that can hold the gains, or the two parts of a complex channel."""
    if options.variable is not None:
        places = {names[place]: place for place in kinds}
        return [places[named("column", options.variable, places)]]
    of_kind = {
        kind: [place for place in kinds if kinds[place] == kind and place not in added]
        for kind in ("gain", "real", "imaginary", "free")
    }
    said = [place for place in of_kind["gain"] if "sight" not in meanings(names[place])] or of_kind["gain"]
    said = said or [place for place in added if kinds[place] == "gain"][:1]
    if not said and len(of_kind["real"]) == len(of_kind["imaginary"]) == 1:
        return of_kind["real"] + of_kind["imaginary"]
    rivals = sorted(of_kind["free"] + of_kind["real"] + of_kind["imaginary"])
    rivals = [place for place in rivals if not re.search(r"(?i)^id|^index|[\W_]id$", names[place])]
    if len(said) == 1 and "?" in meanings(name := names[said[0]]):  # as packet_loss, which is no path loss
        said += [place for place in rivals if unit_of(name).vague or not meanings(names[place])]
    if len(gain := said or rivals) == 1:
        return gain
    choices = [names[place] for place in gain or (place for place in kinds if kinds[place] == "other" and names[place])]
    if not gain:
        raise Question(
            f"none of the columns {listing(names)} holds gains. Name them with columns (--columns).", picks(choices)
        )
    losses = [name for name in choices if unit_of(name)[:2] == ("loss", "db")]
    total: list[Offer] = (
        [("the sum of the losses", {"variable": losses[0], "add": joined([*options.add, *losses[1:]])})]
        if losses[1:]
        else []
    )
    raise Question(f"any of the columns {listing(choices)} could hold the gains.", picks(choices, total))


def _account_for(unused: list[str], fields: dict[str, int], options: Options) -> None:
    if not options.radio_map:
        with_unit = {name: name for name in unused if re.search(r"(?i)[(\[]|bit|bps|hz$", name) and not field_of(name)}
        check_misspelt(with_unit, [*fields, "alpha", "omega"], options)
    # To pick the gains is to leave out their rivals.
    passed_over = [name for name in unused if options.variable and kind_of(name) == "gain"]
    options.leave_out(
        [name for name in unused if name and (ROW_NUMBERS.fullmatch(name) or name in passed_over)], warn=False
    )
    unused = [name for name in unused if not ROW_NUMBERS.fullmatch(name) and name not in passed_over]
    in_db = [name for name in unused if "db" in meanings(name)]
    advice = f"To add further losses in dB to the loss, pass {spelt(add=joined([*options.add, *in_db]))}."
    options.leave_out(unused, advice if in_db else "")
