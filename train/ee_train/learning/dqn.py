"""What SB3's DQN needs to train one policy for many links."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3 import DQN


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
