import gymnasium
import numpy as np
import pytest

from ee_baselines import TASKS, episode_seeds, get_task
from ee_gym import InputError

pytest.importorskip("stable_baselines3")

from stable_baselines3.common.vec_env import VecCheckNan

from ee_train.learning import TaskVecEnv


def random_actions(env, generator, *leading):
    return generator.uniform(-0.5, 1, (*leading, env.num_envs, *env.action_space.shape)).astype(np.float32)


def test_central_copies_equal_the_gymnasium_environment_across_a_truncation():
    task, generator = get_task("mimo-gee-v0"), np.random.default_rng(0)
    env = TaskVecEnv(task, 3, seed=7, episode_length=2)
    single = gymnasium.make(task.env, **{**task.env_kwargs, "episode_length": 2})
    seeds = episode_seeds("train", 7, 6)
    np.testing.assert_array_equal(env.reset()[1], single.reset(seed=seeds[1])[0])
    total = 0.0
    for last in (False, True):
        actions = random_actions(env, generator)
        observations, rewards, dones, infos = env.step(actions)
        observation, reward, _, truncated, _ = single.step(actions[1])
        total += reward
        assert rewards[1] == pytest.approx(reward, rel=1e-6)
        assert dones.tolist() == [truncated] * 3 == [last] * 3
        assert infos[1].get("TimeLimit.truncated", False) == last
        np.testing.assert_array_equal(infos[1]["terminal_observation"] if last else observations[1], observation)
    assert infos[1]["episode"] == {"r": pytest.approx(total), "l": 2}
    np.testing.assert_array_equal(observations[1], single.reset(seed=seeds[4])[0])


@pytest.mark.parametrize("name", ["mimo-game-v0", "relay-team-v0"])
def test_each_user_of_each_copy_is_a_row(name):
    env = TaskVecEnv(name, 2, episode_length=1)
    simulator = get_task(name).simulator(2, episode_length=1)
    simulator.reset(episode_seeds("train", 0, 2))
    n_users = simulator.interface.n_users
    np.testing.assert_array_equal(env.reset()[n_users + 2], simulator.observe_agents()[1, 2])
    actions = random_actions(env, np.random.default_rng(0))
    _, rewards, dones, infos = env.step(actions)
    np.testing.assert_allclose(rewards, simulator.step(actions.reshape(2, -1)).agent_rewards.ravel(), rtol=1e-6)
    assert dones.tolist() == [True] * 2 * n_users
    np.testing.assert_array_equal(infos[n_users + 2]["terminal_observation"], simulator.observe_agents()[1, 2])


@pytest.mark.parametrize("name", ["mimo-delayed-v0", "mimo-game-v0", "d2d-team-v0"])
def test_a_preview_gives_the_rewards_of_the_step_and_changes_nothing(name):
    env, twin = (TaskVecEnv(name, 4, forfeit_outage=True) for _ in range(2))
    env.reset(), twin.reset()
    actions = random_actions(env, np.random.default_rng(0), 3)
    previewed = env.preview_rewards(actions)
    observations, rewards, _, _ = twin.step(actions[1])
    np.testing.assert_allclose(previewed[1], rewards, rtol=1e-6)
    np.testing.assert_array_equal(env.step(actions[1])[0], observations)


def test_forfeit_pays_the_numerator_of_the_score():
    env = TaskVecEnv("mimo-gee-v0", 200, forfeit_outage=True, penalty=0.0)
    env.reset()
    net = env.simulator.network
    _, rewards, _, _ = env.step(np.full((200, 5), 0.6, dtype=np.float32))
    met = net.meets_targets(env.outcome.powers).all(-1)
    assert 0 < env.outage == (~met).mean() < 1
    np.testing.assert_allclose(rewards, met * net.gee(env.outcome.powers) / env.simulator.reward_scale, atol=1e-6)


def test_staggered_episodes_end_evenly_and_never_repeat_a_seed():
    env = TaskVecEnv("mimo-gee-v0", 8, episode_length=4, stagger=True)
    starts = list(env.reset())
    for _ in range(9):
        observations, _, dones, infos = env.step(np.zeros((8, 5), dtype=np.float32))
        assert dones.sum() == 2
        starts += list(observations[dones])
    assert [infos[row]["episode"]["l"] for row in np.flatnonzero(dones)] == [4, 4]
    assert len(np.unique(starts, axis=0)) == len(starts) == env.episodes_started


def test_bad_calls_name_the_cause():
    env = TaskVecEnv("mimo-team-v0", 2)
    env.reset()
    with pytest.raises(InputError, match=r"shape \(10, 1\)"):
        env.step(np.zeros((2, 5)))
    with pytest.raises(InputError, match="share one simulator"):
        env.set_attr("forfeit_outage", True, indices=[0])


