"""What the built-in objectives are functions of."""

import dataclasses
from typing import Any

from ee_gym import formulas


@dataclasses.dataclass(frozen=True)
class Performance:
    """What K users get and spend, as NumPy arrays or PyTorch tensors. The simulator's `Slot` has the same members.

    Attributes:
        rates: (…, K), bit/s/Hz.
        consumed_w: (…, K).
        weights, rate_weights: (…, K), of the energy efficiencies and of the rates.
        bandwidth_hz: (…,), of one sub-band.
    """

    rates: Any
    consumed_w: Any
    weights: Any
    rate_weights: Any
    bandwidth_hz: Any

    @property
    def ee(self) -> Any:
        """Each user's energy efficiency (2), bit/J."""
        return formulas.energy_efficiency(self.rates, self.consumed_w, self.bandwidth_hz[..., None])

    @property
    def gee(self) -> Any:
        """The global energy efficiency (6), bit/J."""
        sum_rate = (self.rate_weights * self.rates).sum(-1)
        return formulas.energy_efficiency(sum_rate, self.consumed_w.sum(-1), self.bandwidth_hz)
