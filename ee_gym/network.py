"""The interference network of the paper's Section II."""

import math
from collections.abc import Sequence
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ee_gym import formulas
from ee_gym.errors import InputError, check_choice
from ee_gym.formulas import Array
from ee_gym.limits import check_size
from ee_gym.objectives import Performance, find_objective

OBJECTIVES = ("gee", "min_ee", "sum_rate", "min_rate")  # those that the paper's algorithms solve
RATE_TOLERANCE = 1e-3  # bit/s/Hz by which a rate may fall short and still meet its target

# Each field's own axes, after any batch axes.
FIELD_AXES = {
    "alpha": "KN",
    "phi": "KN",
    "noise": "KN",
    "omega": "KKN",
    "max_power": "K",
    "circuit_power": "K",
    "min_rate": "K",
    "bandwidth": "",
    "weights": "K",
    "rate_weights": "K",
    "amplifier_efficiency": "K",
}
_POSITIVE_FIELDS = {"alpha", "noise", "max_power", "circuit_power", "bandwidth", "weights", "amplifier_efficiency"}


class Network:
    """K links that share N sub-bands, with SINR γ[k,n] = α p[k,n] / (σ² + φ p[k,n] + Σ_j ω[k,j,n] p[j,n]).

    Immutable and float64. Every field may have leading batch axes, which broadcast against each other;
    the attributes have the full shape. `net[i]` picks from a batch.

    Args:
        alpha: (K, N) useful gain, positive.
        phi: (K, N) or scalar, self-interference gain.
        noise: (K, N) or scalar, σ² in W times the unit of the gains, positive.
        omega: (K, K, N); `omega[k, j]` is the cross gain from j to k. The diagonal is zero.
        max_power: (K,) or scalar, each user's budget over all sub-bands, W.
        circuit_power: (K,) or scalar, W, positive.
        min_rate: (K,) or scalar, each user's target over all sub-bands, bit/s/Hz.
        bandwidth: scalar, of one sub-band, Hz.
        weights: (K,) or scalar, the w of the minimum EE (7), positive.
        rate_weights: (K,) or scalar, weights of the rates in the GEE and the sum rate (footnote 2).
        amplifier_efficiency: (K,) or scalar, in (0, 1]; a user consumes p / efficiency + circuit power.
    """

    alpha: Array
    phi: Array
    noise: Array
    omega: Array
    max_power: Array
    circuit_power: Array
    min_rate: Array
    bandwidth: Array
    weights: Array
    rate_weights: Array
    amplifier_efficiency: Array

    def __init__(
        self,
        *,
        alpha: ArrayLike,
        phi: ArrayLike = 0.0,
        noise: ArrayLike,
        omega: ArrayLike,
        max_power: ArrayLike,
        circuit_power: ArrayLike,
        min_rate: ArrayLike = 0.0,
        bandwidth: ArrayLike = 1.0,
        weights: ArrayLike = 1.0,
        rate_weights: ArrayLike = 1.0,
        amplifier_efficiency: ArrayLike = 1.0,
    ) -> None:
        arguments = locals()
        given = {name: _real_array(name, arguments[name]) for name in FIELD_AXES}
        shapes = _full_shapes(given)
        for name, values in given.items():
            _check_values(name, values, positive=name in _POSITIVE_FIELDS)
            self.__dict__[name] = np.broadcast_to(_frozen(values.astype(np.float64, order="C")), shapes[name])
        if np.diagonal(self.omega, axis1=-3, axis2=-2).any():
            raise InputError("omega must have a zero diagonal: a user's self-interference belongs in phi.")
        if not self.rate_weights.any(axis=-1).all():
            raise InputError("rate_weights must not all be zero.")
        if (self.amplifier_efficiency > 1).any():
            raise InputError(f"amplifier_efficiency must be at most 1, got {self.amplifier_efficiency.max():g}.")

    @classmethod
    def unchecked(cls, **fields: Array) -> Self:
        """Wrap all eleven fields, valid, float64 and of full shape, without a copy. Do not write to them after."""
        network = object.__new__(cls)
        network.__dict__.update({name: _frozen(np.asarray(fields[name]).view()) for name in FIELD_AXES})
        return network

    @classmethod
    def stack(cls, networks: Sequence["Network"]) -> Self:
        """Join networks of one shape along a new first batch axis."""
        shapes = {network.alpha.shape for network in networks}
        if len(shapes) != 1:
            raise InputError(f"stack needs one or more networks of one shape, got shapes {sorted(shapes)}.")
        check_size(networks[0].n_users, networks[0].n_blocks, len(networks) * math.prod(networks[0].batch_shape))
        return cls.unchecked(**{name: np.stack([getattr(each, name) for each in networks]) for name in FIELD_AXES})

    def fields(self) -> dict[str, Array]:
        """Return the constructor's arguments by name."""
        return {name: self.__dict__[name] for name in FIELD_AXES}

    def replace(self, **changes: ArrayLike) -> Self:
        """Return a copy with some fields changed."""
        for name in changes:
            check_choice("Network field", name, FIELD_AXES)
        return type(self)(**(self.fields() | changes))

    def broadcast_to(self, batch_shape: tuple[int, ...]) -> Self:
        """Return a view that repeats the networks over more batch axes."""
        if batch_shape == self.batch_shape:
            return self
        first_own_axis = len(self.batch_shape)
        shapes = {name: batch_shape + values.shape[first_own_axis:] for name, values in self.fields().items()}
        return self.unchecked(**{name: np.broadcast_to(getattr(self, name), shape) for name, shape in shapes.items()})

    @property
    def n_users(self) -> int:
        """K."""
        return self.alpha.shape[-2]

    @property
    def n_blocks(self) -> int:
        """N."""
        return self.alpha.shape[-1]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes; () for one network."""
        return self.alpha.shape[:-2]

    @property
    def max_sinr(self) -> Array:
        """γ̄ = α/φ of (12), shape (K, N); infinite where φ = 0."""
        with np.errstate(divide="ignore"):
            return self.alpha / self.phi

    def mu(self, powers: ArrayLike) -> Array:
        """The equivalent gain μ of (11), shape (K, N), 1/W."""
        return self.alpha / self._interference_and_noise(self.check_powers(powers))

    def sinr(self, powers: ArrayLike) -> Array:
        """The SINR (1), shape (K, N), for powers (K, N) in W."""
        powers = self.check_powers(powers)
        return formulas.sinr(self.alpha, self.phi, powers, self._interference_and_noise(powers))

    def power_for_sinr(self, sinr: ArrayLike, mu: ArrayLike) -> Array:
        """The power (14) that gives `sinr` at gain `mu`, shape (K, N), W; infinite at or above `max_sinr`."""
        wanted, inverse_max_sinr = np.asarray(sinr, dtype=np.float64), self.phi / self.alpha
        with np.errstate(divide="ignore"):
            powers = formulas.power_for_sinr(wanted, np.asarray(mu), inverse_max_sinr)
        return np.where(wanted * inverse_max_sinr < 1, powers, np.inf)

    def rates(self, powers: ArrayLike) -> Array:
        """Each user's rate over all sub-bands, shape (K,), bit/s/Hz."""
        return formulas.rate(self.sinr(powers)).sum(axis=-1)

    def consumed_power(self, powers: ArrayLike) -> Array:
        """What each user draws, circuits included, shape (K,), W."""
        radiated_w = self.check_powers(powers).sum(axis=-1)
        return formulas.consumed_power(radiated_w, self.circuit_power, self.amplifier_efficiency)

    def performance(self, powers: ArrayLike) -> Performance:
        """The rates and the consumed powers together, which is what the built-in objectives depend on."""
        rates, consumed_w = self.rates(powers), self.consumed_power(powers)
        return Performance(rates, consumed_w, self.weights, self.rate_weights, self.bandwidth)

    def ee(self, powers: ArrayLike) -> Array:
        """Each user's energy efficiency (2), shape (K,), bit/J."""
        return self.performance(powers).ee

    def gee(self, powers: ArrayLike) -> Array:
        """The global energy efficiency (6), bit/J."""
        return self.performance(powers).gee

    def min_ee(self, powers: ArrayLike) -> Array:
        """The least weighted energy efficiency (7), bit/J."""
        return self.objective("min_ee", powers)

    def sum_rate(self, powers: ArrayLike) -> Array:
        """The sum of the rates, weighted by `rate_weights`, bit/s/Hz."""
        return self.objective("sum_rate", powers)

    def objective(self, name: Any, powers: ArrayLike) -> Array:
        """The value of a built-in objective, given by its name, or of an `ee_gym.Objective`."""
        return find_objective(name)(self, powers)

    def meets_targets(self, powers: ArrayLike, tolerance: float = RATE_TOLERANCE) -> NDArray[np.bool_]:
        """Whether each user meets its target (4) within `tolerance` bit/s/Hz, shape (K,)."""
        return self.rates(powers) >= self.min_rate - tolerance

    def within_budget(self, powers: ArrayLike) -> NDArray[np.bool_]:
        """Whether each user keeps to its budget (3) up to rounding, shape (K,)."""
        return self.check_powers(powers).sum(axis=-1) <= self.max_power * (1 + 1e-9)

    def check_powers(self, powers: ArrayLike) -> Array:
        """Return `powers` as float64, or raise if they are negative, not finite or of the wrong shape."""
        values = _real_array("powers", powers)
        batches = zip(reversed(values.shape[:-2]), reversed(self.batch_shape), strict=False)
        if values.shape[-2:] != self.alpha.shape[-2:] or any(a != b and 1 not in (a, b) for a, b in batches):
            raise InputError(f"powers must have shape {self.alpha.shape}, users by sub-bands, got {values.shape}.")
        _check_values("powers", values, positive=False)
        return values.astype(np.float64, copy=False)

    def _interference_and_noise(self, powers: Array) -> Array:
        return self.noise + np.einsum("...kjn,...jn->...kn", self.omega, powers)

    def __getitem__(self, index: Any) -> Self:
        if not self.batch_shape:
            raise TypeError("This Network has no batch axis to index.")
        index = index if isinstance(index, tuple) else (index,)
        if not any(part is Ellipsis for part in index):
            index = (*index, ...)
        fields = self.fields()
        return self.unchecked(
            **{name: fields[name][index + (slice(None),) * len(axes)] for name, axes in FIELD_AXES.items()}
        )

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"A Network is immutable; use net.replace({name}=...).")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("A Network is immutable.")

    def __setstate__(self, state: dict[str, Array]) -> None:
        self.__dict__.update({name: _frozen(values) for name, values in state.items()})

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Network):
            return NotImplemented
        return all(np.array_equal(values, getattr(other, name)) for name, values in self.fields().items())

    def __hash__(self) -> int:
        return hash(self.alpha.tobytes())

    def __repr__(self) -> str:
        return f"Network(n_users={self.n_users}, n_blocks={self.n_blocks}, batch_shape={self.batch_shape})"


