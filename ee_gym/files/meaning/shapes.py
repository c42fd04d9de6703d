"""Working out what each axis of a stored array means.

MATLAB drops trailing axes of length 1 and has no plain vectors, so a shape alone may not say. Axes are named by
letters: K is the receiver, J the transmitter, N the block, and T (or t0, t1, …) a batch axis.
"""

import math
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError
from ee_gym.files.meaning.extract import Extract
from ee_gym.files.meaning.words import family
from ee_gym.files.options import Options
from ee_gym.files.questions import Offer, Question
from ee_gym.files.stored import GAINS, Stored
from ee_gym.network import FIELD_AXES

_OWN_AXES = FIELD_AXES | {"omega": "KJN", GAINS: "KJN"}
_NEVER_SHARED = ("alpha", "omega", GAINS)  # every other field may give one value for all users or blocks
_MEANINGS = {"K": "user", "N": "block", "T": "slot"}
_ORDERS = {
    order: " × ".join(f"{_MEANINGS[letter]}s" for letter in order)
    for order in ("TKK", "NKK", "KKT", "KKN", "TKKN", "KKNT", "TNKK", "KKTN", "NTKK")
}
_FOLDS_IN_TIME = {"T,KK": "a matrix a row", "KK,T": "a matrix a column"}
_FOLDS_IN_TIME |= {"TK,K": "matrices one above the other", "K,TK": "matrices side by side"}
_FOLDS = {  # several matrices in one table; a comma parts the axes that are stored
    layout.replace("T", axis): f"{how}, {'in time' if axis == 'T' else 'as blocks'}"
    for layout, how in _FOLDS_IN_TIME.items()
    for axis in "TN"
}
DIRECTIONS: list[Offer] = [(f"users and stations, in the {way}", {"direction": way}) for way in ("uplink", "downlink")]


@dataclass(frozen=True)
class Axes:
    """The lengths of a file's axes, in the order in which its matrix of gains stores them."""

    sizes: dict[str, int]

    @property
    def batch(self) -> list[str]:
        """The batch axes."""
        return [axis for axis in self.sizes if axis not in ("K", "J", "N")]

    @property
    def counts(self) -> tuple[int, int, int]:
        """How many users, blocks and networks there are."""
        return max(self.sizes["K"], self.sizes["J"]), self.sizes["N"], math.prod(self._shape(self.batch))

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
            per = " or per ".join(" and ".join(_MEANINGS.get(axis, "slot") for axis in chosen) for chosen in readings)
            advice = f"Store it with all its axes, {self._shape([axis for axis in self.sizes if axis in target])}."
            raise InputError(f"{name}, of shape {stored.shape}, is ambiguous: it may hold a value per {per}. {advice}")
        order = [*readings[0], *(axis for axis in target if axis not in readings[0])]
        values = values.reshape([self.sizes[axis] if axis in readings[0] else 1 for axis in order])
        return np.broadcast_to(values.transpose([order.index(axis) for axis in target]), self._shape(target))

    def _shape(self, axes: Any) -> tuple[int, ...]:
        return tuple(self.sizes[axis] for axis in axes)

    def _long(self, axes: list[str]) -> list[str]:
        return [axis for axis in axes if self.sizes[axis] > 1]


def axes_of_gains(found: Extract, options: Options, *, square: bool) -> tuple[Axes, Stored, str]:
    """The axes of a gain array, the array with that shape, and how it was folded if it was.

    With more than two axes, only the caller or a label knows which are blocks and which is time.
    """
    gains, letters = found.arrays[GAINS], options.axes
    if found.axes and letters and set(found.axes) - set(letters) - {","}:
        problem = f"axes={letters!r} contradicts the file, whose gains have the axes {found.axes}."
        raise Question(problem, [("what the file says", {"axes": None})])
    shape, letters = gains.shape, found.axes or letters or ("TKKN" if gains.per_slot else "KK")
    if gains.stacked and len(letters) == len(shape) == 3 and shape[-1] == shape[-2]:
        letters = letters.replace("K", "") + "KK"  # a matrix a cell, wherever MATLAB's cat would put the cells
    if "," not in letters and (axes := _named(shape, letters, square)):
        return axes, gains, ""
    folded = {layout: array for layout in (*_FOLDS, letters) if (array := _unfolded(gains, layout))}
    told = [layout for layout in folded if letters in (layout, layout.replace(",", ""))]
    if len(told) == 1 and (axes := _named(folded[told[0]].shape, told[0].replace(",", ""))):
        how = f", flattened by {'columns' if gains.column_major else 'rows'}" if "KK" in told[0] else ""
        return axes, folded[told[0]], _FOLDS.get(told[0], f"axes {told[0]}") + how
    n_axes = (len(shape), sum(size > 1 for size in shape))
    orders = [order for order in _ORDERS if len(order) in n_axes and _named(shape, order, square)]
    orders = [order for order in orders if not gains.stacked or order.endswith("KK")] or orders
    folds = [layout for layout in told or folded if layout in _FOLDS and sorted(folded[layout].shape)[1] > 1]
    offers: list[Offer] = [((_ORDERS | _FOLDS)[layout], {"axes": layout}) for layout in orders + folds]
    if told or (orders and letters == "KK"):
        raise Question(f"the gains, of shape {shape}, are ambiguous.", offers)
    if len(shape) in (2, 3) and not orders and square:
        in_time = [(f"slots × users of one cell, {way['direction']}", way | {"axes": "TKK"}) for _, way in DIRECTIONS]
        offers += DIRECTIONS + (in_time if len(shape) == 2 and not found.axes else [])
    if letters != "KK":
        raise Question(f"the gains have shape {shape}, which does not fit the axes {letters}, square in K.", offers)
    wide = len(shape) == 2 and shape[0] < shape[1]
    spare = found.names[wide][-1:] if len(shape) == 2 and abs(shape[0] - shape[1]) == 1 else []
    is_odd = wide or len({family(name) for name in found.names[0]}) > 1  # a last row such as Pmax, below Rx1, Rx2
    size, hint = " × ".join(map(str, shape)) or 1, " The file may be cut off." if wide else ""
    problem = f"the gain matrix must be square, but there are {size} numbers in {found.source}.{hint}"
    raise Question(problem, [options.without(name) for name in spare if is_odd] + offers)


