"""A user's own objective."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ee_gym.errors import InputError
from ee_gym.formulas import Array
from ee_gym.objectives.built_in import BUILT_IN_OBJECTIVES, EE_UNIT, RATE_UNIT
from ee_gym.user_function import UserFunction

if TYPE_CHECKING:
    from ee_gym.network import Network


class Objective(UserFunction):
    """An objective of your own, to maximize. It goes wherever a built-in objective's name does.

    Args:
        name: for tables and messages.
        function: takes a `Network` and powers (…, K, N) in W with the same batch axes, and returns the value (…,).
            It must be finite for all powers, zero included, and depend on its arguments alone.
        unit: of the value, for tables and figures.
    """

    _noun = "objective"
    is_selfish = False

    def __init__(self, name: str, function: Callable[["Network", Array], Any], unit: str = "") -> None:
        super().__init__(name, function)
        if name in BUILT_IN_OBJECTIVES:
            raise InputError(f"{name!r} is the name of a built-in objective: give yours another.")
        if not isinstance(unit, str):
            raise InputError(f"The unit of the objective {name!r} must be text, such as {EE_UNIT!r}, got {unit!r}.")
        self.unit = unit

    @property
    def counts_energy(self) -> bool:
        """Whether heuristics should spare power for its own sake. They do unless the value is a rate."""
        return self.unit != RATE_UNIT

    def __call__(self, network: "Network", powers: Any) -> Array:
        """Return the checked value, (…,)."""
        return self._checked(network, powers, ())[()]
