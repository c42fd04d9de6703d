"""How ratios become observations: x = (10 log10(ratio + floor) − centre) / spread.

The floor gives zero a finite code, the lowest of its space, without clipping anything above it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ee_gym import formulas
from ee_gym.actions import Floats
from ee_gym.compiling import compiled
from ee_gym.formulas import Array
from ee_gym.packing import ALPHA, MIN_RATE, NOISE, PHI, link_at, omega_at, user_at
from ee_gym.scenario import Levels

MAX_BLOCK_RATE = 64.0  # bit/s/Hz: targets beyond it, which need an SINR of 193 dB, are clipped
_CEILING_DB = 200.0
DB_PER_NEPER = 10 / math.log(10)  # of a power
_sinr = compiled(formulas.sinr)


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


@compiled
def fill_central(out: Floats, rows: Array, powers: Array, full_power_w: Array, codes: Array) -> None:
    """Write gain (K, N), leak (K, K, N), last_power (K, N) and min_rate (K,) into the start of `out` (B, D)."""
    n_copies, n_users, n_blocks = powers.shape
    gain_code, leak_code, power_code = code_at(codes, GAIN), code_at(codes, LEAK), code_at(codes, POWER)
    n_links = n_users * n_blocks
    for copy in range(n_copies):
        for k in range(n_users):
            for n in range(n_blocks):
                link = k * n_blocks + n
                per_noise = 1 / rows[copy, link_at(NOISE, n_users, n_blocks, k, n)]
                alpha = rows[copy, link_at(ALPHA, n_users, n_blocks, k, n)]
                out[copy, link] = encode_one(alpha * per_noise * full_power_w[k], *gain_code)
                for j in range(n_users):
                    column = link_at(PHI, n_users, n_blocks, k, n) if j == k else omega_at(n_users, n_blocks, k, j, n)
                    leak = encode_one(rows[copy, column] * per_noise * full_power_w[j], *leak_code)
                    out[copy, (1 + k) * n_links + j * n_blocks + n] = leak
                share = powers[copy, k, n] / full_power_w[k]
                out[copy, (1 + n_users) * n_links + link] = encode_one(share, *power_code)
            target = rows[copy, user_at(MIN_RATE, n_users, n_blocks, k)]
            out[copy, (2 + n_users) * n_links + k] = min(target / n_blocks, MAX_BLOCK_RATE)


@compiled
def fill_agents(out: Floats, rows: Array, powers: Array, full_power_w: Array, codes: Array) -> None:
    """Write gain, self_leak, mu, last_power, last_sinr (N,) and min_rate into the start of `out` (B, K, d)."""
    n_copies, n_users, n_blocks = powers.shape
    gain_code, leak_code, power_code = code_at(codes, GAIN), code_at(codes, LEAK), code_at(codes, POWER)
    mu_code, sinr_code = code_at(codes, MU), code_at(codes, SINR)
    for copy in range(n_copies):
        for k in range(n_users):
            full_w = full_power_w[k]
            for n in range(n_blocks):
                alpha = rows[copy, link_at(ALPHA, n_users, n_blocks, k, n)]
                phi = rows[copy, link_at(PHI, n_users, n_blocks, k, n)]
                heard = noise = rows[copy, link_at(NOISE, n_users, n_blocks, k, n)]
                for j in range(n_users):
                    heard += rows[copy, omega_at(n_users, n_blocks, k, j, n)] * powers[copy, j, n]
                power_w = powers[copy, k, n]
                out[copy, k, n] = encode_one(alpha / noise * full_w, *gain_code)
                out[copy, k, n_blocks + n] = encode_one(phi / noise * full_w, *leak_code)
                out[copy, k, 2 * n_blocks + n] = encode_one(alpha / heard * full_w, *mu_code)
                out[copy, k, 3 * n_blocks + n] = encode_one(power_w / full_w, *power_code)
                out[copy, k, 4 * n_blocks + n] = encode_one(_sinr(alpha, phi, power_w, heard), *sinr_code)
            target = rows[copy, user_at(MIN_RATE, n_users, n_blocks, k)]
            out[copy, k, 5 * n_blocks] = min(target / n_blocks, MAX_BLOCK_RATE)
