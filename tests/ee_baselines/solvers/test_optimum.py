import time

import draws
import numpy as np
import pytest

from ee_baselines import centralized, global_optimum
from ee_baselines.solvers.optimum.boxes import BoxSearch
from ee_baselines.solvers.optimum.corner import CornerSearch
from ee_gym import InputError
from ee_gym.network import OBJECTIVES


def best_on_grid(net, objective, points):
    """The best feasible point of a grid of powers that holds zero, and is dense both in dB and near the budget."""
    levels = np.concatenate([[0.0], np.geomspace(1e-7, 0.25, points * 3 // 4), np.linspace(0.3, 1, points // 4)])
    shares = np.stack(np.meshgrid(*[levels] * net.n_users), axis=-1).reshape(-1, net.n_users)
    powers = (shares * net.max_power)[..., None]
    return np.where(net.meets_targets(powers, 0.0).all(axis=-1), net.objective(objective, powers), 0.0).max()


def assert_certified(net, objective, solution, rtol):
    solved = solution.status != "infeasible"
    net, powers, value = net[solved], solution.powers[solved], solution.value[solved]
    assert (solution.status[solved] == "converged").all()
    assert net.meets_targets(powers, 1e-8).all()
    assert net.within_budget(powers).all()
    np.testing.assert_allclose(value, net.objective(objective, powers), rtol=1e-10)
    assert (value <= solution.upper_bound[solved]).all()
    assert (solution.upper_bound[solved] <= value * (1 + rtol)).all()
    assert (centralized(net, objective, restarts=20).value <= solution.upper_bound[solved]).all()


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(("n_users", "count", "points"), [(1, 50, 400), (2, 500, 60), (3, 400, 16), (4, 50, 12)])
def test_nothing_exceeds_the_upper_bound(n_users, count, points, objective):
    net = draws.small(count, n_users, seed=n_users)
    solution = global_optimum(net, objective)
    assert_certified(net, objective, solution, 1e-4)
    on_grid = np.array([best_on_grid(net[i], objective, points) for i in range(count)])
    assert (on_grid <= np.nan_to_num(solution.upper_bound)).all()
    assert np.nanmedian(on_grid / solution.value) > 0.7


@pytest.mark.parametrize("objective", ["gee", "sum_rate"])
def test_it_beats_algorithm_1_and_switches_users_off(objective):
    net = draws.small(200, 3)
    solution = global_optimum(net, objective)
    assert (solution.value > 1.01 * centralized(net, objective).value).sum() > 10
    assert (net.rates(solution.powers)[solution.targets_met] < 1e-6).any(axis=-1).sum() > 20


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_the_search_finds_the_optimum_from_a_poor_first_point(objective, monkeypatch):
    net = draws.small(40, 3).replace(min_rate=0.0)
    expected = global_optimum(net, objective).value
    monkeypatch.setattr(
        "ee_baselines.solvers.optimum.search.centralized",
        lambda *arguments, **options: centralized(*arguments, **options, max_iterations=1),
    )
    np.testing.assert_allclose(global_optimum(net, objective).value, expected, rtol=1e-4)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_eight_users_close_to_one_percent(objective):
    for net in (draws.small(12, 8), draws.mimo(3, 0.0, n_users=8), draws.d2d(3, 0.0, 8)):
        assert_certified(net, objective, global_optimum(net, objective, rtol=1e-2), 1e-2)


@pytest.mark.parametrize("objective", ["gee", "min_ee"])
@pytest.mark.parametrize("limit", [{"max_boxes": 20}, {"time_limit_s": 0.0}])
def test_at_a_limit_the_bound_so_far_is_valid(objective, limit):
    net = draws.mimo(1, 0.0)[0]
    early, full = global_optimum(net, objective, **limit), global_optimum(net, objective)
    assert early.status == "not_converged"
    assert early.iterations <= 20
    assert early.value == pytest.approx(net.objective(objective, early.powers))
    assert early.value <= full.value < full.upper_bound < early.upper_bound < np.inf


def test_infeasible_networks_and_the_fallback():
    net = draws.mimo(2, np.array([[0.2], [0.9]]))
    assert list(global_optimum(net).status) == ["converged", "infeasible"]
    fallback = global_optimum(net, drop_infeasible_targets=True)
    assert list(fallback.targets_dropped) == [False, True]
    assert list(fallback.targets_met) == [True, False]
    assert fallback.value[1] == global_optimum(net[1].replace(min_rate=0.0)).value


def test_several_blocks_are_refused():
    with pytest.raises(InputError, match="one sub-band"):
        global_optimum(draws.relay(1))


@pytest.mark.parametrize(("objective", "search"), [("gee", BoxSearch), ("min_ee", CornerSearch)])
def test_compiling_does_not_count_against_the_time_limit(objective, search, monkeypatch):
    calls, advance = [], search.advance
    monkeypatch.setattr(search, "advance", lambda *arguments: calls.append(1) or advance(*arguments))
    monkeypatch.setattr(time, "monotonic", lambda: 100.0 if calls else 0.0)  # the first call takes 100 s
    assert global_optimum(draws.mimo(1, 0.0)[0], objective, time_limit_s=1).status == "converged"
