import multiprocessing

import draws
import numpy as np
import pytest
from samples import drawn
from slsqp_peer import slsqp

from ee_baselines import centralized, is_feasible
from ee_baselines.solvers.sequential import driver
from ee_gym import InputError, Network
from ee_gym.network import OBJECTIVES

TIGHT = 1e-8  # bit/s/Hz


def sweep(count, **options):
    """Budgets from −38 to −10 dBW and targets from 0 to 30%."""
    rng = np.random.default_rng(1)
    fraction = rng.choice([0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3], (count, 1))
    return draws.mimo(count, fraction, 10 ** rng.uniform(-3.8, -1, (count, 1)), **options)


ONE_BLOCK = {
    "sweep": lambda: sweep(1000),
    "one user": lambda: sweep(40, n_users=1),
    "no self-interference": lambda: sweep(60).replace(phi=0.0),
    "some targets zero": lambda: sweep(60).replace(min_rate=sweep(60).min_rate * [1, 0, 1, 0, 0]),
    "tiny gains": lambda: draws.rescaled(sweep(60), 1e-20),
    "weights and amplifiers": lambda: draws.small(60, 4),
    "strong interference": lambda: draws.d2d(30, 0.1),
}


def assert_sound(net, objective, solution):
    """Each solved network is converged, feasible and valued rightly, and its objective never fell."""
    solved = solution.status != "infeasible"
    net, powers = net[solved], solution.powers[solved]
    assert solved.mean() > 0.25
    assert (solution.status[solved] == "converged").all()
    assert net.meets_targets(powers, TIGHT).all()
    assert net.within_budget(powers).all()
    assert (np.diff(solution.history[solved]) >= 0).all()
    np.testing.assert_allclose(solution.value[solved], net.objective(objective, powers), rtol=1e-10)
    return np.flatnonzero(solved)


def polished_gain(net, objective, powers):
    """The most that SLSQP adds from `powers`, in linear or in log powers, while it keeps to the targets."""
    ends = [slsqp(net, objective, powers, log_powers=log_powers) for log_powers in (False, True)]
    values = [net.objective(objective, end) for end in ends if net.meets_targets(end, 1e-6).all()]
    return max(values) / net.objective(objective, powers) - 1


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("family", ONE_BLOCK)
def test_algorithm_1_ends_where_a_local_optimizer_gains_nothing(family, objective):
    net = ONE_BLOCK[family]()
    solution = centralized(net, objective)
    np.testing.assert_array_equal(solution.status != "infeasible", is_feasible(net))
    for i in assert_sound(net, objective, solution):
        assert polished_gain(net[i], objective, solution.powers[i]) < 1e-4


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(
    "net",
    [draws.relay(8), draws.relay(8, 0.0), draws.d2d(8, 1.0, 6, 3), draws.relay(3, n_users=2, n_blocks=40)],
    ids=["relay", "free", "d2d", "many blocks"],
)
def test_algorithm_3_ends_where_a_local_optimizer_gains_nothing(net, objective):
    solution = centralized(net, objective)
    for i in assert_sound(net, objective, solution):
        assert polished_gain(net[i], objective, solution.powers[i]) < 1e-4


def test_algorithm_3_on_the_papers_relay_does_as_well_as_slsqp():
    net = drawn("Relay", 500, rate_fraction=0.2, max_power_dbm=20)
    solution = centralized(net)
    solved = assert_sound(net, "gee", solution)
    assert len(solved) >= 495
    peer_w = np.array([slsqp(net[i], "gee", np.full((3, 16), 0.1 / 16), tolerance=1e-6) for i in solved])
    met = net[solved].meets_targets(peer_w).all(axis=-1)
    assert met.mean() > 0.9
    assert np.mean(solution.value[solved][met] / net[solved].gee(peer_w)[met]) >= 0.99


def test_ten_times_the_blocks_take_few_more_iterations():
    few, many = (centralized(draws.relay(20, n_blocks=n_blocks)).iterations.mean() for n_blocks in (16, 160))
    assert many < 1.5 * few


@pytest.mark.parametrize("objective", ["min_ee", "min_rate"])
def test_minimum_objectives_converge_under_strong_interference(objective):
    net = draws.d2d(300)
    assert len(assert_sound(net, objective, centralized(net, objective))) == 300


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_a_useless_second_block_gives_algorithm_1s_answer(objective):
    net = draws.mimo(30)
    twice = {name: np.repeat(getattr(net, name), 2, axis=-1) for name in ("alpha", "phi", "omega", "noise")}
    twice["alpha"] = twice["alpha"] * [1, 1e-12]
    one, two = centralized(net, objective), centralized(net.replace(**twice), objective)
    np.testing.assert_allclose(two.value, one.value, rtol=1e-5)


