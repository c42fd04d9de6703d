"""Our solvers against CVXPY and SLSQP, on the same networks."""

import functools
from collections.abc import Callable, Iterator

import numpy as np
from cvxpy_peer import CvxpyPeer
from samples import feasible
from slsqp_peer import slsqp
from timing import best_seconds

from ee_baselines import centralized, global_optimum
from ee_baselines.solvers.centralized import TOLERANCE
from ee_gym import Network
from ee_gym.formulas import Array

# Ours run at their tighter default unless a row says otherwise, which favours the peers.
PEER_TOLERANCE = 1e-6
ROUNDS = 3
COLUMNS = ("What", "Ours", "Peer", "Times faster", "Goal", "Peer's GEE over ours")

Solver = Callable[[Network], Array]


def measure() -> Iterator[tuple[str, ...]]:
    """Yield rows under `COLUMNS`. Times are for one network."""
    for fraction in (0.0, 0.2):
        yield from _one_block(fraction)
    yield from _relay()


def _one_block(fraction: float) -> Iterator[tuple[str, ...]]:
    batch, label = feasible("MassiveMIMO", 100, rate_fraction=fraction), f"R = {fraction:.0%}"
    cvxpy = functools.partial(CvxpyPeer(5, 1, targets=fraction > 0).solve, tolerance=PEER_TOLERANCE)
    (peer_s, optimum_s, single_s), (peer_gee, best_gee, gee), batch_s = _race(batch, [cvxpy, _optimum, _centralized])
    accuracy = peer_gee.sum() / gee.sum()
    yield _row(f"Algorithm 1, {label}, in a batch; CVXPY", batch_s, peer_s.mean(), 100, accuracy)
    yield _row(f"Algorithm 1, {label}, one a call; CVXPY", single_s.mean(), peer_s.mean(), 40, accuracy)
    what = f"`global_optimum`, {label}; CVXPY's Algorithm 1 (medians)"
    yield _row(what, np.median(optimum_s), np.median(peer_s), 1, peer_gee.sum() / best_gee.sum())


def _relay() -> Iterator[tuple[str, ...]]:
    batch = feasible("Relay", 100)
    in_logs, in_powers = (functools.partial(_slsqp, log_powers=flag) for flag in (True, False))
    cvxpy = functools.partial(CvxpyPeer(3, 16, targets=True).solve, tolerance=PEER_TOLERANCE)
    for name, peer, count, tolerance in [
        ("SLSQP in log powers, both at 10⁻⁶", in_logs, 100, PEER_TOLERANCE),
        ("SLSQP in log powers", in_logs, 100, TOLERANCE),
        ("SLSQP in powers", in_powers, 100, TOLERANCE),
        ("CVXPY", cvxpy, 10, TOLERANCE),
    ]:
        (peer_s, _), (peer_gee, gee), batch_s = _race(batch[:count], [peer, _centralized], tolerance)
        met = peer_gee > 0
        what = f"Algorithm 3, relay, in a batch; {name}" + ("" if met.all() else f" (feasible in {met.mean():.0%})")
        yield _row(what, batch_s, peer_s.mean(), 30, peer_gee.sum() / gee[met].sum())


def _race(batch: Network, solvers: list[Solver], tolerance: float = TOLERANCE) -> tuple[Array, Array, float]:
    """Time the solvers on each network in turn, and then ours on the whole batch, so that all meet the same load.

    Returns the seconds and the GEE, each (solvers, networks), and the batch's seconds a network.
    The GEE is zero where a target is missed.
    """
    nets = [batch[i] for i in range(batch.batch_shape[0])]
    powers_w = np.array([[solve(net) for net in nets] for solve in solvers])  # also the warm-up
    works = [functools.partial(solve, net) for net in nets for solve in solvers]
    *seconds, batch_s = best_seconds([*works, lambda: centralized(batch, tolerance=tolerance)], rounds=ROUNDS)
    gee = batch.gee(powers_w) * batch.meets_targets(powers_w).all(axis=-1)
    return np.reshape(seconds, (len(nets), -1)).T, gee, batch_s / len(nets)


def _centralized(net: Network) -> Array:
    return centralized(net).powers


def _optimum(net: Network) -> Array:
    return global_optimum(net, rtol=1e-4).powers


def _slsqp(net: Network, *, log_powers: bool) -> Array:
    even_w = np.broadcast_to(net.max_power[:, None] / net.n_blocks, net.alpha.shape)
    return slsqp(net, "gee", even_w, log_powers=log_powers, tolerance=PEER_TOLERANCE)


def _row(what: str, ours_s: float, peer_s: float, goal: int, accuracy: float) -> tuple[str, ...]:
    times = (f"{seconds * 1e3:.3g} ms" for seconds in (ours_s, peer_s))
    return what, *times, f"{peer_s / ours_s:,.0f}", f"≥ {goal}", f"{accuracy:.6f}"
