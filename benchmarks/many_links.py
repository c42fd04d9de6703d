"""Algorithm 1 on 20 cells, against 100 rounds of WMMSE in batched NumPy and against the interior-point method."""

from collections.abc import Callable, Iterator
from unittest import mock

from numpy_wmmse import wmmse
from samples import drawn
from timing import best_seconds

from ee_baselines import centralized
from ee_gym import Network
from ee_gym.formulas import Array

COUNT = 100
COLUMNS = ("Links", "Objective", "Ours", "Peer", "Peer's time", "Our time over it", "Our value over its")


def measure() -> Iterator[tuple[str, ...]]:
    """Yield rows under `COLUMNS`. Times are for one network of a batch."""
    for n_users in (60, 100):
        net = drawn("Cellular", COUNT, n_cells=20, n_users=n_users)
        yield _race(net, "sum_rate", "WMMSE", lambda net, _: wmmse(net), rounds=5)
        for objective in ("sum_rate", "gee"):
            yield _race(net, objective, "interior point", _interior_point, rounds=1)


def _race(
    net: Network, objective: str, name: str, peer: Callable[[Network, str], Array], rounds: int
) -> tuple[str, ...]:
    solvers = lambda: centralized(net, objective).powers, lambda: peer(net, objective)
    ours, theirs = (net.objective(objective, solve()).mean() for solve in solvers)  # also the warm-up
    ours_s, peer_s = best_seconds(solvers, rounds=rounds)
    ours_ms, peer_ms = (f"{seconds * 1e3 / COUNT:.3g} ms" for seconds in (ours_s, peer_s))
    return str(net.n_users), f"`{objective}`", ours_ms, name, peer_ms, f"{ours_s / peer_s:.2g}", f"{ours / theirs:.3f}"


def _interior_point(net: Network, objective: str) -> Array:
    with mock.patch("ee_baselines.solvers.large.ascent.LEAST_USERS", net.n_users + 1):
        return centralized(net, objective).powers
