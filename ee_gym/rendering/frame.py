"""What one picture shows, and the units that every view shares."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError
from ee_gym.formulas import Array
from ee_gym.network import Network
from ee_gym.scenario import Backdrop

POWER_RANGE_DB = 60.0  # shown below the budget
_PREFIXES = ("", "k", "M", "G", "T")


class Positions(Protocol):
    """Where the terminals stand, in metres: (K, 2), (K, 2) and (R, 2)."""

    @property
    def transmitters_m(self) -> Array: ...
    @property
    def receivers_m(self) -> Array: ...
    @property
    def relays_m(self) -> Array: ...


class Backlog(NamedTuple):
    """One slot's traffic.

    Attributes:
        queued_bits: (K, D) before sending; entry i had to be sent within this slot and the next i.
        lost_bits: (K,), in this slot.
    """

    queued_bits: Array
    lost_bits: Array


class Arrears(NamedTuple):
    """Each user's standing under an average-rate constraint, (K,), after one slot.

    Attributes:
        share: its virtual queue, as a share of the limit.
        shortfall: what overflowed the queue in this slot, in slots' worth of its target.
    """

    share: Array
    shortfall: Array


class Stations(NamedTuple):
    """The base stations in one slot.

    Attributes:
        places_m: (S, 2), or None if the scenario has no geometry.
        serving: (K,), each user's station.
        states: (S,), −1 for a station that sends, and otherwise its place in `silent_states`.
        silent_states: their names, from awake to the deepest sleep.
    """

    places_m: Array | None
    serving: NDArray[np.int64]
    states: NDArray[np.int64]
    silent_states: tuple[str, ...]

    @property
    def labels(self) -> list[str]:
        """Each station's state in words."""
        return ["sending" if state < 0 else self.silent_states[state] for state in self.states]

    def totals(self, values: Array) -> Array:
        """Sum the users' values (K,) over each station's users."""
        return np.bincount(self.serving, values, len(self.states)).astype(np.float64)


@dataclass(frozen=True, eq=False)
class Frame:
    """One slot of one episode.

    Attributes:
        network: the one network, with no batch axis, that `powers` were played on.
        powers: (K, N), W; None before the first step.
        layout: the terminals' positions, or None if the scenario has no geometry.
        gee_history: the GEE of the latest slots up to and including this one, bit/J.
        slot: this slot's number in the episode, from 0.
        backlog: the queues, or None without traffic. With it, `gee_history` holds the bits delivered per Joule.
        arrears: None without an average-rate constraint.
        backdrop: the map under the layout, if there is one.
        stations: None unless the agents are base stations.
    """

    network: Network
    powers: Array | None = None
    layout: Positions | None = None
    gee_history: Sequence[float] | Array = ()
    slot: int = 0
    backlog: Backlog | None = None
    arrears: Arrears | None = None
    backdrop: Backdrop | None = None
    stations: Stations | None = None

    def __post_init__(self) -> None:
        if self.network.batch_shape:
            raise InputError(f"A Frame shows one network, got a batch of shape {self.network.batch_shape}.")
        if self.powers is not None and self.network.check_powers(self.powers).ndim != 2:
            raise InputError(f"A Frame shows one slot's powers, got shape {np.shape(self.powers)}.")

    @property
    def powers_w(self) -> Array:
        """(K, N); zero before the first step."""
        return np.zeros(self.network.alpha.shape) if self.powers is None else self.network.check_powers(self.powers)

    @property
    def missed(self) -> NDArray[np.bool_]:
        """(K,), the users that missed their target, overflowed their queue, or lost bits; none at first."""
        if self.arrears:
            return self.arrears.shortfall > 0
        if self.backlog:
            return self.backlog.lost_bits > 0
        return ~self.network.meets_targets(self.powers_w) & (self.powers is not None)

    @property
    def asleep(self) -> NDArray[np.bool_]:
        """(K,), the silent users, if there is traffic or there are base stations."""
        return (self.powers_w.sum(axis=-1) == 0) & bool(self.backlog or self.stations)

    @property
    def headline(self) -> str:
        """The slot, its GEE and how many targets are met."""
        if self.powers is None:
            return f"Slot {self.slot}: nothing sent yet"
        if self.backlog:
            queued, lost = (bits.sum() / 1000 for bits in self.backlog)
            asleep = f"{self.asleep.sum()} of {self.network.n_users} asleep"
            if self.stations:
                asleep = f"{np.sum(self.stations.states < 0)} of {len(self.stations.states)} stations sending"
            return f"Slot {self.slot}: {asleep}, {queued:,.1f} kbit queued, {lost:,.1f} kbit lost"
        gee = float(self.gee_history[-1] if self.stations else self.network.gee(self.powers_w))
        scale, unit = ee_unit(gee)
        targets = int((self.network.min_rate > 0).sum())
        met = f"{targets - self.missed.sum()} of {targets} targets met" if targets else "no rate targets"
        if self.arrears:
            met = f"{targets - self.missed.sum()} of {targets} virtual queues within their limit"
        return f"Slot {self.slot}: GEE {gee / scale:.4g} {unit}, {met}"


def user_ends(layout: Positions) -> tuple[Array, Array, bool]:
    """The users' ends of the links, the other ends, and whether it is a downlink: one whose transmitters are shared."""
    transmitters, receivers = layout.transmitters_m, layout.receivers_m
    downlink = len(np.unique(transmitters, axis=0)) < len(np.unique(receivers, axis=0))
    return (receivers, transmitters, True) if downlink else (transmitters, receivers, False)


def ee_unit(largest_bit_per_joule: float) -> tuple[float, str]:
    """Return a divisor and its unit, such as (1e6, "Mbit/J"), that suit values up to the one given."""
    step = min(int(math.log10(max(largest_bit_per_joule, 1.0)) // 3), len(_PREFIXES) - 1)
    return 1000.0**step, f"{_PREFIXES[step]}bit/J"


def watts_to_dbm(power_w: Array) -> Array:
    """Convert W to dBm; zero gives −inf."""
    with np.errstate(divide="ignore"):
        return 10.0 * np.log10(power_w) + 30.0
