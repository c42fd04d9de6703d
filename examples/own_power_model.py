"""A power model of your own: an amplifier that is efficient only near saturation, and coding that costs energy."""

import numpy as np

import ee_gym
from ee_baselines import Task, evaluate, make_policy

PEAK_EFFICIENCY, CODING_W_PER_BIT_S = 0.6, 1e-9


def consumed_w(network, powers):  # powers (..., K, N) in W -> (..., K) in W
    amplifier_w = np.sqrt(powers.sum(axis=-1) * network.max_power) / PEAK_EFFICIENCY
    coding_w = CODING_W_PER_BIT_S * network.bandwidth[..., None] * network.rates(powers)
    return network.circuit_power + amplifier_w + coding_w


papers = Task("class-b", "ee_gym/D2D-v0", {"n_users": 4, "episode_length": 10})
task = papers.replace("class-b", power_model=ee_gym.PowerModel("class-b", consumed_w))

for label, believed in ("knows the model", task), ("assumes the paper's", papers):
    result = evaluate(make_policy("algorithm1", believed), task, episodes=5)
    print(f"A solver that {label} scores {result.score:.3f}, at {result.objective / 1e6:.0f} Mbit/J")
