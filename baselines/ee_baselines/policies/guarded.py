"""Local heuristics that send a frugal power, and more only where the rate target asks for it."""

import dataclasses

import numpy as np

from ee_baselines.policies.filling import Blocks, filled_w, guard_w
from ee_baselines.policies.local import PIVOT_SNR, LocalPolicy, fractional_w, within_budget_w
from ee_baselines.tasks import Task
from ee_gym.formulas import Array
from ee_gym.interface import LocalView

_QUIET = 1 - 1e-4  # μ / gain above which a user has heard nothing
_MAX_EXPONENT = 35.0  # keeps a rule finite on any observation


def _is_first_slot(view: LocalView) -> Array:
    """(..., 1): whether the user has neither sent nor heard anything."""
    return ((view.last_power_w == 0) & (view.mu > _QUIET * view.gain)).all(axis=-1, keepdims=True)


def _exp(exponent: Array) -> Array:
    return np.exp(np.clip(exponent, -_MAX_EXPONENT, _MAX_EXPONENT))


class Guarded(LocalPolicy):
    """p = max(fractional power × (μ/g)^w, the power that meets the target × (1 + margin)), within the budget.

    The second term is the guard. It takes `first_margin` in the first slot, when no interference has been heard. On
    many sub-bands the first term, at the mean gain, is each sub-band's water level, and the guard moves all levels by
    one factor.
    """

    def __init__(
        self,
        task: Task,
        level_db: float,
        exponent: float,
        interference_weight: float,
        margin: float,
        first_margin: float,
    ) -> None:
        super().__init__(task)
        self.level, self.exponent, self.interference_weight = 10 ** (level_db / 10), exponent, interference_weight
        self.margin, self.first_margin = margin, first_margin

    def powers_w(self, view: LocalView) -> Array:
        level_w = fractional_w(view.gain.mean(axis=-1, keepdims=True), view, self.level, self.exponent)[..., 0]
        quiet = _exp(self.interference_weight * np.log(view.mu / view.gain))
        blocks = Blocks(view.mu * quiet, view.mu, view.inverse_max_sinr, reluctance=1 / quiet - 1)
        frugal_w = level_w[..., None] * quiet if self.interface.n_blocks == 1 else filled_w(blocks, level_w)
        margin = np.where(_is_first_slot(view)[..., 0], self.first_margin, self.margin)
        needed_w = guard_w(blocks, level_w, view._replace(min_rate=view.min_rate * (1 + margin)))
        return within_budget_w(np.maximum(frugal_w, needed_w), view)


@dataclasses.dataclass(frozen=True)
class _ResponseNumbers:
    """The docstring of `GuardedResponse` gives the formulas."""

    level_db: float
    exponent: float
    curvature: float
    backoff: float
    interference_weight: float
    first_interference_db: float
    margin_db: float
    thrift: float
    hold: float
    softness: float
    reluctance_db: float = -np.inf
    tenure: float = 0.0
    deference: float = 0.0
    urgency: float = 0.0
    first_preference: float = 0.0


class GuardedResponse(LocalPolicy):
    """The best response to a price on power, under a guard that comes down slowly.

    With g = α/σ² and P_c the circuit power, it works from what it heard, I = g/μ in multiples of the noise, and from
    its strength x = ln(mean g · P_c / 100). In the first slot I is `first_interference_db`.

    - **Water level**, or one over the price of a watt: P_c · 10^(`level_db`/10) · exp(−`exponent` x − `curvature` x² −
      `backoff` · mean ln I). Strong users and crowded bands pay more.
    - **Frugal power**: a best response's water-filling under that level, with g I^(−`interference_weight`) for μ.
    - **Guard**: the power q that meets the target at μ less `margin_db`, times (10 Σq / P_c)^(−`thrift`), since a
      costly margin provokes more than it protects. Below the last power it keeps `hold` of the difference, since
      interference that fell tends to come back.
    - **Power**: (frugal^(1/s) + guard^(1/s))^s with s = `softness`, within the budget.
    - **Many sub-bands**: each sub-band's power is divided by 1 + r, with r = 10^(`reluctance_db`/10) · I^ `deference` /
      (1 + g · last power)^ `tenure`, so whoever was loudest on a sub-band keeps it. In the first slot
      r = 10^(`reluctance_db`/10) · (g / mean g)^(−`first_preference`). Where the guard multiplies the level by y, it
      divides r by y^ `urgency`.

    Its only memory is the last power. Averages and trends of the interference gain at most 0.005 on tuning episodes.
    """

    def __init__(self, task: Task, **numbers: float) -> None:
        super().__init__(task)
        self.numbers = _ResponseNumbers(**numbers)

    def powers_w(self, view: LocalView) -> Array:
        numbers, first = self.numbers, _is_first_slot(view)
        heard = np.where(first, 10 ** (numbers.first_interference_db / 10), view.gain / view.mu)  # multiples of noise
        mean_gain = view.gain.mean(axis=-1)
        strength = np.log(mean_gain * view.circuit_power_w / PIVOT_SNR)
        fall = (numbers.exponent + numbers.curvature * strength) * strength + numbers.backoff * np.log(heard).mean(-1)
        level_w = view.circuit_power_w * 10 ** (numbers.level_db / 10) * _exp(-fall)
        blocks = Blocks(
            merit=view.gain * _exp(-numbers.interference_weight * np.log(heard)),
            mu=view.gain / heard / 10 ** (numbers.margin_db / 10),
            inverse_max_sinr=view.inverse_max_sinr,
            reluctance=self._reluctance(view, first, heard, mean_gain),
        )
        needed_w = guard_w(blocks, level_w, view, numbers.urgency)
        # A margin that costs much power provokes the others more than it protects.
        cost = needed_w.sum(axis=-1, keepdims=True) / (0.1 * view.circuit_power_w[..., None])
        needed_w *= np.where(cost > 0, cost, 1.0) ** -numbers.thrift
        needed_w += numbers.hold * np.maximum(view.last_power_w - needed_w, 0.0) * (cost > 0)
        return within_budget_w(_soft_maximum(filled_w(blocks, level_w), needed_w, numbers.softness), view)

    def _reluctance(self, view: LocalView, first: Array, heard: Array, mean_gain: Array) -> Array:
        numbers = self.numbers
        if self.interface.n_blocks == 1:
            return np.zeros(heard.shape)
        later = numbers.deference * np.log(heard) - numbers.tenure * np.log1p(view.gain * view.last_power_w)
        at_first = -numbers.first_preference * np.log(view.gain / mean_gain[..., None])
        return 10 ** (numbers.reluctance_db / 10) * _exp(np.where(first, at_first, later))


def _soft_maximum(one: Array, other: Array, softness: float) -> Array:
    """(one^(1/s) + other^(1/s))^s: the maximum as s nears 0, and the sum at 1."""
    larger = np.maximum(one, other)
    ratio = np.minimum(one, other) / np.where(larger > 0, larger, 1.0)
    return larger * (1 + ratio ** (1 / softness)) ** softness
