"""Keeping a policy's memory from passing from one group of episodes to the next.

Whatever holds the memory, it shows in one way: the first group, played again after other episodes, gets other powers.
"""

import contextlib
from collections.abc import Iterator

import numpy as np

from ee_baselines.policies import PolicyError
from ee_baselines.scoring.player import Player, Slot
from ee_baselines.scoring.snapshot import Snapshot
from ee_gym.formulas import Array

UNREPEATABLE = (
    "The policy does not repeat its actions on the same episodes. Either it keeps a memory that scoring cannot clear, "
    "which then passes from one group of episodes to the next, or it draws unseeded random numbers. Give it a "
    "reset() that forgets, or a reseed(seeds)."
)
_ROUNDING = 1e-3  # of a power; a GPU does not repeat its last digits


class Forgetting:
    """Watches the first group, and puts back what the policy has remembered wherever that would move an action.

    Random generators run on, and a policy that only keeps a log is left alone.

    Attributes:
        failed: whether memory may have passed all the same.
    """

    def __init__(self, player: Player) -> None:
        self._player, self._start = player, Snapshot(*player.stateful_parts)
        self._seeds: list[int] = []
        self._powers_w: list[Array] = []
        self._remembers = self.failed = False

    def watch(self, slots: Iterator[Slot], seeds: list[int]) -> Iterator[Slot]:
        """Pass on a group's slots."""
        is_first, self._seeds = not self._seeds, self._seeds or seeds
        for slot in slots:
            if is_first:
                self._powers_w.append(slot[1].powers.copy())
            yield slot

    def after_group(self, *, examine: bool, is_first: bool) -> None:
        """Clear the memory, if it is known to matter. With `examine`, find out first."""
        if self._remembers:
            self._start.restore(generators=False)
        if not examine or self.failed or self._repeats(memory=False, after_others=is_first):
            return
        self._remembers = self._repeats(memory=True)
        if self._remembers:
            self.failed = not is_first
            self._start.restore(generators=False)
        else:  # it may only be that the policy cannot be put back, and has no need to be
            self.failed = not (is_first and self._repeats(memory=False))

    def _repeats(self, *, memory: bool, after_others: bool = False) -> bool:
        """Play the first group again from the generators that it had, and with `memory` from its memory too.

        With `after_others` the policy starts anew on other episodes, since what it notes only once fits its first.
        """
        player, now = self._player, Snapshot(*self._player.stateful_parts)
        simulator = player.simulator(len(self._seeds))
        try:
            if after_others:
                self._start.restore()
                for _ in player.slots(simulator, [seed + len(self._seeds) for seed in self._seeds], []):
                    pass
            self._start.restore(memory=memory)
            with contextlib.closing(player.slots(simulator, self._seeds, [])) as slots:
                pairs = zip(slots, self._powers_w, strict=True)
                return all(np.allclose(slot[1].powers, powers_w, _ROUNDING, 0) for slot, powers_w in pairs)
        except PolicyError:  # as from a memory of another batch's size
            return False
        finally:
            now.restore()
