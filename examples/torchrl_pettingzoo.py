"""Roll out a network that all users share, through TorchRL's PettingZoo wrapper."""

from typing import Any

import torch
from pettingzoo.utils import BaseParallelWrapper
from tensordict.nn import TensorDictModule
from torchrl.envs import PettingZooWrapper, check_env_specs
from torchrl.modules import MultiAgentMLP

import ee_gym


class KeepCost(BaseParallelWrapper):
    """Optional, for constrained RL. TorchRL keeps only the info keys that a reset has, and a reset has none."""

    def reset(self, seed: int | None = None, options: Any = None) -> Any:
        observations, infos = super().reset(seed, options)
        return observations, {agent: {"cost": 0.0} for agent in infos}

    def step(self, actions: Any) -> Any:
        *outcome, infos = super().step(actions)
        return *outcome, {agent: {"cost": info["cost"]} for agent, info in infos.items()}


# The agents user_0, user_1, … become the group "user". "state" is the central observation, for a critic.
agents = KeepCost(ee_gym.parallel_env("ee_gym/Relay-v0"))
env = PettingZooWrapper(agents, return_state=True, categorical_actions=False, seed=0)
check_env_specs(env)

torch.manual_seed(0)
n_users, n_inputs = env.observation_spec["user", "observation"].shape
n_blocks = env.full_action_spec["user", "action"].shape[-1]
network = MultiAgentMLP(n_inputs, n_blocks, n_users, centralized=False, share_params=True, depth=2, num_cells=64)
actor = TensorDictModule(
    torch.nn.Sequential(network, torch.nn.Tanh()), in_keys=[("user", "observation")], out_keys=[("user", "action")]
)

env.set_seed(0)
with torch.no_grad():
    rollout = env.rollout(max_steps=1000, policy=actor)  # it stops where the episode is truncated
users = rollout["next", "user"]
print(f"{len(rollout)} slots, mean reward {users['reward'].mean():.3f}, mean cost {users['info', 'cost'].mean():.3f}")
