"""`centralized` from several starts, and a proof where one is within reach."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_baselines.solvers.best_effort.small import certify_small
from ee_baselines.solvers.centralized import centralized
from ee_baselines.solvers.optimum import global_optimum
from ee_baselines.solvers.problem import PAPER_FORMS, check_network, paper_form, pick, problems_of, to_watts
from ee_baselines.solvers.solution import Solution, Status, assemble
from ee_gym.errors import check_number
from ee_gym.formulas import Array
from ee_gym.network import Network
from ee_gym.objectives import AnyObjective, find_objective

MAX_SMALL_USERS, MAX_SMALL_NETWORKS = 4, 16  # up to here, solving without kernels beats compiling them
MAX_SEARCH_USERS = 16  # beyond, a second of branch and bound leaves a bound too loose to tell anything
_STARTS_BEFORE_SEARCH, _MAX_STARTS = 16, 256
_MAX_SEEDS = 8  # of the general solver, which makes some dozens of starts from each
_LEAST_SEARCH_S = 0.02
_MAX_ENTRIES_AT_ONCE = 2**22
_PROGRESS_STEPS = 50

Rows = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class BestEffort(Solution):
    """A `Solution` whose `status` is that of the run that found it, and whose `history` is its value alone.

    Attributes:
        optimality: `proven` to within `rtol`, `bounded` by `upper_bound`, or `local`; None if infeasible.
        gap: upper_bound / value − 1. Both are infinite for a `local` answer.
    """

    optimality: Any = None
    gap: Any = None


def best_effort(
    net: Network,
    objective: Any = "gee",
    *,
    rtol: float = 1e-4,
    time_limit_s: float = 1.0,
    budget_s: float = 60.0,
    drop_infeasible_targets: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> BestEffort:
    """Maximize an objective as well as the time allows: with a proof on one sub-band, else from several starts.

    Whatever the limits, each network gets one run of `centralized` or a proof. Compiling does not count against them.

    Args:
        net: one network or a batch.
        objective: any that `centralized` takes. Only `gee`, `min_ee`, `sum_rate` and `min_rate` can get a proof.
        rtol: the relative gap that counts as proof.
        time_limit_s: about the most seconds to spend on a network, on average over a batch.
        budget_s: about the most seconds to spend on the whole batch.
        drop_infeasible_targets: solve an infeasible network without its targets.
        progress: called with the networks done and their total.
    """
    check_network(net)
    check_number("time_limit_s", time_limit_s, 0.0)
    check_number("budget_s", budget_s, 0.0)
    search = _Search(net, find_objective(objective), check_number("rtol", rtol, 1e-9, 1.0))
    count, left_s = len(search.value), budget_s
    step = max(1, min(count // _PROGRESS_STEPS, _MAX_ENTRIES_AT_ONCE // (net.n_users**2 * net.n_blocks), 256))
    for first in range(0, count, step):
        rows = np.arange(first, min(first + step, count))
        left_s -= search.solve(rows, len(rows) * min(time_limit_s, left_s / (count - first)), drop_infeasible_targets)
        if progress:
            progress(first + len(rows), count)
    return search.result()


class _Search:
    """The best answers so far, with one flat batch axis."""

    def __init__(self, net: Network, objective: AnyObjective, rtol: float) -> None:
        self._net, self._objective, self._rtol = net, objective, rtol
        count, self._is_general = math.prod(net.batch_shape), objective not in PAPER_FORMS
        self._max_min = not self._is_general and paper_form(objective).worst
        has_bounds = net.n_blocks == 1 and not self._is_general
        self._is_small = has_bounds and net.n_users <= MAX_SMALL_USERS and count <= MAX_SMALL_NETWORKS
        self._can_prove = has_bounds and (self._max_min or net.n_users <= MAX_SEARCH_USERS)
        self._compiled: set[Any] = set()
        self._compiling_s = 0.0
        self.value, self._bound = np.full(count, np.nan), np.full(count, np.inf)
        self._powers_w = np.zeros((count, net.n_users, net.n_blocks))
        self._status = np.full(count, Status.INFEASIBLE, dtype=object)
        self._iterations, self._dropped = np.zeros(count, np.int64), np.zeros(count, bool)

    def solve(self, rows: Rows, seconds: float, drop: bool) -> float:
        """Solve some networks in about `seconds`, and return the seconds taken."""
        start = self._clock()
        if self._is_small and not self._max_min:
            for row in rows:
                self._certify_small(row)
        if len(rows_left := self._unsettled(rows, or_infeasible=True)):
            self._keep(rows_left, self._run(centralized, rows_left))
        if self._can_prove:
            self._restart(rows, range(0 if self._max_min else _STARTS_BEFORE_SEARCH), start + 0.25 * seconds)
            self._prove(self._unsettled(rows), start + 0.85 * seconds)
        if self._is_general:
            self._reseed(rows, self._clock() - start, start + seconds)
        else:
            self._restart(rows, range(_STARTS_BEFORE_SEARCH * self._can_prove, _MAX_STARTS), start + seconds)
        if drop and len(lost := rows[np.isnan(self.value[rows]) & ~self._dropped[rows]]):
            self._dropped[lost] = True
            self.solve(lost, max(start + seconds - self._clock(), seconds / 2), False)
        return self._clock() - start

    def result(self) -> BestEffort:
        """Return the answers, with the batch's axes."""
        solved = ~np.isnan(self.value)
        bound = np.where(solved, np.maximum(self._bound, self.value), np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            gap = np.where(np.isinf(bound), np.inf, bound / self.value - 1)  # a custom objective may be negative
        optimality = np.where(gap <= self._rtol, "proven", np.where(np.isinf(bound), "local", "bounded")).astype(object)
        optimality[~solved] = None
        met = self._net.meets_targets(self._powers_w.reshape(self._net.alpha.shape)).all(axis=-1).ravel()
        solution = assemble(
            self._net.batch_shape,
            np.array([list(Status).index(status) for status in self._status], dtype=np.int64),
            powers=self._powers_w,
            value=self.value,
            iterations=self._iterations,
            history=self.value[:, None],
            targets_met=met & solved,
            targets_dropped=self._dropped,
            upper_bound=bound,
        )
        shape = self._net.batch_shape
        return BestEffort(**vars(solution), optimality=optimality.reshape(shape)[()], gap=gap.reshape(shape)[()])

    def _certify_small(self, row: int) -> None:
        net = self._networks(np.array([row]))
        with np.errstate(all="ignore"):  # whatever overflows leaves its box open
            proof = certify_small(pick(problems_of(net, self._objective), 0), self._rtol)
        if proof is not None:
            self._powers_w[row] = to_watts(net, proof.shares[None, None])[0]
            self.value[row] = net.objective(self._objective, self._powers_w[row])[0]
            self._bound[row], self._iterations[row], self._status[row] = *proof[1:], Status.CONVERGED

    def _restart(self, rows: Rows, starts: range, deadline: float) -> None:
        """Run from more starts, in rounds that grow for as long as they fit in the time left."""
        net, done, size = self._net, 0, 1
        rows = self._unsettled(rows, or_infeasible=net.n_blocks > 1)  # on one block, infeasible is exact
        most = max(1, _MAX_ENTRIES_AT_ONCE // (max(len(rows), 1) * net.n_users**2 * net.n_blocks))
        while len(rows) and done < len(starts) and size > 0 and (before := self._clock()) < deadline:
            shares = np.array([_start(number, net.n_users, net.n_blocks) for number in starts[done : done + size]])
            repeated = np.tile(rows, len(shares))
            start_w = shares.repeat(len(rows), axis=0) * self._networks(repeated).max_power[..., None]
            self._keep(repeated, self._run(centralized, repeated, start=start_w))
            done, now = done + len(shares), self._clock()
            size = int(min(2 * size, most, len(shares) * (deadline - now) / max(now - before, 1e-9)))

    def _reseed(self, rows: Rows, seconds_a_run: float, deadline: float) -> None:
        """Run the general solver from other random starts, for as long as a run fits in the time left."""
        rows = self._unsettled(rows, or_infeasible=self._net.n_blocks > 1)
        for seed in range(1, _MAX_SEEDS):
            if len(rows) and self._clock() + seconds_a_run < deadline:
                self._keep(rows, self._run(centralized, rows, seed=seed, restarts=4))  # these also seek feasibility

    def _prove(self, rows: Rows, deadline: float) -> None:
        for done, row in enumerate(rows[:, None]):
            if (left_s := deadline - self._clock()) <= 0:
                return
            seconds = max(left_s / (len(rows) - done), min(left_s, _LEAST_SEARCH_S))
            found = self._run(global_optimum, row, rtol=self._rtol, time_limit_s=seconds)
            self._bound[row] = np.nan_to_num(found.upper_bound, nan=np.inf)
            self._keep(row, found, converged=True)  # its best point is polished, even if its gap is open
            if not len(self._unsettled(row)):
                self._status[row] = Status.CONVERGED

    def _keep(self, rows: Rows, found: Solution, *, converged: bool = False) -> None:
        for place, row in enumerate(rows):
            # A later run must win by more than the solver's tolerance, so that ties do not turn on rounding.
            to_beat = self.value[row] * (1 + np.copysign(1e-7, self.value[row]))
            if not (np.isnan(found.value[place]) or found.value[place] <= to_beat):
                self.value[row], self._powers_w[row] = found.value[place], found.powers[place]
                self._iterations[row] = found.iterations[place]
                self._status[row] = Status.CONVERGED if converged else found.status[place]

    def _run(self, solver: Callable[..., Solution], rows: Rows, **settings: Any) -> Solution:
        net = self._networks(rows)
        if solver not in self._compiled:
            self._warm_up(solver, net[:1])
        return solver(net, self._objective, **settings)

    def _warm_up(self, solver: Callable[..., Solution], net: Network) -> None:
        """Take one step with the clock stopped, so that compiling leaves the time for searching."""
        before = time.monotonic()
        solver(net, self._objective, **{"max_iterations" if solver is centralized else "max_boxes": 1})
        self._compiled.add(solver)
        self._compiling_s += time.monotonic() - before

    def _networks(self, rows: Rows) -> Network:
        net = self._net
        some = net[np.unravel_index(rows, net.batch_shape)] if net.batch_shape else Network.stack([net] * len(rows))
        return Network.unchecked(**some.fields() | {"min_rate": some.min_rate * ~self._dropped[rows, None]})

    def _unsettled(self, rows: Rows, *, or_infeasible: bool = False) -> Rows:
        value = self.value[rows]
        return rows[np.where(np.isnan(value), or_infeasible, self._bound[rows] > value * (1 + self._rtol))]

    def _clock(self) -> float:
        return time.monotonic() - self._compiling_s


def _start(number: int, n_users: int, n_blocks: int) -> Array:
    """Shares of the budgets. Local optima differ in who is on, so each start turns a random set of links far down."""
    random = np.random.default_rng(number)
    on = random.random((n_users, n_blocks)) < random.uniform(0.1, 0.9)
    shares = 10 ** -np.where(on, random.uniform(0, 2, on.shape), random.uniform(4, 7, on.shape))
    return shares / np.maximum(1.0, shares.sum(axis=1, keepdims=True))
