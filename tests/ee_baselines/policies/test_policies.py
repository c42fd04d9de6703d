"""The analytic policies and the tuning of their free numbers."""

import dataclasses
import json
import pickle
from pathlib import Path

import draws
import numpy as np
import pytest
from scipy.optimize import minimize

from ee_baselines import (
    TASKS,
    Task,
    deviation_gain,
    equilibrium,
    evaluate,
    least_powers,
    make_policy,
    play,
    policy_names,
)
from ee_baselines.policies.catalog import free_numbers
from ee_baselines.policies.numbers import FreeNumber
from ee_baselines.policies.tuned import read_tuned
from ee_baselines.policies.wmmse import wmmse
from ee_baselines.tuning import grid_search, save, tune
from ee_gym import InputError

SIMPLE = ("max-power", "random", "min-power", "fractional")
PAIRS = [(name, policy) for name, task in TASKS.items() for policy in policy_names(task)]


def last_slot(policy_name, task, slots=1, copies=8, **parameters):
    """Play a central task; return the last slot's true networks and outcome."""
    policy, simulator = make_policy(policy_name, task, **parameters), task.simulator(copies)
    simulator.reset(range(copies))
    for _ in range(slots):
        net, outcome = simulator.network, simulator.step(policy.predict(simulator.observe())[0])
    return net, outcome


@pytest.mark.parametrize(("task_name", "policy_name"), PAIRS)
def test_every_listed_policy_acts_within_the_space_from_the_observation_alone(task_name, policy_name):
    task = TASKS[task_name]
    policy, simulator = make_policy(policy_name, task), task.simulator(2)
    copy = pickle.loads(pickle.dumps(policy))
    simulator.reset([0, 1])
    central = policy.central
    observations = simulator.observe() if central else np.concatenate(simulator.observe_agents())
    actions, state = policy.predict(observations)
    space = task.interface.action_space if central else task.interface.agent_action_space
    remember = ("threshold", "max-weight", "wmmse-late", "fp-late", "pricing-arrears", "drift-plus-penalty")
    assert (state is None) != (policy_name in (("cell-dtx",) if task.has_stations else remember))
    assert len(actions) == len(observations)
    assert all(space.contains(action) for action in actions)
    np.testing.assert_allclose(copy.predict(observations[0])[0], actions[0], atol=1e-6)


@pytest.mark.parametrize("control", ["central", "per_user"])
@pytest.mark.parametrize("recording", [draws.mimo(3, n_users=1), draws.d2d(3, 1.0, n_users=3, n_blocks=5)])
def test_every_listed_policy_plays_a_users_own_task(recording, control):
    task = Task("own", "ee_gym/Replay-v0", {"networks": recording}, control)
    assert set(SIMPLE) <= set(policy_names(task))
    for name in policy_names(task):
        assert evaluate(name, task, 1).objective > 0


@pytest.mark.parametrize("policy", ["algorithm2-margin", "min-power", "fractional", "guarded", "guarded-response"])
def test_a_local_policy_plays_the_same_under_central_and_per_user_control(policy):
    central = TASKS["mimo-gee-v0"].replace("short", episode_length=8)
    per_user = dataclasses.replace(central, control="per_user")
    np.testing.assert_allclose(play(policy, central, 10).objective, play(policy, per_user, 10).objective, rtol=1e-4)


def test_on_a_frozen_channel_algorithm_2_reaches_the_equilibrium_and_min_power_the_least_powers():
    task = TASKS["mimo-gee-v0"].replace("frozen", correlation=1.0, rate_fraction=0.15)
    net, outcome = last_slot("algorithm2", task, slots=80)
    np.testing.assert_allclose(outcome.powers, equilibrium(net).powers, rtol=1e-3)
    net, outcome = last_slot("min-power", task, slots=80, margin=0, step=1)
    np.testing.assert_allclose(outcome.powers, least_powers(net), rtol=1e-3)


