"""The built-in objectives. Each formula serves the simulator, `Network`, `TorchNetwork` and the general solver."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ee_gym.formulas import Array

if TYPE_CHECKING:
    from ee_gym.network import Network

EE_UNIT, RATE_UNIT = "bit/J", "bit/s/Hz"


@dataclasses.dataclass(frozen=True, repr=False)
class BuiltInObjective:
    """An objective that depends on the powers only through the users' rates and consumption.

    Attributes:
        formula: maps a `Performance` to (…,).
        counts_energy: whether the consumed power enters it.
        is_selfish: whether each agent wants its own part, and the value only reports their mean.
    """

    name: str
    description: str
    formula: Callable[[Any], Any]
    counts_energy: bool
    is_selfish: bool = False

    @property
    def unit(self) -> str:
        """That of an energy efficiency or of a spectral efficiency."""
        return EE_UNIT if self.counts_energy else RATE_UNIT

    def __call__(self, network: "Network", powers: Any) -> Array:
        """Return the value (…,) for powers (…, K, N) in W."""
        return self.formula(network.performance(powers))

    def __reduce__(self) -> tuple[Any, ...]:
        return _by_name, (self.name,)

    def __repr__(self) -> str:
        return self.name


def _by_name(name: str) -> BuiltInObjective:
    return BUILT_IN_OBJECTIVES[name]


def _least(values: Any) -> Any:
    return values.amin(-1) if hasattr(values, "amin") else values.min(-1)


def _geometric_mean(values: Any, weights: Any) -> Any:
    """A product of powers, where logarithms would fail on a user that gets nothing."""
    return (values ** (weights / weights.sum(-1)[..., None])).prod(-1)


_ALL = (
    BuiltInObjective("gee", "the global energy efficiency", lambda users: users.gee, counts_energy=True),
    BuiltInObjective(
        "min_ee",
        "the least weighted energy efficiency",
        lambda users: _least(users.weights * users.ee),
        counts_energy=True,
    ),
    BuiltInObjective(
        "sum_rate",
        "the weighted sum rate",
        lambda users: (users.rate_weights * users.rates).sum(-1),
        counts_energy=False,
    ),
    BuiltInObjective("min_rate", "the least rate", lambda users: _least(users.rates), counts_energy=False),
    BuiltInObjective(
        "own_ee",
        "each user's own energy efficiency",
        lambda users: users.ee.sum(-1) / users.ee.shape[-1],
        counts_energy=True,
        is_selfish=True,
    ),
    BuiltInObjective(
        "sum_ee",
        "the weighted sum of the energy efficiencies",
        lambda users: (users.weights * users.ee).sum(-1),
        counts_energy=True,
    ),
    BuiltInObjective(
        "product_ee",
        "the weighted geometric mean of the energy efficiencies",
        lambda users: _geometric_mean(users.ee, users.weights),
        counts_energy=True,
    ),
    BuiltInObjective(
        "proportional_fair",
        "the weighted geometric mean of the rates",
        lambda users: _geometric_mean(users.rates, users.rate_weights),
        counts_energy=False,
    ),
)
BUILT_IN_OBJECTIVES = {objective.name: objective for objective in _ALL}
