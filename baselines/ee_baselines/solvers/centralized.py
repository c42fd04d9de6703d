"""Network-centric power control: Algorithms 1 and 3, and the way in to the general solver."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ee_baselines.solvers.batching import map_chunks
from ee_baselines.solvers.general.search import MAX_POWERS, search
from ee_baselines.solvers.large.ascent import solve_large, suits
from ee_baselines.solvers.problem import PAPER_FORMS, Problem, check_network, pick, problems_of, to_shares, to_watts
from ee_baselines.solvers.sequential.ascent import Settings
from ee_baselines.solvers.sequential.driver import solve_batch
from ee_baselines.solvers.solution import CONVERGED, INFEASIBLE, NOT_CONVERGED, Solution, assemble
from ee_gym.errors import InputError, check_choice, check_integer, check_number
from ee_gym.formulas import Array
from ee_gym.network import Network
from ee_gym.objectives import AnyObjective, find_objective

TOLERANCE = 1e-8
_LEAST_START = 1e-30  # of the budget: the algorithms work on log powers
_RESTART_RANGE_DB = 40.0
_ROUGHLY = Settings(1e-3, 10, False)  # enough for a start of the general solver


class Runs(NamedTuple):
    """The outcome for a flat batch of problems."""

    shares: Array
    history: Array
    status: NDArray[np.int64]
    iterations: NDArray[np.int64]
    dropped: NDArray[np.bool_]


def centralized(
    net: Network,
    objective: Any = "gee",
    *,
    drop_infeasible_targets: bool = False,
    start: ArrayLike | None = None,
    restarts: int = 0,
    seed: int = 0,
    stopping: str = "tight",
    tolerance: float = TOLERANCE,
    max_iterations: int = 1000,
) -> Solution:
    """Maximize an objective under the budgets and rate targets.

    The answer is a local optimum, and `history` never falls. For N = 1, `infeasible` is exact (Lemma 1); for N > 1 it
    means that no feasible point was found.

    The paper's objectives, `gee`, `min_ee`, `sum_rate` and `min_rate`, go to Algorithm 1 for N = 1 and to Algorithm 3
    otherwise. Each iteration bounds the rates from below by (37), and maximizes the bounded ratio by Dinkelbach's
    method (Algorithm 5 or 6). The convex problems go to a warm-started interior-point method whose Newton system is
    block-diagonal but for at most 3K rows, so a step costs O(N K³). Three things are added to the printed algorithms:

    - A feasible start. On one sub-band it comes from Lemma 1. On several it leans towards each user's best sub-bands,
      and the same iteration raises the least ratio of rate to target until it passes 1.
    - The bound's point of contact runs ahead of a link that keeps going one way. An iteration that loses by this is
      discarded, and the paper's own step follows.
    - A bounded problem is solved only until a tenth of its gain is left.

    From 13 users up, the GEE and the sum rate on one sub-band without targets take steps of O(K²) instead, unless
    `stopping` is `paper`. All links climb (37) until the weak ones have faded out. Then each water-fills in turn
    against the harm that it does, a Newton step follows, and at the end a link that is off may replace the one that it
    hears loudest. Links that are off get a power of exactly zero.

    Any other objective goes to the general solver, which runs BFGS on an augmented Lagrangian from `start`, from the
    answers of the paper's algorithms and from random starts. An iteration there is one evaluation of the objective and
    its gradient, and `history` holds the best feasible value so far, in the round of starts that found the answer.

    Args:
        net: one network or a batch.
        objective: the name of a built-in objective other than `own_ee`, or an `ee_gym.Objective`.
        drop_infeasible_targets: the paper's fallback; solve an infeasible network without its targets.
        start: powers (K, N) in W to start from; by default each budget spread evenly. If they miss a target,
            a feasibility phase moves them first.
        restarts: how many more runs to make from random starts. The best run is returned.
        seed: of the random starts, which are the same for every network of a batch.
        stopping: `tight`, or `paper` for the iteration as printed with the loose rule of Table II, which only the
            paper's objectives have.
        tolerance: the relative gain, made and still in sight, at which to stop.
        max_iterations: after this many, the best point so far is returned as `not_converged`.
    """
    check_network(net)
    if (objective := find_objective(objective)).is_selfish:
        raise InputError(
            f"centralized needs an objective that all users share, not {objective.name!r}; equilibrium solves the game."
        )
    settings = Settings(
        check_number("tolerance", tolerance, 1e-10, 0.1),
        check_integer("max_iterations", max_iterations, 1, 100_000),
        check_choice("stopping rule", stopping, ("tight", "paper")) == "paper",
    )
    starts = [np.maximum(start_shares(net, start), _LEAST_START), *_random_starts(net, restarts, seed)]
    if objective in PAPER_FORMS:
        runs = run_chunks(net, problems_of(net, objective), settings, starts, drop=drop_infeasible_targets)
    else:
        runs = _run_general(net, objective, settings, starts, seed, drop=drop_infeasible_targets)
    return assemble(
        net.batch_shape,
        runs.status,
        powers=to_watts(net, runs.shares),
        value=runs.history[:, -1],
        iterations=runs.iterations,
        history=runs.history,
        targets_met=_targets_met(net, runs),
        targets_dropped=runs.dropped,
    )


def find_feasible(net: Network, restarts: int, seed: int) -> NDArray[np.bool_]:
    """Run the feasibility phase alone; return for each network whether it found a feasible point."""
    starts = [start_shares(net, None), *_random_starts(net, restarts, seed)]
    runs = run_chunks(net, problems_of(net, "sum_rate"), Settings(TOLERANCE, 0, False), starts, drop=False)
    return (runs.status != INFEASIBLE).reshape(net.batch_shape)


def run_chunks(net: Network, problems: Problem, settings: Settings, starts: list[Array], *, drop: bool) -> Runs:
    """Solve a flat batch on all cores, keeping each problem's best run."""
    budget_w = net.max_power.reshape(-1, net.n_users).copy()

    def solve(rows: slice) -> Runs:
        chunk, chunk_starts = pick(problems, rows), [start if start.ndim == 2 else start[rows] for start in starts]
        runs = _best_run(chunk, settings, budget_w[rows], chunk_starts)
        if drop and (lost := runs.status == INFEASIBLE).any():
            relaxed = pick(chunk, lost)
            relaxed = relaxed._replace(target=np.zeros_like(relaxed.target))
            lost_starts = [start if start.ndim == 2 else start[lost] for start in chunk_starts]
            for whole, part in zip(runs, _best_run(relaxed, settings, budget_w[rows][lost], lost_starts), strict=True):
                whole[lost] = part
            runs.dropped[lost] = True
        return runs._replace(history=runs.history[:, : runs.iterations.max(initial=0) + 1].copy())

    all_large = np.count_nonzero(suits(problems, settings)) == len(budget_w)
    work = net.n_users**2 * (0.1 if all_large else max(net.n_users, 12) * net.n_blocks)
    chunk_size = max(1, min(128, int(40_000 // work)))
    pieces = map_chunks(solve, len(budget_w), chunk_size)
    if len(pieces) == 1:
        return pieces[0]
    width = max(piece.history.shape[1] for piece in pieces)
    pieces = [piece._replace(history=piece.history.take(np.arange(width), axis=1, mode="clip")) for piece in pieces]
    return Runs(*(np.concatenate(field) for field in zip(*pieces, strict=True)))


def _run_general(
    net: Network, objective: AnyObjective, settings: Settings, starts: list[Array], seed: int, *, drop: bool
) -> Runs:
    """Let the paper's algorithms settle feasibility, and give their answers to the general solver as starts."""
    if settings.as_printed:
        raise InputError(f"stopping='paper' is for the paper's objectives, and {objective.name!r} is not one of them.")
    if (size := net.n_users * net.n_blocks) > MAX_POWERS:
        raise InputError(f"{objective.name!r} can be solved for at most {MAX_POWERS} users × sub-bands, got {size}.")
    gee = run_chunks(net, problems_of(net, "gee"), Settings(TOLERANCE, 30, False), starts, drop=drop)
    shares, status, iterations = gee.shares, gee.status, np.zeros_like(gee.iterations)
    if not (rows := status != INFEASIBLE).any():
        return Runs(shares, np.full((len(shares), 1), np.nan), status, iterations, gee.dropped)

    batch_axes = len(net.batch_shape)
    fields = {name: part.reshape(len(rows), *part.shape[batch_axes:])[rows] for name, part in net.fields().items()}
    fields["min_rate"] *= ~gee.dropped[rows, None]
    flat, first = Network.unchecked(**fields), np.broadcast_to(starts[0], shares.shape)[rows]
    given = [first * (first > _LEAST_START), shares[rows]]
    for name in ("sum_rate", "min_ee"):
        given.append(run_chunks(flat, problems_of(flat, name), _ROUGHLY, [first], drop=False).shares)
    found = search(flat, objective, np.stack(given, axis=1), len(starts) - 1, seed, settings)

    history = np.full((len(shares), found.iterations.max() + 1), np.nan)
    shares[rows], history[rows], iterations[rows] = found.shares, found.history[:, : history.shape[1]], found.iterations
    status[rows] = np.where(found.converged, CONVERGED, NOT_CONVERGED)
    return Runs(shares, history, status, iterations, gee.dropped)


def _best_run(problems: Problem, settings: Settings, budget_w: Array, starts: list[Array]) -> Runs:
    best = _run(problems, settings, budget_w, starts[0])
    for start in starts[1:]:
        other = _run(problems, settings, budget_w, start)
        # A later run must win by more than the tolerance, so that ties do not turn on rounding.
        ahead = other.history[:, -1] > best.history[:, -1] * (1 + 10 * settings.tolerance)
        wins = (other.status != INFEASIBLE) & (ahead | (best.status == INFEASIBLE))
        for kept, candidate in zip(best, other, strict=True):
            kept[wins] = candidate[wins]
    return best


def _run(problems: Problem, settings: Settings, budget_w: Array, start: Array) -> Runs:
    size = len(budget_w)
    shares, history = np.empty(problems.signal.shape), np.empty((size, settings.max_iterations + 1))
    shares[...] = start
    status, iterations = _solve(problems, settings, budget_w, shares, history)
    return Runs(shares, history, status, iterations, np.zeros(size, dtype=bool))


def _solve(problems: Problem, settings: Settings, budget_w: Array, shares: Array, history: Array) -> NDArray[np.int64]:
    """Give each problem to the method that suits it, whatever else is in its batch."""
    large = suits(problems, settings)
    if not (count := np.count_nonzero(large)):
        return solve_batch(problems, settings, budget_w, shares, history)
    if count == len(large):
        return solve_large(problems, settings, shares, history)
    outcome = np.empty((2, len(large)), np.int64)
    for rows in (large, ~large):
        own_shares, own_history = shares[rows], history[rows]
        outcome[:, rows] = _solve(pick(problems, rows), settings, budget_w[rows], own_shares, own_history)
        shares[rows], history[rows] = own_shares, own_history
    return outcome


def start_shares(net: Network, start_w: ArrayLike | None) -> Array:
    """Check a start in W, and return it as shares of the budgets: (batch, N, K), or (N, K) for an even spread."""
    if start_w is None:
        return np.full((net.n_blocks, net.n_users), 1 / net.n_blocks)
    powers_w = net.check_powers(start_w)
    if np.broadcast_shapes(powers_w.shape, net.alpha.shape) != net.alpha.shape:
        raise InputError(f"start must have shape {net.alpha.shape}, got {powers_w.shape}.")
    if not net.within_budget(powers_w).all():
        raise InputError("start spends more than a user's max_power.")
    return to_shares(net, powers_w)


def _random_starts(net: Network, restarts: int, seed: int) -> list[Array]:
    check_integer("seed", seed, 0)
    if check_integer("restarts", restarts, 0, 10_000) == 0:
        return []
    backoff_db = np.random.default_rng(seed).uniform(0, _RESTART_RANGE_DB, (restarts, net.n_blocks, net.n_users))
    shares = 10 ** (-backoff_db / 10)
    return list(shares / np.maximum(1.0, shares.sum(axis=1, keepdims=True)))


def _targets_met(net: Network, runs: Runs) -> NDArray[np.bool_]:
    if not runs.dropped.any():
        return runs.status != INFEASIBLE
    return net.meets_targets(to_watts(net, runs.shares).reshape(net.alpha.shape)).all(axis=-1).reshape(-1)
