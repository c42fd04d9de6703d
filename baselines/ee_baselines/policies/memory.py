"""What a policy remembers of an episode: running means, carried in `predict`'s `state`."""

from abc import abstractmethod
from typing import Any

import numpy as np

from ee_baselines.policies.base import BuiltInPolicy, Rows
from ee_gym.formulas import Array


class Memory:
    """One slot's access to a state of shape (rows, 1 + F): the slots seen, and the means so far."""

    def __init__(self, state: Any, episode_start: Any) -> None:
        self.state, self._episode_start = state, episode_start

    def means(self, values: Array, least_step: Any = 0.0) -> Array:
        """Take in this slot's values (rows, …), and return their means. With a `least_step`, old slots fade."""
        flat = values.reshape(len(values), -1)
        state = np.zeros((len(flat), 1 + flat.shape[1])) if self.state is None else np.array(self.state)
        if self._episode_start is not None:
            state[np.reshape(self._episode_start, -1).astype(bool)] = 0.0
        state[:, 0] += 1
        means = state[:, 1:].reshape(values.shape)
        step = np.maximum(1 / state[:, 0].reshape(-1, *[1] * (values.ndim - 1)), least_step)
        means = means + step * (values - means)
        state[:, 1:], self.state = means.reshape(flat.shape), state
        return means

    def clear(self, rows: Any) -> None:
        """Let the rows of a mask start anew."""
        if self.state is not None:
            self.state[rows] = 0.0


class RememberingPolicy(BuiltInPolicy):
    """A policy with a `Memory`. Pass the `state` that it returns to its next call, or it starts anew."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Rows, Any]:
        """Return the actions for one observation or a batch, and the next state."""
        memory = Memory(state, episode_start)
        actions = self.act(self.rows_of(observation), memory)
        return actions.reshape(*np.shape(observation)[:-1], -1), memory.state

    @abstractmethod
    def act(self, observations: Rows, memory: Any = None) -> Rows:
        """Return the actions for rows of observations."""
