"""The general solver's value over that of SLSQP from 30 random starts, and its time for a network in a batch."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from samples import feasible
from scipy.optimize import minimize
from timing import best_seconds

from ee_baselines import centralized
from ee_gym import Network, Objective, PowerModel
from ee_gym.objectives import find_objective

COLUMNS = ("Networks", "Objectives", "Problems", "Worst ratio", "Mean ratio", "Not converged", "ms a network")

_AMPLIFIER = PowerModel("class B", lambda net, powers: net.circuit_power + np.sqrt(powers.sum(-1) * net.max_power))
OBJECTIVES: dict[str, list[Any]] = {
    "built-in": ["sum_ee", "product_ee", "proportional_fair"],
    "custom": [
        Objective("root rates", lambda net, powers: np.sqrt(net.rates(powers)).sum(-1)),
        Objective("least EE", lambda net, powers: net.ee(powers).min(-1)),
        _AMPLIFIER.applied_to(find_objective("gee")),
    ],
}
COMPARED: list[tuple[str, str, dict[str, Any]]] = [
    ("D2D, K = 5, no targets", "D2D", {"n_users": 5, "min_rate": 0.0}),
    ("D2D, K = 4, 0.5 bit/s/Hz", "D2D", {"n_users": 4, "min_rate": 0.5}),
    ("MassiveMIMO, K = 5, no targets", "MassiveMIMO", {"rate_fraction": 0.0}),
    ("MassiveMIMO, K = 5, R = 20%", "MassiveMIMO", {"rate_fraction": 0.2}),
    ("Relay, K = 3, N = 2, no targets", "Relay", {"n_blocks": 2, "rate_fraction": 0.0}),
    ("Relay, K = 3, N = 4, R = 20%", "Relay", {"n_blocks": 4, "rate_fraction": 0.2}),
    ("D2D, K = 4, N = 3, 1 bit/s/Hz", "D2D", {"n_users": 4, "n_blocks": 3, "min_rate": 1.0}),
    ("Relay, K = 5, N = 3, R = 3%", "Relay", {"n_users": 5, "n_blocks": 3, "rate_fraction": 0.03}),
    ("Cellular, K = 5, 0.1 bit/s/Hz", "Cellular", {"n_cells": 4, "n_users": 5, "min_rate": 0.1}),
    ("Cellular, K = 4, no targets", "Cellular", {"n_cells": 4, "n_users": 4, "min_rate": 0.0}),
]
TIMED: list[tuple[str, str, dict[str, Any]]] = [
    ("D2D, K = 10, no targets", "D2D", {"min_rate": 0.0}),
    ("D2D, K = 10, 0.5 bit/s/Hz", "D2D", {"min_rate": 0.5}),
    ("Relay, K = 3, N = 16", "Relay", {}),
    ("Cellular, K = 60", "Cellular", {}),
]


def weighted(net: Network) -> Network:
    """Give every second network random weights between 0.2 and 5."""
    weights = 5 ** np.random.default_rng(0).uniform(-1, 1, (2, *net.weights.shape))
    weights[:, ::2] = 1.0
    return net.replace(weights=weights[0], rate_weights=weights[1])


def slsqp_best(net: Network, objective: Any, starts: int = 30) -> float:
    """The best feasible value that SLSQP reaches, in the logarithms of the powers."""
    random, size, best = np.random.default_rng(1), net.alpha.size, -np.inf
    steps, known = 1e-7 * np.eye(size + 1, size, -1), {}

    def figures(point: Any) -> Any:
        """The objective and the slacks of the targets and budgets, at a point and a step along each axis."""
        if (key := point.tobytes()) not in known:
            shares = np.exp(point + steps).reshape(-1, *net.alpha.shape)
            powers = shares * net.max_power[:, None]
            known.clear()
            known[key] = np.c_[net.objective(objective, powers), net.rates(powers) - net.min_rate, 1 - shares.sum(-1)]
        return known[key]

    def slopes(point: Any) -> Any:
        return (figures(point)[1:] - figures(point)[0]).T / 1e-7

    constraints = {"type": "ineq", "fun": lambda x: figures(x)[0, 1:], "jac": lambda x: slopes(x)[1:]}
    for start in random.uniform(-12, -np.log(net.n_blocks), (starts, size)):
        scale = max(abs(figures(start)[0, 0]), 0.1 * best)
        end = minimize(
            lambda x, scale: (-figures(x)[0, 0] / scale, -slopes(x)[0] / scale),
            start,
            args=(scale,),
            jac=True,
            method="SLSQP",
            bounds=[(-35, 0)] * size,
            constraints=constraints,
            options={"maxiter": 200, "ftol": 1e-8},
        ).x
        if figures(end)[0, 1:].min() > -1e-6:
            best = max(best, figures(end)[0, 0])
    return best


def measure() -> Iterator[tuple[str, ...]]:
    """Yield rows under `COLUMNS`."""
    for case in COMPARED + TIMED:
        label, scenario, settings = case
        drawn = weighted(feasible(scenario, 40, **settings)[:25])
        for kind, objectives in OBJECTIVES.items():
            if kind == "custom" and drawn.alpha[0].size > 20:
                continue
            net = drawn[:6] if kind == "custom" and case in COMPARED else drawn  # SLSQP is slow at a minimum's kinks
            solutions = [centralized(net, objective) for objective in objectives]
            works = [lambda net=net, each=each: centralized(net, each) for each in objectives]
            milliseconds = 1e3 * np.mean(best_seconds(works, rounds=1)) / len(net.alpha)
            ratios = ("", "")
            if case in COMPARED:
                peers = [[slsqp_best(net[i], each) for i in range(len(net.alpha))] for each in objectives]
                ratio = np.array([solution.value for solution in solutions]) / peers
                ratios = (f"{ratio.min():.4f}", f"{ratio.mean():.4f}")
            unconverged = sum((solution.status != "converged").sum() for solution in solutions)
            yield label, kind, str(len(objectives) * len(net.alpha)), *ratios, str(unconverged), f"{milliseconds:.1f}"
