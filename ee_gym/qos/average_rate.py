"""Rate targets that hold on average, by a virtual queue for each user."""

import numpy as np

from ee_gym import formulas
from ee_gym.arrays import Floats, Indices
from ee_gym.compiling import compiled, lean_kernel
from ee_gym.formulas import Array
from ee_gym.packing import MIN_RATE, user_field_at
from ee_gym.qos.base import URGENCY, QoS
from ee_gym.slot import Places, Slot
from ee_gym.streams import EpisodeStreams

_shortfall = compiled(formulas.shortfall)


class AverageRateTargets(QoS):
    """A virtual queue gains one slot's worth of the target in each slot, and loses rate / target.

    It holds at most `grace_slots`, and what overflows is the user's shortfall.

    Attributes:
        arrears_slots: (B, K), the virtual queues.
    """

    has_state = True

    def __init__(self, grace_slots: int, n_copies: int, n_users: int) -> None:
        super().__init__(n_users)
        self.grace_slots, self.arrears_slots = float(grace_slots), np.zeros((n_copies, n_users))

    def apply(self, slot: Slot) -> None:
        users = slot.rates.shape
        after = slot.shortfall, slot.cost, slot.arrears_slots = np.empty(users), np.empty(users[0]), np.empty(users)
        _assess(*after, slot.rates, slot.rows, self.arrears_slots, self.grace_slots)

    def add_outputs(self, slot: Slot) -> None:
        slot.outputs["arrears"] = slot.arrears_slots / self.grace_slots

    def commit(self, slot: Slot, slot_number: Indices) -> None:
        self.arrears_slots = slot.arrears_slots

    def reset(self, copies: Indices, streams: EpisodeStreams) -> None:
        self.arrears_slots[copies] = 0.0

    def observe(self, out: Floats, places: Places) -> None:
        _observe(out, *places["arrears"], self.arrears_slots, self.grace_slots)

    def demand(self, rows: Array) -> Array:
        demand = super().demand(rows)
        demand[:, URGENCY] = self.arrears_slots / self.grace_slots
        return demand

    def reports(self, last_powers_w: Array) -> Array:
        return self.arrears_slots[..., None] / self.grace_slots

    def value_of_queues(self, slot: Slot, table: Array) -> Array:
        """Sum what the queues after a slot are worth, by a table (B, K, M) at evenly spaced shares of their limit."""
        return _interpolate(table, slot.arrears_slots, self.grace_slots)


@lean_kernel
def _assess(
    shortfall: Array, cost: Array, after: Array, rates: Array, rows: Array, before: Array, grace_slots: float
) -> None:
    size, n_users = rates.shape
    for at in range(size):
        copy = at % len(rows)
        targets = rows[copy, user_field_at(MIN_RATE, rows.shape[1], n_users) :]
        for k in range(n_users):
            due = _shortfall(rates[at, k], targets[k], before[copy, k])
            after[at, k] = min(due, grace_slots)
            shortfall[at, k] = due - after[at, k]
        cost[at] = shortfall[at].sum() / n_users


@lean_kernel
def _observe(out: Floats, first_column: int, user_step: int, arrears_slots: Array, grace_slots: float) -> None:
    for copy in range(len(arrears_slots)):
        for k in range(arrears_slots.shape[1]):
            out[copy, np.uint64(first_column + k * user_step)] = arrears_slots[copy, k] / grace_slots


@compiled
def _interpolate(table: Array, arrears_slots: Array, grace_slots: float) -> Array:
    values, last = np.zeros(len(arrears_slots)), table.shape[2] - 1
    for at in range(len(values)):
        own, total = table[at % len(table)], 0.0
        for k in range(arrears_slots.shape[1]):
            place = arrears_slots[at, k] / grace_slots * last
            knot = min(int(place), last - 1)
            total += own[k, knot] + (place - knot) * (own[k, knot + 1] - own[k, knot])
        values[at] = total
    return values
