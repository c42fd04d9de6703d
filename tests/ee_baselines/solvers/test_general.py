"""The general solver, against SciPy, grids, closed forms and the certified optimum."""

import json
import threading

import numpy as np
import pytest
from scipy.optimize import minimize

import ee_gym
from ee_baselines import best_effort, centralized, global_optimum, is_feasible
from ee_baselines.solvers.general import model
from ee_gym import InputError, Network, Objective
from ee_gym.objectives import BuiltInObjective

NAMES = ("sum_ee", "product_ee", "proportional_fair")
OWN_GEE = Objective("own gee", lambda net, powers: net.gee(powers))


def drawn(scenario, count, **settings):
    simulator = ee_gym.make_simulator(f"ee_gym/{scenario}-v0", count, **settings)
    simulator.reset(range(count))
    weights = np.random.default_rng(0).uniform(0.3, 3, (2, count, simulator.network.n_users))
    return simulator.network.replace(weights=weights[0], rate_weights=weights[1])


def pair(**changes):
    fields = {"alpha": [[200.0], [50.0]], "omega": [[[0], [30.0]], [[20.0], [0]]], "noise": 1, "max_power": 1}
    return Network(**fields | {"circuit_power": 0.1} | changes)


def grid():
    axis = np.r_[0, np.logspace(-4, 0, 400)]
    return np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2, 1)


def scipy_best(net, name):
    """SLSQP from 30 starts, on formulas that are written out here."""

    def powers_at(x):
        return np.exp(x).reshape(net.alpha.shape) * net.max_power[:, None]

    def rates(x):
        p = powers_at(x)
        return np.log1p(net.alpha * p / (net.noise + net.phi * p + (net.omega * p).sum(1))).sum(1) / np.log(2)

    def log_value(x):
        ee = net.bandwidth * rates(x) / (net.circuit_power + powers_at(x).sum(1) / net.amplifier_efficiency)
        if name == "sum_ee":
            return np.log(net.weights @ ee)
        values, weights = (ee, net.weights) if name == "product_ee" else (rates(x), net.rate_weights)
        return weights @ np.log(values) / weights.sum()

    def slack(x):
        return np.r_[rates(x) - net.min_rate, 1 - powers_at(x).sum(1) / net.max_power]

    settings = {"bounds": [(-30, 0)] * net.alpha.size, "constraints": {"type": "ineq", "fun": slack}, "method": "SLSQP"}
    starts = np.random.default_rng(0).uniform(-12, -1, (30, net.alpha.size))
    ends = [minimize(lambda x: -log_value(x), start, **settings).x for start in starts]
    return np.exp(max(log_value(end) for end in ends if slack(end).min() > -1e-6))


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("scenario", "settings"),
    [
        ("D2D", {"n_users": 5, "min_rate": 0.0}),
        ("D2D", {"n_users": 4, "min_rate": 2.0}),
        ("MassiveMIMO", {"n_users": 3}),
        ("Relay", {"n_blocks": 2, "rate_fraction": 0.05}),
    ],
)
def test_it_reaches_what_scipy_does_from_30_starts(scenario, settings, name):
    net = drawn(scenario, 6, **settings)
    net = net[is_feasible(net)][:2]
    found = centralized(net, name)
    assert list(found.status) == ["converged"] * 2
    assert net.meets_targets(found.powers, tolerance=1e-8).all()
    assert net.within_budget(found.powers).all()
    np.testing.assert_allclose(found.value, net.objective(name, found.powers), rtol=1e-12)
    assert (found.value >= 0.99 * np.array([scipy_best(net[i], name) for i in range(2)])).all()


@pytest.mark.parametrize("min_rate", [0.0, 0.5])
def test_a_minimum_over_users_reaches_the_certified_optimum_despite_its_kinks(min_rate):
    net = drawn("D2D", 5, n_users=4, min_rate=min_rate)
    found = centralized(net, Objective("least", lambda net, powers: net.min_ee(powers)))
    np.testing.assert_allclose(found.value, global_optimum(net, "min_ee").value, rtol=1e-3)
    assert (found.status == "converged").all()