def test_on_a_frozen_channel_algorithm_4_nears_the_equilibrium():
    net, outcome = last_slot("algorithm4", TASKS["relay-gee-v0"].replace("frozen", correlation=1.0), 300, step=0.1)
    assert np.median(np.abs(outcome.gee / equilibrium(net).value - 1)) < 1e-3


def test_the_equilibrium_row_leaves_no_user_a_gain_and_beats_one_step_a_slot():
    task = TASKS["relay-gee-v0"].replace("short", episode_length=8)
    net, outcome = last_slot("equilibrium", task)
    assert net.meets_targets(outcome.powers).all()
    assert deviation_gain(net, outcome.powers).max() < 1e-4
    assert evaluate("equilibrium", task, 10).score > 0.45 > evaluate("algorithm4", task, 10).score


@pytest.mark.parametrize("control", ["central", "per_user"])
def test_every_listed_policy_plays_on_power_levels_and_random_uses_them_all(control):
    task = dataclasses.replace(TASKS["mimo-gee-v0"], control=control).replace("few", episode_length=2, power_levels=4)
    for name in policy_names(task):
        assert play(name, task, 2, probe=False).objective.sum() > 0
    _, outcome = last_slot("random", dataclasses.replace(task, control="central"))
    assert len(np.unique(outcome.powers)) == 4


def test_a_margin_raises_the_rates_and_gives_way_where_it_is_out_of_reach():
    task = TASKS["mimo-gee-v0"]
    net, outcome = last_slot("algorithm1-margin", task, margin=0.05)
    assert (outcome.rates >= 1.05 * net.min_rate - 1e-4).all()
    net, outcome = last_slot("algorithm1-margin", task, margin=50)
    assert net.meets_targets(outcome.powers).all()
    _, outcome = last_slot("algorithm1-margin", task.replace("hopeless", rate_fraction=0.99))
    _, free = last_slot("algorithm1", task.replace("free", rate_fraction=0.0))
    np.testing.assert_allclose(outcome.gee, free.gee, rtol=1e-5)


def test_stale_channels_push_algorithm_1_off_the_constraint_and_a_margin_helps():
    plain, careful = (evaluate(name, "mimo-delayed-v0", 50) for name in ("algorithm1", "algorithm1-margin"))
    assert plain.outage > 0.3
    assert careful.score > plain.score + 0.15


def test_the_optimum_is_never_below_algorithm_1():
    record = play("optimum", TASKS["mimo-gee-v0"].replace("snapshots", episode_length=1), 25)
    assert (record.earned >= record.reference * (1 - 2e-4)).all()


def test_fractional_inverts_a_share_of_the_gain_on_the_best_blocks():
    task = TASKS["relay-gee-v0"]
    net, outcome = last_slot("fractional", task, level_db=-20, exponent=0.6, block_share=0.25, interference_weight=0)
    gain = net.alpha / net.noise
    expected = 0.01 * 0.01 * (gain * 0.01 / 100) ** -0.6 * (gain >= np.sort(gain)[..., -4:-3])
    np.testing.assert_allclose(outcome.powers, expected, rtol=1e-4)
    np.testing.assert_allclose(last_slot("max-power", task)[1].powers, 0.1 / 16, rtol=1e-5)


@pytest.mark.parametrize("net", [draws.d2d(6, n_users=6), draws.relay(6, n_users=3, n_blocks=4), draws.small(6, 4)])
def test_wmmse_climbs_to_a_point_that_a_local_optimizer_cannot_improve(net):
    sum_rates = [net.sum_rate(wmmse(net, rounds)) for rounds in (0, 1, 2, 10, 100, 200_000)]
    assert (np.diff(sum_rates, axis=0) >= -1e-9).all()
    powers = wmmse(net, 200_000)
    assert net.within_budget(powers).all()
    for draw in range(6):
        one, budget_w = net[draw], net.max_power[draw][:, None]
        shape = one.alpha.shape
        found = minimize(
            lambda x, one=one, budget_w=budget_w, shape=shape: -one.sum_rate(x.reshape(shape) ** 2 * budget_w),
            np.sqrt(powers[draw] / budget_w).ravel(),
            method="SLSQP",
            constraints={"type": "ineq", "fun": lambda x, shape=shape: 1 - (x.reshape(shape) ** 2).sum(axis=-1)},
        )
        assert -found.fun < sum_rates[-1][draw] * (1 + 1e-4)


