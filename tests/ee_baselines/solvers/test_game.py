"""Algorithms 2 and 4, against searches that know nothing of water-filling."""

import draws
import numpy as np
import pytest
from scipy.optimize import minimize

from ee_baselines import contraction_bound, deviation_gain, equilibrium, is_feasible, least_powers
from ee_baselines.solvers.game.response import AT_BUDGET, AT_TARGET, FREE, best_responses
from ee_gym import InputError, Network


def swept_mimo(count, **options):
    rng = np.random.default_rng(1)
    return draws.mimo(count, rng.uniform(0, 0.3, (count, 1)), 10 ** rng.uniform(-3.8, -1, (count, 1)), **options)


def respond(net, powers):
    circuit_w = net.circuit_power * net.amplifier_efficiency
    return best_responses(net.mu(powers), net.phi / net.alpha, net.max_power, circuit_w, net.min_rate)


def own_rates(net, powers, own_powers):
    """Each user's rate if it alone changes to `own_powers`."""
    heard = net.noise + np.einsum("...kjn,...jn->...kn", net.omega, powers)
    return np.log2(1 + net.alpha * own_powers / (heard + net.phi * own_powers)).sum(axis=-1)


def searched_powers(net, powers):
    """Each user's best power on one block, from a grid that zooms in; the budget if its target is out of reach."""
    low, high = np.full(powers.shape, -30.0), np.zeros(powers.shape)
    for _ in range(10):
        grid = np.linspace(low, high, 21)
        tried = np.exp(grid) * net.max_power[..., None]
        rates = own_rates(net, powers, tried)
        ee = rates / (net.circuit_power + tried[..., 0] / net.amplifier_efficiency)
        best = np.take_along_axis(grid, np.where(rates >= net.min_rate, ee, rates - 1e9).argmax(0)[None, ..., None], 0)
        low, high = best[0] - (high - low) / 20, np.minimum(best[0] + (high - low) / 20, 0)
    return np.exp(best[0]) * net.max_power[..., None]


def ee_after(net, powers, own_powers):
    return net.bandwidth[..., None] * own_rates(net, powers, own_powers) / net.consumed_power(own_powers)


def slsqp_ee(net, powers, user):
    """The best EE that SLSQP finds for one user of one network, within its budget and target."""
    unit_w = powers[user].sum()

    def rate(x):
        return own_rates(net, powers, x * unit_w)[user]

    def ee(x):
        return ee_after(net, powers, np.broadcast_to(np.maximum(x, 0) * unit_w, powers.shape))[user]

    start = np.full(net.n_blocks, 1 / net.n_blocks)
    found = minimize(
        lambda x: -np.log(ee(x)),
        start,
        method="SLSQP",
        bounds=[(1e-14, None)] * net.n_blocks,
        constraints=[
            {"type": "ineq", "fun": lambda x: rate(x) - net.min_rate[user]},
            {"type": "ineq", "fun": lambda x: net.max_power[user] / unit_w - x.sum()},
        ],
        options={"ftol": 1e-13, "maxiter": 300},
    )
    return ee(found.x)