@pytest.mark.parametrize(
    "assign",
    [
        lambda env, name, value: env.set_attr(name, value),
        lambda env, name, value: env.env_method("set_wrapper_attr", name, value),
        lambda env, name, value: setattr(env.unwrapped, name, value),
    ],
)
@pytest.mark.parametrize("name", ["penalty", "reward_scale"])
def test_a_curriculum_reaches_the_simulator(name, assign):
    env, made_so, unchanged = (TaskVecEnv("mimo-gee-v0", 3, **given) for given in ({}, {name: 50}, {}))
    env = VecCheckNan(env)
    assign(env, name, 50)
    rewards = [each.step(0 * each.reset()[:, :5])[1].tolist() for each in (env, made_so, unchanged)]
    assert rewards[0] == rewards[1] != rewards[2]
    assert env.get_attr(name) == env.env_method("get_wrapper_attr", name) == [50] * 3


def test_what_cannot_reach_the_simulator_raises():
    env = TaskVecEnv("mimo-gee-v0", 2)
    env.reset()
    assert (env.get_attr("episode_length"), env.get_attr("n_antennas", 0)) == ([32, 32], [50])
    np.testing.assert_array_equal(env.env_method("observe")[0], env.simulator.observe())
    assert not env.has_attr("action_masks")
    for name, value in (("episode_length", 5), ("n_users", 3), ("penalti", 1), ("penalty", -1), ("reward_scale", 0)):
        with pytest.raises(InputError, match=name):
            env.set_attr(name, value)
    with pytest.raises(InputError, match="lose track"):
        env.env_method("reset")


@pytest.mark.parametrize("name", ["mimo-gee-v0", "mimo-team-v0", "relay-team-v0"])
def test_power_levels_are_played_and_previewed(name):
    env = TaskVecEnv(name, 2, power_levels=4, seed=2**32 - 1)
    env.reset()
    actions = np.random.default_rng(0).integers(4, size=(3, env.num_envs, *env.action_space.shape))
    previewed = env.preview_rewards(actions)
    np.testing.assert_allclose(env.step(actions[1])[1], previewed[1], rtol=1e-6)
    np.testing.assert_array_equal(env.outcome.powers.ravel() > 0, actions[1].ravel() > 0)


def test_it_gives_the_problem_to_train_on():
    assert TaskVecEnv("cellular-transfer-v0", 1).num_envs == 20
    assert TaskVecEnv("cellular-transfer-v0", 1, n_users=30).num_envs == 30


@pytest.mark.parametrize("name", ["d2d-traffic-team-v0", "mimo-game-v0", "cellular-served-team-v0"])
def test_rewards_and_costs_are_those_of_pettingzoo_under_difference_credit(name):
    options = {"credit": "difference", "episode_length": 24}
    env, team, rng = TaskVecEnv(name, 1, **options), TASKS[name].parallel_env(**options), np.random.default_rng(0)
    env.reset()
    team.reset(seed=0)
    costs = []
    for _ in range(24):
        actions = rng.uniform(-1, 0, (env.num_envs, 1))
        (_, rewards, _, infos), theirs = env.step(actions), team.step(dict(zip(team.agents, actions, strict=True)))
        assert rewards == pytest.approx(list(theirs[1].values()), rel=1e-6)
        costs.append([info["cost"] for info in infos])
        assert costs[-1] == [info["cost"] for info in theirs[4].values()]
    assert np.any(costs)


def test_the_price_of_a_lost_bit_can_be_set_and_central_control_takes_no_credit():
    env = TaskVecEnv("mimo-traffic-v0", 2)
    env.set_attr("loss_price_j_per_bit", 0)
    assert env.get_attr("loss_price_j_per_bit") == [0, 0] == [env.simulator.traffic.loss_price_j_per_bit] * 2
    with pytest.raises(InputError, match="per-user task"):
        TaskVecEnv("mimo-traffic-v0", 2, credit="difference")


def test_keywords_mean_what_they_do_in_the_other_forms():
    env = TaskVecEnv("d2d-team-v0", 2, traffic={})  # in place of the task's targets
    assert env.env_method("set_wrapper_attr", name="loss_price_j_per_bit", value=0) == [True] * 20
    assert env.env_method("get_wrapper_attr", name="loss_price_j_per_bit") == [0] * 20


def test_forfeit_cannot_be_set_later_under_difference_credit():
    env = TaskVecEnv("mimo-team-v0", 2, credit="difference")
    with pytest.raises(InputError, match="does not go with forfeit_outage"):
        env.set_attr("forfeit_outage", True)
    assert not env.forfeit_outage
