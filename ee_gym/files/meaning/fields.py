"""The names of fields, in any case, with any separators, and with a unit that may have an SI prefix."""

import difflib
import re
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ee_gym.files.options import Options
from ee_gym.files.questions import Question
from ee_gym.formulas import dbm_to_watts
from ee_gym.network import FIELD_AXES

TX_POWER = "tx_power"
POWERS = ("noise", "max_power", "circuit_power", TX_POWER)
COORDINATES = ("x", "y")

_WATTS = "w|watts?"
_NO_UNIT = "|1|linear|dimensionless|none"
_SPELLINGS = {  # of each name and of its unit, without separators
    "noise": ("noise(?:power)?", _WATTS),
    "max_power": ("maxpower|pmax", _WATTS),
    "circuit_power": ("circuitpower", _WATTS),
    TX_POWER: ("(?:tx|transmit)power|ptx", _WATTS),
    "min_rate": ("minrate", "(?:b|bits?|bps)(?:per)?(?:s|sec|second)?(?:per)?(?:hz|hertz)|bpcu"),
    "bandwidth": ("bandwidth", "hz|hertz"),
    "weights": ("weights", _NO_UNIT),
    "rate_weights": ("rateweights", _NO_UNIT),
    "amplifier_efficiency": ("amplifierefficiency", _NO_UNIT),
    **{axis: (f"(?:pos(?:ition)?|ue|rx|point)?{axis}(?:pos|coord)?", "m|meters?|metres?") for axis in COORDINATES},
}
_PREFIXES = {
    **{"": 0, "f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "c": -2, "k": 3, "g": 9, "t": 12},
    **{"femto": -15, "pico": -12, "nano": -9, "micro": -6, "milli": -3, "kilo": 3, "mega": 6, "giga": 9},
}


class Field(NamedTuple):
    """A field that a label names. Its `unit` is "" if the label has none, and else dbm, dbw or a power of ten."""

    name: str
    unit: str | int

    def convert(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return the values in W, bit/s/Hz, Hz or m."""
        if isinstance(self.unit, int):
            return values * 10.0**self.unit if self.unit > 0 else values / 10.0**-self.unit
        with np.errstate(over="ignore"):
            return dbm_to_watts(values + (30.0 if self.unit == "dbw" else 0.0)) if self.unit else values


def field_of(label: str) -> Field | None:
    """The field that a label such as "Noise (dBm)" or "bandwidth_mhz" names, if all of the label is understood."""
    text = re.sub(r"[^\w%]|_", "", label.lower() if label.isupper() else label)
    for name, (spelling, base) in _SPELLINGS.items():
        if match := re.fullmatch(f"(?:{spelling})(?:in(?=.))?(.*)", text, re.IGNORECASE):
            if not match[1] or (name in POWERS and match[1].lower() in ("dbm", "dbw")):
                return Field(name, match[1].lower())
            percent = match[1].lower() in ("%", "percent") and base == _NO_UNIT
            if (exponent := -2 if percent else _exponent(match[1], base)) is not None:
                return Field(name, exponent)
    return None


def watts_exponent(word: str) -> int | None:
    """The power of ten of a word such as uW or milliwatts."""
    return None if word.lower() in ("cw", "gw", "tw") else _exponent(word, _WATTS)


def _exponent(unit: str, base: str) -> int | None:
    match = re.fullmatch(f"({'' if base == _NO_UNIT else '.*?'})(?:{base})", unit, re.IGNORECASE)
    if match and match[1].lower() == "m":  # case tells mega from milli only where the symbol is spelt with care
        return 6 if unit == "MW" or unit[:2] == "Mb" or (unit.lower() == "mhz" and unit != "mHz") else -3
    return _PREFIXES.get(match[1].lower()) if match else None


def letters_of(name: str) -> str:
    """A variable's name without its struct, case and separators."""
    return re.sub(r"[\s_-]", "", name.rpartition(".")[2]).lower()


def check_misspelt(unused: dict[str, str], present: Collection[str], options: Options) -> None:
    """A field with a slip in its name or an unknown unit must not fall back on its default. `unused` has labels."""
    absent = {letters_of(field): field for field in FIELD_AXES if field not in (*present, *options.given)}
    for name, label in unused.items():
        letters = letters_of(label.replace(".", ""))
        near = difflib.get_close_matches(letters, absent, n=1, cutoff=0.8)
        for field in near + [start for start in absent if len(start) > 3 and letters.startswith(start)]:
            raise Question(
                f"it has {label!r} but no {absent[field]}. Rename it if that is meant (powers are in W or dBm, rates "
                "in bit/s/Hz, the bandwidth in Hz).",
                [(f"a network without {name!r}", options.ignoring(name))],
            )