VARIANTS = {
    "plain": lambda: swept_mimo(1000),
    "one user": lambda: swept_mimo(1000, n_users=1),
    "no self-interference": lambda: swept_mimo(1000).replace(phi=0.0),
    "some targets zero": lambda: (net := swept_mimo(1000)).replace(min_rate=net.min_rate * [1, 0, 1, 0, 0]),
    "tiny gains": lambda: draws.rescaled(swept_mimo(1000), 1e-20),
    "lossy amplifiers": lambda: swept_mimo(1000).replace(amplifier_efficiency=[0.2, 0.4, 0.6, 0.8, 1.0]),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_no_user_gains_by_deviating_on_one_block(variant):
    net = VARIANTS[variant]()
    solution = equilibrium(net)
    assert (solution.status == np.where(is_feasible(net), "converged", "infeasible")).all()
    assert net.within_budget(solution.powers).all()
    searched = searched_powers(net, solution.powers)
    assert (ee_after(net, solution.powers, searched) / net.ee(solution.powers)).max() < 1 + 1e-6
    np.testing.assert_allclose(solution.powers, searched, rtol=1e-5)
    assert deviation_gain(net, solution.powers).max() < 1e-6
    np.testing.assert_allclose(solution.value, net.gee(solution.powers), rtol=1e-12)


def test_deviation_gain_matches_a_search_away_from_the_equilibrium():
    net = swept_mimo(200)
    powers = net.max_power[..., None] * 10 ** np.random.default_rng(0).uniform(-3, 0, net.alpha.shape)
    expected = np.maximum(ee_after(net, powers, searched_powers(net, powers)) / net.ee(powers) - 1, 0)
    assert (expected > 0.1).mean() > 0.3
    np.testing.assert_allclose(deviation_gain(net, powers), expected, rtol=1e-6, atol=1e-7)
    assert np.isinf(deviation_gain(net, 0 * powers)).all()


@pytest.mark.parametrize("rate_fraction", [0.0, 0.2])
def test_algorithm_4_settles_on_the_relay_network(rate_fraction):
    net = draws.relay(500, rate_fraction, n_users=3)
    solution = equilibrium(net)
    settled = solution.status == "converged"
    assert settled.mean() >= 0.99
    assert deviation_gain(net, solution.powers)[settled].max() < 1e-5
    assert net.within_budget(solution.powers).all()
    for draw in np.flatnonzero(settled & solution.targets_met)[:6]:
        one, powers, user = net[draw], solution.powers[draw], draw % 3
        assert slsqp_ee(one, powers, user) / one.ee(powers)[user] == pytest.approx(1, abs=1e-5)


def test_best_responses_meet_the_kkt_conditions_from_very_low_to_very_high_snr():
    rng = np.random.default_rng(2)
    mu = 10 ** (rng.uniform(-9, 12, (4000, 1)) + rng.uniform(-1, 1, (4000, 6)))
    u = 10 ** rng.uniform(-6, 1, mu.shape) * (rng.random((4000, 1)) < 0.7)
    circuit = 10 ** rng.uniform(-6, 2, 4000)

    def rate(powers):
        return np.log1p(mu * powers / (1 + u * mu * powers)).sum(axis=-1)

    target = rate(np.full(6, 1 / 6)) * rng.uniform(-0.5, 1.5, 4000).clip(0)
    powers, level, regime = best_responses(mu, u, np.ones(4000), circuit, target / np.log(2))
    slope = mu / ((1 + u * mu * powers) * (1 + (1 + u) * mu * powers)) * level[:, None]
    np.testing.assert_allclose(slope[powers > 0], 1, rtol=1e-9)
    assert (slope[powers == 0] <= 1 + 1e-12).all()

    spent, achieved = powers.sum(axis=-1), rate(powers)
    appetite = (circuit + spent) / achieved / level  # above 1, more power would raise the EE
    free, at_target, at_budget = (regime == kind for kind in (FREE, AT_TARGET, AT_BUDGET))
    assert min(free.sum(), at_target.sum(), at_budget.sum()) > 300
    assert (spent <= 1 + 1e-12).all()
    assert (achieved >= target * (1 - 1e-12))[~at_budget].all()
    np.testing.assert_allclose(appetite[free], 1, rtol=1e-9)
    np.testing.assert_allclose(achieved[at_target], target[at_target], rtol=1e-11)
    assert (appetite[at_target] <= 1 + 1e-9).all()
    np.testing.assert_allclose(spent[at_budget], 1, rtol=1e-11)
    assert ((appetite >= 1 - 1e-9) | (achieved <= target))[at_budget].all()


def test_a_cycle_is_not_reported_as_an_equilibrium():
    net = draws.relay(20, 0.0, n_users=3)
    printed = equilibrium(net, damping=1.0, max_iterations=600)
    cycling = printed.status == "not_converged"
    assert cycling.mean() > 0.8
    assert (deviation_gain(net, printed.powers).max(axis=-1)[cycling] > 1e-3).all()
    for stopping in ("tight", "paper"):
        assert (equilibrium(net, damping=1e-12, stopping=stopping, max_iterations=50).status == "not_converged").all()


def test_a_block_that_was_switched_off_comes_back():
    net = draws.relay(5, 0.2, n_users=3)
    settled = equilibrium(net).powers
    favourite = settled == settled.max(axis=-1, keepdims=True)
    again = equilibrium(net, start=np.where(favourite, 0.0, settled))
    assert (again.powers[favourite] > 0).all()
    assert (again.status == "converged").all()


def test_the_order_of_updates_and_the_start_do_not_move_the_equilibrium_of_one_block():
    net = draws.mimo(100)
    simultaneous, sequential = equilibrium(net), equilibrium(net, updates="sequential")
    assert sequential.iterations.mean() < 0.8 * simultaneous.iterations.mean()
    for other in (sequential, equilibrium(net, start=np.zeros((5, 1))), equilibrium(net, damping=0.3)):
        np.testing.assert_allclose(other.powers, simultaneous.powers, rtol=1e-6)


def test_results_do_not_depend_on_units_batches_or_threads(monkeypatch):
    net = draws.relay(24, 0.2, n_users=3)
    monkeypatch.setenv("EE_GYM_THREADS", "1")
    whole = equilibrium(net)
    np.testing.assert_allclose(equilibrium(draws.rescaled(net, 1e-20)).powers, whole.powers, rtol=1e-6, atol=1e-12)
    monkeypatch.setenv("EE_GYM_THREADS", "3")
    np.testing.assert_array_equal(
        equilibrium(Network.stack([net[:12], net[12:]])).powers.reshape(24, 3, 16), whole.powers
    )
    one = equilibrium(net[7])
    np.testing.assert_array_equal(one.powers, whole.powers[7])
    assert one.history.shape == (one.iterations + 1,)
    assert one.history[0] == pytest.approx(net[7].gee(np.full((3, 16), 0.1 / 16)))
    assert one.history[-1] == one.value


def test_a_user_that_cannot_reach_its_target_spends_its_budget_and_the_miss_is_reported():
    # User 1 needs nothing, but takes enough power for its own EE to drown user 0.
    net = Network(
        alpha=[[10.0], [1.0]],
        noise=1.0,
        omega=[[[0], [100.0]], [[0], [0]]],
        max_power=1,
        circuit_power=1,
        min_rate=[1, 0],
    )
    solution = equilibrium(net, drop_infeasible_targets=True)
    assert (solution.status, solution.targets_met, solution.targets_dropped) == ("converged", False, False)
    assert solution.powers[0, 0] == pytest.approx(1.0)


@pytest.mark.parametrize("draw", [lambda: draws.mimo(60, 0.33), lambda: draws.relay(12, 0.3, n_users=3, n_blocks=4)])
def test_infeasible_networks_are_reported_or_played_without_targets(draw):
    net = draw()
    lost = ~is_feasible(net)
    assert 0 < lost.mean() < 1
    strict, relaxed = equilibrium(net), equilibrium(net, drop_infeasible_targets=True)
    np.testing.assert_array_equal(strict.status == "infeasible", lost)
    np.testing.assert_array_equal(relaxed.targets_dropped, lost)
    np.testing.assert_array_equal(relaxed.powers[lost], equilibrium(net.replace(min_rate=0.0)).powers[lost])
    np.testing.assert_array_equal(relaxed.powers[~lost], strict.powers[~lost])
    np.testing.assert_allclose(relaxed.value, net.gee(relaxed.powers), rtol=1e-12)


def test_without_circuit_power_best_responses_lead_to_the_least_powers_of_lemma_1():
    net = draws.mimo(20, 0.15)
    powers = np.zeros(net.alpha.shape)
    for _ in range(100):
        powers = best_responses(net.mu(powers), net.phi / net.alpha, net.max_power, 0.0, net.min_rate).powers_w
    np.testing.assert_allclose(powers, least_powers(net), rtol=1e-9)


@pytest.mark.parametrize(("budget_dbw", "in_table_ii"), [(-38, 1.0), (-26, 1.42), (-18, 3.66), (-10, 4.5)])
def test_the_papers_stopping_rule_gives_the_rounds_of_table_ii(budget_dbw, in_table_ii):
    rounds = equilibrium(draws.mimo(1000, 0.0, 10 ** (budget_dbw / 10)), stopping="paper").iterations
    assert rounds.mean() == pytest.approx(in_table_ii, rel=0.15)


@pytest.mark.parametrize("n_blocks", [1, 5])
def test_contraction_bound_matches_finite_differences(n_blocks):
    net = draws.relay(40, 0.25, n_users=3, n_blocks=n_blocks).replace(max_power=0.02, amplifier_efficiency=0.7)
    powers = 10 ** np.random.default_rng(3).uniform(-5, -3, net.alpha.shape)
    assert set(respond(net, powers).regime.ravel()) == {FREE, AT_TARGET, AT_BUDGET}
    squares = np.zeros(net.max_power.shape)
    for block in np.eye(n_blocks):
        nudge = 1e-6 * net.noise * block  # more noise is the same as more interference
        more, less = (respond(net.replace(noise=net.noise + sign * nudge), powers).powers_w for sign in (1, -1))
        squares += ((more - less) ** 2).sum(axis=-1) / (2 * nudge.sum(axis=-1)) ** 2
    expected = np.sqrt(squares * (net.omega**2).sum(axis=(-2, -1)))
    np.testing.assert_allclose(contraction_bound(net, powers), expected, rtol=1e-4, atol=1e-5)
    np.testing.assert_allclose(contraction_bound(draws.rescaled(net, 1e-20), powers), expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"updates": "sequental"}, "Did you mean 'sequential'"),
        ({"damping": 0}, "damping must be"),
        ({"damping": "adaptiv"}, "Did you mean 'adaptive'"),
        ({"stopping": "loose"}, "stopping rule"),
        ({"start": -np.ones((5, 1))}, "negative"),
        ({"start": np.ones((5, 1))}, "max_power"),
        ({"start": np.zeros(5)}, "shape"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        equilibrium(draws.mimo(1)[0], **options)
