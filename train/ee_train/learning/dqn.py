"""What SB3's DQN needs to train one policy for many links."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3 import DQN

from ee_train.learning.per_link.credit import contributions
from ee_train.learning.vec_env import TaskVecEnv


class RowwiseDQN(DQN):
    """SB3's DQN explores in all its environments or in none. Here they are links, which must explore one by one."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[NDArray[Any], Any]:
        actions, state = self.policy.predict(observation, state, episode_start, deterministic=True)
        if deterministic:
            return actions, state
        n_levels = int(self.action_space.n)  # type: ignore[attr-defined]
        explores = np.random.random(actions.shape) < self.exploration_rate  # noqa: NPY002 (the stream that SB3 seeds)
        return np.where(explores, np.random.randint(n_levels, size=actions.shape), actions), state  # noqa: NPY002


class ContributionVecEnv(TaskVecEnv):
    """Pays each link what it adds to the team's objective, over the reward scale of one link."""

    def step_wait(self) -> tuple[NDArray[np.float32], NDArray[np.float32], NDArray[np.bool_], list[dict[str, Any]]]:
        net, simulator = self.simulator.network, self.simulator
        observations, _, dones, infos = super().step_wait()
        added = contributions(net, simulator.interface.objective, self.outcome.powers, self.outcome.powers[None])
        return observations, (added.ravel() * net.n_users / simulator.reward_scale).astype(np.float32), dones, infos
