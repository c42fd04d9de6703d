"""The released ids and tasks keep their numbers, seed for seed. The values come from the releases."""

import json
from pathlib import Path

import numpy as np
import pytest
from cases import keywords

import ee_gym
from ee_baselines import TASKS

RELEASED = json.loads(Path(__file__).with_name("released_numbers.json").read_text())
VARIANTS = {"": {}, "stale": {"csi_delay": 2, "objective": "own_ee"}, "blocks": {"n_blocks": 3, "n_users": 4}}


def simulator_of(case):
    name, _, variant = case.partition(" ")
    return (
        TASKS[name].simulator(3)
        if name in TASKS
        else ee_gym.make_simulator(name, 3, **keywords(name, **VARIANTS[variant]))
    )


def fingerprint(simulator):
    """A weighted mean of everything that two episodes show, each part on its own."""
    size, seen = simulator.interface.action_space.shape[0], []
    for seeds, mask in (([0, 7, 2**61], None), (None, np.array([True, False, True]))):
        simulator.reset(seeds, mask)
        for slot in range(4):
            outcome = simulator.step(1.1 * np.sin(slot + np.arange(3 * size)).reshape(3, size))
            seen.append(
                (simulator.observe(), simulator.observe_agents(), *outcome, *simulator.network.fields().values())
            )
    parts = [np.ravel(part).astype(float) for part in zip(*seen, strict=True)]
    return [float(np.average(part, weights=1 + np.arange(part.size) % 7)) for part in parts]


@pytest.mark.parametrize("case", RELEASED)
def test_a_seed_gives_the_released_numbers(case):
    assert fingerprint(simulator_of(case)) == pytest.approx(RELEASED[case], rel=1e-6, abs=0)
