"""Algorithms 2 and 4: user-centric power control."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ee_baselines.solvers.batching import map_chunks
from ee_baselines.solvers.centralized import start_shares
from ee_baselines.solvers.feasibility import is_feasible
from ee_baselines.solvers.game.dynamics import Rules, settle_batch
from ee_baselines.solvers.problem import check_network, pick, problems_of, to_watts
from ee_baselines.solvers.solution import INFEASIBLE, Solution, assemble
from ee_gym.errors import check_choice, check_integer, check_number
from ee_gym.formulas import Array
from ee_gym.network import Network

_HISTORY_ENTRIES = 2**24
_LEAST_HISTORY = 32
_TARGET_SLACK = 1e-6  # bit/s/Hz; a rest point that misses by more may hide an infeasible network


def equilibrium(
    net: Network,
    *,
    updates: str = "simultaneous",
    damping: str | float = "adaptive",
    drop_infeasible_targets: bool = False,
    start: ArrayLike | None = None,
    stopping: str = "tight",
    tolerance: float = 1e-10,
    max_iterations: int = 20_000,
) -> Solution:
    """Find powers at which no user can raise its own EE: Algorithm 2 for N = 1, Algorithm 4 otherwise.

    A user that cannot reach its target against the others spends its budget, and `targets_met` is False.
    The status is `infeasible` if no powers at all meet the targets (for N > 1: if none were found), and
    `not_converged` if the users are still moving; in both cases `powers` is where they stopped. `value` and
    `history` hold the GEE. In a batch so large that the history would pass 2²⁴ numbers, it keeps the first rounds
    and the final value.

    Args:
        net: one network or a batch.
        updates: `simultaneous`, or `sequential` for users that take turns and see the earlier moves.
        damping: the share of the way to its best response that a user moves, in (0, 1]; 1 is the algorithm as
            printed. `adaptive` starts at 1 and shortens the step when the powers circle, which needs N > 1.
        drop_infeasible_targets: the paper's fallback; play an infeasible network without its targets.
        start: powers (K, N) in W to start from; by default each budget spread evenly.
        stopping: `tight`, or `paper` for the loose rule of Table II.
        tolerance: for `tight`, the relative distance of each user from its best response at which to stop.
        max_iterations: the most rounds to play.
    """
    check_network(net)
    if isinstance(damping, str):
        check_choice("damping", damping, ["adaptive"])
    rules = Rules(
        sequential=check_choice("kind of updates", updates, ("simultaneous", "sequential")) == "sequential",
        step=1.0 if isinstance(damping, str) else check_number("damping", damping, 0, 1, above=True),
        adaptive=isinstance(damping, str) and net.n_blocks > 1,  # one block always settles: Proposition 4
        paper_stopping=check_choice("stopping rule", stopping, ("tight", "paper")) == "paper",
        tolerance=check_number("tolerance", tolerance, 1e-13, 0.1),
        max_rounds=check_integer("max_iterations", max_iterations, 1, 1_000_000),
    )
    starts = np.broadcast_to(start_shares(net, start), (math.prod(net.batch_shape), net.n_blocks, net.n_users))
    flat = _flattened(net)
    width = min(rules.max_rounds + 1, max(_LEAST_HISTORY, _HISTORY_ENTRIES // max(len(starts), 1)))

    def solve(rows: slice) -> dict[str, NDArray[Any]]:
        return _solve_chunk(flat[rows], rules, starts[rows], width, drop=drop_infeasible_targets)

    pieces = map_chunks(solve, len(starts), max(1, min(256, 8_000 // (net.n_users * net.n_blocks**2))))
    history = _stack_histories([piece.pop("history") for piece in pieces])
    fields = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    return assemble(net.batch_shape, fields.pop("status"), value=history[:, -1], history=history, **fields)


def _solve_chunk(net: Network, rules: Rules, starts: Array, width: int, *, drop: bool) -> dict[str, NDArray[Any]]:
    games, budget_w, shares = problems_of(net, "gee"), net.max_power.copy(), starts.copy()
    history, status, rounds = settle_batch(games, rules, budget_w, shares, width)
    lost = ~np.asarray(net.meets_targets(to_watts(net, shares), _TARGET_SLACK).all(axis=-1))
    if lost.any():
        lost[lost] = ~is_feasible(net[lost])
    if drop and lost.any():
        relaxed, again = pick(games, lost), starts[lost].copy()
        relaxed.target[...] = 0.0
        new_history, status[lost], rounds[lost] = settle_batch(relaxed, rules, budget_w[lost], again, width)
        shares[lost] = again
        history, new_history = (_padded(part, min(rounds.max() + 1, width)) for part in (history, new_history))
        history[lost] = new_history
    else:
        status[lost] = INFEASIBLE
    powers_w = to_watts(net, shares)
    return {
        "powers": powers_w,
        "history": history,
        "status": status,
        "iterations": rounds,
        "targets_met": np.asarray(net.meets_targets(powers_w).all(axis=-1)),
        "targets_dropped": lost & bool(drop),
    }


def _padded(history: Array, width: int) -> Array:
    return history.take(np.arange(width), axis=1, mode="clip")


def _stack_histories(histories: list[Array]) -> Array:
    width = max(history.shape[1] for history in histories)
    return np.concatenate([_padded(history, width) for history in histories])


def _flattened(net: Network) -> Network:
    size, rank = math.prod(net.batch_shape), len(net.batch_shape)
    return Network.unchecked(**{name: part.reshape(size, *part.shape[rank:]) for name, part in net.fields().items()})