def test_one_user_on_many_blocks_fills_water():
    gains = np.array([[40.0, 9.0, 3.0, 0.2]])
    net = Network(alpha=gains, noise=1.0, omega=np.zeros((1, 1, 4)), max_power=1.0, circuit_power=1.0)
    level = (1 + (1 / gains[0, :3]).sum()) / 3
    np.testing.assert_allclose(centralized(net, "sum_rate").powers, np.maximum(level - 1 / gains, 0), atol=1e-4)


@pytest.mark.parametrize("factor", [1e-20, 1e20])
def test_the_unit_of_the_gains_does_not_matter(factor):
    net = draws.mimo(50)
    np.testing.assert_allclose(centralized(draws.rescaled(net, factor)).value, centralized(net).value, rtol=1e-7)


def test_an_infeasible_network_is_reported_and_the_fallback_drops_its_targets():
    net = draws.mimo(1, 0.9)[0]
    refused, fallback = centralized(net), centralized(net, drop_infeasible_targets=True)
    assert (refused.status, refused.targets_met, refused.targets_dropped) == ("infeasible", False, False)
    assert np.isnan(refused.value)
    assert (fallback.status, fallback.targets_met, fallback.targets_dropped) == ("converged", False, True)
    assert fallback.value == centralized(net.replace(min_rate=0.0)).value


def test_running_out_of_iterations_is_reported_with_a_feasible_point():
    net = draws.relay(1)[0]
    solution = centralized(net, max_iterations=2)
    assert (solution.status, solution.iterations, len(solution.history)) == ("not_converged", 2, 3)
    assert net.meets_targets(solution.powers, TIGHT).all()


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(
    "net", [draws.mimo(20, 0.0), draws.mimo(20), draws.relay(4, 0.1)], ids=["free", "mimo", "relay"]
)
def test_a_start_with_everything_off_recovers(net, objective):
    solution = centralized(net, objective, start=np.zeros(net.alpha.shape[1:]))
    assert len(assert_sound(net, objective, solution)) == len(solution.value)
    assert np.mean(solution.value / centralized(net, objective).value) > 0.95


def test_restarts_never_lose_and_sometimes_win():
    net = draws.small(200, 4).replace(min_rate=0.0)
    gain = centralized(net, restarts=8).value / centralized(net).value
    assert gain.min() >= 1
    assert gain.max() > 1.01


def test_the_papers_stopping_rule_is_looser_than_ours():
    net = draws.mimo(100, 0.0)
    printed, tight = centralized(net, stopping="paper"), centralized(net)
    assert_sound(net, "gee", printed)
    assert 4 < printed.iterations.mean() < tight.iterations.mean()
    assert 0.99 < printed.value.mean() / tight.value.mean() < 1


def test_a_batch_of_any_shape_equals_its_networks_one_by_one():
    flat = draws.mimo(6)
    net = Network.stack([flat[:3], flat[3:]])
    solution = centralized(net)
    assert solution.powers.shape == (2, 3, 5, 1)
    for place in np.ndindex(2, 3):
        alone = centralized(net[place])
        np.testing.assert_array_equal(alone.powers, solution.powers[place])
        np.testing.assert_array_equal(alone.history, solution.history[place][: alone.iterations + 1])
    assert centralized(flat[:0]).powers.shape == (0, 5, 1)


@pytest.mark.parametrize("objective", ["gee", "min_ee"])
@pytest.mark.parametrize("net", [sweep(50), draws.relay(4), draws.relay(2, n_blocks=40)], ids=["mimo", "relay", "many"])
def test_nothing_left_in_a_workspace_reaches_the_next_answer(net, objective):
    expected = centralized(net, objective).powers
    program, newton, bound, *rest = driver._workspace(net.n_blocks, net.n_users)
    for part in (*program, *newton, *bound, *rest):
        if part.dtype == np.float64:
            part.fill(np.nan)
    np.testing.assert_array_equal(centralized(net, objective).powers, expected)


# The target runs in spawned workers too, so it comes from the package.
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_threads_and_workers_change_nothing(method, monkeypatch):
    net = draws.mimo(600)
    monkeypatch.setenv("EE_GYM_THREADS", "1")
    expected = centralized(net).powers
    monkeypatch.setenv("EE_GYM_THREADS", "3")
    np.testing.assert_array_equal(centralized(net).powers, expected)
    with multiprocessing.get_context(method).Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(centralized, [net]).get(timeout=300).powers, expected)


@pytest.mark.parametrize(("n_users", "n_blocks"), [(200, 1), (3, 273)])
def test_large_networks(n_users, n_blocks):
    net = draws.d2d(1, 0.0, n_users, n_blocks)
    assert_sound(net, "gee", centralized(net))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "gea"}, "Did you mean 'gee'"),
        ({"start": np.ones((5, 1))}, "more than a user's max_power"),
        ({"start": np.full((5, 1), np.nan)}, "NaN"),
        ({"start": np.zeros(5)}, "shape"),
        ({"restarts": -1}, "restarts"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        centralized(draws.mimo(1)[0], **options)
