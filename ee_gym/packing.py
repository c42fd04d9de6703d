"""A batch of networks as one array with a row for each, which is what the kernels read and write.

A row holds alpha, phi, noise, omega, the per-user fields and last the bandwidth. One array is cheap to pass
to a kernel, to delay and to reset in part, and it needs one compilation whatever a scenario broadcasts.
"""

import functools
import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ee_gym.compiling import compiled
from ee_gym.formulas import Array
from ee_gym.network import FIELD_AXES, Network

_LINK_FIELDS = ("alpha", "phi", "noise")
USER_FIELDS = ("min_rate", "max_power", "circuit_power", "amplifier_efficiency", "weights", "rate_weights")
ALPHA, PHI, NOISE = range(len(_LINK_FIELDS))
MIN_RATE, MAX_POWER, CIRCUIT_POWER, AMPLIFIER_EFFICIENCY, WEIGHTS, RATE_WEIGHTS = range(len(USER_FIELDS))
_N_USER_FIELDS = len(USER_FIELDS)

Slices = dict[str, tuple[slice, tuple[int, ...]]]


def lay_out(shapes: Mapping[str, tuple[int, ...]]) -> Slices:
    """Place arrays of the given shapes end to end: {name: (slice, shape)}."""
    slices, start = {}, 0
    for name, shape in shapes.items():
        slices[name] = (slice(start, start + math.prod(shape)), shape)
        start += math.prod(shape)
    return slices


def width(slices: Slices) -> int:
    """The length of a row."""
    return max(place.stop for place, _ in slices.values())


def split(rows: Array, slices: Slices) -> dict[str, Array]:
    """Return views of the parts of `rows` (…, width), each in its own shape."""
    return {name: rows[..., place].reshape(rows.shape[:-1] + shape) for name, (place, shape) in slices.items()}


@functools.cache
def row_slices(n_users: int, n_blocks: int) -> Slices:
    """Where each field of a `Network` lies in a row."""
    sizes = {"K": n_users, "N": n_blocks}
    names = (*_LINK_FIELDS, "omega", *USER_FIELDS, "bandwidth")
    return lay_out({name: tuple(sizes[axis] for axis in FIELD_AXES[name]) for name in names})


def pack(fields: Mapping[str, ArrayLike], n_rows: int, n_users: int, n_blocks: int) -> Array:
    """Broadcast fields into new rows. Fields that are not given are zero."""
    slices = row_slices(n_users, n_blocks)
    rows = np.zeros((n_rows, width(slices)))
    views = split(rows, slices)
    for name, values in fields.items():
        views[name][...] = values
    return rows


def unpack(rows: Array, n_users: int, n_blocks: int) -> Network:
    """View rows as a `Network`, without a copy."""
    return Network.unchecked(**split(rows, row_slices(n_users, n_blocks)))


@compiled
def link_at(field: int, n_users: int, n_blocks: int, user: int, block: int) -> np.uint64:
    """The column of `ALPHA`, `PHI` or `NOISE`. Columns are unsigned, which skips the test for a negative index."""
    return np.uint64((field * n_users + user) * n_blocks + block)


@compiled
def omega_at(n_users: int, n_blocks: int, user: int, other: int, block: int) -> np.uint64:
    """The column of the cross gain from `other` to `user`."""
    return np.uint64(((3 + user) * n_users + other) * n_blocks + block)


@compiled
def user_at(field: int, n_users: int, n_blocks: int, user: int) -> np.uint64:
    """The column of a per-user field such as `MIN_RATE`."""
    return np.uint64(((3 + n_users) * n_blocks + field) * n_users + user)


@compiled
def user_field_at(field: int, row_width: int, n_users: int) -> np.uint64:
    """The first user's column of such a field, counted from the row's end, where base stations' rows have it too."""
    return np.uint64(row_width - 1 - (_N_USER_FIELDS - field) * n_users)


def user_columns(field: int, n_users: int) -> slice:
    """All the columns of such a field."""
    return slice(start := -1 - (_N_USER_FIELDS - field) * n_users, start + n_users)


@compiled(forceinline=True)
def heard_at(row: Array, powers_w: Array, user: int, block: int) -> float:
    """The noise and interference at one user on one sub-band, for powers (K, N)."""
    n_users, n_blocks = powers_w.shape
    heard = row[link_at(NOISE, n_users, n_blocks, user, block)]
    for other in range(n_users):
        heard += row[omega_at(n_users, n_blocks, user, other, block)] * powers_w[other, block]
    return heard
