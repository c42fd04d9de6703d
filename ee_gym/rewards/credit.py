"""Credit assignment: from the team's reward to each agent's."""

from collections.abc import Callable, Sequence

import numpy as np

from ee_gym.formulas import Array
from ee_gym.rewards.base import Reward
from ee_gym.slot import Component, Slot
from ee_gym.transmitters.base import Transmitters


class Credit(Component):
    """Its stage sets `agent_rewards`. By itself it pays every agent the team's reward."""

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

    def apply(self, slot: Slot) -> None:
        slot.agent_rewards = self._reward.own_rewards(slot)


class DifferenceCredit(Credit):
    """Each agent is paid the team's reward less that of the slot had it been silent: exactly zero if it was."""

    def apply(self, slot: Slot) -> None:
        if_silent = self.if_silent(slot, lambda tried: tried.reward)
        slot.agent_rewards = (slot.reward[:, None] - if_silent) * (slot.radiated_w > 0)


class OwnShortfallCredit(Credit):
    """Under rate targets: each agent is paid what it adds to the objective, less its own users' part of the penalty.

    A difference reward would instead pay it for letting a virtual queue fill, since only then can it spare a shortfall.
    """

    def apply(self, slot: Slot) -> None:
        added = (slot.objective[:, None] - self.if_silent(slot, lambda tried: tried.objective)) * (slot.radiated_w > 0)
        shortfall = self._transmitters.by_agent(slot.shortfall) / slot.shortfall.shape[1]
        slot.agent_rewards = added / self._reward.scale - self._reward.penalty * shortfall


class InterferenceCredit(Credit):
    """With packets: each agent's own cost, plus a price on the bits that others would have delivered but for it."""

    price_j_per_bit = 0.0

    def apply(self, slot: Slot) -> None:
        if_silent = self.if_silent(slot, lambda tried: tried.delivered_bits.sum(axis=1))
        of_others = slot.delivered_bits.sum(axis=1, keepdims=True) - self._transmitters.by_agent(slot.delivered_bits)
        taken_bits = (if_silent - of_others) * (slot.radiated_w > 0)
        slot.agent_rewards = self._reward.own_rewards(slot) - self.price_j_per_bit * taken_bits / self._reward.scale


class ShortfallInterferenceCredit(OwnShortfallCredit):
    """Under rate targets: an agent also pays for what its interference adds to others' shortfalls and virtual queues.

    It pays a share of the penalty only, since most of a virtual queue is made up in later slots and never overflows.
    """

    penalty_share = 0.3

    def apply(self, slot: Slot) -> None:
        super().apply(slot)
        owed = _owed_by_served_users(slot)
        of_others = owed.sum(axis=1, keepdims=True) - self._transmitters.by_agent(owed)
        added = of_others - self.if_silent(slot, lambda tried: _owed_by_served_users(tried).sum(axis=1))
        slot.agent_rewards -= self.penalty_share * self._reward.penalty * added * (slot.radiated_w > 0) / owed.shape[1]


def _owed_by_served_users(slot: Slot) -> Array:
    """Shortfalls and any virtual queues, in slots. Leaving out the unserved leaves out a silenced agent's users."""
    return (slot.shortfall + getattr(slot, "arrears_slots", 0.0)) * (slot.rates > 0)


_OF_THE_TEAM = {"team": Credit, "difference": DifferenceCredit}
CREDITS_WITH_TARGETS = _OF_THE_TEAM | {"own": OwnShortfallCredit, "interference": ShortfallInterferenceCredit}
CREDITS_WITH_PACKETS = _OF_THE_TEAM | {"own": OwnCredit, "interference": InterferenceCredit}
