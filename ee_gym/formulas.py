"""The paper's elementwise formulas, written once.

Each works on NumPy arrays as it stands, and on scalars inside a kernel through `compiled(formulas.name)`.
`ee_train.learning.TorchNetwork` applies them to tensors.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
LN2 = float(np.log(2.0))


def sinr(alpha: Any, phi: Any, power: Any, interference_and_noise: Any) -> Any:
    """Equation (1): γ = α p / (σ² + Σ ω p + φ p)."""
    return alpha * power / (interference_and_noise + phi * power)


def rate(sinr: Any) -> Any:
    """log2(1 + γ), in bit/s/Hz."""
    return np.log1p(sinr) / LN2


def sinr_for_rate(rate: Any) -> Any:
    """Equation (32): γ = 2^θ − 1."""
    return np.expm1(rate * LN2)


def power_for_sinr(sinr: Any, mu: Any, inverse_max_sinr: Any) -> Any:
    """Equation (14): p = γ / (μ (1 − γ/γ̄)), for γ below γ̄. It takes 1/γ̄ = φ/α, so that φ = 0 is ordinary."""
    return sinr / (mu * (1.0 - sinr * inverse_max_sinr))


def consumed_power(radiated_w: Any, circuit_power_w: Any, amplifier_efficiency: Any) -> Any:
    """The denominator of (2), in W."""
    return circuit_power_w + radiated_w / amplifier_efficiency


def energy_efficiency(rate: Any, consumed_w: Any, bandwidth_hz: Any) -> Any:
    """Equations (2) and (6), in bit/J."""
    return bandwidth_hz * rate / consumed_w


def shortfall(rate: Any, target: Any, arrears_slots: Any = 0.0) -> Any:
    """What is due after a slot: max(0, virtual queue + 1 − rate / target), and 0 without a target.

    Under an average-rate constraint, up to `grace_slots` of that stay in the queue, and the rest is the shortfall.
    """
    due = arrears_slots + 1 - rate / (target + (target == 0))
    return (target > 0) * (due > 0) * abs(due)


def dbm_to_watts(power_dbm: Any) -> Any:
    """Convert dBm to W."""
    return 10.0 ** ((power_dbm - 30.0) / 10.0)
