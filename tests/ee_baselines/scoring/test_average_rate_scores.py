"""Scores with a grace period, against a plain loop, and the rule for them."""

import json
from dataclasses import replace

import numpy as np
import pytest

from ee_baselines import TASKS, Record, centralized, episode_seeds, evaluate, make_policy, play, summarize
from ee_baselines.policies.tuned import tuned_parameters
from ee_baselines.tuning import Effort, tune
from ee_gym import InputError

SERVED = TASKS["cellular-served-team-v0"]
SMALL = SERVED.replace("small", n_users=6, n_cells=3, episode_length=12, grace_slots=3, neighbours=2)


def plain_loop(task, choose, episodes):
    """Each slot's reward, cost and rates when `choose(network, arrears)` gives the powers."""
    simulator, found = task.simulator(episodes), []
    simulator.reset(episode_seeds("test", 0, episodes))
    owed = np.zeros((episodes, task.n_users))
    for _ in range(task.episode_length):
        net = simulator.network
        powers = choose(net, owed / 3)
        due = np.maximum(0, owed + 1 - net.rates(powers) / 0.3)
        owed = np.minimum(due, 3)
        cost = (due - owed).mean(-1)
        found.append(
            (net.objective(task.objective, powers) / simulator.reward_scale - 5 * cost, cost, net.rates(powers))
        )
        simulator.step(np.zeros((episodes, powers[0].size)))
    return map(np.array, zip(*found, strict=True))


@pytest.mark.parametrize("changes", [{}, {"csi_delay": 2, "power_levels": 3}, {"n_blocks": 2, "n_users": 3}])
def test_the_score_is_the_reward_over_that_of_weighted_algorithm_1_on_the_true_network(changes):
    task, n_blocks = SMALL.replace("small", **changes), changes.get("n_blocks", 1)

    def weighted(net, owed):
        return centralized(net.replace(min_rate=0, rate_weights=1 + 30 * owed**8)).powers

    def first_two(net, owed):
        return (np.arange(task.n_users) < 2)[:, None] * net.max_power[..., None] / np.full(n_blocks, n_blocks)

    def act(rows):
        on, off = (2, 0) if "power_levels" in changes else (1, -1)
        return np.where(np.arange(len(rows)) % task.n_users < 2, on, off)[:, None].repeat(n_blocks, 1)

    plain = task.replace("plain", power_levels=None)
    (reference, _, _), (reward, cost, rates) = plain_loop(plain, weighted, 4), plain_loop(plain, first_two, 4)
    result = summarize(play(act, task, 4, probe=False))
    assert result.reference_reward == pytest.approx(reference.mean(), rel=0.01)
    assert (result.reward, result.shortfall) == pytest.approx((reward.mean(), cost.mean()))
    assert result.score == pytest.approx(result.reward / result.reference_reward)
    assert result.score < 0
    assert result.rate_5th_percentile == np.percentile(rates.mean(0), 5)
    assert result.never_served_share == pytest.approx(np.mean(rates.max(0) <= 0.01))


def test_the_references_own_row_scores_1_and_is_not_ranked():
    result = evaluate("algorithm1-weighted", SERVED, 1)
    assert (result.score, result.local) == (pytest.approx(1, abs=1e-12), False)
    assert result.objective == pytest.approx(result.reference)


def test_the_reference_follows_the_penalty_of_a_changed_task():
    low, high = (evaluate("max-power", SMALL.replace("small", penalty=each), 2).reference_reward for each in (2, 6))
    assert low > high


def test_a_record_survives_json_and_joins():
    whole, parts = (
        play("pricing-arrears", SMALL, 4),
        [play("pricing-arrears", SMALL, range(at, at + 2)) for at in (2, 0)],
    )
    joined = Record.join(Record.from_dict(json.loads(json.dumps(part.to_dict()))) for part in parts)
    assert summarize(joined).rate_5th_percentile == pytest.approx(summarize(whole).rate_5th_percentile)
    assert summarize(joined).score == pytest.approx(summarize(whole).score)


