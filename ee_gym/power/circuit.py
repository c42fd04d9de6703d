"""Power models without sleep: the paper's, with an amplifier and circuits that are always on, or a user's own."""

import numpy as np

from ee_gym import formulas
from ee_gym.compiling import compiled, lean_kernel
from ee_gym.formulas import Array
from ee_gym.packing import AMPLIFIER_EFFICIENCY, CIRCUIT_POWER, user_field_at
from ee_gym.power.custom import PowerModel
from ee_gym.slot import Component, Slot
from ee_gym.transmitters.base import Transmitters

_consumed_power = compiled(formulas.consumed_power)


class CircuitPower(Component):
    """A user consumes its transmit power over its amplifier's efficiency, plus its circuit power."""

    def apply(self, slot: Slot) -> None:
        slot.consumed_w = np.empty(slot.radiated_w.shape)
        fill_circuit_power(slot.consumed_w, slot.radiated_w, slot.rows)


class CustomPower(Component):
    """A user's `PowerModel`, as a stage."""

    def __init__(self, model: PowerModel, transmitters: Transmitters) -> None:
        self._model, self._transmitters = model, transmitters

    def apply(self, slot: Slot) -> None:
        slot.consumed_w = self._model(*self._transmitters.network_of_tries(slot)).reshape(slot.rates.shape)


@lean_kernel
def fill_circuit_power(consumed_w: Array, radiated_w: Array, rows: Array) -> None:
    """The kernel of `CircuitPower`."""
    size, n_users = radiated_w.shape
    for at in range(size):
        row = rows[at % len(rows)]
        circuit_w = row[user_field_at(CIRCUIT_POWER, len(row), n_users) :]
        efficiency = row[user_field_at(AMPLIFIER_EFFICIENCY, len(row), n_users) :]
        for k in range(n_users):
            consumed_w[at, k] = _consumed_power(radiated_w[at, k], circuit_w[k], efficiency[k])
