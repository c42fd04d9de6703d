"""The figures that only some kinds of task have. A result, a board's row and every table take them from here."""

import dataclasses
from collections.abc import Callable
from typing import Any

SERVED_RATE = 0.01  # bit/s/Hz


def with_prefix(value: float, unit: str) -> str:
    """Three digits and an SI prefix, as in `1.25 Mbit/J`."""
    rounded = float(f"{value:.3g}")
    for scale, prefix in ((1e9, "G"), (1e6, "M"), (1e3, "k"), (1.0, ""), (1e-3, "m"), (1e-6, "µ"), (1e-9, "n")):
        if abs(rounded) >= scale and unit != "bit/s/Hz":
            return f"{rounded / scale:.3g} {prefix}{unit}"
    return f"{rounded:g} {unit}"


def _figure(heading: str, show: str | Callable[[float], str], *, has_unit: bool = False) -> Any:
    """`show` is a format or a function. A figure with a unit is compared by its relative change alone."""
    metadata = {"heading": heading, "show": show.format if isinstance(show, str) else show, "has_unit": has_unit}
    return dataclasses.field(default=None, metadata=metadata)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Figures:
    """Each is None on a task that does not have it.

    Attributes:
        cost: the mean of `info["cost"]` over all slots, which constrained RL holds under a limit.
        delivered_bit_per_j, lost_share, mean_delay_s: with traffic, the bits delivered for the energy spent, the share
            of the arrived bits that missed their deadline, and the delay of a delivered bit.
        link_rate, served_share: with neither traffic nor rate targets, a link's mean rate in bit/s/Hz, and the share
            of links above `SERVED_RATE`.
        reward, reference_reward: with a grace, the mean reward of a slot, the policy's and the reference's.
        shortfall: with a grace, what passed it, for one user in one slot, in slots' worth of the target.
        rate_5th_percentile: with a grace, of all users' mean rates over their episode, bit/s/Hz.
        never_served_share: with a grace, the share of users that stayed at or under `SERVED_RATE` all episode.
    """

    delivered_bit_per_j: float | None = _figure("Delivered", lambda value: with_prefix(value, "bit/J"), has_unit=True)
    lost_share: float | None = _figure("Bits lost", "{:.1%}")
    mean_delay_s: float | None = _figure("Mean delay", lambda seconds: with_prefix(seconds, "s"), has_unit=True)
    link_rate: float | None = _figure("bit/s/Hz a link", "{:.2f}", has_unit=True)
    served_share: float | None = _figure("Links served", "{:.1%}")
    reward: float | None = _figure("Reward", "{:.3f}")
    reference_reward: float | None = None
    shortfall: float | None = _figure("Shortfall", "{:.3f}")
    rate_5th_percentile: float | None = _figure("5% rate", "{:.3f}")
    never_served_share: float | None = _figure("Never served", "{:.1%}")
    cost: float | None = None


FIGURES = {field.name: field.metadata for field in dataclasses.fields(Figures)}
