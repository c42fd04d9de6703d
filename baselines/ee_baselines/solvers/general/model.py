"""An objective and the rates, with their gradients, at many points of a flat batch of networks."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ee_baselines.solvers.general.coordinates import gradient_at, knees_of, shares_at
from ee_baselines.solvers.problem import ROUNDING, problems_of
from ee_gym import formulas
from ee_gym.formulas import LN2, Array
from ee_gym.network import Network
from ee_gym.objectives import AnyObjective, BuiltInObjective, Performance

Indices = NDArray[np.intp]

_DIFFERENCE = 1e-7  # the relative step of the forward differences
_MOST_GAINS_A_CALL = 2**21  # a user's function may well copy the cross gains for each point


class Links(NamedTuple):
    """The state of the links, with one row for each point. `owners` gives the network of each row."""

    owners: Indices
    shares: Array  # (rows, N, K)
    cross_gains: Array  # (rows, N, K, K), with self-interference on the diagonal
    interference: Array  # (rows, N, K): noise and self-interference included, in multiples of the noise
    sinr: Array
    rates: Array  # (rows, K)


class Model:
    """A flat batch of networks under one objective."""

    def __init__(self, net: Network, objective: AnyObjective) -> None:
        self.net, self._objective, self._problems = net, objective, problems_of(net, "gee")
        self.knees, self.targets = knees_of(self._problems), self._problems.target

    def links(self, owners: Indices, shares: Array) -> Links:
        """Work out the SINRs and rates at some shares of the budgets."""
        cross_gains = self._problems.leak[owners]
        interference = 1 + (cross_gains @ shares[..., None])[..., 0]
        sinr = formulas.sinr(self._problems.signal[owners], 0.0, shares, interference)
        return Links(owners, shares, cross_gains, interference, sinr, formulas.rate(sinr).sum(axis=1))

    def meets_targets(self, links: Links) -> NDArray[np.bool_]:
        """Whether each row meets all its targets, up to rounding."""
        return np.asarray((links.rates >= self.targets[links.owners] * (1 - ROUNDING)).all(axis=-1))

    def value(self, links: Links) -> Array:
        """The objective of each row."""
        pieces = _pieces(len(links.owners), self.net.omega[0].size)
        return np.concatenate([self._values(links.owners[rows], links.shares[rows, None])[:, 0] for rows in pieces])

    def value_and_gradient(self, links: Links, points: Array, rate_prices: Array) -> tuple[Array, Array]:
        """The objective, and the gradient by the coordinates of the objective + Σ `rate_prices` · rates."""
        knees = self.knees[links.owners]
        if isinstance(self._objective, BuiltInObjective):
            value, by_rate, by_consumption = self._differences_in_performance(self._objective, links)
            by_share = self._rate_gradient(links, by_rate + rate_prices)
            by_share += (by_consumption * self._problems.draw[links.owners])[:, None]
            return value, gradient_at(points, knees, by_share)
        value, gradient = self._differences_in_coordinates(links.owners, points)
        return value, gradient + gradient_at(points, knees, self._rate_gradient(links, rate_prices))

    def _rate_gradient(self, links: Links, weights: Array) -> Array:
        """The gradient of Σ weights · rates by the shares: each link's own gain, less the harm that it does."""
        per_received = weights[:, None] / (LN2 * links.interference * (1 + links.sinr))
        harm = ((per_received * links.sinr)[..., None, :] @ links.cross_gains)[..., 0, :]
        return per_received * self._problems.signal[links.owners] - harm

    def _differences_in_performance(self, objective: BuiltInObjective, links: Links) -> tuple[Array, Array, Array]:
        """The objective, and its derivatives by the rates and by the consumed powers."""
        net, owners, rates = self.net, links.owners, links.rates
        radiated_w = links.shares.sum(axis=1) * net.max_power[owners]
        consumed_w = formulas.consumed_power(radiated_w, net.circuit_power[owners], net.amplifier_efficiency[owners])
        constants = net.weights[owners, None], net.rate_weights[owners, None], net.bandwidth[owners, None]
        rates, consumed_w, each = rates[:, None], consumed_w[:, None], np.eye(net.n_users)
        value = objective.formula(Performance(rates, consumed_w, *constants))

        # A step in proportion to the rate of an idle link would be lost in rounding.
        step = _DIFFERENCE * (rates + 1e-3 * rates.max(axis=-1, keepdims=True)) + 1e-300
        by_rate = (objective.formula(Performance(rates + step * each, consumed_w, *constants)) - value) / step[:, 0]
        if not objective.counts_energy:
            return value[:, 0], by_rate, np.zeros_like(by_rate)
        step = _DIFFERENCE * consumed_w
        raised = objective.formula(Performance(rates, consumed_w + step * each, *constants))
        return value[:, 0], by_rate, (raised - value) / step[:, 0]

    def _differences_in_coordinates(self, owners: Indices, points: Array) -> tuple[Array, Array]:
        """The objective and its gradient. Steps in the coordinates never leave the budgets."""
        size, gains = points[0].size, self.net.omega[0].size
        steps = 10 * _DIFFERENCE * np.eye(size + 1, size, -1).reshape(-1, *points.shape[1:])
        values = np.empty((len(points), size + 1))
        for rows in _pieces(len(points), gains * len(steps)):
            for some in _pieces(len(steps), gains):
                shares = shares_at(points[rows, None] + steps[some], self.knees[owners[rows], None])
                values[rows, some] = self._values(owners[rows], shares)
        return values[:, 0], (values[:, 1:] - values[:, :1]).reshape(points.shape) / (10 * _DIFFERENCE)

    def _values(self, owners: Indices, shares: Array) -> Array:
        """The objective for shares (rows, points, N, K)."""
        net = self.net[owners[:, None]]
        powers_w = np.multiply(np.minimum(shares, 1.0).swapaxes(-1, -2), net.max_power[..., None], order="C")
        return self._objective(net, powers_w)


def _pieces(count: int, gains_each: int) -> list[slice]:
    """Cut `range(count)` into pieces that are small enough for one call of the objective."""
    step = max(1, _MOST_GAINS_A_CALL // gains_each)
    return [slice(first, first + step) for first in range(0, count, step)]
