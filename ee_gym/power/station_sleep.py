"""Base stations that draw power by their load, and sleep while they are silent."""

import math

import numpy as np
from numpy.typing import NDArray

from ee_gym.compiling import lean_kernel
from ee_gym.formulas import Array
from ee_gym.power.sleep import SleepingTransmitters
from ee_gym.power.station_models import StationPower, cheapest_state
from ee_gym.slot import Slot

_cheapest_state = lean_kernel(cheapest_state)


class StationSleep(SleepingTransmitters):
    """A silent slot is charged what it adds to the energy of its gap.

    That is negative in a slot that makes the gap long enough for a cheaper mode: the depth is chosen in hindsight.
    """

    def __init__(self, model: StationPower, budget_w: float, slot_s: float, n_copies: int, n_stations: int) -> None:
        super().__init__(n_copies, n_stations)
        self.model, self._slot_s, self._table = model, slot_s, model.gap_table(slot_s)
        self._awake = float(model.idle_w), (model.full_w - model.idle_w) / budget_w

    def apply(self, slot: Slot) -> None:
        slot.consumed_w, slot.silent_slots = np.empty(slot.radiated_w.shape), np.empty(slot.radiated_w.shape)
        given = slot.radiated_w, self.silent_slots, self._table, self._slot_s, *self._awake
        _consume(slot.consumed_w, slot.silent_slots, *given)

    def add_outputs(self, slot: Slot) -> None:
        slot.outputs["station_energy_j"] = slot.consumed_w * self._slot_s

    def states(self, copy: int) -> NDArray[np.int64]:
        """Each station's state in the last slot: −1 if it sent, and otherwise its place in `model.silent_states`."""
        deepest = len(self._table) - 1
        return np.array(
            [
                deepest if math.isinf(gap) else cheapest_state(self._table, gap)[0] if gap else -1
                for gap in self.silent_slots[copy]
            ]
        )


@lean_kernel
def _consume(
    consumed_w: Array,
    after: Array,
    radiated_w: Array,
    silent_slots: Array,
    table: Array,
    slot_s: float,
    idle_w: float,
    slope: float,
) -> None:
    for at in range(len(radiated_w)):
        gaps = silent_slots[at % len(silent_slots)]
        for station in range(len(gaps)):
            gap = gaps[station]
            if radiated_w[at, station] > 0:
                consumed_w[at, station], after[at, station] = idle_w + slope * radiated_w[at, station], 0.0
            elif math.isinf(gap):
                consumed_w[at, station], after[at, station] = table[-1, 2] / slot_s, gap
            else:
                added_j = _cheapest_state(table, gap + 1)[1] - _cheapest_state(table, gap)[1]
                consumed_w[at, station], after[at, station] = added_j / slot_s, gap + 1
