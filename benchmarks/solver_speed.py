"""Our solvers against CVXPY and SLSQP, on the same networks."""

import functools
from collections.abc import Callable, Iterator

import numpy as np
from cvxpy_peer import CvxpyPeer
from samples import feasible
from slsqp_peer import slsqp
from timing import best_seconds

from ee_baselines import centralized, global_optimum
from ee_gym import Network
from ee_gym.formulas import Array

# Ours run at their default, 1e-8. The looser rule favours the peers; the table shows how little it costs them.
PEER_TOLERANCE = 1e-6
ROUNDS = 2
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
    (peer_s, peer_gee), (single_s, gee), (optimum_s, best_gee) = _race(batch, [cvxpy, _centralized, _optimum])
    batch_s, accuracy = _batch_seconds(batch), peer_gee.sum() / gee.sum()
    yield _row(f"Algorithm 1, {label}, in a batch; CVXPY", batch_s, peer_s.mean(), 100, accuracy)
    yield _row(f"Algorithm 1, {label}, one a call; CVXPY", single_s.mean(), peer_s.mean(), 40, accuracy)
    what = f"`global_optimum`, {label}; CVXPY's Algorithm 1 (medians)"
    yield _row(what, np.median(optimum_s), np.median(peer_s), 1, peer_gee.sum() / best_gee.sum())


def _relay() -> Iterator[tuple[str, ...]]:
    batch = feasible("Relay", 100)
    peers: dict[str, tuple[Solver, int]] = {
        "SLSQP in log powers": (functools.partial(_slsqp, log_powers=True), 100),
        "SLSQP in powers": (functools.partial(_slsqp, log_powers=False), 100),
        "CVXPY": (functools.partial(CvxpyPeer(3, 16, targets=True).solve, tolerance=PEER_TOLERANCE), 10),
    }
    for name, (peer, count) in peers.items():
        (peer_s, peer_gee), (_, gee) = _race(batch[:count], [peer, _centralized])
        met = peer_gee > 0
        what = f"Algorithm 3, relay, in a batch; {name}" + ("" if met.all() else f" (feasible in {met.mean():.0%})")
        yield _row(what, _batch_seconds(batch[:count]), peer_s.mean(), 30, peer_gee.sum() / gee[met].sum())


def _race(batch: Network, solvers: list[Solver]) -> list[tuple[Array, Array]]:
    """For each solver, its seconds and its GEE on each network; the GEE is zero where a target is missed."""
    nets = [batch[i] for i in range(batch.batch_shape[0])]
    results = []
    for solve in solvers:
        solve(nets[0])
        powers_w: list[Array] = []
        calls = [lambda net=net, solve=solve, found=powers_w: found.append(solve(net)) for net in nets]
        seconds = np.array(best_seconds(calls, rounds=ROUNDS))
        del powers_w[len(nets) :]
        results.append((seconds, batch.gee(powers_w) * batch.meets_targets(powers_w).all(axis=-1)))
    return results


def _batch_seconds(batch: Network) -> float:
    return best_seconds([lambda: centralized(batch)], calls=3, rounds=ROUNDS)[0] / batch.batch_shape[0]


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
