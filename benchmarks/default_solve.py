"""The default of `ee-gym solve` on 200 networks of 2 to 8 users, whose cross gains are as strong as the direct ones."""

import time
from collections.abc import Iterator

import numpy as np

from ee_baselines import centralized, global_optimum
from ee_baselines.solvers.best_effort import best_effort
from ee_gym import Network

COLUMNS = ("Objective", "Within 0.1%: auto", "Within 0.1%: centralized", "Proven by auto", "Mean s", "Most s")
_DRAWS = 200


def _network(random: np.random.Generator) -> Network:
    """Rayleigh gains of mean 1 on every link, at an SNR of 10 to 30 dB."""
    n_users = random.integers(2, 9)
    gains = random.exponential(size=(n_users, n_users, 1))
    omega, noise = gains * (1 - np.eye(n_users))[..., None], 10 ** random.uniform(-3, -1)
    return Network(alpha=gains.diagonal().T, omega=omega, noise=noise, max_power=1, circuit_power=0.1)


def measure() -> Iterator[tuple[str, ...]]:
    """Yield rows under `COLUMNS`. Answers are held against the upper bound of `global_optimum`, run to its end."""
    random = np.random.default_rng(0)
    networks = [_network(random) for _ in range(_DRAWS)]
    for objective in ("sum_rate", "gee"):
        rows = []
        for net in networks:
            least = global_optimum(net, objective).upper_bound / 1.001
            start = time.process_time()
            found = best_effort(net, objective)
            seconds, local = time.process_time() - start, centralized(net, objective)
            rows.append((found.value >= least, local.value >= least, found.optimality == "proven", seconds))
        *counts, times = np.array(rows).T
        yield objective, *(f"{count.sum():.0f}" for count in counts), f"{times.mean():.3f}", f"{times.max():.2f}"
