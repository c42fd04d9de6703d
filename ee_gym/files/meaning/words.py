"""What a label says, be it a header, a corner cell, a title or the name of a variable, a sheet or a file."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from ee_gym.errors import InputError

_MEANINGS = {
    # What a column or an axis runs over.
    "tx": "tx transmitter transmit sender source src from interferer",
    "rx": "rx receiver receive received destination dst dest to target sink victim",
    "user": "ue user ms mobile terminal device",
    "station": "bs station basestation cell ap gnb enb site sector",
    "T": "time t timestamp timeslot slot step frame subframe tti date datetime sample snapshot drop trial run episode "
    "realization realisation instance network iteration epoch seed",
    "N": "block rb prb subcarrier subband subchannel band carrier frequency freq tone",
    # What the numbers are, and in which unit.
    "gain": "gain pathgain",
    "loss": "loss pathloss pl attenuation mcl",
    "received": "rsrp rssi rss prx",
    "amplitude": "amplitude magnitude",
    "real": "re real",
    "imaginary": "im imag imaginary",
    "db": "db decibel",
    "dbm": "dbm",
    "dbw": "dbw",
    "w": "w watt",
    "mw": "mw",
    "linear": "linear lin",
    "power": "power pwr",
    # Numbers that are not the gains.
    "other": "noise distance dist d x y z lat lon latitude longitude height antenna angle phase delay exponent model "
    "shadowing penetration max min circuit budget bandwidth rate los squared",
    "": "id idx index no nr num number name node base resource path channel link coupling matrix h g in of the all "
    "are is value unit scale s sec hz khz mhz ghz",
}
_MEANING_OF = {word: meaning for meaning, words in _MEANINGS.items() for word in words.split()}
_AS_ONE_WORD = re.compile(r"dB[mW]?|(?<![a-z])(?:mW|[ge]NB)")
_MAX_LABEL_LENGTH = 200
_QUANTITIES = ("gain", "loss", "received", "amplitude")
_SCALES = ("db", "dbm", "dbw", "w", "mw", "linear")
OPPOSITE = {"tx": "rx", "rx": "tx", "user": "station", "station": "user"}
SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average)\b", re.IGNORECASE)


class Unit(NamedTuple):
    """What a label says of the numbers: one of `_QUANTITIES`, one of `_SCALES`, or None where it is silent."""

    quantity: str | None = None
    scale: str | None = None
    label: str = ""


@lru_cache(4096)
def meanings(label: str) -> tuple[str, ...]:
    """The meaning of each word that has one: "#" for a number, and "?" for a word that is not known."""
    spaced = _AS_ONE_WORD.sub(lambda unit: f" {unit[0].lower()} ", label[:_MAX_LABEL_LENGTH])
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", spaced).lower()
    words = re.findall(r"[^\W\d_]+|\d+", re.sub(r"(over|to)[ _-]noise([ _-]ratio)?", "", spaced))  # a gain still
    return tuple(meaning for word in words for meaning in _word_meanings(word) if meaning)


def _word_meanings(word: str) -> list[str]:
    if word.isdecimal():
        return ["#"]
    for stem in (word, word.removesuffix("s"), word.removesuffix("es")):
        if stem in _MEANING_OF and (stem == word or len(stem) > 1):
            return [_MEANING_OF[stem]]
    halves = ((word[:cut], word[cut:]) for cut in range(2, len(word) - 1))  # as in pathlossdb and txid
    return next(([_MEANING_OF[a], _MEANING_OF[b]] for a, b in halves if a in _MEANING_OF and b in _MEANING_OF), ["?"])


def role_of(label: str) -> str | None:
    """What a column of that name runs over: tx, rx, user, station, T or N."""
    said = set(meanings(re.sub(r"(?<=.)[\W_]+[mnuµ]s\W*$", "", label)))  # time in ms is no mobile station
    if len(ends := said & {"tx", "rx"}) == 1 and said <= OPPOSITE.keys():
        return ends.pop()
    return said.pop() if len(said) == 1 and said <= {*OPPOSITE, "T", "N"} else None


def kinds_of(labels: Iterable[str]) -> set[str]:
    """Which of tx, rx, user and station all of the labels name, as Tx1, Tx2 do."""
    said = [set(meanings(label)) for label in labels]
    return set(OPPOSITE).intersection(*said) if said else set()


def axis_of(names: Iterable[str]) -> str | None:
    """T or N, if all of the names count slots or blocks, as block0 and block1 do."""
    counted = [set(re.findall(r"\b([TN]) #", " ".join(meanings(name)))) for name in names]
    common = {"T", "N"}.intersection(*counted)
    return common.pop() if len(common) == 1 else None


def unit_of(label: str, *, title: bool = False) -> Unit:
    """What a label says of the numbers. A title may be about anything, so it counts only where it is plain."""
    text = re.sub(r"\brx (\? )?power\b|\bpower rx\b", "received", " ".join(meanings(label)))
    said = re.sub(rf"# ({'|'.join(_SCALES)})\b", "?", text).split()  # "SNR 10 dB" gives a setting
    if "tx power" in text or "other" in said or (title and re.search(r"\bdb[mw]? #", text)):
        return Unit()
    quantity = next((word for word in said if word in _QUANTITIES), None)
    scales = {word for word in said if word in _SCALES}
    scale = scales.pop() if len(scales) == 1 else None
    plain = set(said) <= {*_QUANTITIES, *_SCALES, *OPPOSITE, "power"}
    if (quantity == "amplitude" or (title and not (quantity and scale))) and not plain:
        return Unit()
    if quantity is None and scale in ("w", "mw", "linear") and ("power" not in said or not plain):
        return Unit()
    if quantity == "loss" and scale == "dbm":  # a common slip
        scale = "db"
    if scale in ("dbm", "dbw", "w", "mw"):
        quantity = "received"
    return Unit(quantity, scale, label[:60]) if quantity or scale else Unit()


def joint_unit(units: Iterable[Unit]) -> Unit:
    """What several labels say together. The first to name a quantity or a scale decides it."""
    said = [unit for unit in units if unit.quantity or unit.scale]
    quantity = next((unit.quantity for unit in said if unit.quantity), None)
    scale = next((unit.scale for unit in said if unit.scale), None)
    labels = dict.fromkeys(unit.label for unit in said)
    return Unit(quantity, scale, ", ".join(list(labels)[:2]))


def same_unit(units: Iterable[Unit]) -> Unit:
    """The unit of parts that must share one."""
    joint = joint_unit(units := list(units))
    for unit in units:
        if unit.quantity not in (None, joint.quantity) or unit.scale not in (None, joint.scale):
            raise InputError(
                f"its parts differ in unit: {joint_unit(units[: units.index(unit)]).label!r} and {unit.label!r}."
            )
    return joint


def natural_order(label: str) -> list[tuple[int, str]]:
    """A key that sorts UE2 before UE10."""
    return [(len(part), part) if place % 2 else (0, part) for place, part in enumerate(re.split(r"0*(\d+)", label))]
