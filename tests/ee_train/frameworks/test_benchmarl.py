"""BenchMARL trains on a task, and what it trained is scored: live, from a checkpoint, and as plain weights."""

import json
import random
import runpy
import subprocess
import sys
from itertools import chain
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from ee_baselines import TASKS, evaluate
from ee_gym import InputError
from ee_train import extras
from ee_train.cli import app
from ee_train.frameworks import benchmarl_policy, benchmarl_task, torchrl_env, torchrl_policy

pytest.importorskip("benchmarl")

import torch
from benchmarl.algorithms import IppoConfig, IqlConfig, MappoConfig, MasacConfig
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import EnsembleModelConfig, GruConfig, LstmConfig, MlpConfig

from ee_train.frameworks.benchmarl_learner import BenchmarlLearner
from ee_train.learning import load_agent, train
from ee_train.learning.recipe import recipe_for
from ee_train.learning.training import plan_run

pytestmark = pytest.mark.filterwarnings("ignore:No episode terminated")
TASK = "mimo-team-v0"
SHORT = {"steps": 1024, "stages": 2, "copies": 16, "rollout_slots": 8, "batch_size": 64, "curve_episodes": 2}


def experiment_in(folder, task, algorithm=MappoConfig, model=None, seed=0, n_iters=3):
    config = ExperimentConfig.get_from_yaml()
    vars(config).update(
        max_n_frames=512 * n_iters, on_policy_n_envs_per_worker=16, on_policy_collected_frames_per_batch=512
    )
    vars(config).update(on_policy_minibatch_size=128, on_policy_n_minibatch_iters=2, lr=3e-3, gamma=0.0, loggers=[])
    vars(config).update(off_policy_n_envs_per_worker=16, off_policy_collected_frames_per_batch=512)
    vars(config).update(off_policy_n_optimizer_steps=2, off_policy_memory_size=2048)
    vars(config).update(evaluation_interval=512, evaluation_episodes=2, save_folder=folder, checkpoint_at_end=True)
    model = model or MlpConfig(num_cells=[16], layer_class=torch.nn.Linear, activation_class=torch.nn.Tanh)
    return Experiment(task, algorithm.get_from_yaml(), model, seed, config)


def small_gru(kind=GruConfig):
    config = kind.get_from_yaml()
    config.hidden_size, config.mlp_num_cells = 8, [8]
    return config


def global_generators():
    return random.getstate(), np.random.get_state(), torch.get_rng_state().numpy()  # noqa: NPY002


@pytest.mark.parametrize(
    ("algorithm", "options", "model"),
    [
        (MappoConfig, {"credit": "difference", "standardize": True}, None),
        (IppoConfig, {"power_levels": 6, "state": False}, None),
        (IppoConfig, {}, small_gru),
        (IppoConfig, {}, lambda: EnsembleModelConfig({"agents": small_gru(LstmConfig)})),
        (MasacConfig, {}, None),
        (IqlConfig, {"power_levels": 6}, None),
    ],
    ids=["mappo", "discrete", "recurrent", "ensemble", "masac", "iql"],
)
def test_a_checkpoint_plays_as_benchmarls_own_rollout_does(algorithm, options, model, tmp_path):
    from torchrl.envs import ExplorationType, set_exploration_type

    experiment = experiment_in(tmp_path, benchmarl_task(TASK, **options), algorithm, model and model())
    experiment.run()
    (checkpoint,) = tmp_path.glob("*/checkpoints/*.pt")
    files = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    random.random(), np.random.random()  # noqa: NPY002 (they are still where the experiment's seed put them)
    generators = global_generators()
    policy = load_agent(checkpoint.parents[1], TASK)
    np.testing.assert_equal(global_generators(), generators)
    assert files == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}

    env = experiment.test_env
    env.is_closed = env.base_env.is_closed = False
    env.set_seed(3)
    with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
        theirs = env.rollout(4, experiment.policy)["agents", "action"].reshape(2, 4, 5)
    simulator, state = TASKS[TASK].simulator(2, power_levels=options.get("power_levels")), None
    simulator.reset([3, 4])
    policy.warm_up(simulator.observe_agents()[0])
    for slot in range(4):
        actions, state = policy.predict(simulator.observe_agents().reshape(10, -1), state)
        assert actions.reshape(2, 5) == pytest.approx(theirs[:, slot].numpy(), abs=1e-5)
        simulator.step(actions.reshape(2, 5))

    live = evaluate(benchmarl_policy(experiment), TASK, 3)
    in_its_env = evaluate(torchrl_policy(experiment.policy, env=env), TASK, 3)
    assert in_its_env.objective == pytest.approx(live.objective, rel=1e-5)
    printed = CliRunner().invoke(
        app, ["evaluate", "--task", TASK, "--policy", str(checkpoint), "--episodes", "3", "--json"]
    )
    assert (json.loads(printed.stdout)["objective"], live.local) == (pytest.approx(live.objective), True)
    with pytest.raises(InputError, match="observation space"):
        evaluate(policy, "d2d-team-v0", 1)


