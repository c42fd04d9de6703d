"""Noticing actions that are plainly in another encoding than the environment's, from −1 to 1."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_FAR = 1.5
_NEAR_ZERO = 0.02
_HOW_TO_CONVERT = "An action runs from −1, which is off, to 1, in dB: interface.action_for turns watts into one."


class EncodingWatch:
    """Tallies the continuous actions of a policy or a wrapper, before they are clipped.

    A model that `names_its_space` is trusted as long as its actions lie in that space.
    """

    def __init__(self, who: str, budget_w: float, names_its_space: bool) -> None:
        self._names_its_space = names_its_space
        self._who, self._budget_w, self._counts = who, budget_w, dict[str, Any]()
        self._least, self._most = np.inf, -np.inf

    def add(self, actions: NDArray[Any]) -> None:
        """Take in one batch."""
        self._least, self._most = min(self._least, float(actions.min())), max(self._most, float(actions.max()))
        sizes = np.abs(actions.astype(np.float64))
        counts = {
            "all": actions.size,
            "typed_whole": actions.size * (actions.dtype.kind != "f"),
            "whole": np.count_nonzero(sizes % 1 == 0),
            "far": np.count_nonzero(sizes > _FAR),
            "near_zero": np.count_nonzero(sizes < _NEAR_ZERO),
        }
        self._counts = {name: self._counts.get(name, 0) + count for name, count in counts.items()}

    def cautions(self) -> tuple[str, ...]:
        """Say what the actions look like, if not like actions."""
        least, most = self._least, self._most
        share = {name: count / self._counts["all"] for name, count in self._counts.items()}
        if not share or least == most == 0:
            return ()
        if self._names_its_space and -1 <= least <= most <= 1 and not share["typed_whole"]:
            return ()
        start = f"The {self._who}'s actions run from {least:.3g} to {most:.3g}"
        if least >= 0 and share["whole"] == 1 and (most > 1 or (least == 0 and share["typed_whole"] == 1)):
            return (
                f"{start} in whole numbers, and were played as continuous ones from −1 to 1. If they are power levels, "
                "give their number as power_levels= (--power-levels).",
            )
        within_a_small_budget = most <= 1.001 * self._budget_w < 0.5
        if least >= 0 and (within_a_small_budget or most > _FAR or (least < most and share["near_zero"] > 0.1)):
            return (f"{start}, and look like powers in watts, milliwatts or dBm, or shares of one. {_HOW_TO_CONVERT}",)
        if share["far"] > 0.5:
            return (f"{start}, and most were clipped: they look like powers in dBm. {_HOW_TO_CONVERT}",)
        return ()