@pytest.mark.parametrize(
    ("name", "task", "parameters", "message"),
    [
        ("algorithm1", "mimo-team-v0", {}, "sees only its own link"),
        ("algorithm2", "relay-team-v0", {}, "has 16; use algorithm4"),
        ("optimum", "d2d-gee-v0", {}, "too slow for 10 users"),
        ("fractional", "mimo-gee-v0", {"exponnent": 1}, "Did you mean 'exponent'"),
        ("min-power", "mimo-gee-v0", {"margin": -1}, "margin must be"),
        ("random", "mimo-gee-v0", {"margin": 1}, "no parameters"),
    ],
)
def test_a_policy_that_cannot_be_built_says_why(name, task, parameters, message):
    with pytest.raises(InputError, match=message):
        make_policy(name, task, **parameters)


def test_a_wrong_observation_is_refused():
    policy = make_policy("fractional", "mimo-team-v0")
    with pytest.raises(InputError, match="has 6 entries"):
        policy.predict(np.zeros(40))
    with pytest.raises(InputError, match="NaN"):
        policy.predict(np.full(6, np.nan))


@pytest.mark.parametrize("name", TASKS)
def test_every_free_number_of_a_named_task_is_tuned_and_inside_its_grid(name):
    task, stored = TASKS[name], read_tuned().get(name, {})
    assert set(stored) == {name for name in policy_names(task) if free_numbers(name, task)}
    for name, entry in stored.items():
        for key, number in free_numbers(name, task).items():
            value = entry["parameters"][key]
            assert number.low <= value <= number.high, (name, key)
            if isinstance(number, FreeNumber):
                assert value in (*number.grid[1:-1], number.low, number.high), (name, key)


def test_tuning_again_gives_the_stored_numbers_and_a_changed_task_inherits_them():
    task, stored = TASKS["mimo-team-v0"], read_tuned()["mimo-team-v0"]["fractional"]
    again = tune(task, ["fractional"], episodes=stored["episodes"])["fractional"]
    assert again.parameters == stored["parameters"]
    assert evaluate("fractional", task, stored["episodes"], split="tune").score == pytest.approx(again.score, abs=1e-4)
    changed = task.replace(task.name, n_users=4)
    assert make_policy("fractional", changed).exponent == stored["parameters"]["exponent"]


def test_the_search_follows_a_skewed_ridge_and_leaves_a_plateau():
    def ridge(point):
        return max(0.0, 1000 - 20 * (point[0] - 2 * point[1] - 5) ** 2 - (point[1] - 25) ** 2)

    assert grid_search(ridge, ridge, [80, 30], (75, 10)) == (55, 25)


def test_a_value_at_the_end_of_its_grid_is_reported():
    loud = TASKS["mimo-gee-v0"].replace("loud", max_power_dbm=90, rate_fraction=0.0, episode_length=1)
    assert tune(loud, ["wmmse"], episodes=5)["wmmse"].on_edge == ("backoff_db",)


def test_tuned_numbers_are_added_to_a_file_and_a_stored_one_still_opens(tmp_path):
    path, task = tmp_path / "tuned.json", TASKS["mimo-team-v0"].replace("mine", episode_length=2)
    path.write_bytes(Path(__file__).with_name("tuned-v1.json").read_bytes())
    tuned = tune(task, ["min-power"], episodes=3)
    save(task, tuned, path)
    assert read_tuned(path)["mine"]["min-power"] == tuned["min-power"].to_dict()
    assert read_tuned(path)["earlier"]["fractional"]["parameters"] == {"level_db": -4.5, "exponent": 1.0}
    with pytest.raises(InputError, match="named tasks only"):
        save(task, tuned)
    path.write_text(json.dumps({"format_version": 2, "tasks": {}}))
    with pytest.raises(InputError, match="upgrade"):
        save(task, tuned, path)
