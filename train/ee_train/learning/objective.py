"""The objectives as differentiable functions of a tensor of powers."""

import types
from typing import Any

import torch
from torch import Tensor

from ee_baselines.solvers.problem import check_network
from ee_gym import Network, formulas
from ee_gym.errors import InputError
from ee_gym.objectives import BuiltInObjective, Performance, find_objective

_rate = types.FunctionType(formulas.rate.__code__, vars(formulas) | {"np": torch})  # the same code, on PyTorch's log1p


class TorchNetwork:
    """A `Network`, or a batch, whose methods take powers (…, K, N) in W as a tensor and pass gradients to it.

    The methods are `Network`'s, and work in the powers' precision and on their device. Gains are kept as multiples of
    the noise, so float32 is safe in any units.
    """

    def __init__(self, network: Network) -> None:
        check_network(network)
        fields = network.fields() | {
            "alpha": network.alpha / network.noise,
            "phi": network.phi / network.noise,
            "omega": network.omega / network.noise[..., None, :],
        }
        self.network = network
        self._fields = {name: torch.tensor(values) for name, values in fields.items() if name != "noise"}

    def sinr(self, powers: Tensor) -> Tensor:
        """(…, K, N)."""
        self._check(powers)
        alpha, phi, omega = self._like(powers, "alpha", "phi", "omega")
        return formulas.sinr(alpha, phi, powers, 1 + (omega * powers[..., None, :, :]).sum(-2))

    def rates(self, powers: Tensor) -> Tensor:
        """(…, K), bit/s/Hz over all sub-bands."""
        return _rate(self.sinr(powers)).sum(-1)

    def shortfall(self, powers: Tensor) -> Tensor:
        """(…, K), max(0, 1 − rate / target); its mean is the environment's cost."""
        return formulas.shortfall(self.rates(powers), *self._like(powers, "min_rate"))

    def consumed_power(self, powers: Tensor) -> Tensor:
        """(…, K), W."""
        self._check(powers)
        return formulas.consumed_power(powers.sum(-1), *self._like(powers, "circuit_power", "amplifier_efficiency"))

    def performance(self, powers: Tensor) -> Performance:
        """What the built-in objectives depend on."""
        rates, consumed_w = self.rates(powers), self.consumed_power(powers)
        return Performance(rates, consumed_w, *self._like(powers, "weights", "rate_weights", "bandwidth"))

    def ee(self, powers: Tensor) -> Tensor:
        """(…, K), bit/J."""
        return self.performance(powers).ee

    def gee(self, powers: Tensor) -> Tensor:
        """(…,), bit/J."""
        return self.performance(powers).gee

    def min_ee(self, powers: Tensor) -> Tensor:
        """(…,), bit/J."""
        return self.objective("min_ee", powers)

    def sum_rate(self, powers: Tensor) -> Tensor:
        """(…,), bit/s/Hz."""
        return self.objective("sum_rate", powers)

    def objective(self, name: Any, powers: Tensor) -> Tensor:
        """The value of a built-in objective."""
        if not isinstance(objective := find_objective(name), BuiltInObjective):
            raise InputError(f"{objective!r} works on NumPy arrays. For gradients, write it with this class's methods.")
        return objective.formula(self.performance(powers))

    def _like(self, powers: Tensor, *names: str) -> list[Tensor]:
        return [self._fields[name].to(powers) for name in names]

    def _check(self, powers: Any) -> None:
        if not isinstance(powers, Tensor) or powers.dtype not in (torch.float32, torch.float64):
            found = powers.dtype if isinstance(powers, Tensor) else type(powers).__name__
            raise InputError(f"powers must be a float32 or float64 tensor, got {found}.")
        self.network.check_powers(powers.detach().cpu().numpy())
