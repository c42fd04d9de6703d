"""Transmitters that sleep while they are silent."""

import numpy as np

from ee_gym import formulas
from ee_gym.arrays import Floats, Indices
from ee_gym.compiling import lean_kernel
from ee_gym.formulas import Array
from ee_gym.packing import AMPLIFIER_EFFICIENCY, CIRCUIT_POWER, user_field_at
from ee_gym.slot import Component, Places, Slot
from ee_gym.streams import EpisodeStreams
from ee_gym.traffic.model import Traffic, silent_slot_cost
from ee_gym.traffic.observed import HALF_GAP_SLOTS

_silent_slot_cost, _consumed_power = lean_kernel(silent_slot_cost), lean_kernel(formulas.consumed_power)


class SleepingTransmitters(Component):
    """A power model whose state is how long each transmitter has been silent.

    Attributes:
        silent_slots: (B, A); infinite in the deep sleep that an episode starts in.
    """

    has_state = True

    def __init__(self, n_copies: int, n_transmitters: int) -> None:
        self.silent_slots = np.full((n_copies, n_transmitters), np.inf)

    def commit(self, slot: Slot, slot_number: Indices) -> None:
        self.silent_slots = slot.silent_slots

    def reset(self, copies: Indices, streams: EpisodeStreams) -> None:
        self.silent_slots[copies] = np.inf

    def observe(self, out: Floats, places: Places) -> None:
        _observe(out, self.silent_slots, *places["silent"])


class TerminalSleep(SleepingTransmitters):
    """A user that sends consumes as in `CircuitPower`. A silent gap costs what its cheapest kind of sleep does."""

    def __init__(self, traffic: Traffic, slot_s: float, n_copies: int, n_users: int) -> None:
        super().__init__(n_copies, n_users)
        self.modes = traffic.sleep_modes(slot_s)

    def apply(self, slot: Slot) -> None:
        slot.consumed_w, slot.silent_slots = np.empty(slot.rates.shape), np.empty(slot.rates.shape)
        fill_terminal_power(
            slot.consumed_w, slot.silent_slots, slot.radiated_w, self.silent_slots, slot.rows, self.modes
        )


@lean_kernel
def terminal_power_w(
    radiated_w: float, silent_slots: float, circuit_w: float, efficiency: float, modes: Array
) -> float:
    """What one user consumes in a slot, awake or asleep."""
    if radiated_w > 0:
        return _consumed_power(radiated_w, circuit_w, efficiency)
    return _silent_slot_cost(modes, silent_slots) * circuit_w


@lean_kernel
def fill_terminal_power(
    consumed_w: Array, after: Array, radiated_w: Array, silent_slots: Array, rows: Array, modes: Array
) -> None:
    """The kernel of `TerminalSleep`."""
    size, n_users = radiated_w.shape
    for at in range(size):
        row, gaps = rows[at % len(rows)], silent_slots[at % len(rows)]
        circuit_w = row[user_field_at(CIRCUIT_POWER, len(row), n_users) :]
        efficiency = row[user_field_at(AMPLIFIER_EFFICIENCY, len(row), n_users) :]
        for k in range(n_users):
            consumed_w[at, k] = terminal_power_w(radiated_w[at, k], gaps[k], circuit_w[k], efficiency[k], modes)
            after[at, k] = 0.0 if radiated_w[at, k] > 0 else gaps[k] + 1


@lean_kernel
def _observe(out: Floats, silent_slots: Array, first_column: int, agent_step: int) -> None:
    for copy in range(len(silent_slots)):
        for k in range(silent_slots.shape[1]):
            out[copy, first_column + k * agent_step] = 1 - HALF_GAP_SLOTS / (silent_slots[copy, k] + HALF_GAP_SLOTS)
