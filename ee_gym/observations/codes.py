"""How ratios become observations: x = (10 log10(ratio + floor) − centre) / spread.

The floor gives zero a finite code, the lowest of its space, without clipping anything above it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ee_gym.compiling import compiled
from ee_gym.formulas import Array
from ee_gym.scenario import Levels

MAX_BLOCK_RATE = 64.0  # bit/s/Hz: targets beyond it, which need an SINR of 193 dB, are clipped
_CEILING_DB = 200.0
DB_PER_NEPER = 10 / math.log(10)  # of a power


class Code(NamedTuple):
    """x = slope × ln(ratio + floor) + offset, from `low` to `high`."""

    floor: float
    slope: float
    offset: float
    low: float
    high: float

    @classmethod
    def of(cls, floor_db: float, centre_db: float, spread_db: float, ceiling_db: float = _CEILING_DB) -> "Code":
        """Build a code from levels in dB."""
        low, high = (float(np.float32((level_db - centre_db) / spread_db)) for level_db in (floor_db, ceiling_db))
        return cls(10 ** (floor_db / 10), DB_PER_NEPER / spread_db, -centre_db / spread_db, low, high)

    def encode(self, ratio: Array) -> Array:
        """Turn ratios into observations."""
        return _encode(ratio, *self)

    def decode(self, observed: Array) -> Array:
        """Turn observations back into ratios; the lowest code is exactly zero."""
        ratio = np.exp((np.minimum(observed, self.high) - self.offset) / self.slope) - self.floor
        return np.where(observed > self.low, np.maximum(ratio, 0.0), 0.0)


GAIN, LEAK, MU, POWER, SINR = range(5)


def link_codes(levels: Levels, power_range_db: float) -> list[Code]:
    """The codes of `GAIN`, `LEAK`, `MU`, `POWER` and `SINR`."""
    return [
        Code.of(-_CEILING_DB, levels.gain_db, levels.spread_db),
        Code.of(min(0.0, levels.leak_db - 3 * levels.spread_db), levels.leak_db, levels.spread_db),
        Code.of(-_CEILING_DB, levels.mu_db, levels.spread_db),
        Code.of(-power_range_db, -power_range_db / 2, power_range_db / 2, ceiling_db=3.1),
        Code.of(-30.0, 5.0, 15.0),
    ]


# Observed by each user where a scenario may change them. `full_power` is the power of action +1.
SETTING_CODES = {
    "full_power": Code.of(-_CEILING_DB, -10.0, 20.0),
    "max_power": Code.of(-_CEILING_DB, -10.0, 20.0),
    "circuit_power": Code.of(-_CEILING_DB, -20.0, 20.0),
    "amplifier_efficiency": Code.of(-_CEILING_DB, 0.0, 10.0),
    "weights": Code.of(-_CEILING_DB, 0.0, 10.0),
    "rate_weights": Code.of(-40.0, 0.0, 10.0),
    "bandwidth": Code.of(-_CEILING_DB, 60.0, 30.0),
}


def _encode(ratio: Any, floor: float, slope: float, offset: float, low: float, high: float) -> Any:
    return np.minimum(np.maximum(slope * np.log(ratio + floor) + offset, low), high)


encode_one = compiled(_encode)


@compiled
def code_at(codes: Array, which: int) -> tuple[float, float, float, float, float]:
    """One row of a table of codes, as the arguments of `encode_one`."""
    return codes[which, 0], codes[which, 1], codes[which, 2], codes[which, 3], codes[which, 4]
