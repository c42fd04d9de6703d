"""Power models of a base station, as data: those of 3GPP TR 38.864 and of EARTH, or a user's own."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from ee_gym.errors import InputError, check_choice, check_number
from ee_gym.formulas import Array, dbm_to_watts

DEFAULT_MODEL, DEFAULT_WATTS_PER_UNIT = "3gpp-cat1-set2", 5.0


class SleepMode(NamedTuple):
    """One depth of sleep. A silent gap of t seconds costs `transition_j` + `power_w` × t, if t ≥ `transition_s`."""

    name: str
    power_w: float
    transition_s: float = 0.0
    transition_j: float = 0.0


@dataclasses.dataclass(frozen=True)
class StationPower:
    """What a base station draws. While it radiates a share s of its budget, that is `idle_w` + s (`full_w` − `idle_w`).

    A silent gap costs what the cheapest sleep mode that fits it does, and never more than staying awake.

    Attributes:
        idle_w: awake, at a transmit power near zero.
        full_w: awake, at the whole budget.
        sleep_modes: a `SleepMode` for each mode, or a tuple of its fields.
        max_power_dbm: the budget at which it draws `full_w`. A station has it unless the scenario sets another.
    """

    idle_w: float
    full_w: float
    sleep_modes: tuple[SleepMode, ...] = ()
    max_power_dbm: float = 49.0

    def __post_init__(self) -> None:
        idle_w = check_number("idle_w", self.idle_w, 0, 1e9, above=True)
        check_number("full_w (at least idle_w)", self.full_w, idle_w, 1e9)
        check_number("max_power_dbm", self.max_power_dbm, -100, 100)
        try:
            modes = [SleepMode(*mode) for mode in self.sleep_modes]
        except TypeError as error:
            raise InputError(f"sleep_modes must be a list of {SleepMode._fields}, got {self.sleep_modes!r}.") from error
        for name, power_w, transition_s, transition_j in modes:
            check_number(f"power_w of the sleep mode {name!r} (at most idle_w)", power_w, 0, idle_w)
            check_number(f"transition_s of the sleep mode {name!r}", transition_s, 0, 1e9)
            check_number(f"transition_j of the sleep mode {name!r}", transition_j, 0, 1e12)
        object.__setattr__(self, "sleep_modes", tuple(sorted(modes, key=lambda mode: -mode.power_w)))

    def with_budget(self, max_power_dbm: float) -> "StationPower":
        """The same station with another budget. Each watt that it radiates costs as much as before."""
        budget_w = dbm_to_watts(check_number("max_power_dbm", max_power_dbm, -100, 100))
        full_w = self.idle_w + budget_w / dbm_to_watts(self.max_power_dbm) * (self.full_w - self.idle_w)
        return dataclasses.replace(self, full_w=full_w, max_power_dbm=max_power_dbm)

    @property
    def silent_states(self) -> tuple[SleepMode, ...]:
        """Staying awake, and then the sleep modes from the lightest to the deepest."""
        return (SleepMode("idle", self.idle_w), *self.sleep_modes)

    def gap_table(self, slot_s: float) -> Array:
        """(states, 3): the shortest gap in slots, the energy of the transition, and that of a slot, in J."""
        states = self.silent_states
        return np.array(
            [
                (math.ceil(each.transition_s / slot_s - 1e-9), each.transition_j, each.power_w * slot_s)
                for each in states
            ]
        )


def cheapest_state(table: Any, gap_slots: float) -> tuple[int, float]:
    """The row of a `gap_table` that makes a silent gap cheapest, and the gap's energy in J. It also runs in kernels."""
    best, least_j = 0, table[0, 2] * gap_slots
    for state in range(1, len(table)):
        energy_j = table[state, 1] + table[state, 2] * gap_slots
        if gap_slots >= table[state, 0] and energy_j <= least_j:
            best, least_j = state, energy_j
    return best, least_j


# TR 38.864 V18.1.0, in its relative units: deep sleep, light sleep, micro sleep and active power of the three sets,
# and the deep and the light transition in ms and unit·ms.
_3GPP_CATEGORIES = {
    1: (1, 25, (55, 50, 38), (280, 200, 152), (50, 1_000), (6, 90)),
    2: (1, 2.1, (5.5, 5, 3), (32, 26, 17.6), (10_000, 17_000), (640, 1_088)),
}
_3GPP_BUDGETS_DBM = (55.0, 49.0, 33.0)
_3GPP_STATIC_SHARE = 0.4  # of the difference between micro sleep and full power, with all antennas on
_3GPP = {f"3gpp-cat{category}-set{index + 1}": (category, index) for category in (1, 2) for index in range(3)}
# EARTH: transceiver chains, and for each the greatest transmit power, the idle power, the slope and the sleep power.
_EARTH = {
    "earth-macro": (6, 20.0, 130.0, 4.7, 75.0),
    "earth-rrh": (6, 20.0, 84.0, 2.8, 56.0),
    "earth-micro": (2, 6.3, 56.0, 2.6, 39.0),
    "earth-pico": (2, 0.13, 6.8, 4.0, 4.3),
    "earth-femto": (2, 0.05, 4.8, 8.0, 2.9),
}
STATION_MODELS = (*_3GPP, *_EARTH)


def station_power(model: Any, watts_per_unit: float = DEFAULT_WATTS_PER_UNIT) -> StationPower:
    """Return the model of a name in `STATION_MODELS`, and a `StationPower` as it is."""
    if not isinstance(model, str | StationPower):
        raise InputError(f"A base station's power_model is a name or an ee_gym.StationPower, got {model!r}.")
    if isinstance(model, str) and check_choice("power_model", model, STATION_MODELS) in _3GPP:
        return _of_3gpp(*_3GPP[model], check_number("watts_per_unit", watts_per_unit, 0, 1e6, above=True))
    if watts_per_unit != DEFAULT_WATTS_PER_UNIT:
        raise InputError("watts_per_unit is for the 3GPP models, which are in relative units. This one is in watts.")
    if isinstance(model, StationPower):
        return model
    chains, most_w, idle_w, slope, asleep_w = _EARTH[model]
    budget_dbm = 10 * math.log10(chains * most_w) + 30
    return StationPower(
        chains * idle_w, chains * (idle_w + slope * most_w), (SleepMode("sleep", chains * asleep_w),), budget_dbm
    )


def _of_3gpp(category: int, index: int, unit_w: float) -> StationPower:
    deep, light, micros, actives, to_deep, to_light = _3GPP_CATEGORIES[category]
    micro, active = micros[index], actives[index]
    modes = {"micro sleep": (micro, 0, 0), "light sleep": (light, *to_light), "deep sleep": (deep, *to_deep)}
    return StationPower(
        unit_w * (micro + _3GPP_STATIC_SHARE * (active - micro)),
        unit_w * active,
        tuple(
            SleepMode(name, unit_w * units, ms / 1e3, unit_w * unit_ms / 1e3)
            for name, (units, ms, unit_ms) in modes.items()
        ),
        _3GPP_BUDGETS_DBM[index],
    )
