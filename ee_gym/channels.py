"""The channels of B copies through time: drops, Gauss–Markov fading and the delayed view. No action reaches here."""

import math
import secrets
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError, check_integer, check_number
from ee_gym.formulas import Array
from ee_gym.limits import check_entries, check_size
from ee_gym.packing import row_slices, width
from ee_gym.scenario import Drop, Scenario, Slots
from ee_gym.streams import Streams, Words, blend_normals, branch, seed_key

MAX_CSI_DELAY = 10_000
_ONE_SLOT = np.ones((), np.int64)  # adds faster than a Python number
_PART_STD = math.sqrt(0.5)  # of the real and of the imaginary part of CN(0, 1)


class Channels:
    """Fading h follows h' = ρ h + √(1 − ρ²) w from its stationary law.

    Each episode has its own streams, set by the seed and the number of resets since. So it does not depend on
    how long earlier episodes ran, and the true channels do not depend on `csi_delay`.

    Attributes:
        rows: the true networks, packed. It is replaced, never written to.
        slot: (B,), slots since each copy's reset.
        drop: each copy's drop.
    """

    def __init__(self, scenario: Scenario, n_copies: int, csi_delay: int, *, with_targets: bool = True) -> None:
        check_size(scenario.n_users, scenario.n_blocks, n_copies)
        csi_delay = check_integer("csi_delay", csi_delay, 0, MAX_CSI_DELAY)
        self.scenario, self.csi_delay = scenario, csi_delay
        self._fading_shape = tuple(scenario.fading_shape)
        n_parts, row_width = 2 * math.prod(self._fading_shape), width(row_slices(scenario.n_users, scenario.n_blocks))
        check_entries(f"The fading of {n_copies} copies, each {self._fading_shape},", n_copies * n_parts)
        check_entries(f"A batch of {n_copies} networks", n_copies * row_width)
        check_entries(f"csi_delay={csi_delay} with {n_copies} copies", csi_delay * n_copies * row_width)
        correlation = scenario.fading_correlation() if scenario.correlation is None else scenario.correlation
        self._keep = check_number("correlation", correlation, -1, 1)
        self._fresh = _PART_STD * math.sqrt(1 - self._keep**2)
        self._cleared = None if with_targets else row_slices(scenario.n_users, scenario.n_blocks)["min_rate"][0]

        self._keys, self._episodes, self._states = (np.zeros(n_copies, dtype=np.uint64) for _ in range(3))
        self._fading = np.zeros((n_copies, n_parts), dtype=np.float32)
        self._past, self._oldest = np.empty((csi_delay, n_copies, row_width)), 0
        self.rows, self.slot = np.empty((0, row_width)), np.zeros(n_copies, dtype=np.int64)
        self.drop: Drop = {}

    @property
    def started(self) -> bool:
        """Whether there has been a reset."""
        return len(self.rows) > 0

    @property
    def observed_rows(self) -> Array:
        """The networks of `csi_delay` slots ago."""
        return self._past[self._oldest] if self.csi_delay else self.rows

    def reset(self, copies: NDArray[np.intp], seeds: Sequence[int | None]) -> Words:
        """Start new episodes in `copies`, with one seed or None for each. Return one more stream of each episode."""
        keys, episodes = self._keys[copies], self._episodes[copies] + np.uint64(1)
        for place, seed in enumerate(seeds):
            if seed is not None or not self.started:
                keys[place], episodes[place] = seed_key(secrets.randbits(64) if seed is None else seed), 0
        streams = branch(branch(keys, episodes), np.arange(4, dtype=np.uint64)[:, None])
        drop_states, states, past_states, spare_states = streams

        drop = self._draw_drop(drop_states)
        fading, slot = np.zeros((len(copies), self._fading.shape[1]), np.float32), np.zeros(len(copies), np.int64)
        blend_normals(states, fading, 0.0, _PART_STD)
        rows = self._rows(drop, fading, slot)
        # The process is reversible, so the past is the same walk from slot 0 on a stream of its own.
        earlier = fading.copy()
        for age in range(1, self.csi_delay + 1):
            blend_normals(past_states, earlier, self._keep, self._fresh)
            self._past[(self._oldest - age) % self.csi_delay, copies] = self._rows(drop, earlier, slot - age)

        self._keys[copies], self._episodes[copies], self._states[copies] = keys, episodes, states
        self._fading[copies], self.slot[copies] = fading, 0
        if len(copies) == len(self.slot):
            self.rows, self.drop = rows, drop
            return spare_states
        self.rows = self.rows.copy()
        self.rows[copies] = rows
        for name, values in drop.items():
            self.drop[name][copies] = values
        return spare_states

    def advance(self) -> None:
        """Move every copy on by one slot."""
        if self.csi_delay:
            self._past[self._oldest] = self.rows
            self._oldest = (self._oldest + 1) % self.csi_delay
        if self._keep != 1:
            blend_normals(self._states, self._fading, self._keep, self._fresh)
        self.slot += _ONE_SLOT
        self.rows = self._rows(self.drop, self._fading, self.slot)

    def _draw_drop(self, states: Words) -> Drop:
        drop, name = self.scenario.drop(Streams(states)), type(self.scenario).__name__
        if not isinstance(drop, dict):
            raise InputError(f"{name}.drop must return a dict of arrays, got {type(drop).__name__}.")
        arrays = {key: np.array(values, order="C") for key, values in drop.items()}
        for key, values in arrays.items():
            if values.shape[:1] != states.shape:
                raise InputError(
                    f"{name}.drop must give {key!r} a leading axis of {len(states)} copies, got shape {values.shape}."
                )
        return arrays

    def _rows(self, drop: Drop, parts: NDArray[np.float32], slot: Slots) -> Array:
        fading = parts.view(np.complex64).reshape((len(slot), *self._fading_shape))
        rows = self.scenario.packed_networks(drop, fading, slot)
        if self._cleared:
            rows[:, self._cleared] = 0.0
        return rows
