"""Difference rewards, against K plain replays of the slot."""

import copy

import gymnasium
import numpy as np
import pytest
from cases import CELLULAR, FORMS, IDS, MIMO, REPLAY, WITH_TRAFFIC, keywords, make, play, started
from numpy.testing import assert_equal

import ee_gym
from ee_gym import InputError
from ee_gym.rewards import ENV_OBJECTIVES

KINDS = {"targets": {}, "grace": {"grace_slots": 2}, "traffic": WITH_TRAFFIC}
CASES = [
    (env_id, objective, kind)
    for env_id in (MIMO, "ee_gym/Relay-v0", REPLAY)
    for kind in KINDS
    for objective in (("gee", "own_ee") if kind == "traffic" else ENV_OBJECTIVES)
] + [(env_id, "gee", "targets") for env_id in IDS]


def simulator_of(env_id, n_copies=2, **kwargs):
    simulator = ee_gym.make_simulator(env_id, n_copies, **keywords(env_id, **kwargs))
    simulator.reset(range(n_copies))
    return simulator


@pytest.mark.parametrize(("env_id", "objective", "kind"), CASES)
def test_an_agent_is_paid_the_teams_reward_less_that_of_a_replay_without_it(env_id, objective, kind):
    paid = simulator_of(env_id, objective=objective, credit="difference", **KINDS[kind])
    plain, rng = simulator_of(env_id, objective=objective, **KINDS[kind]), np.random.default_rng(0)
    n_users, n_blocks = plain.interface.n_users, plain.interface.n_blocks
    for _ in range(7):
        actions = np.where(rng.random((2, n_users, 1)) < 0.4, -1, rng.uniform(-1, 1, (2, n_users, n_blocks)))
        replays = [np.where(np.arange(n_users)[:, None] == user, -1, actions) for user in range(n_users)]
        if_silent = np.array([copy.deepcopy(plain).step(each.reshape(2, -1)).reward for each in replays]).T
        previewed = paid.preview(np.stack([replays[0], actions]).reshape(2, 2, -1))
        outcome, expected = paid.step(actions.reshape(2, -1)), plain.step(actions.reshape(2, -1))
        assert outcome.agent_rewards == pytest.approx(expected.reward[:, None] - if_silent, abs=1e-11)
        assert_equal(previewed.agent_rewards[1], outcome.agent_rewards)
        assert_equal(outcome._replace(agent_rewards=0), expected._replace(agent_rewards=0))


@pytest.mark.parametrize("kind", KINDS)
def test_the_reward_of_any_try_is_that_of_playing_it(kind):
    simulator, rng = simulator_of("ee_gym/Relay-v0", n_blocks=2, **KINDS[kind]), np.random.default_rng(1)
    for _ in range(4):
        simulator.step(np.full((2, 6), -1.0))
    played, *tries = rng.uniform(-1, 0.9, (4, 2, 3, 2))
    watts = [simulator.interface.powers_for(each.reshape(2, 6)) for each in (played, *tries)]
    debt = rng.uniform(0, 1, (2, 3, 4)) if kind == "grace" else None
    rewards = simulator.rewards_alone(watts[0], watts[1:], debt)
    for user, attempt in np.ndindex(3, 3):
        outcome = simulator.preview(np.where(np.arange(3)[:, None] == user, tries[attempt], played).reshape(2, 6))
        owed = np.zeros((2, 3))
        for place in np.ndindex(2, 3) if kind == "grace" else ():
            owed[place] = np.interp(outcome.arrears[place], np.linspace(0, 1, 4), debt[place])
        assert rewards[:, user, attempt] == pytest.approx(outcome.reward - owed.sum(-1), abs=1e-11)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"played_w": np.ones((2, 4, 1))}, "played_w must have shape"),
        ({"tried_w": np.full((1, 2, 5, 1), np.nan)}, "finite and not negative"),
        ({"played_w": -np.ones((2, 5, 1))}, "finite and not negative"),
        ({"debt": np.ones((2, 5, 3))}, "needs grace_slots"),
    ],
)
def test_bad_tries_are_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        simulator_of(MIMO).rewards_alone(**{"played_w": np.ones((2, 5, 1)), "tried_w": np.ones((1, 2, 5, 1))} | changes)


def test_every_form_pays_or_reports_the_same_differences():
    single, vector, parallel, turns = (started(form, CELLULAR, credit="difference", neighbours=2) for form in FORMS)
    _, reward, _, _, info = play(single)
    assert reward == play(started("single", CELLULAR, neighbours=2))[1]
    assert len(set(info["agent_rewards"])) == 7
    assert_equal(play(vector)[4]["agent_rewards"][0], info["agent_rewards"])
    assert list(play(parallel)[1].values()) == info["agent_rewards"].tolist()
    play(turns)
    assert list(turns.rewards.values()) == info["agent_rewards"].tolist()


def test_an_unknown_credit_is_refused():
    with pytest.raises(InputError, match="Did you mean 'difference'"):
        make("parallel", MIMO, credit="diff")


def test_the_price_of_a_lost_bit_can_be_set_in_mid_episode():
    env, twin = (started("single", MIMO, **WITH_TRAFFIC) for _ in range(2))
    env.set_wrapper_attr("loss_price_j_per_bit", 1e-6)
    for _ in range(5):
        (_, reward, _, _, info), before = env.step(np.full(5, -1.0)), twin.step(np.full(5, -1.0))
    extra_j = (1e-6 - twin.unwrapped.loss_price_j_per_bit) * info["lost_bits"].sum()
    assert before[1] - reward == pytest.approx(extra_j / env.unwrapped.reward_scale)
    assert extra_j > 0
    with pytest.raises(InputError, match="loss_price_j_per_bit must be"):
        env.unwrapped.loss_price_j_per_bit = -1
    assert env.unwrapped.interface.traffic.loss_price_j_per_bit == 1e-6
    with pytest.raises(InputError, match="set penalty"):
        gymnasium.make(MIMO).unwrapped.loss_price_j_per_bit = 1e-6
