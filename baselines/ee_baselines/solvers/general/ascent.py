"""The ascent from several starts on each network: BFGS on an augmented Lagrangian of the rate targets."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ee_baselines.solvers.general.bfgs import Bfgs, Mask
from ee_baselines.solvers.general.coordinates import point_near, shares_at
from ee_baselines.solvers.general.model import Indices, Model
from ee_baselines.solvers.sequential.ascent import Settings
from ee_gym.formulas import Array

_FIRST_PENALTY, _PENALTY_GROWTH, _LARGEST_PENALTY = 3.0, 5.0, 1e12
_FEWEST_RUNS = 2


class Found(NamedTuple):
    """The best feasible point of each network. Its value is −inf if there is none."""

    shares: Array
    history: Array  # (networks, max_iterations + 1): the best value so far
    converged: Mask
    iterations: NDArray[np.int64]


class Multipliers:
    """The terms for the constraints log(rate / target) ≥ margin, with one row for each run.

    A run nears its targets from below, so the margin lets it end on their feasible side.
    """

    def __init__(self, targets: Array, margin: float) -> None:
        self._targets = targets * (1 + margin)
        self._multipliers, self.penalty = np.zeros(targets.shape), np.full(len(targets), _FIRST_PENALTY)
        self._next = self._multipliers.copy()
        self.residual, self._last_residual = np.full((2, len(targets)), np.inf)

    def terms(self, rates: Array) -> tuple[Array, Array]:
        """Return what the targets add to the objective, and its derivatives by the rates."""
        rates, penalty = np.maximum(rates, 1e-100), self.penalty[:, None]
        with np.errstate(divide="ignore"):
            self._next = np.maximum(self._multipliers + penalty * np.log(self._targets / rates), 0.0)
        change = (self._next - self._multipliers) / penalty
        self.residual = np.abs(change).max(axis=-1)
        return -0.5 * (change * (self._next + self._multipliers)).sum(axis=-1), self._next / rates

    def update(self, rows: Mask) -> None:
        """Take the multipliers of the last `terms`, and raise the penalty where the residual falls slowly."""
        self._multipliers[rows] = self._next[rows]
        self.penalty[rows & (self.residual > 0.2 * self._last_residual)] *= _PENALTY_GROWTH
        self._last_residual[rows] = self.residual[rows]

    def keep(self, rows: Mask) -> None:
        """Forget all other rows."""
        vars(self).update({name: values[rows] for name, values in vars(self).items()})


def ascend(model: Model, networks: Indices, starts: Array, scales: Array, settings: Settings, interval: int) -> Found:
    """Ascend from `starts` (networks, starts, N, K), and halve the runs every `interval` iterations.

    `scales` holds a typical size of each network's objective, to which the tolerance and the penalty refer.
    """
    count, n_starts, *shape = starts.shape
    size, tolerance, margin = shape[0] * shape[1], settings.tolerance, 0.01 * np.sqrt(settings.tolerance)
    owners, runs = networks.repeat(n_starts), np.arange(count * n_starts)
    best_shares = starts.reshape(-1, *shape).copy()
    links = model.links(owners, best_shares)
    best = np.where(model.meets_targets(links), model.value(links), -np.inf)
    merit, converged = np.full(len(runs), -np.inf), np.zeros(len(runs), bool)
    history, iterations = [best.reshape(count, -1).max(axis=1)], np.zeros(count, np.int64)

    bfgs = Bfgs(point_near(best_shares, model.knees[owners]).reshape(-1, size), inverse_curvature=size)
    multipliers = Multipliers(model.targets[owners], margin)
    while len(runs) and len(history) <= settings.max_iterations:
        points, scale = bfgs.trial().reshape(-1, *shape), scales[runs // n_starts]
        links = model.links(owners[runs], shares_at(points, model.knees[owners[runs]]))
        terms, rate_prices = multipliers.terms(links.rates)
        value, gradient = model.value_and_gradient(links, points, rate_prices * scale[:, None])
        better = model.meets_targets(links) & (value > best[runs])
        best[runs[better]], best_shares[runs[better]] = value[better], links.shares[better]
        iterations[runs // n_starts] = len(history)
        history.append(best.reshape(count, -1).max(axis=1))

        stepped = bfgs.advance(value / scale + terms, gradient.reshape(-1, size) / scale[:, None], tolerance)
        residual = multipliers.residual
        settled = stepped & (bfgs.gain_in_sight <= np.maximum(tolerance, 0.1 * multipliers.penalty * residual**2))
        converged[runs], merit[runs] = settled & (residual < margin), bfgs.value
        multipliers.update(settled)
        bfgs.restart(settled)

        going = ~converged[runs] & (multipliers.penalty < _LARGEST_PENALTY)
        if len(history) % interval == 0:
            n_kept = max(_FEWEST_RUNS, n_starts >> (len(history) // interval))
            going &= _promising(merit.reshape(count, -1), best.reshape(count, -1), n_kept)[runs]
        if not going.all():
            runs = runs[going]
            bfgs.keep(going)
            multipliers.keep(going)

    winners = best.reshape(count, -1).argmax(axis=1) + n_starts * np.arange(count)
    padded = np.array(history).T.take(np.arange(settings.max_iterations + 1), axis=1, mode="clip")
    return Found(best_shares[winners], padded, converged[winners], iterations)


def _promising(merit: Array, best: Array, n_kept: int) -> Mask:
    """The leading runs of each network. The one that holds the best feasible point must be seen to its end."""
    ranks = np.argsort(-merit, axis=1, kind="stable").argsort(axis=1)
    return ((ranks < n_kept) | (np.arange(best.shape[1]) == best.argmax(axis=1)[:, None])).ravel()
