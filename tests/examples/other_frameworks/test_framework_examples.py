"""Each example runs, and what its framework saw is what the bare environment gives. Needs the frameworks extra."""

import runpy
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import ee_gym

EXAMPLES = Path(__file__).parents[3] / "examples"

pytestmark = pytest.mark.filterwarnings("ignore:PettingZoo in TorchRL is tested", "ignore:`.*` is set to None")


def run(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")


def returns_at_half(env, seed):
    """Each agent's return when all play the action 0.5."""
    env.reset(seed=seed)
    returns = np.zeros(len(env.agents))
    while env.agents:
        returns += list(env.step({agent: [0.5] for agent in env.agents})[1].values())
    return returns


def test_torchrl():
    rollout, env = run("torchrl_pettingzoo")["rollout"], ee_gym.parallel_env("ee_gym/Relay-v0")
    env.reset(seed=0)  # TorchRL's set_seed resets, and its rollout resets again
    observations, _ = env.reset()
    for slot in rollout:
        np.testing.assert_array_equal(slot["user", "observation"], np.stack(list(observations.values())))
        np.testing.assert_array_equal(slot["state"], env.state())
        observations, rewards, _, _, infos = env.step(
            dict(zip(env.agents, slot["user", "action"].numpy(), strict=True))
        )
        seen = slot["next", "user"]
        np.testing.assert_allclose(seen["reward"][:, 0], list(rewards.values()), rtol=1e-6)
        np.testing.assert_allclose(seen["info", "cost"], [info["cost"] for info in infos.values()], rtol=1e-6)
    assert not env.agents
    assert rollout["next", "truncated"][-1]
    assert not rollout["next", "terminated"].any()


def test_torchrl_takes_a_gymnasium_id():
    from torchrl.envs import GymEnv

    env, bare = GymEnv("ee_gym/MassiveMIMO-v0", episode_length=3), gymnasium.make("ee_gym/MassiveMIMO-v0")
    env.set_seed(4)
    rollout = env.rollout(10)
    bare.reset(seed=4)
    np.testing.assert_array_equal(rollout["observation"][0], bare.reset()[0])
    rewards = [bare.step(action)[1] for action in rollout["action"].numpy()]
    np.testing.assert_allclose(rollout["next", "reward"][:, 0], rewards, rtol=1e-6)
    assert rollout["next", "truncated"][:, 0].tolist() == [False, False, True]


def test_supersuit_does_to_sb3_what_the_docs_warn_of():
    import supersuit

    sb3 = pytest.importorskip("stable_baselines3")
    users = supersuit.pettingzoo_env_to_vec_env_v1(ee_gym.parallel_env("ee_gym/MassiveMIMO-v0", episode_length=1))
    envs = supersuit.concat_vec_envs_v1(users, 2, base_class="stable_baselines3")
    with pytest.raises(AttributeError, match="seed"):
        sb3.PPO("MlpPolicy", envs, seed=0)
    envs.reset()
    _, _, dones, infos = envs.step(np.zeros((10, 1), np.float32))
    assert dones.all()
    assert "TimeLimit.truncated" not in infos[0]


@pytest.mark.parametrize(
    ("name", "row"), [("torchrl_ppo", "my-ppo"), ("rllib_ppo", "my-rllib"), ("rl_zoo_by_id", "my-zoo")]
)
def test_an_example_trains_scores_and_enters_the_board(name, row, tmp_path):
    printed = subprocess.check_output([sys.executable, EXAMPLES / f"{name}.py", "4096"], cwd=tmp_path, text=True)
    assert "Score on tuning episodes" in printed
    assert f"{row}: " in printed


def test_supersuit():
    names = run("supersuit_wrappers")
    env = ee_gym.parallel_env("ee_gym/MassiveMIMO-v0", n_users=5, csi_delay=2, episode_length=20)
    expected = np.concatenate([returns_at_half(env, seed) for seed in range(4)])
    np.testing.assert_allclose(names["returns"], expected, rtol=1e-5)
    assert names["observations"].shape == (20, 3 * env.observation_space("user_0").shape[0] + 5)
    assert names["truncated"].all()


def test_minari(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    dataset = run("minari_dataset")["dataset"]
    env = dataset.recover_environment()
    assert dataset.total_episodes == 5
    for episode, metadata in zip(dataset, dataset.storage.get_episode_metadata(range(5)), strict=True):
        first, _ = env.reset(seed=int(metadata["seed"]))
        observations, rewards, _, truncations, infos = zip(*map(env.step, episode.actions), strict=True)
        np.testing.assert_array_equal(episode.observations, [first, *observations])
        np.testing.assert_array_equal(episode.rewards, rewards)
        np.testing.assert_array_equal(episode.infos["cost"][1:], [info["cost"] for info in infos])
        assert truncations[-1]
        assert np.median(episode.infos["cost"][1:]) < 1e-4  # Algorithm 1 meets the targets
