"""What a label says, be it a header, a corner cell, a title or the name of a variable, a sheet or a file."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from ee_gym.files.meaning.fields import field_of, watts_exponent

_MEANINGS = {
    # What a column or an axis runs over.
    "tx": "tx transmitter transmit sender source src from interferer",
    "rx": "rx receiver receive received destination dst dest to target sink victim",
    "user": "ue user ms mobile terminal device imsi point",
    "station": "bs station basestation cell ap gnb enb site sector",
    "T": "time t timestamp timeslot slot step frame subframe tti date datetime sample snapshot drop trial run episode "
    "realization realisation instance network iteration epoch seed",
    "N": "block rb prb subcarrier subband subchannel band carrier frequency freq tone",
    # What the numbers are, and on which scale.
    "gain": "gain pathgain",
    "loss": "loss pathloss pl attenuation mcl",
    "received": "rsrp rssi rss prx",
    "amplitude": "amplitude magnitude mag abs",
    "real": "re real",
    "imaginary": "im imag imaginary",
    "db": "db decibel",
    "dbm": "dbm",
    "dbw": "dbw",
    "linear": "linear lin",
    "power": "power pwr",
    # Numbers that are not the gains.
    "other": "noise distance dist d x y z lat lon latitude longitude height antenna angle phase delay exponent model "
    "shadowing penetration max min circuit budget bandwidth rate squared serving unnamed",
    "sight": "los nlos",
    "": "id idx index no nr num number name node base resource path channel link coupling matrix h g beta in of the "
    "all are is value unit scale s sec hz khz mhz ghz",
}
_MEANING_OF = {word: meaning for meaning, words in _MEANINGS.items() for word in words.split()}
_PHRASES = {
    r"(?i)(?<![a-z])(d) (b)|(?<![a-z])([fpnuµμmk]) (w)\b": lambda symbol: symbol[0].replace(" ", "").lower(),
    r"dB[mW]?|(?<![a-z])(?:[fpnuµμmk]W|[kMG]Hz|[ge]NB)": lambda symbol: f" {symbol[0].lower()} ",
    r"(?<=[a-z])(?=[A-Z])": " ",
    r"(?i)(over|to)[ _-]noise([ _-]ratio)?": "",  # a gain still
    r"(?i)access[ _-]point": " ap ",
    r"(?i)\|h\|(?![²^*2])": " amplitude ",
}
_MAX_LABEL_LENGTH = 200
_QUANTITIES = ("gain", "loss", "received", "amplitude")
_SCALES = ("db", "dbm", "dbw", "linear", "watts")
PARTS = ("real", "imaginary")
OPPOSITE = {"tx": "rx", "rx": "tx", "user": "station", "station": "user"}
SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average)\b", re.IGNORECASE)
ROW_NUMBERS = re.compile(r"|unnamed\W*0|index|row labels", re.IGNORECASE)


class Unit(NamedTuple):
    """What a label says of the numbers: one of `_QUANTITIES` and one of `_SCALES`, or None where it is silent.

    Watts are times 10 to the `exponent`. A `vague` label has an unknown word, and no scale to settle its meaning.
    """

    quantity: str | None = None
    scale: str | None = None
    exponent: int = 0
    label: str = ""
    vague: bool = False


def _words(label: str) -> list[str]:
    label = label[:_MAX_LABEL_LENGTH]
    for phrase, plain in _PHRASES.items():
        label = re.sub(phrase, plain, label)  # type: ignore[call-overload]
    return re.findall(r"[^\W\d_]+|\d+", label if not label.isupper() else label.lower())


@lru_cache(4096)
def meanings(label: str) -> tuple[str, ...]:
    """The meaning of each word that has one: "#" for a number, and "?" for a word that is not known."""
    return tuple(meaning for word in _words(label) for meaning in _word_meanings(word.lower()) if meaning)


def _word_meanings(word: str) -> list[str]:
    if word.isdecimal() or watts_exponent(word) is not None:
        return ["#" if word.isdecimal() else "watts"]
    for stem in (word, word.removesuffix("s"), word.removesuffix("es")):
        if stem in _MEANING_OF and (stem == word or len(stem) > 1):
            return [_MEANING_OF[stem]]
    halves = ((word[:cut], word[cut:]) for cut in range(2, len(word) - 1))  # as in pathlossdb and txid
    known = (pair for pair in halves if pair[0] in _MEANING_OF and (pair[1] in _MEANING_OF or pair[1] == "mw"))
    return next(([_MEANING_OF[a], _MEANING_OF.get(b, "watts")] for a, b in known), ["?"])


@lru_cache(4096)
def kind_of(label: str) -> str:
    """What a column of that name is.

    It runs over "tx", "rx", "user", "station", "T" or "N"; or it holds the "gain", its "real" or "imaginary" part,
    a "field", or numbers that are known to be "other" than gains. Else its name is "free".
    """
    said = set(meanings(re.sub(r"(?<=.)[\W_]+[mnuµμ]s\W*$", "", label)))  # time in ms is no mobile station
    ends, quantity = said & {"tx", "rx"}, unit_of(label).quantity
    if len(ends) == 1 and said <= OPPOSITE.keys():
        return ends.pop()
    if len(said) == 1 and said <= {*OPPOSITE, "T", "N"}:
        return said.pop()
    if field_of(label):
        return "field"
    of_one_end = len(ends) == 1 and quantity != "received" and "#" not in said  # as tx_gain_db is an antenna's
    if "other" in said or (of_one_end and (quantity or "power" in said)) or ("sight" in said and not quantity):
        return "other"
    if re.fullmatch(r"(?i)|(id|index)([\W_].*)?", label):
        return "other"
    return "gain" if quantity else next((part for part in PARTS if part in said), "free")


def ends_named(labels: Iterable[str]) -> set[str]:
    """Which of tx, rx, user and station all of the labels name, as Tx1, Tx2 do."""
    stems = {re.sub(r"\d+", "0", label) for label in labels}
    return set(OPPOSITE).intersection(*map(meanings, stems)) if stems else set()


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
    plain = set(said) <= {*_QUANTITIES, *_SCALES, *OPPOSITE, "power", "sight"}
    if title and not (plain or (quantity in _QUANTITIES[:3] and scale)):
        return Unit()
    if quantity is None and scale in ("watts", "linear") and ("power" not in said or not plain):
        return Unit()
    vague = "?" in said and quantity in _QUANTITIES[1:] and (not scale or (quantity, scale) == ("received", "db"))
    if quantity == "amplitude" and not plain:  # it may be squared already
        quantity = None
    if quantity == "loss" and scale in ("dbm", "watts"):  # a common slip, and the north-west
        scale = "db" if scale == "dbm" else None
    exponents = [watts_exponent(word) for word in _words(label)] if scale == "watts" else []
    exponent = next((each for each in exponents if each is not None), -3 if exponents else 0)
    quantity = "received" if scale in ("dbm", "dbw", "watts") else quantity
    return Unit(quantity, scale, exponent, label[:60], vague) if quantity or scale or vague else Unit()


def joint_unit(units: Iterable[Unit]) -> Unit:
    """What several labels say together. The first to name a quantity or a scale decides it."""
    said = [unit for unit in units if unit.label]
    quantity = next((unit.quantity for unit in said if unit.quantity), None)
    scaled = next((unit for unit in said if unit.scale), Unit(vague=any(unit.vague for unit in said)))
    return scaled._replace(quantity=quantity, label=", ".join(list(dict.fromkeys(unit.label for unit in said))[:2]))


def clash(units: Iterable[Unit]) -> str:
    """Name two labels that differ in unit, if any do."""
    joint = joint_unit(units := list(units))
    for place, unit in enumerate(units):
        if unit.quantity not in (None, joint.quantity) or (unit.scale and unit[1:3] != joint[1:3]):
            return f"{joint_unit(units[:place]).label!r} and {unit.label!r}"
    return ""


def natural_order(label: str) -> list[tuple[int, str]]:
    """A key that sorts UE2 before UE10."""
    return [(len(part), part) if place % 2 else (0, part) for place, part in enumerate(re.split(r"0*(\d+)", label))]
