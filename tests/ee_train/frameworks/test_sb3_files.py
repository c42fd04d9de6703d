"""SB3 models as people train and save them, against the same models played by hand through their own wrappers."""

import copy
import json
import random
import shlex
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import ee_gym
from ee_baselines import PolicyError, episode_seeds, evaluate
from ee_gym import InputError

pytest.importorskip("stable_baselines3")

import stable_baselines3 as sb3
import torch
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from ee_train.agents import shipped_runs
from ee_train.entries.flags import rows_from_flags
from ee_train.entries.sources import policy_source, task_source
from ee_train.frameworks.private_draws import private_draws
from ee_train.leaderboard.compute import compute_board
from ee_train.leaderboard.plan import Plan
from ee_train.leaderboard.publish import to_markdown
from ee_train.learning import TaskVecEnv, load_agent

MINE = """
import numpy as np
from gymnasium.wrappers import FlattenObservation, FrameStackObservation, RescaleAction
from ee_baselines import TASKS

central = TASKS["mimo-gee-v0"].replace("central", episode_length=4, n_users=3, rate_fraction=0.01)
team = TASKS["mimo-team-v0"].replace("team", episode_length=4, n_users=3, rate_fraction=0.01)

def rescale(env):
    return RescaleAction(env, np.float32(0), np.float32(1))

def stack(env):
    return FrameStackObservation(env, 3)

def stack_as_sb3(env):
    return FlattenObservation(FrameStackObservation(env, 3, padding_type="zero"))
"""
exec(MINE, mine := {})
CENTRAL, TEAM, EPISODES = mine["central"], mine["team"], 3
ON_POLICY = {"n_steps": 32, "batch_size": 32, "n_epochs": 4, "learning_rate": 3e-3, "seed": 0}
OFF_POLICY = {"buffer_size": 99, "learning_starts": 30, "batch_size": 8, "train_freq": 4, "seed": 0}


def vec_env(wrapper=lambda env: env, **keywords):
    return DummyVecEnv([lambda: wrapper(gymnasium.make(CENTRAL.env, **CENTRAL.env_kwargs, **keywords))])


def by_hand(model):
    """The mean GEE in a copy of the environment that the model was trained in, as SB3's docs play it."""
    env, gees = model.get_env(), []
    if normalizer := model.get_vec_normalize_env():
        normalizer.training = False
    for seed in episode_seeds("test", 0, EPISODES):
        env.seed(seed)
        observation, state, over = env.reset(), None, np.ones(1, bool)
        for _ in range(4):
            action, state = model.predict(observation, state, over, deterministic=True)
            observation, _, over, infos = env.step(action)
            gees.append(infos[0]["gee"])
    if normalizer:
        normalizer.training = True
    return np.mean(gees)


def team_by_hand(model, **keywords):
    env, gees = ee_gym.parallel_env(TEAM.env, **TEAM.env_kwargs, **keywords), []
    for seed in episode_seeds("test", 0, EPISODES):
        seen, states = env.reset(seed=seed)[0], dict.fromkeys(env.agents)
        while env.agents:
            actions = {}
            for user in env.agents:
                actions[user], states[user] = model.predict(seen[user], states[user], deterministic=True)
            seen, _, _, _, infos = env.step(actions)
            gees.append(infos["user_0"]["gee"])
    return np.mean(gees)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(MINE)


@pytest.fixture(scope="module")
def normalized():
    return sb3.PPO("MlpPolicy", VecNormalize(vec_env()), **ON_POLICY).learn(64)


