"""What a label says, be it a header, a corner cell, a title or the name of a variable, a sheet or a file."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from ee_gym.files.meaning.fields import GAIN_FIELDS, POWER_SCALES, WATTS, field_of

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
    "amplitude": "amplitude amp magnitude mag abs",
    "real": "re real",
    "imaginary": "im imag imaginary",
    "dB": "db decibel",
    "dBm": "dbm",
    "dBW": "dbw",
    "linear": "linear lin",
    "power": "power pwr",
    # Numbers that are not the gains.
    "other": "noise distance dist d x y z lat lon latitude longitude height antenna angle phase delay exponent model "
    "shadowing penetration max min circuit budget bandwidth rate squared serving unnamed",
    "sight": "los nlos",
    "": "id idx index no nr num number name node base resource path channel link coupling matrix h g beta in of the "
    "all are is value unit scale s sec hz khz mhz ghz",
}
_MEANING_OF = {word: meaning for meaning, words in _MEANINGS.items() for word in words.split()} | WATTS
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
LOG_SCALES = ("dB", "dBm", "dBW")
_SCALES = ("dB", "linear", *POWER_SCALES)
OPPOSITE = {"tx": "rx", "rx": "tx", "user": "station", "station": "user"}
SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average)\b", re.IGNORECASE)
ROW_NUMBERS = re.compile(r"|unnamed\W*0|index|row labels", re.IGNORECASE)
_CORNER = re.compile(r"link|id|name|(rx|tx|receiver|transmitter)(\W.*)?", re.IGNORECASE)
_WATTS_ALONE = re.compile(r"(?<![a-zA-Z])[fpnuµμm]W(?![a-z])|(?i:[(\[]w[)\]]|_[uµμm]w$|watt)")  # NW is the north-west
_NO_POWER = re.compile(r"db[muµμ]v|dbfs|db[mw] ?/ ?hz", re.IGNORECASE)  # a voltage, a full scale or a density
_LINK_LABEL = re.compile(r"(\D*)(?:(\d+)(\D+)(\d+)|(\d)()(\d))(\D*)")


class Unit(NamedTuple):
    """What a label says of the numbers: one of `_QUANTITIES` and one of `_SCALES`, or None where it is silent.

    A `vague` label has an unknown word and no scale to settle its meaning, or a unit that only looks like dBm.
    """

    quantity: str | None = None
    scale: str | None = None
    label: str = ""
    vague: bool = False


@lru_cache(4096)
def meanings(label: str) -> tuple[str, ...]:
    """The meaning of each word that has one: "#" for a number, and "?" for a word that is not known."""
    label = label[:_MAX_LABEL_LENGTH]
    for phrase, plain in _PHRASES.items():
        label = re.sub(phrase, plain, label)  # type: ignore[call-overload]
    words = re.findall(r"[^\W\d_]+|\d+", label.lower())
    return tuple(meaning for word in words for meaning in _word_meanings(word) if meaning)


def _word_meanings(word: str) -> list[str]:
    for stem in (word, word.removesuffix("s"), word.removesuffix("es")):
        if stem in _MEANING_OF and (stem == word or len(stem) > 1):
            return [_MEANING_OF[stem]]
    halves = ([word[:cut], word[cut:]] for cut in range(2, len(word) - 1))  # as in pathlossdb and txid
    known = ([_MEANING_OF[half] for half in pair] for pair in halves if _MEANING_OF.keys() >= set(pair))
    return next(known, ["#" if word.isdecimal() else "?"])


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
    if (field := field_of(label)) and field.name not in GAIN_FIELDS:
        return "field"
    of_one_end = len(ends) == 1 and quantity != "received" and "#" not in said  # as tx_gain_db is an antenna's
    if "other" in said or (of_one_end and (quantity or "power" in said)) or ("sight" in said and not quantity):
        return "other"
    if re.fullmatch(r"(?i)|(id|index)([\W_].*)?", label):
        return "other"
    return "gain" if quantity else next((part for part in ("real", "imaginary") if part in said), "free")


def is_corner(cell: str) -> bool:
    """Whether a cell names the labels of the rows, as "user" or "index" does."""
    said = set(meanings(cell))
    named = bool(said & {*OPPOSITE, "T", "N"}) and not said & {"#", "?", "other"}
    return named or bool(_CORNER.fullmatch(cell) or ROW_NUMBERS.fullmatch(cell))


def ends_named(labels: Iterable[str]) -> set[str]:
    """Which of tx, rx, user and station all of the labels name, as Tx1, Tx2 do."""
    stems = {re.sub(r"\d+", "0", label) for label in labels}
    return set(OPPOSITE).intersection(*map(meanings, stems)) if stems else set()


def family(label: str) -> str:
    """What the labels of one series, such as BS1 and BS2, share."""
    stem = re.sub(r"\d+", "0", label.lower())
    return stem if "0" in stem else unit_of(label).quantity or ""


def link_places(labels: Sequence[str]) -> tuple[list[int], frozenset[str]] | None:
    """For headers that each name a link, as h12 or tx1_rx2 do: their order in a matrix, and what its rows are."""
    links = {place: match for place, label in enumerate(labels) if (match := _LINK_LABEL.fullmatch(label[:60]))}
    pairs = {place: (int(match[2] or match[5]), int(match[4] or match[7])) for place, match in links.items()}
    users = sorted({first for first, _ in pairs.values()})
    if len(users) < 2 or len(pairs) != len(users) ** 2 or sorted(pairs.values()) != list(product(users, users)):
        return None
    said, link = {meanings(match[1]) for match in links.values()}, next(iter(links.values()))
    if len(said) > 1 or not link[1] or {"?", "user", "station", "other"} & set(words := said.pop()):
        return None
    ends = frozenset({"tx", "rx"} & set(words[-1:]) if {"tx", "rx"} & set(meanings(link[3] or "")) else ())
    is_one_user = {"tx", "rx"} & set(words) and not ends  # as Rx11
    return None if is_one_user else (sorted(pairs, key=pairs.__getitem__), ends)


def axis_of(names: Iterable[str]) -> str | None:
    """T or N, if all of the names count slots or blocks, as block0 and block1 do."""
    counted = [set(re.findall(r"\b([TN]) #", " ".join(meanings(name)))) for name in names]
    common = {"T", "N"}.intersection(*counted)
    return common.pop() if len(common) == 1 else None


def unit_of(label: str, *, title: bool = False) -> Unit:
    """What a label says of the numbers. A title may be about anything, so it counts only where it is plain."""
    text = re.sub(r"\brx (\? )?power\b|\bpower rx\b", "received", " ".join(meanings(label)))
    said = re.sub(rf"# ({'|'.join(_SCALES)})\b", "?", text).split()  # "SNR 10 dB" gives a setting
    if "tx power" in text or "other" in said or (title and re.search(r"\bdB[mW]? #", text)):
        return Unit()
    quantity = next((word for word in said if word in _QUANTITIES), None)
    scales = {word for word in said if word in _SCALES}
    scale = scales.pop() if len(scales) == 1 else None
    plain = set(said) <= {*_QUANTITIES, *_SCALES, *OPPOSITE, "power", "sight"}
    if title and not (plain or (quantity in _QUANTITIES[:3] and scale)):
        return Unit()
    if not (quantity or scale in LOG_SCALES or ("power" in said and plain) or _WATTS_ALONE.search(label)):
        return Unit()
    vague = "?" in said and quantity in _QUANTITIES[1:] and (not scale or (quantity, scale) == ("received", "dB"))
    vague |= bool(_NO_POWER.search(label))
    if quantity == "amplitude" and not plain:  # it may be squared already
        quantity = None
    if quantity == "loss" and scale in POWER_SCALES:  # a common slip, and the north-west
        scale = "dB" if scale in LOG_SCALES else None
    quantity = "received" if scale in POWER_SCALES else quantity
    return Unit(quantity, scale, label[:60], vague) if quantity or scale or vague else Unit()


def with_unit(name: str, unit: str) -> str:
    """A name with the unit that is noted beside it, unless it ends with that already."""
    unit = unit.strip("()[]")
    is_said = unit in ("", "-", "1") or re.search(rf"(?i)(^|[\W_]){re.escape(unit)}\W*$", name)
    return name if is_said else f"{name} ({unit})" if name else unit


def joint_unit(units: Iterable[Unit]) -> Unit:
    """What several labels say together. The first to name a quantity or a scale decides it."""
    said = [unit for unit in units if unit.label]
    quantity = next((unit.quantity for unit in said if unit.quantity), None)
    scaled = next((unit for unit in said if unit.scale), Unit(vague=any(unit.vague for unit in said)))
    return scaled._replace(quantity=quantity, label=", ".join(list(dict.fromkeys(unit.label for unit in said))[:2]))


def natural_order(label: str) -> list[tuple[int, str]]:
    """A key that sorts UE2 before UE10."""
    return [(len(part), part) if place % 2 else (0, part) for place, part in enumerate(re.split(r"0*(\d+)", label))]