def test_what_has_no_reference_or_no_arrears_is_refused():
    with pytest.raises(InputError, match=r"no reference to score against.*min_ee"):
        evaluate("max-power", TASKS["mimo-fair-v0"].replace("fair", grace_slots=4), 1)
    with pytest.raises(InputError, match="needs average-rate constraints"):
        make_policy("pricing-arrears", "cellular-gee-team-v0")
    with pytest.raises(InputError, match="penalties outweigh"):
        evaluate("max-power", SMALL.replace("hopeless", min_rate=9), 1)


def test_a_link_that_is_far_behind_knocks_and_so_enters_the_news():
    policy, simulator = make_policy("pricing-arrears", SERVED, knock_from=0.22), SERVED.simulator(1)
    simulator.reset([0])
    state = None
    for _ in range(8):
        owed = simulator.arrears[0]
        actions, state = policy.predict(simulator.observe_agents()[0], state)
        shares = simulator.step(actions.T).powers[0, :, 0] / simulator.interface.full_power_w
    knocks = (shares > 0) & (shares < 1e-6)
    assert knocks.any()
    assert (owed[knocks] > 0.22).all()
    assert (owed[shares == 0] <= 0.22).all()
    heard = simulator.interface.news_view(simulator.observe_agents()).power_share
    assert ((heard > 0) & (heard < 1e-6)).any()


@pytest.mark.parametrize("control", ["central", "per_user"])
def test_the_rule_plays_alike_under_either_control_and_on_several_blocks(control):
    task = SMALL.replace("blocks", n_blocks=2)
    assert play("pricing-arrears", replace(task, control=control), 2).earned == pytest.approx(
        play("pricing-arrears", task, 2).earned, rel=0.02
    )


def test_tuning_maximizes_the_score():
    (tuned,) = tune(SMALL, ["pricing-arrears"], episodes=4, effort=Effort(2, 2, 6, 2)).values()
    assert tuned.score >= evaluate("pricing-arrears", SMALL, 4, split="tune").score - 1e-5
    again = evaluate(make_policy("pricing-arrears", SMALL, **tuned.parameters), SMALL, 4, split="tune")
    assert tuned.score == pytest.approx(again.score, abs=1e-5)


def test_the_city_task_is_trained_and_tuned_on_florence_alone():
    city = TASKS["city-served-team-v0"]
    assert (city.env_kwargs["radio_map"], city.training_keywords()["radio_map"]) == ("munich", "florence")
    city = city.replace("small", n_users=6, episode_length=3)
    towns = {town: city.replace("small", radio_map=town) for town in ("munich", "florence")}
    for split, town in {"train": "florence", "tune": "florence", "test": "munich"}.items():
        scores = {name: evaluate("max-power", task, 2, split=split).score for name, task in towns.items()}
        assert evaluate("max-power", city, 2, split=split).score == scores.pop(town) not in scores.values()


def test_a_rule_has_its_tuned_numbers_on_the_tune_split_of_a_held_out_task():
    task = TASKS["city-served-team-v0"]
    florence = task.training_task()
    tuned = evaluate(make_policy("pricing", florence, **tuned_parameters(task, "pricing")), florence, 1, split="tune")
    assert evaluate("pricing", task, 1, split="tune").score == tuned.score


def test_so_it_has_on_the_small_form_of_the_transfer_task():
    assert make_policy("guarded", TASKS["cellular-transfer-v0"].training_task()).tuned_on == "cellular-transfer-v0"


def test_drift_plus_penalty_stops_serving_a_queue_that_can_no_longer_overflow():
    task = TASKS["cellular-served-v0"].replace("short", n_users=12, n_cells=4, episode_length=10)
    for horizon_slots, is_plain in (-5, True), (100, False):  # the limit is 20 slots
        policy = make_policy("drift-plus-penalty", task, horizon_slots=horizon_slots)
        free = evaluate("algorithm1", task.replace("free", min_rate=0, grace_slots=0), 2).objective
        assert (evaluate(policy, task, 2).objective == pytest.approx(free, rel=1e-4)) == is_plain