def test_five_kinds_of_agent_score_from_a_new_process_as_by_hand(normalized):
    contrib = pytest.importorskip("sb3_contrib")
    normalized.get_vec_normalize_env().save("statistics.pkl")
    memory = {"policy_kwargs": {"lstm_hidden_size": 8, "net_arch": [8]}, **ON_POLICY}
    agents = {
        "central --policy normalized.zip --normalizer statistics.pkl": normalized,
        "central --policy sac.zip --wrapper mine:rescale": sb3.SAC("MlpPolicy", vec_env(mine["rescale"]), **OFF_POLICY),
        "central --policy frames.zip --wrapper mine:stack": sb3.PPO("MlpPolicy", vec_env(mine["stack"]), **ON_POLICY),
        "team --policy dqn.zip": sb3.DQN("MlpPolicy", TaskVecEnv(TEAM, 1, power_levels=6), **OFF_POLICY),
        "team --policy lstm.zip": contrib.RecurrentPPO("MlpLstmPolicy", TaskVecEnv(TEAM, 1), **memory),
    }
    expected = []
    for words, model in agents.items():
        (model if model is normalized else model.learn(48)).save(words.split()[2])
        levels = {"power_levels": 6} if "dqn" in words else {}
        expected.append(by_hand(model) if words.startswith("central") else team_by_hand(model, **levels))
    commands = [shlex.split(f"evaluate --task mine:{words} --episodes {EPISODES} --json") for words in agents]
    script = f"from ee_train.cli import app\nfor words in {commands}: app(words, standalone_mode=False)"
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    results = [json.loads(line) for line in ran.stdout.splitlines()]
    assert [result["objective"] for result in results] == pytest.approx(expected, rel=1e-4), ran.stderr
    assert min(expected) > 0
    assert [(result["local"], result["cautions"]) for result in results] == [(None, [])] * 3 + [(True, [])] * 2


def test_a_live_model_is_scored_with_its_normalizer_which_stays_frozen(normalized):
    before = copy.deepcopy(normalized.get_vec_normalize_env().obs_rms)
    result = evaluate(normalized, CENTRAL, EPISODES)
    np.testing.assert_equal(vars(normalized.get_vec_normalize_env().obs_rms), vars(before))
    assert result.objective == pytest.approx(by_hand(normalized), rel=1e-5)
    assert evaluate(normalized.policy, CENTRAL, EPISODES).objective != pytest.approx(result.objective, rel=1e-3)


def test_rescaled_actions_are_refused_without_their_wrapper():
    model = sb3.PPO("MlpPolicy", vec_env(mine["rescale"]), **ON_POLICY)
    model.save("model.zip")
    for score in (lambda: evaluate(model, CENTRAL), lambda: load_agent("model.zip", CENTRAL)):
        with pytest.raises(PolicyError, match=r"action space Box\(0, 1.*--wrapper"):
            score()
    assert evaluate(model, CENTRAL, EPISODES, wrapper=mine["rescale"]).objective == pytest.approx(by_hand(model), 1e-5)


def test_a_live_wrapper_that_keeps_the_spaces_is_a_warning():
    def halved(env):
        return gymnasium.wrappers.TransformObservation(env, lambda seen: seen / 2, env.observation_space)

    model = sb3.PPO("MlpPolicy", vec_env(halved), **ON_POLICY)
    with pytest.warns(UserWarning, match="has TransformObservation"):
        evaluate(model, CENTRAL, 1)
    assert evaluate(model, CENTRAL, 1, wrapper=halved).cautions == ()


@pytest.mark.parametrize("per_user", [False, True])
@pytest.mark.parametrize(
    ("algorithm", "normalize", "warned"),
    [
        ("PPO", None, False),
        ("PPO", {}, True),
        ("PPO", {"norm_obs": False}, True),
        ("SAC", None, False),  # off-policy algorithms keep a raw observation in any case
        ("SAC", {}, True),
        ("SAC", {"norm_obs": False}, False),
    ],
)
def test_a_file_without_its_statistics_is_a_warning(algorithm, normalize, warned, per_user):
    task, env = (TEAM, TaskVecEnv(TEAM, 1)) if per_user else (CENTRAL, vec_env())
    env = env if normalize is None else VecNormalize(env, **normalize)
    settings = ON_POLICY | {"n_epochs": 1} if algorithm == "PPO" else OFF_POLICY | {"learning_starts": 99}
    getattr(sb3, algorithm)("MlpPolicy", env, **settings).learn(31).save("model.zip")
    for load in (lambda: load_agent("model.zip", task), lambda: getattr(sb3, algorithm).load("model.zip")):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = evaluate(load(), task, 1)
        assert any("--normalizer" in str(each.message) for each in caught) == bool(result.cautions) == warned


