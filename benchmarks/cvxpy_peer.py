"""Algorithms 1 and 3 for the GEE in CVXPY: parametrized, compiled once, solved by Clarabel."""

import warnings

import cvxpy as cp
import numpy as np

from ee_gym import Network, formulas
from ee_gym.formulas import LN2, Array

_MAX_ITERATIONS = 200


class CvxpyPeer:
    """The paper's iteration for networks of one shape, with φ > 0, and with targets for all users or for none."""

    def __init__(self, n_users: int, n_blocks: int, *, targets: bool) -> None:
        shape = (n_users, n_blocks)
        self.log_share, log_sinr, margin = cp.Variable(shape), cp.Variable(shape), cp.Variable()
        self.log_signal, self.log_leak = cp.Parameter(shape), [cp.Parameter(shape) for _ in range(n_users)]
        self.slope, self.price = cp.Parameter(shape), cp.Parameter(n_users, nonneg=True)
        self.target_slope, self.target_offset = cp.Parameter(shape), cp.Parameter(n_users)
        used = cp.Variable(n_users)
        constraints = [cp.sum(cp.exp(self.log_share), axis=1) <= used, used <= 1]
        for user in range(n_users):
            terms = cp.vstack([self.log_leak[user] + self.log_share, np.zeros((1, n_blocks))])
            useful = self.log_signal[user] + self.log_share[user]
            constraints.append(log_sinr[user] + cp.log_sum_exp(terms, axis=0) <= useful)
        surplus = cp.sum(cp.multiply(self.target_slope, log_sinr), axis=1) + self.target_offset
        gain = cp.sum(cp.multiply(self.slope, log_sinr)) - self.price @ used
        self.main = cp.Problem(cp.Maximize(gain), [*constraints, surplus >= 0] if targets else constraints)
        self.search = cp.Problem(cp.Maximize(margin), [*constraints, surplus >= margin])

    def solve(self, net: Network, tolerance: float) -> Array:
        """Return the powers (K, N) in W, once an iteration gains less than `tolerance`, relatively."""
        budget_w = net.max_power[:, None]
        self.log_signal.value = np.log(net.alpha * budget_w / net.noise)
        leak = (net.omega + np.eye(net.n_users)[..., None] * net.phi) * budget_w / net.noise[:, None]
        for user, parameter in enumerate(self.log_leak):
            parameter.value = np.log(leak[user])
        powers_w = np.broadcast_to(budget_w / net.n_blocks, net.alpha.shape)
        for _ in range(_MAX_ITERATIONS):  # the feasibility phase; on one block the exact targets make it needless
            if net.n_blocks == 1 or net.meets_targets(powers_w, 0.0).all():
                break
            self._touch(net, powers_w)
            powers_w = self._maximize(self.search, net)

        value = 0.0
        for _ in range(_MAX_ITERATIONS):
            slope, offset = self._touch(net, powers_w)
            level = net.gee(powers_w) / net.bandwidth * net.meets_targets(powers_w).all()
            for _ in range(_MAX_ITERATIONS):  # Dinkelbach
                self.price.value = level * net.max_power
                powers_w = self._maximize(self.main, net)
                bounded_rate = (slope * np.log(net.sinr(powers_w)) + offset).sum()
                before, level = level, bounded_rate / net.consumed_power(powers_w).sum()
                if level <= before * (1 + np.sqrt(tolerance)):  # it converges quadratically
                    break
            before, value = value, net.gee(powers_w)
            if value <= before * (1 + tolerance):
                break
        return powers_w

    def _touch(self, net: Network, powers_w: Array) -> tuple[Array, Array]:
        sinr = net.sinr(powers_w)
        slope = self.slope.value = sinr / (1 + sinr) / LN2
        offset = formulas.rate(sinr) - slope * np.log(sinr)
        if net.min_rate.any() and net.n_blocks == 1:
            self.target_slope.value = np.ones_like(slope)
            self.target_offset.value = -np.log(formulas.sinr_for_rate(net.min_rate))
        elif net.min_rate.any():
            self.target_slope.value = slope / net.min_rate[:, None]
            self.target_offset.value = offset.sum(axis=1) / net.min_rate - 1
        return slope, offset

    def _maximize(self, problem: cp.Problem, net: Network) -> Array:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # "inaccurate": the caller checks the end
            problem.solve(solver=cp.CLARABEL, enforce_dpp=True)
        if self.log_share.value is None:
            raise cp.SolverError(f"Clarabel ended as {problem.status}.")
        return np.exp(self.log_share.value) * net.max_power[:, None]
