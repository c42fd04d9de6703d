"""A v0 id keeps its numbers. If one of these moves, published scores and trained agents move too: make a v1."""

import numpy as np
import pytest
from cases import IDS, keywords

import ee_gym

# Weighted means of the central observations, the agents' observations and the rewards.
PINNED = {
    "ee_gym/MassiveMIMO-v0": [0.43824931, -0.00882409, -3.0711094],
    "ee_gym/MultiCell-v0": [0.18930052, 0.24226937, -2.73403289],
    "ee_gym/Relay-v0": [-0.10144357, -0.50752777, -0.28266514],
    "ee_gym/D2D-v0": [-0.22072952, -0.77242727, -2.63590338],
    "ee_gym/Replay-v0": [0.09317868, 0.00665672, -1.61330161],
    "ee_gym/Cellular-v0": [0.14473783, -0.22849209, 0.19457287],
    "ee_gym/CellFree-v0": [-0.31601231, -0.52756131, 0.17740155],
    "ee_gym/RadioMap-v0": [-0.86138517, 0.06088115, 0.44858057],
}


def fingerprint(env_id):
    simulator = ee_gym.make_simulator(env_id, 2, **keywords(env_id, csi_delay=1))
    size = simulator.interface.action_space.shape[0]
    seen = []
    for seeds in ([0, 2**40], None):
        simulator.reset(seeds)
        for slot in range(3):
            reward = simulator.step(np.sin(slot + np.arange(2 * size)).reshape(2, size)).reward
            seen.append((simulator.observe(), simulator.observe_agents(), reward))
    parts = [np.ravel(part).astype(float) for part in zip(*seen, strict=True)]
    return [np.average(part, weights=1 + np.arange(part.size) % 7) for part in parts]


@pytest.mark.parametrize("env_id", IDS)
def test_a_seed_gives_the_published_numbers(env_id):
    assert fingerprint(env_id) == pytest.approx(PINNED[env_id], abs=1e-6)
