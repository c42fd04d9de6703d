"""The settings of the traffic, and what follows from them."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ee_gym.errors import InputError, check_choice, check_number
from ee_gym.formulas import Array
from ee_gym.limits import MAX_DEADLINE_SLOTS, MAX_PACKETS_PER_SLOT

TERMINAL_SLEEP = ("micro_sleep_share", "light_sleep_share", "deep_sleep_share", "light_wake_up_s", "deep_wake_up_s")
_POISSON_REACH = 10  # standard deviations; what lies beyond is rarer than a 52-bit draw can tell


@dataclasses.dataclass(frozen=True)
class Traffic:
    """Poisson packets with a deadline, the same for every user, and the energy of silence.

    A silent gap costs the circuit power for the shortest of three times: `micro_sleep_share` × gap,
    `light_wake_up_s` + `light_sleep_share` × gap and `deep_wake_up_s` + `deep_sleep_share` × gap.

    Attributes:
        packet_bits: the size of a packet.
        packets_per_s: a user's mean arrival rate. Given a pair (low, high), each episode draws its own uniformly.
        deadline_s: a whole number D of slots; a packet may be sent in its arrival slot and the next D − 1.
        loss_price_j_per_bit: what a bit that misses its deadline adds to the cost.
        micro_sleep_share, light_sleep_share, deep_sleep_share: of the circuit power, drawn in each kind of sleep.
        light_wake_up_s, deep_wake_up_s: the energy of falling asleep and waking, as a time at the circuit power.
    """

    packet_bits: float = 32_000
    packets_per_s: Any = 60.0
    deadline_s: float = 0.016
    loss_price_j_per_bit: float = 2e-8
    micro_sleep_share: float = 45 / 250
    light_sleep_share: float = 20 / 250
    deep_sleep_share: float = 1 / 250
    light_wake_up_s: float = 100e-3 / 250
    deep_wake_up_s: float = 450e-3 / 250

    def __new__(cls, *values: Any, **settings: Any) -> "Traffic":
        for name in settings:
            check_choice("traffic setting", name, (field.name for field in dataclasses.fields(cls)), keyword=True)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        check_number("packet_bits", self.packet_bits, 1, 1e15)
        load = self.packets_per_s
        if isinstance(load, tuple | list) and len(load) == 2:
            low = check_number("packets_per_s", load[0], 0)
            load = low, check_number("packets_per_s (low, high)", load[1], low)
        else:
            load = check_number("packets_per_s", load, 0)
        check_number("deadline_s", self.deadline_s, 0, above=True)
        check_number("loss_price_j_per_bit", self.loss_price_j_per_bit, 0, 1e9)
        micro = check_number("micro_sleep_share", self.micro_sleep_share, 0, 1)
        light = check_number("light_sleep_share (no more than micro sleep's)", self.light_sleep_share, 0, micro)
        check_number("deep_sleep_share (no more than light sleep's)", self.deep_sleep_share, 0, light)
        check_number("light_wake_up_s", self.light_wake_up_s, 0, 1e9)
        check_number("deep_wake_up_s", self.deep_wake_up_s, 0, 1e9)
        vars(self).update(
            {name: float(value) for name, value in vars(self).items() if name != "packets_per_s"}, packets_per_s=load
        )

    @classmethod
    def of(cls, traffic: Any) -> "Traffic":
        """Return a `Traffic` as it is, or build one from a dict of its settings."""
        if isinstance(traffic, cls):
            return traffic
        if not isinstance(traffic, Mapping):
            raise InputError(f"traffic must be an ee_gym.Traffic or a dict of its settings, got {traffic!r}.")
        return cls(**{str(name): value for name, value in traffic.items()})

    def deadline_slots(self, slot_s: float, episode_length: int) -> int:
        """D, if the deadline is a whole number of slots within the episode and the limit."""
        slots = self.deadline_s / slot_s
        setting = f"deadline_s={self.deadline_s:g} is {slots:.8g} slots of slot_s={slot_s:g}"
        if slots < 1 - 1e-6:
            raise InputError(f"{setting}, but a deadline must be at least one slot.")
        if slots > episode_length + 0.5:
            raise InputError(f"{setting}, past the end of an episode of {episode_length} slots (episode_length).")
        if slots > MAX_DEADLINE_SLOTS + 0.5:
            raise InputError(f"{setting}; the limit is {MAX_DEADLINE_SLOTS:,} slots.")
        if not math.isclose(slots, round(slots), rel_tol=1e-6):
            raise InputError(f"{setting}, but a deadline must be a whole number of slots.")
        return round(slots)

    def sleep_modes(self, slot_s: float) -> Array:
        """(3, 2): the wake-up and the cost of a slot in micro, light and deep sleep, in slots of circuit power."""
        return np.array(
            [
                [0.0, self.micro_sleep_share],
                [self.light_wake_up_s / slot_s, self.light_sleep_share],
                [self.deep_wake_up_s / slot_s, self.deep_sleep_share],
            ]
        )

    @property
    def load_range(self) -> tuple[float, float]:
        """The lowest and the highest `packets_per_s` of an episode."""
        return self.packets_per_s if isinstance(self.packets_per_s, tuple) else (self.packets_per_s,) * 2

    def arrival_counts(self, slot_s: float) -> range:
        """The numbers of packets that can come to a user in a slot."""
        low, high = (rate * slot_s for rate in self.load_range)
        check_number("packets_per_s × slot_s, the packets a slot,", high, 0, MAX_PACKETS_PER_SLOT)
        below, above = (_POISSON_REACH * (math.sqrt(mean) + 1) for mean in (low, high))
        return range(max(0, math.floor(low - below)), math.ceil(high + above)) if high else range(1)


def poisson_distribution(means: Array, counts: range) -> Array:
    """The distribution functions (len(means), len(counts)) of Poisson laws, over counts that hold all their mass."""
    with np.errstate(divide="ignore"):
        steps = np.log(means)[:, None] - np.log(counts[1:])
    log_chances = np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0)))
    totals = np.cumsum(np.exp(log_chances - log_chances.max(axis=1, keepdims=True)), axis=1)
    return totals / totals[:, -1:]


def silent_slot_cost(modes: Array, silent_slots: Any) -> Any:
    """What one more silent slot adds to the cost of a gap in its cheapest kind of sleep, in slots of circuit power.

    A gap of infinite length is the deep sleep that an episode starts in.
    """
    gap = np.minimum(silent_slots, 2.0**53)
    micro, light, deep = (
        modes[0, 0] + modes[0, 1] * gap,
        modes[1, 0] + modes[1, 1] * gap,
        modes[2, 0] + modes[2, 1] * gap,
    )
    before = np.minimum(np.minimum(micro, light), deep)
    return np.minimum(
        np.minimum(micro - before + modes[0, 1], light - before + modes[1, 1]), deep - before + modes[2, 1]
    )
