"""The rows of the tasks with neighbours."""

import dataclasses

import draws
import numpy as np
import numpy_wmmse
import pytest

from ee_baselines import TASKS, evaluate, make_policy, play, policy_names
from ee_baselines.policies.catalog import free_numbers
from ee_baselines.policies.wmmse import fractional_programming, wmmse
from ee_baselines.scoring.playing import played_slots
from ee_baselines.tuning import Effort, tune
from ee_gym import InputError

RATE = TASKS["cellular-rate-team-v0"]
SMALL = RATE.replace("small", n_cells=4, n_users=14, episode_length=4)
YARDSTICKS = {"wmmse", "wmmse-late", "fp", "fp-late"}


def slots_of(name, task, copies=4, **numbers):
    played = played_slots(make_policy(name, task, **numbers), task, task.simulator(copies), list(range(copies)))
    return [(net, outcome.powers) for net, outcome, _ in played]


def test_yardsticks_are_listed_with_neighbours_alone_and_are_not_local():
    assert set(policy_names(RATE)) == YARDSTICKS | {"pricing", "guarded", "max-power", "random", "random-power"}
    assert not (YARDSTICKS | {"pricing", "random-power"}) & set(policy_names("d2d-team-v0"))
    for name in policy_names(SMALL):
        assert evaluate(name, SMALL, 2).local is (name not in YARDSTICKS), name
    for name, reason in (("fp", "sees only its own link"), ("pricing", "neighbours=")):
        with pytest.raises(InputError, match=reason):
            make_policy(name, "d2d-team-v0")


def test_wmmse_agrees_with_one_written_apart():
    net = slots_of("max-power", RATE.replace("one", episode_length=1))[0][0]
    np.testing.assert_allclose(net.sum_rate(wmmse(net)), net.sum_rate(numpy_wmmse.wmmse(net)), rtol=1e-6)


def test_fractional_programming_follows_the_printed_updates():
    net = draws.d2d(1, n_users=8)[0].replace(phi=0.0)
    direct, noise, power = net.alpha[:, 0], net.noise[:, 0], net.max_power.copy()
    gains = net.omega[..., 0] + np.diag(direct)
    gamma = net.sinr(power[:, None])[:, 0]
    for _ in range(20):
        y = np.sqrt((1 + gamma) * direct * power) / (gains @ power + noise)
        gamma = net.sinr(power[:, None])[:, 0]
        power = np.minimum(net.max_power, y**2 * (1 + gamma) * direct / (y**2 @ gains) ** 2)
    np.testing.assert_allclose(fractional_programming(net, 20)[:, 0], power, rtol=1e-6, atol=1e-30)
    assert not np.allclose(wmmse(net, 20)[:, 0], power, rtol=1e-2, atol=1e-30)


@pytest.mark.parametrize("name", ["wmmse", "fp"])
def test_a_late_row_plays_the_answer_to_the_slot_before_and_forgets_it_in_a_new_episode(name):
    timely, late = ([powers for _, powers in slots_of(each, SMALL)] for each in (name, f"{name}-late"))
    np.testing.assert_array_equal(late, [timely[0], *timely[:-1]])
    policy, simulator = make_policy(f"{name}-late", SMALL), SMALL.simulator(2)
    simulator.reset([0, 1])
    fresh, _ = policy.predict(simulator.observe())
    mixed, _ = policy.predict(simulator.observe(), np.zeros_like(fresh), np.array([True, False]))
    np.testing.assert_array_equal(mixed, fresh * [[1], [0]])


@pytest.mark.parametrize("control", ["central", "per_user"])
def test_random_power_is_uniform_in_watts(control):
    slots = slots_of("random-power", dataclasses.replace(SMALL, control=control), copies=20)
    shares = [powers[..., 0] / net.max_power for net, powers in slots]
    np.testing.assert_allclose(np.quantile(shares, [0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], atol=0.05)


def test_pricing_without_its_guesses_takes_the_tried_power_that_adds_most_to_the_sum_rate():
    task = SMALL.replace("frozen", correlation=1.0, n_users=6, neighbours=5, episode_length=2)
    plain = {"harm_weight": 1, "entry_nats": 0, "inertia": 0, "floor_db": 0, "price_db": -100, "first_snr_db": 40}
    nobody_yields = {"challenge": -100, "tenure": 0, "rank_weight": 0, "reach": 0, "exposure": 0}
    (net, before), (_, after) = slots_of("pricing", task, copies=20, **plain, **nobody_yields)
    assert 0.1 < (before != after).mean() < 0.9
    tried = [0, *10 ** (-np.array([0, 2, 5, 9, 14, 20, 28, 38]) / 10)]
    for link in range(6):

        def sum_rate(power_w, link=link):
            return net.sum_rate(np.where(np.arange(6)[:, None] == link, power_w, before))

        best = np.max([sum_rate(share * net.max_power[..., None]) for share in tried], axis=0)
        np.testing.assert_allclose(sum_rate(after), best, atol=1e-2)


@pytest.mark.parametrize("task", ["cellular-rate-team-v0", "cellular-gee-team-v0", "cellular-transfer-v0"])
def test_pricing_is_well_above_a_rule_without_news(task):
    assert evaluate("pricing", task, 12).score > max(0.85, evaluate("guarded", task, 12).score + 0.1)


@pytest.mark.parametrize("base", ["relay-team-v0", "relay-gee-v0", "d2d-team-v0"])
def test_the_rows_play_other_networks_with_neighbours_even_where_there_are_too_few(base):
    task = TASKS[base].replace("own", neighbours=3, n_users=2, episode_length=3)
    for name in policy_names(task):
        numbers = {"first_snr_db": 0} if name == "pricing" else {}
        assert play(make_policy(name, task, **numbers), task, 2).objective.sum() > 0, name


def test_pricing_gives_an_action_for_any_observation_and_allowed_numbers():
    generator, space = np.random.default_rng(0), RATE.interface.agent_observation_space
    observations = np.clip(generator.normal(0, 8, (200, *space.shape)), space.low, space.high)
    for _ in range(40):
        numbers = free_numbers("pricing", RATE).items()
        chosen = {key: generator.choice([number.low, number.default, number.high]) for key, number in numbers}
        assert np.abs(make_policy("pricing", RATE, **chosen).predict(observations)[0]).max() <= 1, chosen


def test_a_task_that_tests_transfer_is_tuned_where_it_trains():
    task = dataclasses.replace(SMALL, training_kwargs={"n_users": 13})
    effort = Effort(restarts=2, generations=2, population=4, episodes=2)
    found = tune(task, ["pricing"], episodes=3, seed=5, effort=effort)["pricing"]
    trained = task.training_task()
    score = evaluate(make_policy("pricing", trained, **found.parameters), trained, 3, split="tune").score
    assert found.score == pytest.approx(score, abs=1e-5)
    assert (found.seed, len(found.restarts)) == (5, 2)
    assert max(found.restarts) <= found.score
