"""A rate target that holds in every slot."""

import numpy as np

from ee_gym import formulas
from ee_gym.compiling import compiled, lean_kernel
from ee_gym.formulas import Array
from ee_gym.packing import MIN_RATE, user_field_at
from ee_gym.qos.base import QoS
from ee_gym.slot import Slot

_shortfall = compiled(formulas.shortfall)


class SlotTargets(QoS):
    """A user's shortfall is max(0, 1 − rate / target), and 0 without a target."""

    def apply(self, slot: Slot) -> None:
        slot.shortfall, slot.cost = np.empty(slot.rates.shape), np.empty(len(slot.rates))
        fill_shortfall(slot.shortfall, slot.cost, slot.rates, slot.rows)


@lean_kernel
def fill_shortfall(shortfall: Array, cost: Array, rates: Array, rows: Array) -> None:
    """The kernel of `SlotTargets`."""
    size, n_users = rates.shape
    for at in range(size):
        targets, total = rows[at % len(rows), user_field_at(MIN_RATE, rows.shape[1], n_users) :], 0.0
        for k in range(n_users):
            shortfall[at, k] = _shortfall(rates[at, k], targets[k], 0.0)
            total += shortfall[at, k]
        cost[at] = total / n_users
