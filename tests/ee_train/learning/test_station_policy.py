import numpy as np
import pytest

from ee_baselines import Task, evaluate
from ee_gym import InputError
from ee_train.agents import shipped_runs
from ee_train.learning.recipe import recipe_for

torch = pytest.importorskip("torch")
pytest.importorskip("stable_baselines3")

from ee_train.learning import load_agent, train  # noqa: E402
from ee_train.learning.learner import Learner  # noqa: E402

SETTINGS = {"n_cells": 3, "n_users": 12, "episode_length": 60, "traffic": {"packets_per_s": 8}}
SMALL = Task("small", "ee_gym/BaseStations-v0", SETTINGS, control="per_user")


def test_it_starts_above_the_baseline_and_learns_to_sleep_when_lost_bits_cost_little(tmp_path):
    task = SMALL.replace("cheap", traffic={"loss_price_j_per_bit": 1e-7})
    run = train(task, tmp_path, steps=9600, stages=1, copies=32, rollout_slots=15, batch_size=60, curve_episodes=2)
    result = evaluate(load_agent(tmp_path, task), task, 4)
    assert 0 < run.curve[0]["score"] < 0.5 < 0.8 < result.score
    assert result.local


def test_the_deterministic_action_is_the_likeliest_once_the_noise_is_gone_and_never_an_empty_place():
    learner = Learner(SMALL, recipe_for(SMALL, "ppo", {}), seed=0)
    policy, env = learner.model.policy, learner.env
    with torch.no_grad():
        policy.mlp_extractor.choose.weight.normal_(0, 0.5)
    env.reset()
    for _ in range(15):
        observations = env.step(np.zeros(env.num_envs, int))[0]
    policy.set_noise(0.01)
    actions = policy.predict(observations, deterministic=True)[0]
    likeliest = policy.get_distribution(torch.tensor(observations)).mode().numpy()
    assert (actions == likeliest).mean() > 0.98  # two levels may be equally near
    sends = np.flatnonzero(actions)
    assert len(set(actions)) > 3
    assert env.simulator.interface.station_view(observations).present[sends, (actions[sends] - 1) // 15].all()


def test_it_is_refused_without_levels_or_for_links():
    with pytest.raises(InputError, match="chooses among power_levels"):
        recipe_for(SMALL, "ppo", {"power_levels": 0})
    with pytest.raises(InputError, match="is for base stations"):
        recipe_for(SMALL.replace("central", control="central"), "ppo", {"network": "candidates", "power_levels": 4})


def test_it_trains_with_a_share_of_the_penalty_that_the_task_is_given():
    served = SMALL.replace("served", traffic=None, min_rate=0.2, grace_slots=20, penalty=10.0)
    for changes, expected in ({}, 6), ({"penalty_share": 1.0}, 10), ({"penalty": 2.0}, 1.2):
        learner = Learner(served, recipe_for(served, "ppo", changes), seed=0)
        assert learner.env.simulator.penalty == pytest.approx(expected)
    with pytest.raises(InputError, match="penalty_share"):
        recipe_for(served, "ppo", {"penalty_share": 0})
    with pytest.raises(InputError, match="penalty_share is for tasks without traffic"):
        recipe_for(SMALL, "ppo", {"penalty_share": 0.5})


@pytest.mark.parametrize("algo", ["ppo", "ippo"])
def test_a_shipped_agent_plays_another_deadline_and_a_misfit_names_its_cause(algo):
    folder, task = shipped_runs("stations-day-team-v0", algo)[0], SMALL.replace("hasty", traffic={"deadline_s": 0.05})
    assert evaluate(load_agent(folder, task), task, 4).score > 0.1
    for change, cause in ({"candidates": 4}, r"candidates=3.*candidates=4"), ({"neighbours": 1}, "neighbours=1"):
        with pytest.raises(InputError, match=cause):
            load_agent(folder, SMALL.replace("other", **change))
