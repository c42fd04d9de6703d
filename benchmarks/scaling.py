"""How time and memory grow with the batch, the sub-bands and the users."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from samples import drawn
from timing import Work, best_seconds, peak_bytes

import ee_gym
from ee_baselines import centralized, equilibrium

COLUMNS = ("Grown tenfold", "Work", "Time", "Times", "Peak memory", "Times")

# What grows, the scenario, and the smaller and the larger settings.
_CASES: list[tuple[str, str, dict[str, Any], dict[str, Any]]] = [
    ("MassiveMIMO, batch 400 → 4,000", "MassiveMIMO", {"count": 400}, {"count": 4000}),
    ("20 relay networks, N 16 → 160", "Relay", {"count": 20, "n_blocks": 16}, {"count": 20, "n_blocks": 160}),
    ("10 D2D networks, K 10 → 100", "D2D", {"count": 10, "n_users": 10}, {"count": 10, "n_users": 100}),
    ("The same without targets", "D2D", *({"count": 10, "n_users": n, "min_rate": 0.0} for n in (10, 100))),
    (
        "2 cellular networks, K 100 → 1,000, 5 a cell",
        "Cellular",
        *({"count": 2, "n_users": 5 * n, "n_cells": n} for n in (20, 200)),
    ),
]


def measure() -> Iterator[tuple[str, ...]]:
    """Yield rows under `COLUMNS`."""
    jobs: dict[str, Callable[..., Work]] = {"a step": _step, "`centralized`": _centralized, "`equilibrium`": _game}
    for growth, scenario, *sizes in _CASES:
        for name, prepare in jobs.items():
            yield growth, name, *_growth([prepare(scenario, **size) for size in sizes])
    episodes = [functools.partial(_station_episode, n_users) for n_users in (114, 1140)]
    yield "19 base stations, K 114 → 1,140", "building 16 copies and playing 50 slots", *_growth(episodes)


def _growth(works: list[Any]) -> tuple[str, ...]:
    small_s, large_s = best_seconds(works, rounds=3)
    small_mb, large_mb = (peak_bytes(work) / 1e6 for work in works)
    time = f"{small_s * 1e3:.3g} → {large_s * 1e3:.3g} ms", f"{large_s / small_s:.1f}"
    return *time, f"{small_mb:.2g} → {large_mb:.2g} MB", f"{large_mb / small_mb:.1f}"


def _station_episode(n_users: int) -> None:
    simulator = ee_gym.make_simulator("ee_gym/BaseStations-v0", 16, n_users=n_users)
    simulator.reset(range(16))
    for _ in range(50):
        simulator.step(np.ones((16, *simulator.interface.action_space.shape)))
        simulator.observe_agents()


def _step(scenario: str, count: int, **settings: Any) -> Work:
    simulator = ee_gym.make_simulator(f"ee_gym/{scenario}-v0", count, **settings)
    simulator.reset(range(count))
    actions = np.zeros((count, simulator.scenario.n_users * simulator.scenario.n_blocks), np.float32)
    return lambda: (simulator.step(actions), simulator.observe())


def _centralized(scenario: str, **settings: Any) -> Work:
    net = drawn(scenario, **settings)
    return lambda: centralized(net, drop_infeasible_targets=True)


def _game(scenario: str, **settings: Any) -> Work:
    net = drawn(scenario, **settings)
    return lambda: equilibrium(net)
