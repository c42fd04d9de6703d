"""What the built-in policies share."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_baselines.tasks import Task
from ee_gym.errors import InputError

Rows = NDArray[np.float32]


class BuiltInPolicy(ABC):
    """A built-in policy. It holds the task's interface, which has constants only and no channel."""

    ships_with_ee_gym = True  # scoring need not watch its encoding, or look for hidden memory
    tuned_on: str | None = None

    def __init__(self, task: Task) -> None:
        self.interface = task.interface
        self.central = task.control == "central"
        self._warm = False

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Rows, Any]:
        """Return the actions for one observation or a batch, and `state` unchanged."""
        return self.act(self.rows_of(observation)).reshape(*np.shape(observation)[:-1], -1), state

    def rows_of(self, observation: Any) -> Rows:
        """Check one observation or a batch, and return it as rows."""
        observation = np.asarray(observation, dtype=np.float32)
        (width,) = (self.interface.observation_space if self.central else self.interface.agent_observation_space).shape
        if observation.shape[-1:] != (width,):
            raise InputError(f"An observation on this task has {width} entries, got shape {observation.shape}.")
        if not np.isfinite(observation).all():
            raise InputError("The observation holds NaN or an infinity.")
        return observation.reshape(-1, width)

    def warm_up(self, observation: Any) -> None:
        """Compile or load the kernels, so that the time per decision leaves that out."""
        if not self._warm:
            self.predict(observation)
            self._warm = True

    def agent_rows(self, observations: Rows) -> Rows:
        """Return the users' own observations, cut from central ones if that is what the policy gets."""
        return self.interface.agents_from(observations) if self.central else observations

    @abstractmethod
    def act(self, observations: Rows) -> Rows:
        """Return the actions for rows of observations."""
