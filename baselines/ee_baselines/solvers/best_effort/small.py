"""The certified GEE or sum rate of a few users on one sub-band, in NumPy alone, so that it compiles nothing.

Branch and bound over boxes of powers. A rate is log(heard) − log(unwanted), both affine in the powers. On a box, the
first logarithm lies below its tangent and the second above its chord, so an affine function bounds the rate. Rate
targets are affine in the powers too, and enter the bound with the multipliers of the best point so far.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize, nnls

from ee_baselines.solvers.problem import ROUNDING, Problem
from ee_gym import formulas
from ee_gym.formulas import LN2, Array

_MAX_BOXES = 400_000  # about half a second
_ACTIVE = 1e-7


class Proof(NamedTuple):
    """Shares of the budgets, a value that no feasible shares pass, and the boxes examined."""

    shares: Array
    upper_bound: float
    boxes: int


def certify_small(problem: Problem, rtol: float) -> Proof | None:
    """Return the optimum to within `rtol`, or None if the targets seem out of reach or the proof takes too long."""
    links = _Links(problem)
    low, high = np.zeros((1, links.n_users)), np.ones((1, links.n_users))
    best = links.polish(high[0])
    value, boxes, multipliers = float(links.value(best)), 0, links.multipliers(best)
    if not value > 0:
        return None
    while len(low):
        if (boxes := boxes + len(low)) > _MAX_BOXES:
            return None
        level = value * (1 + 0.999 * rtol)  # a little inside, so that the gap holds after rounding
        surplus, corners = links.surplus(low, high, level, multipliers)
        tries = np.concatenate([corners, (low + high) / 2])
        if (values := links.value(tries)).max() > value * (1 + ROUNDING):
            best = links.polish(tries[values.argmax()])
            value, multipliers = float(links.value(best)), links.multipliers(best)
        still_open = ~(surplus <= 0)
        low, high = links.split(low[still_open], high[still_open])
    return Proof(best, value * (1 + 0.999 * rtol), boxes)


class _Links:
    """One problem. Powers are rows of shares."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._signal, self._unwanted = problem, problem.signal[0], problem.leak[0]
        self._heard, self.n_users = self._unwanted + np.diag(self._signal), len(self._signal)
        # The targets, as floor @ shares ≥ need.
        sinr = formulas.sinr_for_rate(problem.target)
        floor = np.diag(self._signal) - sinr[:, None] * self._unwanted
        self._floor, self._need = floor[sinr > 0], sinr[sinr > 0]

    def value(self, shares: Array) -> Array:
        """The objective, or 0 where a target is missed."""
        rates = self._rates(shares)
        met = (rates >= self._problem.target * (1 - ROUNDING)).all(axis=-1)
        return np.where(met, rates @ self._problem.weight / self._cost(shares), 0.0)

    def surplus(self, low: Array, high: Array, level: float, multipliers: Array) -> tuple[Array, Array]:
        """For each box, a bound on weighted rates − level × cost at its feasible points, and a promising corner."""
        weight, middle, half = self._problem.weight / LN2, (low + high) / 2, (high - low) / 2
        heard, least = middle @ self._heard.T, low @ self._unwanted.T
        growth = np.maximum(2 * half @ self._unwanted.T / (1 + least), 1e-300)
        chord = np.log1p(growth) / growth / (1 + least)
        centre = (np.log1p(heard) - np.log1p(least) - np.log1p(growth) / 2) @ weight - level * self._cost(middle)
        slope = weight / (1 + heard) @ self._heard - weight * chord @ self._unwanted - level * self._problem.draw
        slack = middle @ self._floor.T - self._need
        priced = centre + slack @ multipliers + (np.abs(slope + multipliers @ self._floor) * half).sum(axis=1)
        bound = np.minimum(centre + (np.abs(slope) * half).sum(axis=1), priced)
        out_of_reach = (slack + half @ np.abs(self._floor).T < -ROUNDING * self._need).any(axis=1)
        return np.where(out_of_reach, -np.inf, bound), np.where(slope > 0, high, low)

    def split(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Halve each box, in the logarithm of the received power that varies most across it."""
        reach = [gains / (1 + low @ gains.T)[..., None] for gains in (self._heard, self._unwanted)]
        growth = np.maximum(*reach).max(axis=1, initial=0) * (high - low)
        chosen = np.arange(self.n_users) == growth.argmax(axis=1)[:, None]
        cut = low + (high - low) / (1 + np.sqrt(1 + growth))
        return np.concatenate([low, np.where(chosen, cut, low)]), np.concatenate([np.where(chosen, cut, high), high])

    def polish(self, start: Array) -> Array:
        """Climb to a local optimum, by SLSQP in units of the point so far."""
        for _ in range(2):
            scale = np.maximum(start, 1 / (1 + self._heard.max(axis=0)))
            unit = float(self._rates(start) @ self._problem.weight / self._cost(start)) or 1.0
            rows = self._floor * scale / (norm := np.abs(self._floor) @ scale)[:, None]
            climbed = minimize(
                self._loss,
                start / scale,
                args=(scale, unit),
                jac=True,
                method="SLSQP",
                bounds=Bounds(0, 1 / scale),
                constraints=[LinearConstraint(rows, self._need / norm + 1e-13)] if len(rows) else [],
                options={"ftol": 1e-15, "maxiter": 200},
            )
            shares = np.where(climbed.x > 1e-12, np.minimum(np.nan_to_num(climbed.x) * scale, 1.0), 0.0)
            start = shares if self.value(shares) >= self.value(start) else start
        return start

    def multipliers(self, shares: Array) -> Array:
        """Those of the targets at a local optimum. Any that are not negative keep the bound true."""
        tight = self._floor @ shares - self._need < _ACTIVE * (np.abs(self._floor) @ shares)
        found = np.zeros(len(tight))
        if tight.any():
            walls = np.diag((shares == 0) * 1.0 - (shares > 1 - _ACTIVE))
            normals = np.concatenate([self._floor[tight], walls]).T
            lengths = np.maximum(np.abs(normals).max(axis=0), 1e-300)
            found[tight] = (nnls(normals / lengths, -self._gradient(shares)[1])[0] / lengths)[: tight.sum()]
        return found * self._cost(shares)

    def _loss(self, scaled: Array, scale: Array, unit: float) -> tuple[float, Array]:
        value, gradient = self._gradient(np.maximum(scaled, 0) * scale)
        return -value / unit, -gradient * scale / unit

    def _gradient(self, shares: Array) -> tuple[float, Array]:
        weight, cost = self._problem.weight, self._cost(shares)
        value = float(self._rates(shares) @ weight / cost)
        heard, unwanted = (weight / (1 + gains @ shares) @ gains for gains in (self._heard, self._unwanted))
        return value, ((heard - unwanted) / LN2 - value * self._problem.draw) / cost

    def _rates(self, shares: Array) -> Array:
        return formulas.rate(formulas.sinr(self._signal, 0.0, shares, 1 + shares @ self._unwanted.T))

    def _cost(self, shares: Array) -> Array:
        return self._problem.circuit.sum() + shares @ self._problem.draw
