"""Rate targets with a grace period: what each user is owed, and how that is observed."""

import numpy as np

from ee_gym.actions import Floats
from ee_gym.compiling import lean_kernel
from ee_gym.errors import InputError, check_integer
from ee_gym.formulas import Array
from ee_gym.limits import MAX_GRACE_SLOTS
from ee_gym.network import Network


def check_grace(grace_slots: object, sample: Network, *, has_traffic: bool) -> int:
    """Return the grace, if it is a whole number of slots and the networks of `sample` have a target to apply it to."""
    slots = check_integer("grace_slots", grace_slots, 0, MAX_GRACE_SLOTS)
    if slots and has_traffic:
        raise InputError(f"grace_slots={slots} contradicts traffic, where deadlines replace rate targets: set it to 0.")
    if slots and not sample.min_rate.any():
        raise InputError(f"grace_slots={slots} needs rate targets, and there are none: give min_rate in bit/s/Hz.")
    return slots


@lean_kernel
def fill_arrears(out: Floats, first_column: int, user_step: int, arrears_slots: Array, grace_slots: float) -> None:
    """Write each user's arrears (B, K), as a share of the grace, into `out` (B, width)."""
    for copy in range(len(arrears_slots)):
        for k in range(arrears_slots.shape[1]):
            out[copy, np.uint64(first_column + k * user_step)] = arrears_slots[copy, k] / grace_slots