def test_two_experiment_seeds_share_no_episode():
    first, second = (benchmarl_task(TASK).get_env_fun(4, True, seed, "cpu")().reset()["state"] for seed in (0, 1))
    assert len(torch.cat([first, second]).unique(dim=0)) == 8


@pytest.mark.parametrize(
    ("algo", "actions"), [("mappo", {}), ("ippo", {"power_levels": 5}), ("ippo", {"clip_actions": True})]
)
def test_the_plain_weights_play_as_the_experiments_policy(algo, actions, tmp_path):
    task = TASKS[TASK]
    run = plan_run(task, tmp_path, algo, 0, SHORT | actions, "", False)
    learner = BenchmarlLearner(task, run.recipe, 0)
    learner.train_stage(run, lambda steps: None)
    rows = torchrl_env(task, 1).reset()["agents", "observation"][0].numpy()
    expected = benchmarl_policy(learner.experiment).predict(rows)[0]
    assert learner.model.policy.predict(rows)[0].reshape(5, 1) == pytest.approx(expected, abs=1e-5)


def test_divergence_is_named_though_the_simulator_meets_it_first(tmp_path):
    with pytest.raises(InputError, match="diverged"):
        train(TASK, tmp_path, algo="ippo", **SHORT, learning_rate=1e30)


@pytest.mark.parametrize("own_critics", [False, True])
def test_mappo_has_a_value_for_each_user_only_with_own_critics(own_critics, tmp_path):
    run = plan_run(TASKS[TASK], tmp_path, "mappo", 0, SHORT | {"own_critics": own_critics}, "", False)
    learner = BenchmarlLearner(TASKS[TASK], run.recipe, 0)
    learner.train_stage(run, lambda steps: None)
    values = learner.experiment.replay_buffers["agents"].sample()["agents", "state_value"]
    assert bool(values.std(-2).max() > 1e-6) is own_critics