@pytest.mark.parametrize(("factor", "offset"), [(1e-30, 0.0), (1e30, 0.0), (1.0, -1e3), (1.0, 1e5)])
@pytest.mark.parametrize("min_rate", [0.0, 1.0])
def test_the_size_and_sign_of_an_objective_do_not_matter(factor, offset, min_rate):
    net, powers = pair(min_rate=min_rate), grid()
    found = centralized(net, Objective("moved", lambda net, powers: factor * net.objective("sum_ee", powers) + offset))
    on_grid = net.objective("sum_ee", powers)[net.meets_targets(powers, 0.0).all(-1)].max()
    assert found.status == "converged"
    assert on_grid * (1 - 1e-5) <= net.objective("sum_ee", found.powers) <= on_grid * 1.02


@pytest.mark.parametrize("name", NAMES)
def test_the_unit_of_the_gains_does_not_matter(name):
    net = pair(min_rate=0.5)
    tiny = net.replace(alpha=net.alpha * 1e-26, omega=net.omega * 1e-26, noise=1e-26)
    assert centralized(tiny, name).value == pytest.approx(centralized(net, name).value, rel=1e-5)


def test_the_least_total_power_is_that_of_the_linear_system():
    found = centralized(pair(min_rate=1.0), Objective("thrift", lambda net, powers: -powers.sum((-2, -1))))
    assert found.status == "converged"
    np.testing.assert_allclose(found.powers[:, 0], np.linalg.solve([[200, -30], [-20, 50]], [1, 1]), rtol=1e-4)


def test_one_user_fills_water_over_its_sub_bands():
    net = Network(alpha=[[4.0, 2.0, 0.1]], omega=np.zeros((1, 1, 3)), noise=1, max_power=1, circuit_power=1)
    powers = centralized(net, "proportional_fair").powers[0]
    np.testing.assert_allclose(powers, [0.625, 0.375, 0.0], atol=1e-3)
    assert powers[2] == 0


def test_a_new_built_in_objective_needs_no_change_to_the_solver():
    harmonic = BuiltInObjective("harmonic", "", lambda users: 1 / (1 / (users.ee + 1e-9)).sum(-1), counts_energy=True)
    assert centralized(pair(), harmonic).value == pytest.approx(harmonic(pair(), grid()).max(), rel=1e-3)


@pytest.mark.parametrize("objective", ["sum_ee", "product_ee", OWN_GEE], ids=str)
def test_a_result_depends_on_neither_the_batch_nor_the_threads(objective, monkeypatch):
    net = drawn("D2D", 6, n_users=5, min_rate=0.0).replace(min_rate=[0, 0, 1, 1, 2])
    monkeypatch.setenv("EE_GYM_THREADS", "2")
    together = centralized(net[np.arange(6).reshape(2, 3)], objective, drop_infeasible_targets=True)
    monkeypatch.setenv("EE_GYM_THREADS", "1")
    for index, place in enumerate(np.ndindex(2, 3)):
        alone = centralized(net[index], objective, drop_infeasible_targets=True)
        np.testing.assert_array_equal(alone.powers, together.powers[place])
        np.testing.assert_array_equal(alone.history, together.history[place][: alone.iterations + 1])


def test_a_function_gets_valid_powers_in_bounded_calls_from_one_thread(monkeypatch):
    monkeypatch.setattr(model, "_MOST_GAINS_A_CALL", 2000)
    calls = []

    def watched(net, powers):
        calls.append((threading.get_ident(), powers.min() >= 0 and net.within_budget(powers).all(), net.omega.size))
        return net.sum_rate(powers)

    centralized(drawn("Relay", 2, n_blocks=2, rate_fraction=0.05), Objective("watched", watched))
    threads, valid, sizes = zip(*calls, strict=True)
    assert set(threads) == {threading.get_ident()}
    assert all(valid)
    assert max(sizes) <= 2000


