"""The names of fields, in any case, with any separators, and with a unit that may have an SI prefix."""

import re
from typing import Any, NamedTuple

import numpy as np

from ee_gym.formulas import dbm_to_watts

TX_POWER, ADDED_LOSS = "tx_power", "added_loss"
POWERS = ("noise", "max_power", "circuit_power")
GAIN_FIELDS = ("alpha", "omega", "phi")
COORDINATES = ("x", "y")

_EXPONENTS = {"f": -15, "p": -12, "n": -9, "µ": -6, "m": -3, "c": -2, "": 0, "k": 3, "M": 6, "G": 9}
_PREFIXES = {prefix: prefix for prefix in ("", *"fpnµmk")} | {"u": "µ", "μ": "µ"}
_PREFIXES |= {"femto": "f", "pico": "p", "nano": "n", "micro": "µ", "milli": "m", "kilo": "k"}
WATTS = {word + watt: f"{prefix}W" for word, prefix in _PREFIXES.items() for watt in ("w", "watt")}  # GW is a gateway
POWER_SCALES = ("dBm", "dBW", *dict.fromkeys(WATTS.values()))
_UNITS = _PREFIXES | {"c": "c", "%": "c", "percent": "c", "mega": "M", "g": "G", "giga": "G"}
_UNITS |= {"db": "dB", "dbm": "dBm", "dbw": "dBW"}

_POWER, _RATIO = "(dbm|dbw)|(?!db)(.*?)w(?:atts?)?", "linear|dimensionless|none|(%|percent)"
_SPELLINGS = {  # of each name and of its units, without separators; a group holds a key of _UNITS
    "noise": ("noise(?:power)?", _POWER),
    "max_power": ("maxpower|pmax", _POWER),
    "circuit_power": ("circuitpower", _POWER),
    TX_POWER: ("(?:tx|transmit)(?:power|pwr)|ptx", _POWER),
    "min_rate": ("minrate", "(.*?)(?:b|bits?|bps)(?:per)?(?:s|sec|second)?(?:per)?(?:hz|hertz)|bpcu"),
    "bandwidth": ("bandwidth", "(.*?)(?:hz|hertz)"),
    **{name: (name.replace("_", ""), _RATIO) for name in ("weights", "rate_weights", "amplifier_efficiency")},
    **{name: (name, "linear|(db)") for name in GAIN_FIELDS},
    **{
        axis: (f"(?:pos(?:ition)?|ue|rx|point)?{axis}(?:pos|coord)?", "(?!db)(.*?)m(?:eters?|etres?)?") for axis in "xy"
    },
}
_MEGA = re.compile("Mb.*|(?!mHz)[mM][hH][zZ]")  # elsewhere an M in either case is milli, as in POWER_MW


class Field(NamedTuple):
    """A field that a label names, and its unit as `to_si` takes it. That is None if the label has none."""

    name: str
    unit: str | None = None


def field_of(label: str) -> Field | None:
    """The field that a label such as "Noise (dBm)" or "bandwidth_mhz" names, if all of the label is understood."""
    letters = re.sub(r"[^\w%]|_", "", label)
    for name, (spelling, units) in _SPELLINGS.items():
        if named := re.fullmatch(f"(?i:{spelling})(?i:in(?=.))?(.*)", letters):
            if not named[1]:
                return Field(name)
            unit = re.fullmatch(units, named[1].lower())
            if unit and (prefix := "".join(unit.groups(""))) in _UNITS:
                return Field(name, "M" if _MEGA.fullmatch(named[1]) else _UNITS[prefix])
    return None


def to_si(values: Any, unit: str | None) -> Any:
    """From dBm, dBW or a prefix, with or without its W, to W, bit/s/Hz, Hz or m. Gains stay in dB."""
    if unit in ("dBm", "dBW"):
        with np.errstate(over="ignore"):
            return dbm_to_watts(values + (30.0 if unit == "dBW" else 0.0))
    exponent = _EXPONENTS.get((unit or "").removesuffix("W"), 0)
    return values * 10.0**exponent if exponent >= 0 else values / 10.0**-exponent
