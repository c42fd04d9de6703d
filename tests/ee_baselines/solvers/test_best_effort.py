"""The default of `solve`: its proofs against the box search and grids, and what it does as time runs out."""

from types import SimpleNamespace

import numpy as np
import pytest

from ee_baselines import centralized, global_optimum
from ee_baselines.solvers.best_effort import best_effort, search
from ee_gym import Network

PATIENT = {"time_limit_s": 60, "budget_s": 600}  # so that a busy machine changes nothing


def strong(rng, n_users, n_blocks=1, batch=(), **fields):
    """Cross gains as strong as the direct ones."""
    gains = rng.exponential(size=(*batch, n_users, n_users, n_blocks))
    alpha, omega = np.einsum("...kkn->...kn", gains), gains * (1 - np.eye(n_users))[..., None]
    return Network(alpha=alpha, omega=omega, **{"noise": 0.01, "max_power": 1, "circuit_power": 0.1} | fields)


@pytest.mark.parametrize("objective", ["gee", "sum_rate"])
def test_it_finds_and_proves_what_the_box_search_does(objective):
    rng, traps = np.random.default_rng(0), 0
    for draw in range(60):
        n_users = rng.integers(1, 9 if draw % 2 else 5)
        net = strong(
            rng,
            n_users,
            noise=10 ** rng.uniform(-6, 0),
            phi=rng.choice([0, 1e-3]),
            min_rate=rng.uniform(0, 0.5, n_users) * (rng.random(n_users) < 0.4 * (draw % 3 == 0)),
            rate_weights=rng.uniform(0.5, 2, n_users),
            amplifier_efficiency=0.4,
            bandwidth=1e6,
        )
        found, peer = best_effort(net, objective, **PATIENT), global_optimum(net, objective)
        assert found.status == peer.status
        if found.status == "converged":
            assert (found.optimality, found.targets_met, net.within_budget(found.powers).all()) == (
                "proven",
                True,
                True,
            )
            assert found.value == pytest.approx(net.objective(objective, found.powers))
            assert found.value <= peer.upper_bound
            assert peer.value <= found.upper_bound <= found.value * 1.0001
            traps += centralized(net, objective).value < 0.999 * found.value
    assert traps > 5


def test_a_small_network_needs_no_compiled_solver(monkeypatch):
    for name in ("centralized", "global_optimum"):
        monkeypatch.delattr(search, name)
    assert best_effort(strong(np.random.default_rng(0), 3, min_rate=0.05)).optimality == "proven"


def test_several_starts_reach_the_best_of_a_grid_on_two_blocks():
    nets = strong(np.random.default_rng(1), 2, 2, (12,))
    levels = np.stack(np.meshgrid(*[np.linspace(0, 1, 13)] * 4), axis=-1).reshape(-1, 1, 2, 2)
    best = nets.sum_rate(levels[(levels.sum(axis=-1) <= 1).all(axis=(1, 2))]).max(axis=0)
    found = best_effort(nets, "sum_rate", **PATIENT)
    assert (found.value >= best * (1 - 1e-6)).all()
    assert (centralized(nets, "sum_rate").value < 0.99 * best).any()
    assert set(found.optimality) == {"local"}


def test_with_no_time_it_is_the_papers_algorithm_and_says_so():
    nets, seen = strong(np.random.default_rng(2), 5, batch=(40, 3)), []
    found = best_effort(nets, "sum_rate", budget_s=0, progress=lambda *counts: seen.append(counts))
    assert (found.powers == centralized(nets, "sum_rate").powers).all()
    assert (set(found.optimality.flat), seen[-1], len(seen) > 10) == ({"local"}, (120, 120), True)


def test_the_budget_is_shared_by_the_whole_sequence(monkeypatch):
    """On a clock that only the solvers move: each call takes 10 ms, and a search uses all its time."""
    now_s = [0.0]

    def timed(solver):
        def run(net, objective, time_limit_s=None, **settings):
            now_s[0] += time_limit_s or 0.01
            return solver(net, objective, **settings | ({"max_boxes": 1} if time_limit_s else {}))

        return run

    monkeypatch.setattr(search, "time", SimpleNamespace(monotonic=lambda: now_s[0]))
    monkeypatch.setattr(search._Search, "_warm_up", lambda *_: None)
    for name in ("centralized", "global_optimum"):
        monkeypatch.setattr(search, name, timed(getattr(search, name)))
    found = best_effort(strong(np.random.default_rng(3), 6, batch=(20,)), "sum_rate", budget_s=2)
    assert 1.5 < now_s[0] < 2.1
    assert set(found.optimality) == {"bounded"}


@pytest.mark.parametrize("n_blocks", [1, 2])
def test_targets_are_dropped_only_where_they_are_out_of_reach(n_blocks):
    nets = strong(np.random.default_rng(4), 3, n_blocks, (2,), min_rate=[[0.01], [20]])
    kept, dropped = (best_effort(nets, drop_infeasible_targets=drop, **PATIENT) for drop in (False, True))
    assert (list(kept.status), kept.optimality[1]) == (["converged", "infeasible"], None)
    assert (list(dropped.targets_dropped), list(dropped.targets_met)) == ([False, True], [True, False])
    assert dropped.value == pytest.approx([kept.value[0], best_effort(nets[1].replace(min_rate=0), **PATIENT).value])
