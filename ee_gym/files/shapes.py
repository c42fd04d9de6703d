"""Working out what each axis of a stored array means.

MATLAB drops trailing axes of length 1 and has no plain vectors, so a shape alone may not say. Axes are named by
letters: K is the receiver, J the transmitter, N the block, and T (or t0, t1, …) a batch axis.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError
from ee_gym.files.stored import GAINS, Stored, option
from ee_gym.limits import check_size
from ee_gym.network import FIELD_AXES

_OWN_AXES = FIELD_AXES | {"omega": "KJN", GAINS: "KJN"}
_NEVER_SHARED = ("alpha", "omega", GAINS)  # every other field may give one value for all users or blocks
_MEANINGS = {"K": "user", "N": "block"}


@dataclass(frozen=True)
class Axes:
    """The lengths of a file's axes, in the order in which its matrix of gains stores them."""

    sizes: dict[str, int]

    @property
    def batch(self) -> list[str]:
        """The batch axes."""
        return [axis for axis in self.sizes if axis not in ("K", "J", "N")]

    def check_limits(self) -> None:
        """Refuse sizes past the limits."""
        check_size(self.sizes["K"], self.sizes["N"], math.prod(self._shape(self.batch)))

    def readings(self, name: str, stored: Stored) -> list[tuple[str, ...]]:
        """Every way to name the field's axes that are longer than 1. An exact shape has one reading."""
        own = [axis for axis in self.sizes if axis in _OWN_AXES[name] and axis not in self.batch]
        full = [axis for axis in self.sizes if axis in own or axis in self.batch]
        lengths = tuple(size for size in stored.shape if size > 1)
        found = [
            chosen
            for chosen in combinations(self._long(full), len(lengths))
            if self._shape(chosen) == lengths
            and (name not in _NEVER_SHARED or set(chosen) >= set(self._long(own)))
            and set(chosen) & set(self.batch) in (set(self._long(self.batch)), set())
            and not (stored.per_slot and set(self._long(self.batch)) - set(chosen))
        ]
        for exact in (full, own):
            shape = self._shape(exact)
            if stored.shape == (1,) * (len(stored.shape) - len(shape)) + shape and tuple(self._long(exact)) in found:
                return [tuple(self._long(exact))]
        return found

    def arrange(self, name: str, stored: Stored) -> NDArray[Any]:
        """Read a field and give it the shape that Network expects, batch axes first."""
        stored.check(name)
        target = [*self.batch, *_OWN_AXES[name]]
        readings = self.readings(name, stored)
        if not readings:
            wanted = f"({', '.join(_OWN_AXES[name]).replace('J', 'K')}) = {self._shape(_OWN_AXES[name])}"
            wanted = wanted if _OWN_AXES[name] else "(), one number"
            each = f", or that for each of the {self._shape(self.batch)} networks" if self.batch else ""
            raise InputError(f"{name} has shape {stored.shape}, but the gains call for shape {wanted}{each}.")
        values = stored.read(name)
        if len(readings) > 1 and (values != values.flat[0]).any():
            meanings = [" and ".join(_MEANINGS.get(axis, "slot") for axis in chosen) for chosen in readings]
            raise InputError(
                f"{name}, of shape {stored.shape}, is ambiguous: it may hold a value per {' or per '.join(meanings)}. "
                f"Store it with all its axes, {self._shape([axis for axis in self.sizes if axis in target])}."
            )
        order = [*readings[0], *(axis for axis in target if axis not in readings[0])]
        values = values.reshape([self.sizes[axis] if axis in readings[0] else 1 for axis in order])
        return np.broadcast_to(values.transpose([order.index(axis) for axis in target]), self._shape(target))

    def _shape(self, axes: Any) -> tuple[int, ...]:
        return tuple(self.sizes[axis] for axis in axes)

    def _long(self, axes: list[str]) -> list[str]:
        return [axis for axis in axes if self.sizes[axis] > 1]


def axes_of_gains(gains: Stored, letters: str | None) -> Axes:
    """The axes of a gain array. With more than two, only the caller knows which are blocks and which is time."""
    if letters is not None:
        return _as_told("the gain matrix", gains.shape, letters)
    if gains.per_slot:
        return _as_told("each entry's gain matrix", gains.shape, "TKKN")
    lengths = tuple(size for size in gains.shape if size > 1) or (1, 1)
    if len(lengths) == 2 and lengths[0] == lengths[1]:
        return _as_told("the gain matrix", lengths, "KK")
    guesses = ("KKN", "KKT", "NKK", "TKK", "TKKN", "KKNT", "TNKK", "KKTN")
    if fitting := [guess for guess in guesses if len(guess) == len(gains.shape) and _named(gains.shape, guess)]:
        raise InputError(
            f"the gains, of shape {gains.shape}, are ambiguous: their axes may be {' or '.join(fitting)}, with K for "
            f"users, N for blocks and T for time. Say which, as with {option('axes', fitting[0])}."
        )
    raise InputError(f"the gain matrix must be square, but its shape is {gains.shape}.")


def axes_of_fields(alpha: Stored, omega: Stored, letters: str | None) -> list[Axes]:
    """The axes on which alpha and omega agree, those of the documented shapes first."""
    options = [_as_told("omega", omega.shape, letters)] if letters else list(_usual_axes(alpha, omega))
    if fitting := [axes for axes in options if axes.readings("alpha", alpha) and axes.readings("omega", omega)]:
        return fitting
    if len(set(omega.shape)) == len(omega.shape):
        raise InputError(f"omega must be square in its users, (K, K, N), but its shape is {omega.shape}.{AXES_HINT}")
    raise InputError(
        f"alpha, of shape {alpha.shape}, does not fit omega, of shape {omega.shape}: they must be (K, N) and "
        f"(K, K, N) for K users and N blocks, with time first in a sequence.{AXES_HINT}"
    )


AXES_HINT = f" For axes in another order, name those of omega, as with {option('axes', 'KKNT')}."


def _usual_axes(alpha: Stored, omega: Stored) -> Iterator[Axes]:
    for dropped in range(4):
        shape = omega.shape + (1,) * dropped
        if len(shape) < 3 + omega.per_slot or shape[-3] != shape[-2]:
            continue
        # Only with every axis in place may one of the two stand for a whole batch.
        batch = shape[:-3] or (alpha.shape[:-2] if not dropped and alpha.shape[-2:] == shape[-2:] else ())
        if dropped and alpha.size * shape[-2] != omega.size:
            continue
        yield Axes({f"t{place}": size for place, size in enumerate(batch)} | dict(zip("KJN", shape[-3:], strict=True)))


def _as_told(name: str, shape: tuple[int, ...], letters: str) -> Axes:
    if axes := _named(shape, letters.upper()):
        return axes
    raise InputError(f"{name} has shape {shape}, which does not fit the axes {letters}, square in K.")


def _named(shape: tuple[int, ...], letters: str) -> Axes | None:
    head, _, tail = letters.rpartition("K")
    sizes = dict(zip(f"{head}J{tail}", shape + (1,) * len(letters), strict=False))
    if sizes["K"] != sizes["J"] or math.prod(sizes.values()) != math.prod(shape):
        return None
    return Axes(sizes if "N" in sizes else sizes | {"N": 1})
