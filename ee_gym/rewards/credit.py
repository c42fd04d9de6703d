"""Credit assignment: from the team's reward to each agent's."""

from collections.abc import Callable, Sequence

import numpy as np

from ee_gym.formulas import Array
from ee_gym.rewards.base import Reward
from ee_gym.slot import Component, Slot
from ee_gym.transmitters.base import Transmitters


class Credit(Component):
    """Its stage sets `agent_rewards`. By itself it pays every agent the team's reward."""

    is_own = False  # whether an agent is charged for its own users' shortfall alone

    def __init__(self, transmitters: Transmitters, stages: Sequence[Component], reward: Reward) -> None:
        self._transmitters, self._stages, self._reward = transmitters, stages, reward

    def apply(self, slot: Slot) -> None:
        slot.agent_rewards = np.empty(slot.radiated_w.shape)
        slot.agent_rewards.T[...] = slot.reward

    def of_tries(self, rows: Array, played_w: Array, tried_w: Array, read: Callable[[Slot], Array]) -> Array:
        """Take the transmitters' `tries` through the stages, and return what `read` finds in each, (T·B, A, G)."""
        found = []
        for tried in self._transmitters.tries(rows, played_w, tried_w):
            for stage in self._stages:
                stage.apply(tried)
            found.append(read(tried))
        return np.ascontiguousarray(np.concatenate(found).reshape(len(tried_w), -1, len(played_w)).T)

    def if_silent(self, slot: Slot, read: Callable[[Slot], Array]) -> Array:
        """The same, (T·B, A), for the tries in which each agent in turn is silent."""
        return self.of_tries(slot.rows, slot.powers, np.zeros((1, *slot.powers.shape)), read)[..., 0]


class OwnCredit(Credit):
    """Each agent is paid for its own users and its own energy."""

    is_own = True

    def apply(self, slot: Slot) -> None:
        slot.agent_rewards = self._reward.own_rewards(slot)


class DifferenceCredit(Credit):
    """Each agent is paid the team's reward less that of the slot had it been silent: exactly zero if it was."""

    def apply(self, slot: Slot) -> None:
        if_silent = self.if_silent(slot, lambda tried: tried.reward)
        slot.agent_rewards = (slot.reward[:, None] - if_silent) * (slot.radiated_w > 0)


CREDITS = {"team": Credit, "difference": DifferenceCredit}
