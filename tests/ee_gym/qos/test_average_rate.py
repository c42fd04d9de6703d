"""Targets with a grace period, against a plain replay in Python."""

import gymnasium
import numpy as np
import pytest
from cases import CELLULAR, FORMS, IDS, MIMO, REPLAY, WITH_TRAFFIC, keywords, make, play, random_networks, started
from numpy.testing import assert_equal

import ee_gym
from ee_gym import InputError
from ee_gym.limits import MAX_GRACE_SLOTS

GRACE = 3


def with_targets(env_id, **kwargs):
    return keywords(env_id, **({} if env_id == REPLAY else {"min_rate": 1.5}), **kwargs)


def replayed(owed, rate, target, grace):
    """One user's next arrears in slots, and its shortfall."""
    due = max(0.0, owed + 1 - rate / target) if target else 0.0
    return min(due, grace), due - min(due, grace)


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("options", [{}, {"neighbours": 2, "csi_delay": 2, "power_levels": 4, "objective": "own_ee"}])
def test_a_plain_replay_gives_the_same_arrears_costs_and_rewards(env_id, options):
    simulator = ee_gym.make_simulator(env_id, 2, **with_targets(env_id, grace_slots=GRACE, penalty=2, **options))
    simulator.reset([4, 5])
    interface, rng = simulator.interface, np.random.default_rng(0)
    owed, seen = np.zeros((2, interface.n_users)), set()
    for slot in range(16):
        net, shape = simulator.network, (2, interface.n_users, interface.n_blocks)
        actions = rng.integers(4, size=shape) if options else rng.uniform(-0.2, 1, shape)
        silent = (rng.random((2, interface.n_users, 1)) < 0.5) | (4 < slot < 10)
        outcome = simulator.step(np.where(silent, 0 if options else -1, actions).reshape(2, -1))
        owed, shortfall = np.vectorize(replayed)(owed, net.rates(outcome.powers), net.min_rate, float(GRACE))
        assert outcome.arrears == pytest.approx(owed / GRACE, abs=1e-9)
        assert outcome.shortfall == pytest.approx(shortfall, abs=1e-9)
        assert outcome.cost == pytest.approx(shortfall.mean(-1), abs=1e-9)
        earned, cost = (net.ee(outcome.powers), shortfall) if options else (outcome.gee[:, None], outcome.cost[:, None])
        assert outcome.agent_rewards - (earned / simulator.reward_scale - 2 * cost) == pytest.approx(0, abs=1e-8)
        for observation in simulator.observe(), simulator.observe_agents():  # never late, whatever the csi_delay
            assert interface.arrears_view(observation) == pytest.approx(owed / GRACE, abs=1e-6)
        seen |= {"spilt"} if shortfall.any() else set()
        seen |= {"between"} if ((owed > 0) & (owed < GRACE)).any() else set()
    assert seen == {"spilt", "between"}


def test_a_user_without_a_target_is_never_owed_anything():
    networks = random_networks().replace(min_rate=[1.0, 0.0, 2.0])
    env = started("single", REPLAY, networks=networks, grace_slots=2)
    infos = [env.step(np.full(6, -1.0))[4] for _ in range(3)]
    assert [info["arrears"].tolist() for info in infos] == [[0.5, 0, 0.5], [1, 0, 1], [1, 0, 1]]
    assert [info["cost"] for info in infos] == [0, 0, 2 / 3]


@pytest.mark.parametrize("form", FORMS)
def test_a_grace_of_zero_changes_nothing(form):
    plain, zero = started(form, MIMO, neighbours=1), started(form, MIMO, neighbours=1, grace_slots=0)
    for slot in range(3):
        assert_equal(play(zero, slot), play(plain, slot))


