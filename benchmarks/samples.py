"""Independent networks from the scenarios."""

from typing import Any

import ee_gym
from ee_baselines import is_feasible


def drawn(scenario: str, count: int, **settings: Any) -> ee_gym.Network:
    """The first slot of `count` episodes."""
    simulator = ee_gym.make_simulator(f"ee_gym/{scenario}-v0", count, **settings)
    simulator.reset(range(count))
    return simulator.network


def feasible(scenario: str, count: int, **settings: Any) -> ee_gym.Network:
    """Those of `drawn` whose targets can be met: refusing a network is too cheap to count as solving it."""
    net = drawn(scenario, count, **settings)
    return net[is_feasible(net)]
