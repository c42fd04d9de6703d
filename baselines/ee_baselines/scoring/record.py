"""What happened in each episode: all that a score needs, and small enough to store."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError
from ee_gym.formulas import Array
from ee_gym.objectives import find_objective

# Version 1 has no extras, local or cautions, version 2 no cost or GRACE_SUMS, and version 3 none of `_ADDED_IN_4`.
FORMAT_VERSION = 4
SUMS = (
    "slots",
    "scored_slots",
    "outage_slots",
    "unconverged_slots",
    "reference",
    "earned",
    "objective",
    "min_rate",
    "deviation_gain",
    "decision_time_s",
)
TRAFFIC_SUMS = ("arrived_bits", "delivered_bits", "lost_bits", "energy_j", "delay_bit_s")
LINK_SUMS = ("link_rate", "served_share")
GRACE_SUMS = ("reference_objective", "never_served", "user_rates", "at_target")
SAVING_SUMS = (*TRAFFIC_SUMS, "station_power_w", "baseline_energy_j", "waiting_s")
_EXTRAS = ((), TRAFFIC_SUMS, LINK_SUMS, GRACE_SUMS, GRACE_SUMS[:-1], SAVING_SUMS, (*GRACE_SUMS, "station_power_w"))
PHYSICAL_SUMS = ("user_rates", "transmit_power_w", "gee", "missed_slots")
_ADDED_IN_4 = ("objective_all_slots", "tuned_on", "unit")
_TEXTS = ("tuned_on", "unit")
_LATER_SUMS = ("cost", "objective_all_slots")
_GROUPS = ("extras", "physical")
_LABELS = ("task", "objective_name", "split", "seed")


@dataclasses.dataclass(frozen=True, eq=False)
class Record:
    """Sums over the slots of each episode, each of shape (episodes,). A slot is scored if the reference is feasible.

    Attributes:
        episodes: the episodes' numbers within their split and seed, ascending.
        slots, scored_slots: how many slots were played, and how many count.
        outage_slots: scored slots in which the policy missed a target.
        unconverged_slots: slots in which the reference's solver did not converge.
        reference: the reference's objective over the scored slots.
        earned: the policy's objective over the scored slots in which it met every target.
        objective, min_rate: the policy's objective, and its least rate in bit/s/Hz, over the scored slots.
        deviation_gain: the users' mean gain from deviating over the scored slots; zero unless the task is the game.
        decision_time_s: the time in `predict` over all slots, shared evenly among episodes played side by side.
        extras: with traffic, the `TRAFFIC_SUMS` over users and slots; `reference` is then the bound and `objective`
            the cost, both in J. With neither traffic nor rate targets, the `LINK_SUMS`: means over the links. With a
            average-rate constraints, the `GRACE_SUMS`: `user_rates` is (episodes, K), `never_served` and `at_target`
            are shares of the users, and `earned` and `reference` are rewards. Base stations add their mean
            `station_power_w`, and with traffic the `SAVING_SUMS`: `reference` is then the baseline's cost, and
            `waiting_s` the users' time with data.
        local: what the locality probe found, if it ran.
        cautions: why the score may not be the one that the policy was trained for.
        cost: the environment's, over all slots; None in a record of format version 1 or 2.
        objective_all_slots: the policy's objective over all slots in which it met every target; None before version 4.
        tuned_on: as in `Result`.
        unit: that of a user's objective; None for a built-in one.
        physical: the `PHYSICAL_SUMS` over all slots, which are empty before version 4. `user_rates` is (episodes, K) in
            bit/s/Hz, `transmit_power_w` is the mean over the transmitters, `gee` is in bit/J, and `missed_slots` counts
            the slots in which a target was missed, feasible or not.
    """

    task: str
    objective_name: str
    split: str
    seed: int
    episodes: NDArray[np.int64]
    slots: Array
    scored_slots: Array
    outage_slots: Array
    unconverged_slots: Array
    reference: Array
    earned: Array
    objective: Array
    min_rate: Array
    deviation_gain: Array
    decision_time_s: Array
    extras: Mapping[str, Array] = dataclasses.field(default_factory=dict)
    local: bool | None = None
    cautions: tuple[str, ...] = ()
    cost: Array | None = None
    objective_all_slots: Array | None = None
    tuned_on: str | None = None
    unit: str | None = None
    physical: Mapping[str, Array] = dataclasses.field(default_factory=dict)

    @property
    def has_traffic(self) -> bool:
        """Whether the objective is a cost."""
        return TRAFFIC_SUMS[0] in self.extras

    @property
    def has_baseline(self) -> bool:
        """Whether the score is the share of a baseline's cost that is saved."""
        return SAVING_SUMS[-1] in self.extras

    @property
    def has_grace(self) -> bool:
        """Whether the score is a ratio of rewards."""
        return GRACE_SUMS[0] in self.extras

    @property
    def objective_unit(self) -> str:
        """The unit of `objective`."""
        if self.unit is not None:
            return self.unit
        return "J" if self.has_traffic else find_objective(self.objective_name).unit

    def labels(self) -> dict[str, Any]:
        """The task, objective, split and seed, which two records must share to be joined or compared."""
        return {name: getattr(self, name) for name in _LABELS}

    def to_dict(self) -> dict[str, Any]:
        """Return plain values that survive JSON unchanged."""
        columns = {name: getattr(self, name).tolist() for name in ("episodes", *SUMS)}
        findings = {
            **{group: {name: sums.tolist() for name, sums in getattr(self, group).items()} for group in _GROUPS},
            "local": self.local,
            "cautions": list(self.cautions),
            **{name: getattr(self, name) for name in _TEXTS},
        }
        findings |= {name: None if (sums := getattr(self, name)) is None else sums.tolist() for name in _LATER_SUMS}
        return {"format_version": FORMAT_VERSION, **self.labels(), **columns, **findings}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        """Undo `to_dict`."""
        try:
            if stored["format_version"] > FORMAT_VERSION:
                raise InputError(f"it has format version {stored['format_version']}; upgrade ee-gym to read it")
            if stored["format_version"] == 1:
                stored = {**stored, "extras": {}, "local": None, "cautions": []}
            if stored["format_version"] < 3:
                stored = {**stored, "cost": None}
            if stored["format_version"] < 4:
                stored = {**stored, **dict.fromkeys(_ADDED_IN_4), "physical": {}}
            episodes = np.array(stored["episodes"], dtype=np.int64)
            extras, physical = (
                {name: np.array(values, dtype=np.float64) for name, values in dict(stored[group]).items()}
                for group in _GROUPS
            )
            if physical and set(physical) != set(PHYSICAL_SUMS):
                raise InputError(f"physical must be empty, or hold {PHYSICAL_SUMS}")
            if set(extras) not in map(set, _EXTRAS):
                raise InputError(f"extras must be empty, or hold one of {_EXTRAS[1:]}")
            local, cautions = stored["local"], stored["cautions"]
            if not isinstance(local, bool | None) or not isinstance(cautions, list):
                raise InputError("local must be true, false or null, and cautions a list")
            names = (*SUMS, *(name for name in _LATER_SUMS if stored[name] is not None))
            sums: dict[str, Any] = {name: np.array(stored[name], dtype=np.float64) for name in names}
            for name, values in (*sums.items(), *extras.items(), *physical.items()):
                fits = values.shape[:1] == (len(episodes),) and values.ndim == 1 + (name == "user_rates")
                if not (fits and np.isfinite(values).all()):
                    raise InputError(f"{name} must hold one finite number an episode")
            sums |= {"extras": extras, "physical": physical, "local": local, "cautions": tuple(map(str, cautions))}
            sums |= {name: stored[name] and str(stored[name]) for name in _TEXTS}
            return cls(**{name: stored[name] for name in _LABELS}, episodes=episodes, **sums)
        except (KeyError, TypeError, ValueError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else error
            raise InputError(f"Cannot read this record of play: {cause}.") from error

    @classmethod
    def join(cls, records: Iterable["Record"]) -> Self:
        """Join records of different episodes, given in any order."""
        pieces = list(records)
        if not pieces or any(piece.labels() != pieces[0].labels() for piece in pieces):
            raise InputError("join needs one or more records of the same task, split and seed.")
        every_episode = np.concatenate([piece.episodes for piece in pieces])
        episodes, order = np.unique(every_episode, return_index=True)
        if len(episodes) < len(every_episode):
            raise InputError("These records overlap: joining them would count an episode twice.")
        names = (*SUMS, *(name for name in _LATER_SUMS if all(getattr(each, name) is not None for each in pieces)))
        sums: dict[str, Any] = {name: np.concatenate([getattr(each, name) for each in pieces])[order] for name in names}
        for group in _GROUPS:
            parts = [getattr(each, group) for each in pieces]
            shared = [name for name in parts[0] if all(name in part for part in parts)]
            sums[group] = {name: np.concatenate([part[name] for part in parts])[order] for name in shared}
        probed = [each.local for each in pieces if each.local is not None]
        cautions = tuple(dict.fromkeys(caution for each in pieces for caution in each.cautions))
        sums |= {name: getattr(pieces[0], name) for name in _TEXTS}
        local = all(probed) if probed else None
        return cls(**pieces[0].labels(), episodes=episodes, local=local, cautions=cautions, **sums)
