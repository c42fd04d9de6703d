"""Wrap the multi-agent environment for RLlib, check it, and play an episode. This starts no Ray cluster."""

from typing import Any

from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.rllib.utils.pre_checks.env import check_multiagent_environments

import ee_gym


def make_env(config: dict[str, Any]) -> ParallelPettingZooEnv:
    """The creator for `ray.tune.register_env`; RLlib passes its `env_config`."""
    return ParallelPettingZooEnv(ee_gym.parallel_env("ee_gym/D2D-v0", **config))


env = make_env({"n_users": 4, "objective": "own_ee"})
check_multiagent_environments(env)

env.reset(seed=0)
returns, done = dict.fromkeys(sorted(env.possible_agents), 0.0), False
while not done:
    actions = {agent: env.get_action_space(agent).high / 2 for agent in env.possible_agents}
    observations, rewards, terminated, truncated, infos = env.step(actions)
    returns = {agent: total + rewards[agent] for agent, total in returns.items()}
    done = terminated["__all__"] or truncated["__all__"]
print({agent: round(total, 2) for agent, total in returns.items()})
