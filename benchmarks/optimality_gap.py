"""How far Algorithm 1's GEE is below the certified optimum."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from samples import feasible

from ee_baselines import centralized, global_optimum

COLUMNS = ("Networks", "Draws", "Certified to", "Mean gap", "99th percentile", "Worst", "Gap over 0.1%", "Median boxes")

# The label, the scenario, its settings, the draws and the gap to close.
_CASES: list[tuple[str, str, dict[str, Any], int, float]] = [
    ("MassiveMIMO, K = 5, R = 0", "MassiveMIMO", {"rate_fraction": 0.0}, 1000, 1e-4),
    ("MassiveMIMO, K = 5, R = 20%", "MassiveMIMO", {"rate_fraction": 0.2}, 1000, 1e-4),
    ("D2D, K = 10, no targets", "D2D", {"min_rate": 0.0}, 300, 1e-4),
    ("D2D, K = 10, 0.5 bit/s/Hz", "D2D", {"min_rate": 0.5}, 300, 1e-4),
]


def measure() -> Iterator[tuple[str, ...]]:
    """Yield rows under `COLUMNS`."""
    for label, scenario, settings, count, rtol in _CASES:
        net = feasible(scenario, count, **settings)
        best = global_optimum(net, rtol=rtol)
        gap = np.maximum(1 - centralized(net).value / best.value, 0.0)  # rounding must not print as −0
        proved = np.max(best.upper_bound / best.value - 1)
        figures = (f"{figure:.3%}" for figure in (proved, gap.mean(), np.quantile(gap, 0.99), gap.max()))
        yield label, f"{len(gap):,}", *figures, f"{np.mean(gap > 1e-3):.1%}", f"{np.median(best.iterations):,.0f}"
