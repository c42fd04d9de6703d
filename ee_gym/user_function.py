"""A function of a network and its powers that a user supplies: calling it, and naming it when it goes wrong."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ee_gym.errors import InputError
from ee_gym.formulas import Array

if TYPE_CHECKING:
    from ee_gym.network import Network


class UserFunction:
    """The base of `Objective` and `PowerModel`."""

    _noun = "function"

    def __init__(self, name: str, function: Callable[["Network", Array], Any]) -> None:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"The {self._noun} needs a name as its first argument, got {name!r}.")
        if not callable(function):
            raise InputError(f"The {self._noun} {name!r} needs a function of (network, powers), got {function!r}.")
        self.name, self.function = name, function

    def _checked(self, network: "Network", powers: Any, own_shape: tuple[int, ...]) -> Array:
        powers, who = network.check_powers(powers), f"The {self._noun} {self.name!r}"
        batch = np.broadcast_shapes(network.batch_shape, powers.shape[:-2])
        try:  # the broadcast also makes the powers read-only
            values = np.asarray(
                self.function(network.broadcast_to(batch), np.broadcast_to(powers, batch + powers.shape[-2:]))
            )
        except Exception as error:
            raise InputError(f"{who} raised {type(error).__name__}: {error}") from error
        if values.dtype.kind not in "fiub":
            raise InputError(f"{who} must return real numbers, got {values.dtype.name} values.")
        if values.shape != batch + own_shape:
            raise InputError(
                f"{who} must return shape {batch + own_shape} for powers of shape {batch + powers.shape[-2:]}, got "
                f"{values.shape}. It gets batches: count axes from the end, as in sum(axis=-1)."
            )
        if not np.isfinite(values).all():
            found = "NaN" if np.isnan(values).any() else "an infinite value"
            raise InputError(f"{who} returned {found}. It must be finite for all powers, zero included.")
        return values.astype(np.float64)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Gymnasium copies an environment's keywords, and would copy the object behind a bound method with them."""
        return self

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"
