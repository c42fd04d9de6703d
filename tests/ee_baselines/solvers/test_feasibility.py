import re

import draws
import numpy as np
import pytest
from scipy.optimize import linprog

from ee_baselines import centralized, is_feasible
from ee_baselines.solvers.feasibility import (
    block_targets_feasible,
    feasible_share,
    infeasibility_reason,
    least_powers,
    targets_always_reachable,
)
from ee_gym import InputError, Network


def linear_program(net, block_rates):
    """The least total power that meets a target on each block within the budgets, or None."""
    n_users, n_blocks = net.alpha.shape
    sinr, unit_w = 2**block_rates - 1, (net.noise / net.alpha).ravel()
    coupling = np.einsum("kn,kjn,nm->knjm", sinr, net.omega, np.eye(n_blocks)).reshape(sinr.size, -1)
    coupling += np.diag((sinr * net.phi - net.alpha).ravel())
    spending = np.repeat(np.eye(n_users), n_blocks, axis=1) / net.max_power[:, None]
    rows = np.vstack([coupling / net.noise.reshape(-1, 1), spending]) * unit_w
    answer = linprog(np.ones(sinr.size), rows, np.concatenate([-sinr.ravel(), np.ones(n_users)]))
    return (answer.x * unit_w).reshape(sinr.shape) if answer.status == 0 else None


def pair(leak=0.1, **fields):
    settings = {"alpha": np.ones((2, 1)), "noise": 1.0, "max_power": 10.0, "circuit_power": 1.0} | fields
    return Network(omega=leak * (1 - np.eye(2))[..., None], **settings)


@pytest.mark.parametrize(
    ("count", "n_users", "change"),
    [
        (1000, 5, lambda net: {}),
        (100, 1, lambda net: {}),
        (100, 5, lambda net: {"phi": 0.0}),
        (100, 5, lambda net: {"min_rate": net.min_rate * [0, 1, 1, 0, 1]}),
        (100, 5, lambda net: {name: getattr(net, name) * 1e-20 for name in ("alpha", "phi", "omega", "noise")}),
    ],
    ids=["sweep", "one user", "no self-interference", "some targets zero", "tiny gains"],
)
def test_lemma_1_agrees_with_a_linear_program(count, n_users, change):
    rng = np.random.default_rng(2)
    net = draws.mimo(count, rng.uniform(0, 0.3, (count, 1)), 10 ** rng.uniform(-3.8, -1, (count, 1)), n_users)
    net = net.replace(**change(net))
    feasible, least = is_feasible(net), least_powers(net)
    assert 0 < feasible.mean() < 1
    for i in range(count):
        expected = linear_program(net[i], net.min_rate[i, :, None])
        assert feasible[i] == (expected is not None)
        if feasible[i]:
            np.testing.assert_allclose(least[i], expected, rtol=1e-5, atol=1e-15)


def test_remark_5_agrees_with_a_linear_program():
    net = draws.relay(150, n_users=3, n_blocks=4)
    block_rates = np.random.default_rng(0).uniform(0, 0.7, net.alpha.shape)
    feasible = block_targets_feasible(net, block_rates)
    assert 0.1 < feasible.mean() < 0.9
    assert list(feasible) == [linear_program(net[i], block_rates[i]) is not None for i in range(150)]


def test_a_target_at_the_self_interference_ceiling_is_infeasible_and_zero_targets_are_feasible():
    assert is_feasible(pair(leak=0.0, phi=1.0, min_rate=1.0, max_power=1e30)) is False
    assert is_feasible(pair(leak=1e6)) is True
    np.testing.assert_array_equal(least_powers(pair()), 0.0)


def test_a_budget_that_is_just_enough_is_feasible():
    net = draws.mimo(200, 0.1)
    net = net.replace(max_power=least_powers(net)[..., 0])
    assert is_feasible(net).all()
    assert net.meets_targets(centralized(net).powers, 1e-8).all()
    assert not is_feasible(net.replace(max_power=net.max_power * (1 - 1e-6))).any()


def test_condition_50_is_stronger_than_feasibility():
    # At full power the SINR is 10 / (1 + 0.1 × 10) = 5.
    assert targets_always_reachable(pair(min_rate=np.log2(5.99)))
    assert not targets_always_reachable(pair(min_rate=[np.log2(6.01), 0.0]))
    assert is_feasible(pair(min_rate=[np.log2(6.01), 0.0]))


def test_the_feasible_share_is_the_edge():
    assert feasible_share(pair(min_rate=5.0)) == pytest.approx(np.log2(6) / 5, rel=1e-6)
    assert feasible_share(pair(min_rate=1.0)) == 1


def test_the_feasibility_phase_starts_from_an_infeasible_point():
    net = draws.relay(40)
    assert net.meets_targets(np.full((3, 16), 0.1 / 16)).all(axis=-1).mean() < 0.1
    assert is_feasible(net).all()
    assert not is_feasible(draws.relay(5, 0.6)).any()


@pytest.mark.parametrize(
    ("net", "reason"),
    [
        (pair(phi=0.5, min_rate=[0, 2]), "user 1 .* self-interference"),
        (pair(leak=1.0, min_rate=2.0), "spectral radius"),
        (pair(min_rate=[4, 0]), "user 0 needs at least 15 W"),
        (draws.relay(1, 0.6)[0], "no proof"),
    ],
)
def test_the_reason_names_the_obstacle(net, reason):
    assert re.search(reason, infeasibility_reason(net))
    assert infeasibility_reason(net.replace(min_rate=0.0)) is None


def test_one_block_results_refuse_several_blocks():
    with pytest.raises(InputError, match="N = 16"):
        least_powers(draws.relay(1))
