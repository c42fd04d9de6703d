"""A user's own power model. Importing this loads no Numba."""

import dataclasses
from typing import TYPE_CHECKING, Any

from ee_gym.errors import InputError
from ee_gym.formulas import Array
from ee_gym.objectives import AnyObjective, BuiltInObjective, Objective
from ee_gym.user_function import UserFunction

if TYPE_CHECKING:
    from ee_gym.network import Network


class PowerModel(UserFunction):
    """A power model of your own, for the keyword `power_model`. The built-in objectives and `info` then use it.

    Args:
        name: for messages.
        function: takes a `Network` and powers (…, K, N) in W with the same batch axes. It returns the power (…, K) in
            W that each user consumes, which must be positive. It must depend on its arguments alone.
    """

    _noun = "power model"

    def __call__(self, network: "Network", powers: Any) -> Array:
        """Return the checked consumption, (…, K), in W."""
        consumed_w = self._checked(network, powers, (network.n_users,))
        if not (consumed_w > 0).all():
            raise InputError(f"The power model {self.name!r} must return positive powers, got {consumed_w.min():g} W.")
        return consumed_w

    def applied_to(self, objective: AnyObjective) -> AnyObjective:
        """Return an objective as a solver must see it, since a `Network` knows only of circuit power."""
        if not (isinstance(objective, BuiltInObjective) and objective.counts_energy):
            return objective

        def value(network: "Network", powers: Array) -> Array:
            return objective.formula(dataclasses.replace(network.performance(powers), consumed_w=self(network, powers)))

        return Objective(f"{objective.name} under {self.name}", value, objective.unit)
