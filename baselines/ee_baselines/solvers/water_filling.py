"""The power that a link takes under a water level: (77), without its cancellation.

With u = φ/α, the level w = B / (λ ln 2) gives a link the depth t = [μ w − 1]⁺ and the power

    p = 2t / (μ (1 + 2u + √((1 + 2u)² + 4u(1 + u)t))).
"""

from typing import Any

import numpy as np

from ee_gym.compiling import inner_kernel


def level_per_power(depth: Any, inverse_max_sinr: Any) -> Any:
    """dw/dp = √((1 + 2u)² + 4u(1 + u)t) on a sub-band in use."""
    return np.sqrt((1 + 2 * inverse_max_sinr) ** 2 + 4 * inverse_max_sinr * (1 + inverse_max_sinr) * depth)


_level_per_power = inner_kernel(level_per_power)


@inner_kernel
def power_at_depth(depth: float, mu: float, inverse_max_sinr: float) -> tuple[float, float]:
    """Return p and dw/dp, for a depth of zero or more."""
    root = _level_per_power(depth, inverse_max_sinr)
    return 2 * depth / (mu * (1 + 2 * inverse_max_sinr + root)), root