def test_infeasible_targets_are_reported_or_dropped():
    net = Network.stack([pair(min_rate=1.0), pair(min_rate=5.0)])
    kept, dropped = (centralized(net, "sum_ee", drop_infeasible_targets=drop) for drop in (False, True))
    assert list(kept.status) == ["converged", "infeasible"]
    assert np.isnan(kept.value[1])
    assert not kept.powers[1].any()
    assert centralized(net[1], "sum_ee").status == "infeasible"
    assert list(dropped.targets_dropped) == [False, True]
    assert list(dropped.targets_met) == [True, False]
    assert list(dropped.value) == [kept.value[0], centralized(pair(), "sum_ee").value]


def test_too_few_iterations_are_reported_and_still_give_feasible_powers():
    net = drawn("D2D", 1, min_rate=0.5)[0]
    short, loose = centralized(net, "product_ee", max_iterations=3), centralized(net, "product_ee", tolerance=1e-2)
    full = centralized(net, "product_ee")
    assert (short.status, short.iterations, len(short.history)) == ("not_converged", 3, 4)
    assert net.meets_targets(short.powers, tolerance=1e-8).all()
    assert short.value < full.value
    assert loose.iterations < full.iterations
    assert (np.diff(full.history) >= 0).all()


def test_a_start_finds_a_peak_that_is_too_narrow_for_random_starts():
    def spiked(net, powers):
        return net.gee(powers) + 1e3 * np.exp(-(((powers - 0.7) / 1e-3) ** 2).sum((-2, -1)))

    objective = Objective("spiked", spiked)
    assert centralized(pair(), objective).value < 100
    assert centralized(pair(), objective, start=[[0.701], [0.699]]).value > 1e3


def test_restarts_never_lose_and_the_seed_changes_them():
    rugged = Objective("rugged", lambda net, powers: (powers * np.cos(60 * powers)).sum((-2, -1)))
    net = drawn("D2D", 1, n_users=5, min_rate=0.0)[0].replace(max_power=1.0)
    plain = np.array([centralized(net, rugged, seed=seed).value for seed in range(3)])
    more = np.array([centralized(net, rugged, seed=seed, restarts=200).value for seed in range(3)])
    assert np.ptp(plain) > 1e-3
    assert (more >= plain).all()
    assert (more > plain + 1e-3).any()


def test_what_the_solver_cannot_do_is_refused():
    with pytest.raises(InputError, match="equilibrium"):
        centralized(pair(), "own_ee")
    with pytest.raises(InputError, match="stopping='paper'"):
        centralized(pair(), "sum_ee", stopping="paper")
    wide = Network(alpha=np.ones((2, 600)), omega=np.zeros((2, 2, 600)), noise=1, max_power=1, circuit_power=1)
    with pytest.raises(InputError, match="at most 1024"):
        centralized(wide, "sum_ee")


def test_best_effort_claims_no_proof_for_a_negative_objective():
    found = best_effort(pair(), Objective("below zero", lambda net, powers: net.gee(powers) - 1e3))
    assert (found.optimality, found.gap) == ("local", np.inf)
    assert found.value + 1e3 == pytest.approx(pair().gee(grid()).max(), rel=1e-3)


@pytest.mark.parametrize(("name", "unit"), list(zip(NAMES, ("bit/J", "bit/J", "bit/s/Hz"), strict=True)))
def test_the_command_solves_the_objective_without_a_proof(name, unit, tmp_path):
    from typer.testing import CliRunner

    from ee_gym.files import save_network
    from ee_train.cli import app

    save_network(tmp_path / "pair.npz", pair())
    answer = json.loads(
        CliRunner().invoke(app, ["solve", str(tmp_path / "pair.npz"), "--objective", name, "--json"]).stdout
    )
    assert (answer["optimality"], answer["upper_bound"], answer["unit"]) == ("local", None, unit)
    assert answer["value"] == pytest.approx(pair().objective(name, grid()).max(), rel=1e-3)
