"""What the simulator asks of the transmitters."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from ee_gym.channel.channel import NewEpisodes
from ee_gym.formulas import Array
from ee_gym.network import Network
from ee_gym.slot import Slot

_NUMBERS_IN_CACHE = 2**14  # of one array, so that all of a slot's stay in the processor's cache


def groups_of(n_transmitters: int, numbers_a_try: int) -> list[range]:
    """Cut the transmitters into groups whose tries are worked out together."""
    size = max(1, _NUMBERS_IN_CACHE // numbers_a_try)
    return [range(first, min(first + size, n_transmitters)) for first in range(0, n_transmitters, size)]


class Transmitters(ABC):
    """The A transmitters that serve the K users. They are the agents.

    Attributes:
        last_powers: (B, K, N), those of the last slot in W; zero after a reset.
    """

    def __init__(self, n_copies: int, n_users: int, n_blocks: int) -> None:
        self.n_users, self.n_blocks = n_users, n_blocks
        self.last_powers = np.zeros((n_copies, n_users, n_blocks))

    @abstractmethod
    def transmit(self, actions: Array, rows: Array) -> Slot:
        """Begin a slot with the powers and rates that actions (T·B, …) give. A bad action raises."""

    @abstractmethod
    def tries(self, rows: Array, played_w: Array, tried_w: Array) -> Iterator[Slot]:
        """For each of `tried_w` (G, T·B, K, N), yield A·T tries: in the a-th, transmitter a alone sends that.

        They come in order, in as many slots as `groups_of` the transmitters.
        """

    @abstractmethod
    def network(self, rows: Array, copy: int | slice = slice(None)) -> Network:
        """The K-user networks of the copies' rows, or that of one copy."""

    @abstractmethod
    def by_agent(self, values: Array) -> Array:
        """Sum the users' values (T·B, K, …) over each transmitter's users."""

    @abstractmethod
    def action_for(self, powers_w: Any, rows: Array) -> Any:
        """The central action that plays powers (…, K, N) in W in the next slot."""

    def network_of_tries(self, slot: Slot) -> tuple[Network, Array]:
        """A slot's networks (B,) and its powers (B, K, N), or for several tries (T, B, K, N)."""
        network, powers = self.network(slot.rows), slot.powers
        return network, powers if len(powers) == len(slot.rows) else powers.reshape(-1, *network.alpha.shape)

    def commit(self, slot: Slot) -> None:
        """Remember a slot that was played."""
        self.last_powers[...] = slot.powers

    def reset(self, new: NewEpisodes) -> None:
        """Start new episodes."""
        self.last_powers[new.copies] = 0.0
