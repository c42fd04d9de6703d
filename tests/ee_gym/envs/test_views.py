"""The single, vector and multi-agent environments are one simulator: seeds, resets and copies."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from cases import FORMS, IDS, MIMO, keywords, play, started
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from numpy.testing import assert_equal

import ee_gym

every_id = pytest.mark.parametrize("env_id", IDS)
every_form = pytest.mark.parametrize("form", FORMS)


@every_id
@pytest.mark.parametrize("objective", ["gee", "own_ee"])
def test_all_forms_give_the_same_numbers(env_id, objective):
    kwargs = keywords(env_id, objective=objective, episode_length=4, csi_delay=1)
    single, vector = gymnasium.make(env_id, **kwargs), gymnasium.make_vec(env_id, 3, **kwargs)
    parallel, turns = ee_gym.parallel_env(env_id, **kwargs), ee_gym.aec_env(env_id, **kwargs)
    rng = np.random.default_rng(0)
    for seed in (12, None):
        seen, _ = single.reset(seed=seed)
        assert_equal(vector.reset(seed=seed and seed - 2)[0][2], seen)
        parallel.reset(seed=seed)
        turns.reset(seed=seed)
        for slot in range(4):
            assert single.unwrapped.network == vector.network[2] == parallel.network == turns.unwrapped.network
            actions = rng.uniform(-1, 1, vector.action_space.shape).astype(np.float32)
            by_agent = dict(zip(parallel.agents, actions[2].reshape(parallel.num_agents, -1), strict=True))
            seen, reward, terminated, truncated, info = single.step(actions[2])
            assert (terminated, truncated) == (False, slot == 3)

            *batched, infos = vector.step(actions)
            assert_equal([each[2] for each in batched], [seen, reward, terminated, truncated])
            assert_equal({key: infos[key][2] for key in info}, info)

            local, rewards, terminations, truncations, infos = parallel.step(by_agent)
            assert_equal(parallel.state(), seen)
            assert np.mean(list(rewards.values())) == pytest.approx(reward)
            assert np.mean([each["cost"] for each in infos.values()]) == pytest.approx(info["cost"])
            assert (set(terminations.values()), set(truncations.values())) == ({False}, {truncated})
            for key in ("powers", "rates", "ee"):
                assert_equal(np.array([each[key] for each in infos.values()]), info[key])

            for agent in by_agent:
                turns.step(by_agent[agent])
            assert_equal((turns.state(), turns.rewards), (seen, rewards))
            assert_equal({agent: turns.observe(agent) for agent in local}, local)


def assert_same_step(ours, theirs):
    """Gymnasium fills unplayed copies' infos with zeros too, so whole results can be compared."""
    for info in (ours[-1], theirs[-1]):
        if "final_obs" in info:
            info["final_obs"] = list(info["final_obs"])
    assert_equal(ours, theirs)


@every_id
@pytest.mark.parametrize("mode", AutoresetMode)
def test_autoreset_and_masks_match_gymnasiums_own_vector_environment(env_id, mode):
    kwargs = keywords(env_id, episode_length=3, csi_delay=2)
    ours = gymnasium.make_vec(env_id, 4, autoreset_mode=mode, **kwargs)
    theirs = gymnasium.make_vec(env_id, 4, "sync", vector_kwargs={"autoreset_mode": mode}, **kwargs)
    assert ours.metadata["autoreset_mode"] is mode
    assert (ours.observation_space, ours.action_space) == (theirs.observation_space, theirs.action_space)
    assert_equal(ours.reset(seed=7), theirs.reset(seed=7))
    rng = np.random.default_rng(0)
    for step in range(25):
        actions = rng.uniform(-1, 1, ours.action_space.shape).astype(np.float32)
        result = ours.step(actions)
        assert_same_step(result, theirs.step(actions))
        mask = (rng.random(4) < 0.2 * (step > 4)) | (result[3] & (mode is AutoresetMode.DISABLED))
        if mask.any():
            seed = [None, 100 + step, [5, None, 9, None]][step % 3]
            assert_equal(*(envs.reset(seed=seed, options={"reset_mask": mask}) for envs in (ours, theirs)))


def test_disabled_autoreset_refuses_to_step_past_the_end():
    envs = started("vector", MIMO, episode_length=1, autoreset_mode="Disabled")
    play(envs)
    with pytest.raises(ResetNeeded, match="reset_mask"):
        play(envs)


def test_max_episode_steps_truncates_the_vector_form_too():
    envs = started("vector", MIMO, max_episode_steps=2)
    assert [play(envs)[3].all() for _ in range(2)] == [False, True]


@every_id
@every_form
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))], ids=["copy", "pickle"])
def test_a_clone_goes_on_identically(env_id, form, clone):
    env = started(form, env_id, csi_delay=2, render_mode="ansi")
    play(env)
    env.render()
    futures = []
    for each in (clone(env), env):
        futures.append([play(each, 1), each.render(), play(each, 2), each.reset(), play(each, 3)])
    assert_equal(*futures)


@every_id
def test_seeds_and_episodes_differ(env_id):
    env = gymnasium.make(env_id, **keywords(env_id, episode_length=2))
    firsts = [env.reset(seed=seed)[0].tobytes() for seed in (0, None, None, 1, 2**70)]
    assert len(set(firsts)) == 5
    assert env.reset(seed=np.int64(1))[0].tobytes() == firsts[3]


@every_form
def test_unseeded_environments_differ(form):
    first, second = (started(form, MIMO, seed=None).unwrapped.network for _ in range(2))
    assert not np.isin(first.alpha, second.alpha).any()


@every_id
def test_channels_depend_on_neither_actions_nor_earlier_episodes(env_id):
    one, other = started("single", env_id), started("single", env_id, objective="min_rate")
    for slot in range(3):
        play(one, slot), play(other, 10 + slot)
        assert one.unwrapped.network == other.unwrapped.network
    play(other)
    assert_equal(one.reset(), other.reset())


@every_form
def test_results_belong_to_the_caller(form):
    env, twin = started(form, MIMO, csi_delay=1), started(form, MIMO, csi_delay=1)
    network, result = env.unwrapped.network, play(env)
    kept = copy.deepcopy((network, result))
    play(env), env.reset(seed=0), play(env)
    assert network == kept[0]
    assert_equal(result, kept[1])

    scribble(play(env))
    play(twin), play(twin)
    assert_equal(env.unwrapped.simulator.observe(), twin.unwrapped.simulator.observe())
    assert_equal(play(env), play(twin))


def scribble(result):
    if isinstance(result, np.ndarray):
        result[...] = 1
    elif isinstance(result, dict | tuple | list):
        for part in result.values() if isinstance(result, dict) else result:
            scribble(part)


def test_preview_gives_the_steps_of_many_tries_and_changes_nothing():
    simulator = ee_gym.make_simulator("ee_gym/Relay-v0", 2, objective="own_ee")
    simulator.reset([0, 1])
    tries = np.random.default_rng(0).uniform(-1, 1, (3, 2, 48))
    previewed = simulator.preview(tries)
    for place, actions in enumerate(tries):
        assert_equal([field[place] for field in previewed], list(copy.deepcopy(simulator).step(actions)))
    assert not simulator.slot.any()
