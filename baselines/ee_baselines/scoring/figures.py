"""The figures that only some kinds of task have. A result, a board's row and every table take them from here."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

SERVED_RATE = 0.01  # bit/s/Hz
_TAKE_PREFIXES = ("bit/J", "bit/s", "J", "W", "s", "")
UNBOUNDED = (-math.inf, math.inf)  # the interval from one episode, which shows nothing of the others


def plain_interval(interval: tuple[float, float]) -> list[float | None]:
    """Return an interval for JSON or CSV, which have no infinity."""
    return [None, None] if interval == UNBOUNDED else list(interval)


def with_prefix(value: float, unit: str) -> str:
    """Three digits and an SI prefix, as in `1.25 Mbit/J`."""
    rounded = float(f"{value:.3g}")
    scale, prefix = si_prefix(rounded, unit)
    return f"{rounded / scale:.3g} {prefix}{unit}" if prefix else f"{rounded:g} {unit}"


def si_prefix(value: float, unit: str) -> tuple[float, str]:
    """Return the size and the letter of the prefix that suits a value, if its unit takes one."""
    for scale, prefix in ((1e9, "G"), (1e6, "M"), (1e3, "k"), (1.0, ""), (1e-3, "m"), (1e-6, "µ"), (1e-9, "n")):
        if abs(value) >= scale and unit in _TAKE_PREFIXES:
            return scale, prefix
    return 1.0, ""


def _figure(heading: str, show: str | Callable[[float], str], *, has_unit: bool = False) -> Any:
    """`show` is a format or a function. A figure with a unit is compared by its relative change alone."""
    metadata = {"heading": heading, "show": show.format if isinstance(show, str) else show, "has_unit": has_unit}
    return dataclasses.field(default=None, metadata=metadata)


@dataclasses.dataclass(frozen=True, kw_only=True)
class TrafficFigures:
    """With traffic.

    Attributes:
        delivered_bit_per_j: the bits delivered for the energy spent.
        lost_share: of the arrived bits, those that missed their deadline.
        mean_delay_s: of a delivered bit.
    """

    delivered_bit_per_j: float | None = _figure("Delivered", lambda value: with_prefix(value, "bit/J"), has_unit=True)
    lost_share: float | None = _figure("Bits lost", "{:.1%}")
    mean_delay_s: float | None = _figure("Mean delay", lambda seconds: with_prefix(seconds, "s"), has_unit=True)


@dataclasses.dataclass(frozen=True, kw_only=True)
class LinkFigures:
    """With neither traffic nor rate targets.

    Attributes:
        link_rate: a link's mean rate, bit/s/Hz.
        served_share: of the links, those above `SERVED_RATE`.
    """

    link_rate: float | None = _figure("bit/s/Hz a link", "{:.2f}", has_unit=True)
    served_share: float | None = _figure("Links served", "{:.1%}")


@dataclasses.dataclass(frozen=True, kw_only=True)
class GraceFigures:
    """Under average-rate constraints.

    Attributes:
        reward, reference_reward: the mean reward of a slot, the policy's and the reference's.
        shortfall: what overflowed the virtual queue, for one user in one slot, in slots' worth of the target.
        rate_5th_percentile: of all users' mean rates over their episode, bit/s/Hz.
        at_target_share: of the users, those whose mean rate over their episode reached their target.
        never_served_share: of the users, those that stayed at or under `SERVED_RATE` all episode.
    """

    reward: float | None = _figure("Reward", "{:.3f}")
    reference_reward: float | None = None
    shortfall: float | None = _figure("Shortfall", "{:.3f}")
    rate_5th_percentile: float | None = _figure("5% rate", "{:.3f}")
    at_target_share: float | None = _figure("Users at target", "{:.1%}")
    never_served_share: float | None = _figure("Never served", "{:.1%}")


@dataclasses.dataclass(frozen=True, kw_only=True)
class StationFigures:
    """With base stations.

    Attributes:
        station_power_w: what a station draws on average, awake or asleep.
    """

    station_power_w: float | None = _figure("Station power", lambda watts: with_prefix(watts, "W"), has_unit=True)


@dataclasses.dataclass(frozen=True, kw_only=True)
class SavingFigures:
    """With base stations and traffic.

    Attributes:
        energy_saved_share: of the baseline's energy on the same episodes.
        user_throughput_bit_s: the user-perceived throughput: the bits delivered over the time that users had data.
    """

    energy_saved_share: float | None = _figure("Energy saved", "{:.1%}")
    user_throughput_bit_s: float | None = _figure(
        "User throughput", lambda value: with_prefix(value, "bit/s"), has_unit=True
    )


@dataclasses.dataclass(frozen=True, kw_only=True)
class Figures(SavingFigures, StationFigures, GraceFigures, LinkFigures, TrafficFigures):
    """Those of every kind of task. Each is None on a task that does not have it.

    Attributes:
        cost: the mean of `info["cost"]` over all slots, which constrained RL holds under a limit.
        objective_all_slots: the mean objective over every slot, in its own unit, where a slot that misses a target
            counts 0. Unlike `objective`, it compares across tasks that leave out different slots.
    """

    cost: float | None = None
    objective_all_slots: float | None = dataclasses.field(default=None, metadata={"has_unit": True})


FIGURES = {field.name: field.metadata for field in dataclasses.fields(Figures)}
