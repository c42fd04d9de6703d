"""The action's dB scale: +1 is the budget, −1 is off, and equal steps between are equal steps in dB."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ee_gym.errors import InputError
from ee_gym.formulas import Array

Floats = NDArray[np.float32]

_NEPERS_PER_DB = float(np.log(10) / 10)
_LOWEST_ON = np.nextafter(np.float32(-1), np.float32(0))


def share_for_action(action: Any, range_db: float) -> Any:
    """The share of the budget that a finite action asks for: 10^(range (a − 1) / 20), clipped; 0 at −1."""
    return (action > -1) * np.exp(_NEPERS_PER_DB * range_db / 2 * (np.minimum(action, 1.0) - 1))


def action_for_share(share: Array, range_db: float) -> Floats:
    """The inverse. A share under the range goes to the nearer of off and the lowest level."""
    lowest = 10 ** (-range_db / 10)
    action = (1 + 20 * np.log10(np.clip(share, lowest, 1)) / range_db).astype(np.float32)
    return np.where(share < lowest / 2, np.float32(-1), np.maximum(action, _LOWEST_ON))


def real_array(name: str, values: ArrayLike, shape: tuple[int, ...], *, batched: bool = False) -> Array:
    """Return a new float64 array of `shape`, after any leading axes if `batched`."""
    try:
        array = np.asarray(values)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} must be an array of numbers of shape {shape}.") from error
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold real numbers, got {array.dtype.name} values.")
    if (array.shape[-len(shape) :] if batched else array.shape) != shape:
        leading = " after any batch axes" if batched else ""
        raise InputError(f"{name} must have shape {shape}{leading}, got {array.shape}.")
    return array.astype(np.float64, order="C")


def check_finite(name: str, values: Array) -> Array:
    """Return `values`, or name the first entry that is NaN or infinite."""
    if np.isfinite(values).all():
        return values
    place = [int(index) for index in np.argwhere(~np.isfinite(values))[0]]
    found = values[tuple(place)]
    raise InputError(f"{name} must be finite, but entry {place} is {'NaN' if np.isnan(found) else found}.")
