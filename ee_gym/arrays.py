"""Checking the arrays that users hand in."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ee_gym.errors import InputError
from ee_gym.formulas import Array

Floats = NDArray[np.float32]
Indices = NDArray[np.int64]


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
