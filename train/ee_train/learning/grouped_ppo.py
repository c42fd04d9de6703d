"""PPO for γ = 0 that scores several actions on each slot.

The reward differs far more between networks than between actions, and a critic cannot learn it precisely enough
to cancel that. The mean reward of other actions on the very same slot cancels it exactly, and they cost no further
pass through the network. Only the rollouts differ from SB3's PPO: the update is SB3's own.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.type_aliases import RolloutBufferSamples
from torch import Tensor

from ee_gym.limits import check_entries


class _Groups:
    """The part of SB3's rollout buffer that PPO's update reads, with G actions for each observation."""

    def __init__(self, slots: list[tuple[Tensor, ...]]) -> None:
        self.observations, self.actions, self.log_densities, rewards = map(torch.cat, zip(*slots, strict=True))
        baselines = rewards.mean(1)
        self.advantages = rewards - baselines[:, None]
        self.values, self.returns = baselines.numpy(), rewards[:, 0].numpy()  # for SB3's explained variance

    def get(self, batch_size: int) -> Iterator[RolloutBufferSamples]:
        for rows in torch.randperm(len(self.observations)).split(batch_size):
            no_critic = torch.zeros(len(rows))
            yield RolloutBufferSamples(
                observations=self.observations[rows],
                actions=self.actions[rows],
                old_values=no_critic,
                old_log_prob=self.log_densities[rows],
                advantages=self.advantages[rows],
                returns=no_critic,
            )


class GroupedPPO(PPO):
    """PPO with a `PowerPolicy` on one of our VecEnvs. Of each slot's actions the first is played."""

    policy: Any

    def collect_rollouts(self, env: Any, callback: Any, rollout_buffer: Any, n_rollout_steps: int) -> bool:
        n_pairs = self.policy.recipe.actions_per_slot // 2
        n_entries = 2 * n_pairs * n_rollout_steps * env.num_envs * env.action_space.shape[0]
        check_entries("A rollout of copies × rollout_slots × actions_per_slot × K × N", n_entries)
        callback.on_rollout_start()
        slots: list[tuple[Tensor, ...]] = []
        for _ in range(n_rollout_steps):
            observations = torch.as_tensor(self._last_obs)
            with torch.no_grad():
                means = self.policy.mean_actions(observations)
                noise = torch.randn(n_pairs, *means.shape) * self.policy.log_std.exp()
                tried = torch.cat([means + noise, means - noise])
                actions = tried.transpose(0, 1)
                log_densities = self.policy.log_density(actions, means)
            rewards = torch.as_tensor(env.preview_rewards(tried.numpy()).astype(np.float32))
            slots.append((observations, actions, log_densities, rewards.T))
            self._last_obs = env.step(tried[0].numpy())[0]
            self.num_timesteps += env.num_envs
            if not callback.on_step():
                return False
        self.rollout_buffer = _Groups(slots)  # type: ignore[assignment]
        callback.on_rollout_end()
        return True