def _unfolded(gains: Stored, layout: str) -> Stored | None:
    """The array with an axis for each letter of a layout such as T,KK, if its shape allows that."""
    groups = layout.split(",")
    shape = (1,) * (len(groups) - len(gains.shape)) + gains.shape
    if len(groups) < 2 or len(shape) != len(groups) or any(len(group.replace("K", "")) > 1 for group in groups):
        return None
    sizes = dict(zip(groups, shape, strict=True))
    n_users = sizes.get("K") or math.isqrt(sizes.get("KK", 0))
    if n_users == 0 or any(size % n_users ** group.count("K") for group, size in sizes.items()):
        return None
    full = [n_users if at == "K" else sizes[group] // n_users ** group.count("K") for group in groups for at in group]
    first = layout.replace(",", "").find("K")
    second = first + (gains.column_major and "KK" in layout)
    array = replace(gains, shape=tuple(full), load=lambda: gains.read(GAINS).reshape(full).swapaxes(first, second))
    return array if array.size == gains.size else None


def axes_of_fields(alpha: Stored, omega: Stored, letters: str | None) -> list[Axes]:
    """The axes on which alpha and omega agree, those of the documented shapes first."""
    usual = []
    for dropped in range(4):
        shape = omega.shape + (1,) * dropped
        if len(shape) >= 3 + omega.per_slot and shape[-3] == shape[-2]:
            # Only with every axis in place may one of the two stand for a whole batch.
            batch = shape[:-3] or (alpha.shape[:-2] if not dropped and alpha.shape[-2:] == shape[-2:] else ())
            sizes = {f"t{place}": size for place, size in enumerate(batch)} | dict(zip("KJN", shape[-3:], strict=True))
            if not dropped or alpha.size * shape[-2] == omega.size:
                usual.append(Axes(sizes))
    candidates = filter(None, [_named(omega.shape, letters)]) if letters else usual
    if fitting := [axes for axes in candidates if axes.readings("alpha", alpha) and axes.readings("omega", omega)]:
        return fitting
    wanted = letters or "(K, N) and (K, K, N) for K users and N blocks, and time first in a sequence"
    problem = f"alpha, of shape {alpha.shape}, does not fit omega, of shape {omega.shape}, with the axes {wanted}."
    if len(set(omega.shape)) == len(omega.shape):
        problem = f"omega must be square in its users, (K, K, N), but its shape is {omega.shape}."
    raise Question(problem, orders_of(omega))


def orders_of(omega: Stored) -> list[Offer]:
    """Offers of the orders that omega's axes may have."""
    return [(meaning, {"axes": order}) for order, meaning in _ORDERS.items() if len(order) == len(omega.shape)]


def _named(shape: tuple[int, ...], letters: str, square: bool = True) -> Axes | None:
    """The axes as they are, or else without those of length 1, which a simulator's output is full of."""
    head, _, tail = letters.rpartition("K")
    lengths = tuple(size for size in shape if size > 1)
    spare = len(shape) > len(letters) and (len(lengths) == len(letters) or letters in ("KK", "KKN", "KKT"))
    for each in [shape] if not spare else [lengths] if letters == "KK" else [shape, lengths]:
        sizes = dict(zip(f"{head}J{tail}", each + (1,) * len(letters), strict=False))
        if (sizes["K"] == sizes["J"] or not square) and math.prod(sizes.values()) == math.prod(shape):
            return Axes(sizes if "N" in sizes else sizes | {"N": 1})
    return None
