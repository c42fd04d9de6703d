"""What a QoS model offers besides its stage of the step."""

import numpy as np

from ee_gym.formulas import Array
from ee_gym.slot import Component


class QoS(Component):
    """Its stage sets `shortfall` and `cost`."""

    def reports(self, last_powers_w: Array) -> Array:
        """What each user adds to its report to its neighbours, (B, K, F), given the last slot's powers (B, K, N)."""
        return np.empty((*last_powers_w.shape[:2], 0))