def _frozen(values: Array) -> Array:
    values.flags.writeable = False
    return values


def _real_array(name: str, values: ArrayLike) -> NDArray[Any]:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be a rectangular array of numbers.") from error
    if array.dtype.kind == "c":
        raise InputError(f"{name} must be real; for complex channels h, pass the gains abs(h)**2.")
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold numbers, got {array.dtype.name} values.")
    return array


def _check_values(name: str, values: NDArray[Any], *, positive: bool) -> None:
    valid = ((values > 0) if positive else (values >= 0)) & (values < np.inf)
    if valid.all():
        return
    place = tuple(int(i) for i in np.argwhere(~valid)[0])
    found = values[place]
    cause = "NaN" if np.isnan(found) else f"negative ({found:g})" if found < 0 else f"{found:g}"
    wanted = "positive" if positive else "non-negative"
    raise InputError(f"{name} must be finite and {wanted}, but {name}{list(place) if place else ''} is {cause}.")


def _full_shapes(given: dict[str, NDArray[Any]]) -> dict[str, tuple[int, ...]]:
    """Return each field's shape with the common batch axes, or name the field that does not fit."""
    if given["alpha"].ndim < 2:
        raise InputError(f"alpha must have shape (K, N), got {given['alpha'].shape}; for one sub-band use (K, 1).")
    sizes = dict(zip("KN", given["alpha"].shape[-2:], strict=True))
    own = {name: tuple(sizes[axis] for axis in axes) for name, axes in FIELD_AXES.items()}
    batch: tuple[int, ...] = ()
    check_size(sizes["K"], sizes["N"])
    for name, values in given.items():
        if values.ndim == 0 and name != "omega":
            continue
        split = values.ndim - len(own[name])
        # (B, 1) is the natural way to give each network of a batch one value for all its users.
        one_for_all = FIELD_AXES[name] == "K" and split > 0 and values.shape[-1] == 1
        if split < 0 or (values.shape[split:] != own[name] and not one_for_all):
            axes = ", ".join(FIELD_AXES[name])
            raise InputError(f"{name} must have shape ({axes}) = {own[name]} to match alpha, got {values.shape}.")
        if name == "bandwidth" and values.ndim > len(batch):
            raise InputError(f"bandwidth must be one number a network, shape {batch}, got shape {values.shape}.")
        try:
            batch = np.broadcast_shapes(batch, values.shape[:split])
        except ValueError as error:
            raise InputError(f"{name} has batch shape {values.shape[:split]}, which does not fit {batch}.") from error
    check_size(sizes["K"], sizes["N"], math.prod(batch))
    return {name: batch + shape for name, shape in own.items()}
