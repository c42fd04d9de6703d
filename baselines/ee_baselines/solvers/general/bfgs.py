"""Many independent BFGS ascents, which advance together by one evaluation at a time.

The line search asks for the weak Wolfe conditions only, with which BFGS also copes with kinks, such as a minimum's.
"""

import numpy as np
from numpy.typing import NDArray

from ee_gym.formulas import Array

Mask = NDArray[np.bool_]

_SUFFICIENT_GAIN, _SUFFICIENT_BEND = 1e-4, 0.9
_LONGEST_MOVE = 1.5  # of one coordinate in one step, about 13 dB


class Bfgs:
    """One ascent for each row of `points`. Evaluate the function at `trial()`, and pass the outcome to `advance`."""

    def __init__(self, points: Array, inverse_curvature: float) -> None:
        count, size = points.shape
        self.point, self.value = points, np.full(count, -np.inf)
        self.gain_in_sight = np.full(count, np.inf)
        self._gradient, self._direction = np.zeros((2, count, size))
        self._inverse_hessian = np.tile(inverse_curvature * np.eye(size), (count, 1, 1))
        self._slope, self._length, self._longest, self._too_short, self._too_long = np.zeros((5, count))

    def trial(self) -> Array:
        """The points to evaluate next."""
        return self.point + self._length[:, None] * self._direction

    def advance(self, value: Array, gradient: Array, tolerance: float) -> Mask:
        """Take or refuse each trial point. Return the rows that ended a line search, and so have a new outlook."""
        length, slope, is_new = self._length, self._slope, self._length == 0
        gain = value - self.value
        gained = is_new | (gain > _SUFFICIENT_GAIN * length * slope)
        still_steep = ((gradient * self._direction).sum(axis=-1) > _SUFFICIENT_BEND * slope) & (length < self._longest)
        self._too_long = np.where(gained, self._too_long, length)
        self._too_short = np.where(gained, length, self._too_short)
        exhausted = ~is_new & ((self._too_long - self._too_short) * slope <= 0.01 * tolerance)
        moves = gained & (is_new | exhausted | ~still_steep)

        trial = self.trial()
        self._learn_curvature(moves, trial - self.point, self._gradient - gradient)
        self.point = np.where(moves[:, None], trial, self.point)
        self._gradient = np.where(moves[:, None], gradient, self._gradient)
        self.value = np.where(moves, value, self.value)

        with np.errstate(all="ignore"):
            parabola_peak = length * np.clip(np.nan_to_num(0.5 / (1 - gain / (length * slope))), 0.1, 0.5)
        between = np.where(self._too_short > 0, (self._too_short + self._too_long) / 2, parabola_peak)
        self._length = np.where(self._too_long > self._longest, np.minimum(3 * length, self._longest), between)
        self._aim(moves)
        self.gain_in_sight = np.where(exhausted, 0.0, np.maximum(self._slope, np.where(is_new, 0.0, 0.1 * gain)))
        self.restart(exhausted)
        return (moves & ~is_new) | exhausted

    def restart(self, rows: Mask) -> None:
        """Evaluate some rows again where they stand, as when their function has changed. They keep their curvature."""
        self._length[rows] = 0.0

    def keep(self, rows: Mask) -> None:
        """Forget all other rows."""
        vars(self).update({name: values[rows] for name, values in vars(self).items()})

    def _aim(self, rows: Mask) -> None:
        """Begin a line search. The other rows get the direction that they already had."""
        self._direction = (self._inverse_hessian @ self._gradient[..., None])[..., 0]
        self._slope = np.maximum((self._direction * self._gradient).sum(axis=-1), 0.0)
        self._longest = _LONGEST_MOVE / np.maximum(np.abs(self._direction).max(axis=-1), 1e-12)
        self._length = np.where(rows, np.minimum(1.0, self._longest), self._length)
        self._too_short[rows], self._too_long[rows] = 0.0, 2 * self._longest[rows]

    def _learn_curvature(self, rows: Mask, step: Array, change: Array) -> None:
        bend = (step * change).sum(axis=-1, keepdims=True)
        inverse = np.divide(1.0, bend, out=np.zeros_like(bend), where=rows[:, None] & (bend > 1e-30))
        image = (self._inverse_hessian @ change[..., None])[..., 0]
        half = inverse * (0.5 * (1 + inverse * (change * image).sum(axis=-1, keepdims=True)) * step - image)
        self._inverse_hessian += np.stack([half, step], axis=-1) @ np.stack([step, half], axis=-2)
