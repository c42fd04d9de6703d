"""What a QoS model offers besides its stage of the step."""

import numpy as np

from ee_gym.formulas import Array
from ee_gym.packing import MIN_RATE, user_columns
from ee_gym.slot import Component

URGENCY, BACKLOG, PACE, LEFT_OVER = range(4)  # the parts of a demand


class QoS(Component):
    """Its stage sets `shortfall` and `cost`."""

    def __init__(self, n_users: int) -> None:
        self._n_users = n_users

    def demand(self, rows: Array) -> Array:
        """What a scheduler knows of each user's needs, (B, 4, K).

        `URGENCY` runs from 0 to 1. `BACKLOG` is its data in packets, of which `LEFT_OVER` was there before this slot;
        both are 1 for a user that always has data. `PACE` is the rate that it needs, in bit/s/Hz.
        """
        demand = np.ones((len(rows), 4, self._n_users))
        demand[:, URGENCY], demand[:, PACE] = 0.0, rows[:, user_columns(MIN_RATE, self._n_users)]
        return demand

    def reports(self, last_powers_w: Array) -> Array:
        """What each user adds to its report to its neighbours, (B, K, F), given the last slot's powers (B, K, N)."""
        return np.empty((*last_powers_w.shape[:2], 0))