def test_rl_zoos_layout_brings_its_normalizer_which_sits_below_its_frame_stack():
    model = sb3.PPO("MlpPolicy", VecFrameStack(VecNormalize(vec_env()), 3), **ON_POLICY).learn(32)
    run, stack = Path("logs/ppo/ee_gym-MassiveMIMO-v0_1"), mine["stack_as_sb3"]
    (run / "ee_gym-MassiveMIMO-v0").mkdir(parents=True)
    model.get_vec_normalize_env().save(run / "ee_gym-MassiveMIMO-v0" / "vecnormalize.pkl")
    model.get_vec_normalize_env().save("rl_model_vecnormalize_32_steps.pkl")
    files = [run / "ee_gym-MassiveMIMO-v0.zip", run / "best_model.zip", Path("rl_model_32_steps.zip")]
    for file in files:
        model.save(file)
    expected = by_hand(model)
    for agent in (model, *(load_agent(path, CENTRAL, wrapper=stack) for path in (run, *files))):
        result = evaluate(agent, CENTRAL, EPISODES, wrapper=stack)
        assert (result.objective, result.cautions) == (pytest.approx(expected, rel=1e-5), ())


def test_a_wrong_normalizer_is_refused(normalized):
    normalized.save("normalized.zip")
    sb3.PPO("MlpPolicy", vec_env(), **ON_POLICY).learn(32).save("plain.zip")
    normalized.get_vec_normalize_env().save("right.pkl")
    VecNormalize(TaskVecEnv(TEAM, 1)).save("other.pkl")
    Path("number.pkl").write_bytes(b"I3\n.")
    for model, normalizer, cause in [
        ("plain.zip", "right.pkl", "not trained behind VecNormalize"),
        ("normalized.zip", "other.pkl", "made for other observations"),
        ("normalized.zip", "number.pkl", "not what VecNormalize.save writes"),
        ("normalized.zip", "mine.py", "Cannot load mine.py"),
        ("normalized.zip", "lost.pkl", "Cannot load lost.pkl"),
    ]:
        with pytest.raises(InputError, match=cause):
            load_agent(model, CENTRAL, normalizer=normalizer)


@pytest.mark.parametrize("algorithm", ["TQC", "QRDQN", "TRPO"])
def test_other_contrib_files_load(algorithm):
    env = TaskVecEnv(TEAM, 1, **({"power_levels": 4} if algorithm == "QRDQN" else {}))
    settings = {"n_steps": 128} if algorithm == "TRPO" else OFF_POLICY
    model = getattr(pytest.importorskip("sb3_contrib"), algorithm)("MlpPolicy", env, **settings)
    model.save("model.zip")
    seen = env.reset()
    np.testing.assert_array_equal(
        load_agent("model.zip", TEAM).predict(seen)[0], model.predict(seen, deterministic=True)[0]
    )


def test_the_board_takes_a_rows_wrapper_and_marks_a_lost_normalizer():
    model = sb3.PPO("MlpPolicy", VecNormalize(vec_env(mine["rescale"])), **ON_POLICY).learn(32)
    model.save("model.zip")
    task = "mine:central"
    policy = policy_source("model.zip", task, rows_from_flags(["lost=model.zip"], ["lost=mine:rescale"])[0].seeds[0][1])
    board = compute_board([Plan(task_source(task), "lost", "user", (policy,))], 1, 0)
    assert "--policy model.zip --wrapper mine:rescale" in board.rows[0].command
    assert all(text in to_markdown(board) for text in ("| lost (warning) |", "trained behind VecNormalize"))


