"""What a user observes of its traffic."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ee_gym.formulas import Array

if TYPE_CHECKING:
    from ee_gym.qos.packets import PacketQueues

HALF_GAP_SLOTS = 4.0  # the silent gap whose code is 1/2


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

    def __init__(self, queues: "PacketQueues") -> None:
        self.traffic, self.slot_s, self.deadline_slots = queues.traffic, queues.slot_s, queues.deadline_slots
        self.unit_bits = queues.unit_bits
        self.most_units = queues.most_arriving_bits / self.unit_bits
        self.shapes: dict[str, tuple[int, ...]] = {"queue": (self.deadline_slots,), "silent": ()}
        self.bounds = {"queue": (0.0, self.most_units), "silent": (0.0, 1.0)}

    def view(self, queue: Array, silent: Array, bandwidth_hz: Array) -> QueueView:
        """Turn the two parts back into physical units."""
        return QueueView(np.maximum(queue, 0.0) * self.unit_bits, silent_slots_of(silent), bandwidth_hz * self.slot_s)


def silent_slots_of(code: Array) -> Array:
    """Undo n / (n + 4)."""
    code = np.clip(code, 0.0, 1.0)
    with np.errstate(divide="ignore"):
        return np.round(HALF_GAP_SLOTS * code / (1 - code))
