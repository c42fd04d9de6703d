import draws
import numpy as np
import pytest
from numpy_wmmse import wmmse

from ee_baselines import centralized
from ee_gym import Network


def downlink(count, n_users, n_stations=20):
    """Links that share stations, 44 dB above the noise at 300 m, and with the SINR capped at 30 dB."""
    rng = np.random.default_rng(0)
    stations, users = (rng.uniform(0, 3000, (count, n, 2)) @ [1, 1j] for n in (n_stations, n_users))
    distance_m = np.maximum(np.abs(users[:, :, None] - stations[:, None]), 35)
    gain = (distance_m / 300) ** -3.76 * 10 ** rng.normal(4.4, 1, distance_m.shape)
    cross = np.take_along_axis(gain, distance_m.argmin(axis=-1)[:, None].repeat(n_users, axis=1), axis=-1)
    alpha, omega = np.einsum("bkk->bk", cross)[..., None], (cross * (1 - np.eye(n_users)))[..., None]
    return Network(alpha=alpha, phi=alpha / 1000, omega=omega, noise=1.0, max_power=1.0, circuit_power=0.05)


def hard(**changes):
    return draws.small(100, 16).replace(min_rate=0.0, **changes)


def alike(leak):
    omega = leak * (1 - np.eye(16))[None, ..., None]
    return Network(alpha=np.full((1, 16, 1), 100.0), omega=omega, noise=1.0, max_power=1.0, circuit_power=0.1)


FAMILIES = {
    "downlink": lambda: downlink(10, 60),
    "d2d": lambda: draws.d2d(10, n_users=40),
    "mimo": lambda: draws.mimo(10, 0.0, n_users=20),
    "hard": hard,
    "next to no noise": lambda: hard(noise=1e-12),
    "drowned in noise": lambda: hard(noise=1e8),
    "some weights zero": lambda: hard(rate_weights=np.arange(16) % 3),
    "no interference": lambda: alike(0.0).replace(rate_weights=np.arange(16) % 3),
    "links all alike": lambda: alike(100.0),
}


def gain_from_one_link(net, objective, powers):
    """The largest relative gain from moving one power a little, within its budget."""
    nudges = np.eye(net.n_users)[:, None, :, None]
    moved = [powers * (1 + 0.01 * nudges), powers * (1 - 0.01 * nudges), powers + nudges * 1e-4 / net.mu(powers)]
    values = net.objective(objective, np.minimum(np.concatenate(moved), net.max_power[..., None]))
    return (values / net.objective(objective, powers)).max() - 1


@pytest.mark.parametrize("start", [None, "off"])
@pytest.mark.parametrize("objective", ["gee", "sum_rate"])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_ascent_ends_at_a_kkt_point(family, objective, start):
    net = FAMILIES[family]()
    solution = centralized(net, objective, start=start and np.zeros(net.alpha.shape))
    assert (solution.status == "converged").all()
    assert net.within_budget(solution.powers).all()
    assert (np.diff(solution.history) >= 0).all()
    np.testing.assert_allclose(solution.value, net.objective(objective, solution.powers), rtol=1e-10)
    assert gain_from_one_link(net, objective, solution.powers) < 1e-8


@pytest.mark.parametrize("objective", ["gee", "sum_rate"])
@pytest.mark.parametrize("family", ["downlink", "d2d"])
def test_it_does_as_well_as_the_interior_point_method_which_cannot_improve_on_it(family, objective, monkeypatch):
    net = FAMILIES[family]()
    ours = centralized(net, objective)
    monkeypatch.setattr("ee_baselines.solvers.large.ascent.LEAST_USERS", 1000)
    assert ours.value.mean() > centralized(net, objective).value.mean()
    np.testing.assert_allclose(centralized(net, objective, start=ours.powers).value, ours.value, rtol=1e-7)


def test_it_beats_wmmse_on_a_hundred_links():
    net = downlink(30, 100)
    assert centralized(net, "sum_rate").value.mean() > 1.03 * net.sum_rate(wmmse(net)).mean()


def test_a_given_start_is_never_made_worse():
    net = downlink(20, 40)
    best = centralized(net, restarts=4)
    again = centralized(net, start=best.powers)
    np.testing.assert_allclose(again.history[:, 0], best.value, rtol=1e-12)
    assert (again.value >= again.history[:, 0]).all()


def test_running_out_of_iterations_is_reported():
    solution = centralized(downlink(1, 60)[0], max_iterations=1)
    assert (solution.status, solution.iterations, len(solution.history)) == ("not_converged", 1, 2)


def test_a_batch_with_and_without_targets_equals_its_networks_one_by_one():
    net = draws.d2d(4, np.array([[0.0], [0.01], [30.0], [0.0]]), n_users=14)
    solution = centralized(net, drop_infeasible_targets=True)
    assert solution.targets_dropped.tolist() == [False, False, True, False]
    for i in range(4):
        np.testing.assert_array_equal(centralized(net[i], drop_infeasible_targets=True).powers, solution.powers[i])
