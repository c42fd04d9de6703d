"""Base stations in every form and under other libraries' checkers. Any warning fails."""

import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo import test as zoo

import ee_gym
from ee_baselines import Task, evaluate

ID = "ee_gym/BaseStations-v0"
SMALL = {"n_cells": 3, "n_users": 9, "episode_length": 24}
VARIANTS = [
    SMALL,
    SMALL | {"power_levels": 4, "credit": "interference"},
    SMALL | {"n_blocks": 2, "min_rate": 0.3, "grace_slots": 4, "csi_delay": 1, "credit": "own"},
    SMALL | {"n_blocks": 2, "power_levels": 3, "objective": "own_ee"},
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("settings", VARIANTS)
def test_gymnasium_pettingzoo_and_sb3_accept_it(settings):
    # An idle station rightly observes almost nothing, and several sub-bands make its levels MultiDiscrete.
    warnings.filterwarnings("ignore", "Action space for each agent probably should be")
    check_env(gymnasium.make(ID, **settings).unwrapped, skip_render_check="power_levels" in settings)
    zoo.api_test(ee_gym.aec_env(ID, **settings), num_cycles=30)
    zoo.parallel_api_test(ee_gym.parallel_env(ID, **settings), num_cycles=30)
    zoo.parallel_seed_test(lambda: ee_gym.parallel_env(ID, **settings))
    zoo.state_test(ee_gym.aec_env(ID, **settings), ee_gym.parallel_env(ID, **settings))
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(gymnasium.make(ID, **settings))


@pytest.mark.parametrize("settings", VARIANTS[:3])
@pytest.mark.parametrize("control", ["central", "per_user"])
def test_torchrl_accepts_it(settings, control):
    checks = pytest.importorskip("torchrl.envs.utils")
    from ee_train.frameworks import torchrl_env

    env = torchrl_env(Task("small", ID, settings | {"credit": "team"}, control), 2)
    checks.check_env_specs(env)
    assert env.group_map["agents"][0] == {"central": "controller", "per_user": "station_0"}[control]


def test_a_station_is_told_of_its_own_users_what_the_controller_is():
    single, parallel = gymnasium.make(ID, **VARIANTS[2]), ee_gym.parallel_env(ID, **VARIANTS[2])
    single.reset(seed=1), parallel.reset(seed=1)
    actions = np.random.default_rng(0).uniform(0, 1, (3, 6)).astype(np.float32)
    info = single.step(actions.ravel())[4]
    _, rewards, _, _, infos = parallel.step(dict(zip(parallel.agents, actions, strict=True)))
    assert list(rewards.values()) == info["agent_rewards"].tolist()
    for station, own in enumerate(infos.values()):
        users = parallel.serving_station == station
        assert own["powers"] == pytest.approx(info["powers"][users].sum(axis=0))
        assert (own["rates"], own["station_energy_j"]) == (
            info["rates"][users].sum(),
            info["station_energy_j"][station],
        )


def test_the_rendering_tells_sending_from_each_depth_of_sleep():
    env, states = gymnasium.make(ID, n_cells=1, min_rate=0.1, render_mode="ansi"), []
    env.reset(seed=0)
    for action in (-1, 1, *[-1] * 10):
        env.step(np.full(3, action))
        states.append(env.render().split("serves\n")[1][9:20].strip())
    assert states == ["deep sleep", "sending", "micro sleep", *["light sleep"] * 8, "deep sleep"]


@pytest.mark.parametrize(
    ("algo", "settings"),
    [("ppo", SMALL), ("ppo", VARIANTS[2]), ("mappo", SMALL), ("ippo", SMALL | {"min_rate": 0.3, "grace_slots": 4})],
)
def test_an_agent_trains_is_stored_and_plays_locally(algo, settings, tmp_path):
    pytest.importorskip("stable_baselines3" if algo == "ppo" else "benchmarl")
    from ee_train.learning import load_agent, train

    task = Task("small", ID, settings, "per_user")
    run = train(task, tmp_path, algo=algo, steps=400, stages=1, copies=8, rollout_slots=25, curve_episodes=2)
    result = evaluate(load_agent(tmp_path, task), task, 16, split="tune")
    assert (result.score, result.local) == (pytest.approx(run.tune_score), True)