@pytest.mark.parametrize("algo", ["PPO", "SAC"])
def test_a_model_loaded_with_a_new_environment_does_not_lose_its_normalizer_in_silence(algo):
    from ee_train.learning import TaskVecEnv

    kind, task, options = getattr(sb3, algo), "mimo-gee-v0", ON_POLICY if algo == "PPO" else {"buffer_size": 100}
    trained_behind = VecNormalize(TaskVecEnv(task, 2))
    model = kind("MlpPolicy", trained_behind, **options).learn(32)
    model.save("model.zip")
    trained_behind.save("statistics.pkl")
    for env, words in (TaskVecEnv(task, 2), "VecNormalize"), (VecNormalize(TaskVecEnv(task, 2)), "far fewer steps"):
        with pytest.warns(UserWarning, match=words):
            evaluate(kind.load("model.zip", env=env), task, 1)
    right = evaluate(kind.load("model.zip", env=VecNormalize.load("statistics.pkl", TaskVecEnv(task, 2))), task, 1)
    assert (right.objective, right.cautions) == (evaluate(model, task, 1).objective, ())


def interpreter_state():
    generators = random.getstate(), np.random.get_state(), torch.get_rng_state().numpy()  # noqa: NPY002
    switches = torch.is_grad_enabled(), torch.are_deterministic_algorithms_enabled(), torch.backends.cudnn.deterministic
    return *generators, *switches, torch.get_num_threads(), str(torch.get_default_dtype())


def assert_loading_leaves_the_interpreter_alone(path, task):
    before = interpreter_state()
    with pytest.MonkeyPatch.context() as patch:
        for module in torch, torch.random:  # putting a state back would rewind another thread's draws
            patch.delattr(module, "set_rng_state")
        load_agent(path, task)
    np.testing.assert_equal(interpreter_state(), before)


@pytest.mark.parametrize(
    ("algorithm", "settings"),
    [("PPO", {"use_sde": True}), ("SAC", {"use_sde": True}), ("TD3", {}), ("DQN", {}), ("RecurrentPPO", {})],
)
def test_loading_a_file_or_a_zoo_folder_leaves_the_interpreter_alone(algorithm, settings):
    kind = getattr(sb3, algorithm, None) or getattr(pytest.importorskip("sb3_contrib"), algorithm)
    env = TaskVecEnv(TEAM, 1, **({"power_levels": 4} if algorithm == "DQN" else {}))
    settings = settings | (ON_POLICY if "PPO" in algorithm else OFF_POLICY)
    Path("zoo/env").mkdir(parents=True)
    kind("MlpLstmPolicy" if algorithm == "RecurrentPPO" else "MlpPolicy", env, **settings).save("zoo/env.zip")
    random.random(), np.random.random()  # noqa: NPY002 (they are still where the model's seed put them)
    for path in "zoo/env.zip", "zoo":
        assert_loading_leaves_the_interpreter_alone(path, TEAM)


@pytest.mark.parametrize(
    ("task", "agent"),
    [("cellular-rate-team-v0", agent) for agent in ("ppo", "ppo-mlp", "dqn", "mappo")]
    + [(task, "ppo") for task in ("mimo-gee-v0", "d2d-traffic-team-v0", "cellular-served-team-v0")],
)
def test_loading_a_run_folder_leaves_the_interpreter_alone(task, agent):
    assert_loading_leaves_the_interpreter_alone(shipped_runs(task, agent)[0], task)


def test_another_threads_draws_go_on_while_a_network_is_built():
    torch.manual_seed(0)
    expected, drawn = [torch.rand(()) for _ in range(2)], []
    torch.manual_seed(0)
    with private_draws():
        torch.nn.Linear(3, 3)
        thread = threading.Thread(target=lambda: drawn.append(torch.rand(())))
        thread.start()
        thread.join()
    assert [*drawn, torch.rand(())] == expected


def test_a_missing_part_of_the_train_extra_is_named():
    code = "import sys; sys.modules['safetensors'] = None; from ee_train.learning import load_agent"
    failed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'load_agent needs PyTorch and Stable-Baselines3: run pip install ".[train]"' in failed.stderr
