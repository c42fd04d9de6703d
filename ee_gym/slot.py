"""What the stages of a step hand to one another, and what a stage is."""

from typing import Any

import numpy as np

from ee_gym.arrays import Floats, Indices
from ee_gym.formulas import Array
from ee_gym.packing import RATE_WEIGHTS, WEIGHTS, user_columns
from ee_gym.streams import EpisodeStreams

Places = dict[str, tuple[int, int]]  # {entry: (the first agent's column, the step to the next agent's)}


class Slot:
    """One slot of B copies with K users and A transmitters, filled in stage by stage.

    A leading axis of T·B holds T tries on each copy, and entry i belongs to copy i mod B. Kernels index the copies'
    rows and state that way, so a preview or a difference reward runs through the same stages as a step.

    Attributes:
        rows: (B, width), the true channels and the users' settings.
        serving: (B, K) or (1, K), the transmitter of each user.
        powers: (T·B, K, N), W.
        rates: (T·B, K), bit/s/Hz.
        radiated_w, consumed_w: (T·B, A).
        silent_slots: (T·B, A), the length of each transmitter's silence after the slot, if it can sleep.
        shortfall, cost: (T·B, K), each user's violation of its QoS constraint, and (T·B,) their mean.
        arrears_slots: (T·B, K), the virtual queues after the slot, under average-rate targets.
        delivered_bits, lost_bits, delay_bit_s: (T·B, K), with packets.
        energy_j, cost_j: (T·B, A), with packets. The cost adds the price of the bits that a transmitter's users lost.
        ee, gee: (T·B, K) and (T·B,), bit/J.
        objective, reward: (T·B,).
        agent_rewards: (T·B, A).
        outputs: what the components add to an `Outcome`.
    """

    radiated_w: Array
    consumed_w: Array
    silent_slots: Array
    shortfall: Array
    cost: Array
    arrears_slots: Array
    delivered_bits: Array
    lost_bits: Array
    delay_bit_s: Array
    energy_j: Array
    cost_j: Array
    ee: Array
    gee: Array
    objective: Array
    reward: Array
    agent_rewards: Array

    def __init__(self, rows: Array, serving: Indices, powers: Any, rates: Array, radiated_w: Array) -> None:
        self.rows, self.serving, self._powers, self.rates, self.radiated_w = rows, serving, powers, rates, radiated_w
        self.outputs: dict[str, Any] = {}

    @property
    def powers(self) -> Array:
        """Tries give a function in their place, since few stages need more than the radiated totals."""
        return self._powers() if callable(self._powers) else self._powers

    @property
    def weights(self) -> Array:
        """(T·B, K), of the users' energy efficiencies."""
        return self.for_each_try(self.rows[:, user_columns(WEIGHTS, self.rates.shape[1])])

    @property
    def rate_weights(self) -> Array:
        """(T·B, K), of the users' rates."""
        return self.for_each_try(self.rows[:, user_columns(RATE_WEIGHTS, self.rates.shape[1])])

    def for_each_try(self, values: Array) -> Array:
        """Repeat (B, K) as (T·B, K)."""
        return values if len(values) == len(self.rates) else np.tile(values, (len(self.rates) // len(values), 1))


class Component:
    """A stage of the step, with its own settings, state, observation entries and outputs. Only `apply` is needed."""

    has_state = False  # the other methods are called only if it has

    def apply(self, slot: Slot) -> None:
        """Fill in this stage's fields of the slot, and change nothing else: it may be a try, or a later stage fail."""
        raise NotImplementedError

    def add_outputs(self, slot: Slot) -> None:
        """Add to `slot.outputs`, once all stages have been applied."""

    def commit(self, slot: Slot, slot_number: Indices) -> None:
        """Move the state on, since this slot was played. `slot_number` (B,) is its place in each episode."""

    def reset(self, copies: Indices, streams: EpisodeStreams) -> None:
        """Start new episodes in `copies`."""

    def observe(self, out: Floats, places: Places) -> None:
        """Write this component's entries into the observations (B, width)."""