def test_the_news_holds_each_neighbours_arrears_as_they_stand_now():
    simulator = ee_gym.make_simulator("ee_gym/D2D-v0", neighbours=2, grace_slots=50, min_rate=8, csi_delay=1)
    simulator.reset([0])
    interface, rng = simulator.interface, np.random.default_rng(0)
    assert not interface.news_view(simulator.observe_agents()).arrears.any()
    for _ in range(4):
        outcome = simulator.step(rng.uniform(0.5, 1, (1, 10)))
    news = interface.news_view(simulator.observe_agents()[0])
    shares = outcome.powers[0, :, 0] / interface.full_power_w
    who = np.abs(np.log(news.power_share) - np.log(shares)).argmin(-1)  # every link sent another power
    assert len(set(outcome.arrears[0])) == 10
    assert news.arrears == pytest.approx(outcome.arrears[0, who], rel=1e-6)
    assert interface.agents_from(simulator.observe()) == pytest.approx(simulator.observe_agents(), abs=1e-4)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_copy_of_a_batch_equals_the_single_environment_through_resets(mode):
    kwargs = with_targets(CELLULAR, grace_slots=2, neighbours=2, episode_length=4)
    envs = gymnasium.make_vec(CELLULAR, 3, autoreset_mode=mode, **kwargs)
    singles = [lambda: gymnasium.make(CELLULAR, **kwargs)] * 3
    expected = gymnasium.vector.SyncVectorEnv(singles, autoreset_mode=mode)
    assert_equal(envs.reset(seed=7)[0], expected.reset(seed=7)[0])
    for slot in range(11):
        (*ours, info), (*theirs, their_info) = play(envs, slot), play(expected, slot)
        assert_equal(ours, theirs)
        assert_equal(info.get("arrears"), their_info.get("arrears"))


def test_an_agents_info_has_its_own_arrears():
    single, parallel = (started(form, MIMO, grace_slots=4) for form in ("single", "parallel"))
    assert [info["arrears"] for info in play(parallel)[4].values()] == play(single)[4]["arrears"].tolist()


def test_a_preview_and_a_refused_action_leave_the_arrears_alone():
    simulator = ee_gym.make_simulator(MIMO, 2, grace_slots=2)
    simulator.reset([0, 1])
    before = simulator.step(np.full((2, 5), -1.0)).arrears
    tries = np.random.default_rng(0).uniform(-1, 1, (3, 2, 5))
    previewed = simulator.preview(tries)
    with pytest.raises(InputError):
        simulator.step(np.full((2, 5), np.nan))
    assert_equal(simulator.arrears, before)
    played = simulator.step(tries[2])
    assert_equal((previewed.arrears[2], previewed.reward[2]), (played.arrears, played.reward))


def test_a_partial_reset_clears_its_own_copies():
    simulator = ee_gym.make_simulator(MIMO, 2, grace_slots=4)
    simulator.reset([0, 1])
    simulator.step(np.full((2, 5), -1.0))
    simulator.reset(mask=np.array([True, False]))
    assert simulator.arrears.tolist() == [[0] * 5, [0.25] * 5]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("env_id", "kwargs", "cause"),
    [
        *((MIMO, {"grace_slots": bad}, "whole number from 0 to 100,000") for bad in (-1, 2.5, True, None, "3")),
        (MIMO, {"grace_slots": MAX_GRACE_SLOTS + 1}, "100,000, got 100001"),
        (CELLULAR, {"grace_slots": 5}, "needs rate targets"),
        (MIMO, {"grace_slots": 5, "rate_fraction": 0}, "needs rate targets"),
        (MIMO, {"grace_slots": 5, **WITH_TRAFFIC}, "contradicts traffic"),
    ],
)
def test_a_bad_grace_is_refused_with_its_cause(form, env_id, kwargs, cause):
    with pytest.raises(InputError, match=cause):
        make(form, env_id, **kwargs)


def test_there_are_no_arrears_to_view_without_a_grace():
    env = make("single", MIMO)
    with pytest.raises(InputError, match="without grace_slots"):
        env.unwrapped.interface.arrears_view(env.reset(seed=0)[0])


def test_the_pictures_show_the_arrears():
    env = started("single", MIMO, grace_slots=2, render_mode="ansi")
    texts = [(env.step(np.full(5, -1.0)), env.render())[1] for _ in range(3)]
    assert [text.count("50%") for text in texts] == [5, 0, 0]
    assert ["5 of 5 virtual queues within their limit" in text for text in texts] == [True, True, False]
    assert texts[2].count("MISS") == 5
