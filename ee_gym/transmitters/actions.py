"""The action's dB scale: +1 is the budget, −1 is off, and equal steps between are equal steps in dB."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_gym.arrays import Floats
from ee_gym.errors import InputError
from ee_gym.formulas import Array

_NEPERS_PER_DB = float(np.log(10) / 10)
OFF_WITH_TRAFFIC = -0.5  # silence is a choice there, so a quarter of the actions make it


def share_for_action(action: Any, range_db: float, off: float = -1.0) -> Any:
    """The share of the budget that a finite action asks for: `range_db` spread from `off` to 1, and 0 up to `off`."""
    return (action > off) * np.exp(_NEPERS_PER_DB * range_db / (1 - off) * (np.minimum(action, 1.0) - 1))


def action_for_share(share: Array, range_db: float, off: float = -1.0) -> Floats:
    """The inverse. A share under the range goes to the nearer of off and the lowest level."""
    lowest = 10 ** (-range_db / 10)
    action = (1 + 10 * (1 - off) * np.log10(np.clip(share, lowest, 1)) / range_db).astype(np.float32)
    lowest_on = np.nextafter(np.float32(off), np.float32(0))
    return np.where(share < lowest / 2, np.float32(-1), np.maximum(action, lowest_on))


def knock_share(range_db: float) -> float:
    """Just above the bottom of the range: a power that disturbs nobody, yet counts as sending in the reports."""
    return 10 ** (-0.99 * range_db / 10)


def action_for_level(name: str, levels: Array, n_levels: int, off: float) -> Array:
    """Spread the levels 0 to `n_levels` − 1 evenly over the actions from `off` to 1, or name one that is no level."""
    valid = (levels >= 0) & (levels < n_levels) & (levels == np.floor(levels))
    if not valid.all():
        found = levels[~valid][0]
        raise InputError(f"{name} must hold power levels, whole numbers from 0 to {n_levels - 1}, got {found:g}.")
    return off + (1 - off) * (levels / (n_levels - 1))


def level_for_share(share: Array, range_db: float, n_levels: int) -> NDArray[np.int64]:
    """The nearest level in dB."""
    return np.rint((action_for_share(share, range_db) + 1.0) / 2 * (n_levels - 1)).astype(np.int64)
