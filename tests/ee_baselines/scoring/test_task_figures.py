"""Scores on tasks with traffic, and the figures of tasks without rate targets, against the Gymnasium environment."""

import json

import gymnasium
import numpy as np
import pytest

import ee_baselines
from ee_baselines import TASKS, Record, episode_seeds, evaluate, paired_difference, play, summarize, traffic_bound
from ee_baselines.scoring import reference
from ee_baselines.scoring.intervals import score_of

BUSY = TASKS["d2d-traffic-v0"].replace("busy", n_users=3, episode_length=30)


def steady(level):
    return lambda observations: np.full((len(observations), 3), level)


def test_with_traffic_the_score_is_the_bound_over_the_cost():
    env, traffic = gymnasium.make(BUSY.env, **BUSY.env_kwargs), BUSY.env_kwargs["traffic"]
    bound_j, infos = 0.0, []
    for seed in episode_seeds("test", 2, 4):
        env.reset(seed=seed)
        networks = []
        for _ in range(30):
            networks.append(env.unwrapped.network)
            infos.append(env.step(np.full(3, -0.3, np.float32))[4])
        bound_j += traffic_bound(networks, [info["arrived_bits"] for info in infos[-30:]], traffic, 1e-3).sum()
    arrived, delivered, lost, energy_j = (
        np.sum([info[key] for info in infos]) for key in ("arrived_bits", "delivered_bits", "lost_bits", "energy_j")
    )
    result = evaluate(steady(-0.3), BUSY, 4, seed=2)
    assert result.score == pytest.approx(bound_j / (energy_j + traffic["loss_price_j_per_bit"] * lost))
    assert result.interval[0] < result.score < result.interval[1] < 1
    assert result.delivered_bit_per_j == pytest.approx(delivered / energy_j)
    assert 0 < result.lost_share == pytest.approx(lost / arrived)
    assert 0 < result.mean_delay_s <= traffic["deadline_s"]
    assert (result.unit, result.link_rate, result.deviation_gain) == ("J", None, None)


def test_silence_loses_every_bit_and_has_no_delay():
    result = evaluate(steady(-1), BUSY, 2)
    assert (result.lost_share, result.delivered_bit_per_j, result.mean_delay_s) == (1, 0, None)


def test_traffic_records_pair_join_and_share_one_bound(monkeypatch):
    calls = []
    monkeypatch.setattr(reference, "_cache", type(reference._cache)())
    monkeypatch.setattr(ee_baselines, "traffic_bound", lambda *given: calls.append(1) or traffic_bound(*given))
    low, high = play(steady(0.2), BUSY, 8), play(steady(0.9), BUSY, 8)
    assert len(calls) == 1
    difference, interval = paired_difference(low, high)
    assert 0 < interval[0] < difference == pytest.approx(score_of(low) - score_of(high))
    pieces = [play(steady(0.2), BUSY, part).to_dict() for part in (range(3, 8), range(3))]
    joined = summarize(Record.join(map(Record.from_dict, json.loads(json.dumps(pieces)))))
    assert joined.to_dict() | {"decision_time_s": 0} == summarize(low).to_dict() | {"decision_time_s": 0}
    dearer = BUSY.replace("busy", traffic={**BUSY.env_kwargs["traffic"], "deep_sleep_share": 0.01})
    assert (play(steady(0.2), dearer, 8).reference > low.reference).all()


def test_without_targets_the_links_rates_and_the_share_served_are_given():
    task = TASKS["d2d-gee-v0"].replace("free", n_users=3, episode_length=1, min_rate=0.0)
    env, action = gymnasium.make(task.env, **task.env_kwargs), np.array([1, -1, 0.8], np.float32)
    rates = [env.reset(seed=seed) and env.step(action)[4]["rates"] for seed in episode_seeds("test", 0, 5)]
    result = evaluate(lambda observations: np.tile(action, (len(observations), 1)), task, 5)
    assert (result.link_rate, result.served_share) == pytest.approx((np.mean(rates), 2 / 3))
    with_targets = evaluate("max-power", task.replace("held", min_rate=0.1), 2)
    assert (with_targets.link_rate, with_targets.served_share, with_targets.lost_share) == (None, None, None)
