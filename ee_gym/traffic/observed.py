"""What a user observes of its traffic."""

from typing import NamedTuple

import numpy as np

from ee_gym.actions import Floats
from ee_gym.compiling import lean_kernel
from ee_gym.formulas import Array
from ee_gym.traffic.queues import Queues

_HALF_GAP_SLOTS = 4.0  # the silent gap whose code is 1/2


class QueueView(NamedTuple):
    """A user's traffic in physical units.

    Attributes:
        queued_bits: (…, D); entry i must be sent within this slot and the next i.
        silent_slots: (…,), since it last sent; infinite before it first has.
        bits_per_rate: (…,), what a rate of 1 bit/s/Hz carries in a slot.
    """

    queued_bits: Array
    silent_slots: Array
    bits_per_rate: Array

    @property
    def backlog_bits(self) -> Array:
        """(…,), all that is queued."""
        return self.queued_bits.sum(axis=-1)

    @property
    def pace_bits(self) -> Array:
        """(…,), the fewest bits a slot that meet every deadline."""
        return (self.queued_bits.cumsum(axis=-1) / np.arange(1, self.queued_bits.shape[-1] + 1)).max(axis=-1)


class QueueCode:
    """`queue` is in packets, or in a slot's mean arrivals if that is more. `silent` is n / (n + 4) after n slots."""

    def __init__(self, queues: Queues) -> None:
        self.traffic, self.slot_s, self.deadline_slots = queues.traffic, queues.slot_s, queues.deadline_slots
        self.unit_bits = self.traffic.packet_bits * max(1.0, self.traffic.packets_per_s * self.slot_s)
        self.most_units = queues.most_arriving_bits / self.unit_bits
        self.shapes: dict[str, tuple[int, ...]] = {"queue": (self.deadline_slots,), "silent": ()}
        self.bounds = {"queue": (0.0, self.most_units), "silent": (0.0, 1.0)}

    def fill(self, out: Floats, queues: Queues, queue_place: tuple[int, int], silent_place: tuple[int, int]) -> None:
        """Write into `out` (B, width). A place is the first user's column, and the step to the next user's."""
        _fill(out, queues.bits, queues.silent_slots, self.unit_bits, *queue_place, *silent_place)

    def view(self, queue: Array, silent: Array, bandwidth_hz: Array) -> QueueView:
        """Turn the two parts back into physical units."""
        silent = np.clip(silent, 0.0, 1.0)
        with np.errstate(divide="ignore"):
            silent_slots = np.round(_HALF_GAP_SLOTS * silent / (1 - silent))
        return QueueView(np.maximum(queue, 0.0) * self.unit_bits, silent_slots, bandwidth_hz * self.slot_s)


@lean_kernel
def _fill(
    out: Floats,
    bits: Array,
    silent_slots: Array,
    unit_bits: float,
    queue_at: int,
    queue_step: int,
    silent_at: int,
    silent_step: int,
) -> None:
    n_copies, n_users, n_slots = bits.shape
    per_unit = 1 / unit_bits
    for copy in range(n_copies):
        for k in range(n_users):
            for left in range(n_slots):
                out[copy, np.uint64(queue_at + k * queue_step + left)] = bits[copy, k, left] * per_unit
            out[copy, silent_at + k * silent_step] = 1 - _HALF_GAP_SLOTS / (silent_slots[copy, k] + _HALF_GAP_SLOTS)
