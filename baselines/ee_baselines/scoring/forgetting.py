"""Keeping a policy's memory from passing from one group of episodes to the next.

Whatever holds the memory, it shows in one way: the first group, played again, gets other powers.
What a policy notes only once fits that group, and shows when its episodes change places.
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
        if not examine or self.failed or (is_first and self._repeats(shift=1)):
            return
        if not self._repeats():
            self._remembers = self._repeats(memory=True)
            self.failed = not (self._remembers and is_first)
        elif is_first and not self._draws():  # so it is not chance that ties an action to its place
            self._remembers = self._repeats(memory=True, shift=1)
        if self._remembers:
            self._start.restore(generators=False)

    def _draws(self) -> bool:
        return hasattr(self._player.policy, "reseed") or not self._repeats(generators=False)

    def _repeats(self, *, memory: bool = False, generators: bool = True, shift: int = 0) -> bool:
        """Play the first group again, with the memory and generators that it had if asked, each `shift` places on."""
        player, now = self._player, Snapshot(*self._player.stateful_parts)
        self._start.restore(memory=memory, generators=generators)
        places = np.roll(range(len(self._seeds)), shift)
        seeds = [self._seeds[place] for place in places]
        try:
            with contextlib.closing(player.slots(player.simulator(len(seeds)), seeds, [])) as slots:
                pairs = zip(slots, self._powers_w, strict=True)
                return all(np.allclose(slot[1].powers, powers_w[places], _ROUNDING, 0) for slot, powers_w in pairs)
        except PolicyError:  # as from a memory of another batch's size
            return False
        finally:
            now.restore()
