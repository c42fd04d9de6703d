"""An objective of your own: the network's throughput less a charge for the energy that it takes."""

import gymnasium

import ee_gym
from ee_baselines import Task, centralized, evaluate

RATE_PER_WATT = 100.0


def net_rate(network, powers):  # powers (..., K, N) in W -> (...)
    return network.rates(powers).sum(axis=-1) - RATE_PER_WATT * network.consumed_power(powers).sum(axis=-1)


mine = ee_gym.Objective("net-rate", net_rate, unit="bit/s/Hz")
settings = {"n_users": 4, "episode_length": 10}

env = gymnasium.make("ee_gym/D2D-v0", objective=mine, credit="difference", **settings)
env.reset(seed=0)
best = centralized(env.unwrapped.network, mine)
info = env.step(env.unwrapped.action_for(best.powers))[4]
print(f"The solver expects {best.value:.2f} {mine.unit}, and the environment pays {info['objective']:.2f}.")

task = Task("net-rate", "ee_gym/D2D-v0", settings, objective=mine)
for policy in ("algorithm1", "guarded"):
    print(f"{policy} scores {evaluate(policy, task, episodes=5).score:.3f}")
