"""The base of the built-in radio scenarios, and of yours if you like: budgets, noise, targets and a path gain."""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ee_gym import formulas
from ee_gym.compiling import compiled
from ee_gym.errors import InputError, check_number
from ee_gym.formulas import Array
from ee_gym.network import Network
from ee_gym.packing import ALPHA, MIN_RATE, PHI, link_at, pack, row_slices, split, unpack, user_at
from ee_gym.scenario import Drop, Fading, Scenario, Slots

NOISE_DENSITY_DBM_HZ = -174.0
NEAREST_M = 35.0

_rate = compiled(formulas.rate)


def path_gain(distance_m: Any) -> Any:
    """2·10^−8.4 / (1 + (d / 35 m)^3.5)."""
    ratio = distance_m / NEAREST_M
    return 2 * 10**-8.4 / (1 + ratio * ratio * ratio * np.sqrt(ratio))


def noise_power_w(noise_figure_db: float, bandwidth_hz: float) -> float:
    """Thermal noise in a band, with both settings checked."""
    density_dbm_hz = NOISE_DENSITY_DBM_HZ + check_number("noise_figure_db", noise_figure_db, 0, 100)
    return formulas.dbm_to_watts(density_dbm_hz) * check_number("bandwidth_hz", bandwidth_hz, 1, 1e12)


def polar(radius_m: Any, angle: Array) -> Array:
    """Points (…, 2) around the origin."""
    return np.stack([radius_m * np.cos(angle), radius_m * np.sin(angle)], axis=-1)


def grid(count: int, spacing_m: float) -> Array:
    """The first `count` points (count, 2) of the smallest square grid that holds them, row by row."""
    row, column = np.divmod(np.arange(count), math.ceil(math.sqrt(count)))
    return spacing_m * np.stack([column, row], axis=-1)


def in_ring(offsets_m: Array, inner_m: float, outer_m: float) -> NDArray[np.bool_]:
    """Whether points (…, 2) lie between two distances from the origin."""
    distance_m = np.linalg.norm(offsets_m, axis=-1)
    return (inner_m <= distance_m) & (distance_m <= outer_m)


def check_span(low_name: str, low_m: float, high_name: str, high_m: float) -> None:
    """Refuse a range of distances that is empty or absurd."""
    check_number(high_name, high_m, check_number(low_name, low_m, 0, 1e6), 1e6)


class RadioScenario(Scenario):
    """A scenario whose users all have the same hardware. A subclass writes only its channels, in `fill`.

    Attributes:
        max_power_dbm: each user's budget over all sub-bands.
        circuit_power_dbm: each user's circuit power.
        amplifier_efficiency: in (0, 1].
        bandwidth_hz: of one sub-band.
        noise_figure_db: of every receiver.
        rate_fraction: the R of (87); a user's target is R Σ_n log2(1 + α/φ).
        min_rate: an absolute target in bit/s/Hz over all sub-bands, in place of `rate_fraction`.
    """

    max_power_dbm: float = 20.0
    circuit_power_dbm: float = 10.0
    amplifier_efficiency: float = 1.0
    bandwidth_hz: float = 1e6
    noise_figure_db: float = 3.0
    rate_fraction: float = 0.2
    min_rate: float | None = None

    range_at_20_dbm: ClassVar[float] = 80.0

    def prepare(self) -> None:
        self.settings = {
            "max_power": formulas.dbm_to_watts(check_number("max_power_dbm", self.max_power_dbm, -100, 100)),
            "circuit_power": formulas.dbm_to_watts(
                check_number("circuit_power_dbm", self.circuit_power_dbm, -100, 100)
            ),
            "amplifier_efficiency": check_number("amplifier_efficiency", self.amplifier_efficiency, 0, 1, above=True),
            "bandwidth": check_number("bandwidth_hz", self.bandwidth_hz, 1, 1e12),
            "weights": 1.0,
            "rate_weights": 1.0,
        }
        self.noise_w = noise_power_w(self.noise_figure_db, self.bandwidth_hz)
        check_number("rate_fraction (0.2 is 20%)", self.rate_fraction, 0, 1)
        if self.min_rate is not None:
            check_number("min_rate", self.min_rate, 0, 64 * self.n_blocks)
        self._blank_row: Array | None = None  # made on first use, after the size of the batch has been checked

    def default_power_range_db(self) -> float:
        # A larger budget does not raise the efficient powers, so the bottom of the range stays where it is.
        return self.range_at_20_dbm + max(0.0, self.max_power_dbm - 20.0)

    def fill(self, rows: Array, drop: Drop, fading: Fading, slot: Slots) -> None:
        """Write alpha, phi, noise and omega into `rows`, where they start at zero: through `fields_of`, or a kernel."""
        raise NotImplementedError(f"{type(self).__name__} must define fill(rows, drop, fading, slot).")

    def fields_of(self, rows: Array) -> dict[str, Array]:
        """Views into `rows`, with the names and shapes of a batched `Network`'s fields."""
        return split(rows, row_slices(self.n_users, self.n_blocks))

    def rows(self, drop: Drop, fading: Fading, slot: Slots, out: Array | None = None) -> Array:
        """`network`, packed, in `out` or a new array."""
        if self._blank_row is None:
            self._blank_row = pack(self.settings | {"min_rate": self.min_rate or 0.0}, 1, self.n_users, self.n_blocks)
        rows = np.empty((len(slot), self._blank_row.shape[1])) if out is None else out
        rows[...] = self._blank_row
        self.fill(rows, drop, fading, slot)
        if self.min_rate is None and self.rate_fraction:
            _fill_targets(rows, self.n_users, self.n_blocks, float(self.rate_fraction))
        return rows

    def network(self, drop: Drop, fading: Fading, slot: Slots) -> Network:
        return unpack(self.rows(drop, fading, slot), self.n_users, self.n_blocks)

    def packed_networks(self, drop: Drop, fading: Fading, slot: Slots) -> Array:
        return super().packed_networks(drop, fading, slot) if self._amended() else self.rows(drop, fading, slot)

    def fixed_hardware(self) -> dict[str, float] | None:
        return None if self._amended() else self.settings

    def sets_rate_targets(self) -> bool | None:
        return None if self._amended() else bool(self.rate_fraction if self.min_rate is None else self.min_rate)

    def _amended(self) -> bool:
        """Whether a subclass has its own `network`, which may change any field."""
        return type(self).network is not RadioScenario.network

    def require_absolute_targets(self, cause: str) -> None:
        """Refuse `rate_fraction` where φ = 0."""
        if self.min_rate is None and self.rate_fraction:
            raise InputError(
                f"With {cause} the rate has no ceiling for rate_fraction to be a share of. "
                "Give min_rate in bit/s/Hz, or rate_fraction=0."
            )


@compiled
def _fill_targets(rows: Array, n_users: int, n_blocks: int, rate_fraction: float) -> None:
    """Equation (87), summed over the sub-bands."""
    for copy in range(len(rows)):
        for k in range(n_users):
            ceiling = 0.0
            for n in range(n_blocks):
                alpha = rows[copy, link_at(ALPHA, n_users, n_blocks, k, n)]
                ceiling += _rate(alpha / rows[copy, link_at(PHI, n_users, n_blocks, k, n)])
            rows[copy, user_at(MIN_RATE, n_users, n_blocks, k)] = rate_fraction * ceiling


@compiled
def power_of(amplitude: Any) -> float:
    """|h|², in float64."""
    real, imag = np.float64(amplitude.real), np.float64(amplitude.imag)
    return real * real + imag * imag