def test_training_learns_resumes_to_the_same_weights_and_plays_without_benchmarl(tmp_path):
    settings = SHORT | {"algo": "ippo", "steps": 6144, "stages": 3, "curve_episodes": 8}
    run = train(TASK, tmp_path / "whole", **settings)
    assert run.curve[-1]["score"] > run.curve[0]["score"] + 0.2

    def interrupt(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(TASK, tmp_path / "broken", progress=interrupt, **settings)
    train(TASK, tmp_path / "broken", resume=True, **settings)
    assert len({(tmp_path / name / "weights.safetensors").read_bytes() for name in ("whole", "broken")}) == 1
    code = (
        "import sys, numpy; from ee_train.learning import load_agent; "
        f"load_agent(sys.argv[1], {TASK!r}).predict(numpy.zeros(6)); "
        f"print({{'benchmarl', 'torchrl'}} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, tmp_path / "whole"], text=True) == "set()\n"


def test_the_command_prints_its_run_folder_and_none_of_torchrls_log(tmp_path):
    (tmp_path / "short.toml").write_text("[ippo]\n" + "".join(f"{name} = {value}\n" for name, value in SHORT.items()))
    command = f"-m ee_train train --task {TASK} --algo ippo --recipe short.toml --out run".split()
    done = subprocess.run([sys.executable, *command], text=True, cwd=tmp_path, capture_output=True, check=True)
    assert done.stdout == "run\n"
    assert "torchrl" not in done.stderr


@pytest.mark.parametrize(
    ("name", "algo", "changes"),
    [
        ("relay-team-v0", "mappo", {"memory": True, "recurrent_units": 32}),
        ("relay-team-v0", "ippo", {"last_noise_db": 3.0}),
        ("relay-team-v0", "ppo-mlp", {"knock_from": 0.5}),
        ("d2d-traffic-team-v0", "ippo", {"penalty": 99.0}),
    ],
)
def test_settings_that_are_ignored_get_a_warning(name, algo, changes):
    with pytest.warns(UserWarning, match=f"has no use for {', '.join(changes)} on"):
        recipe_for(TASKS[name], algo, changes)


def test_the_recipe_sets_the_credit_whatever_the_tasks(tmp_path):
    for credit in "team", "difference":
        task = TASKS[TASK].replace("short", credit=credit, episode_length=4)
        train(task, tmp_path / credit, algo="ippo", difference_rewards=False, **SHORT | {"steps": 128})
    assert len({file.read_bytes() for file in tmp_path.glob("*/weights.safetensors")}) == 1


@pytest.mark.parametrize("model", [None, small_gru], ids=["mlp", "recurrent"])
def test_what_is_trained_on_20_links_is_scored_on_100(model, tmp_path):
    task = benchmarl_task("cellular-transfer-v0", state=False)
    policy = benchmarl_policy(experiment_in(tmp_path, task, IppoConfig, model and model()))
    result = evaluate(policy, "cellular-transfer-v0", 2)
    assert (result.score > 0, result.local, result.cautions) == (True, True, ())


@pytest.mark.parametrize("algo", ["mappo", "ippo"])
@pytest.mark.parametrize("name", [name for name, task in TASKS.items() if task.control == "per_user"])
def test_every_try_of_the_search_is_a_recipe_that_fits(name, algo):
    groups = runpy.run_path(str(Path(__file__).parents[3] / "train/search_marl.py"))["groups"]
    task = TASKS[name]
    for change in chain(*groups(task, algo)):
        recipe = recipe_for(task, algo, change)
        assert change.items() <= vars(recipe).items()


def test_what_does_not_fit_is_refused(tmp_path):
    with pytest.raises(InputError, match="one discrete choice an agent"):
        benchmarl_task("relay-team-v0", power_levels=4)
    with pytest.raises(InputError, match="for per-user tasks"):
        train("mimo-gee-v0", tmp_path / "run", algo="mappo")
    with pytest.raises(InputError, match="for continuous actions"):
        train(TASK, tmp_path / "run", algo="mappo", clip_actions=True, power_levels=4)
    with pytest.raises(InputError, match="no BenchMARL checkpoint"):
        benchmarl_policy(tmp_path)
    (tmp_path / "checkpoints").mkdir()
    for name in "config.pkl", "checkpoints/checkpoint_5.pt":
        (tmp_path / name).write_bytes(np.arange(9).tobytes())
    with pytest.raises(InputError, match="Cannot load"):
        benchmarl_policy(tmp_path)


def test_importing_is_lazy_and_a_missing_extra_is_named(monkeypatch):
    code = "import sys; from ee_train.frameworks import *; print({'torch', 'torchrl', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
    monkeypatch.setattr(extras, "installed", lambda extra: False)
    for make, extra in (benchmarl_task, "marl"), (torchrl_env, "torchrl"):
        with pytest.raises(ImportError, match=rf'pip install "\.\[{extra}\]"'):
            make(TASK)
