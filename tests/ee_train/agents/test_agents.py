import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from ee_baselines import TASKS, evaluate, get_task, play, summarize
from ee_gym import InputError
from ee_train import SHIPPED_AGENTS
from ee_train.agents import describe, shipped_runs
from ee_train.learning.recipe import recipe_for
from ee_train.learning.run_folder import read_run

torch = pytest.importorskip("torch")
sb3 = pytest.importorskip("stable_baselines3")

from ee_train.learning import load_agent  # noqa: E402
from ee_train.learning.links import central_links, local_links, respond  # noqa: E402

SAMPLES = Path(__file__).parent / "samples"
MARL_TASKS = ("relay-team-v0", "d2d-traffic-team-v0", "cellular-rate-team-v0", "cellular-served-team-v0")
MARL_ROWS = ("mappo", "ippo")


def after_one_slot(task, n_copies=3):
    simulator = task.simulator(n_copies)
    simulator.reset(list(range(n_copies)))
    outcome = simulator.step(np.full((n_copies, *simulator.interface.action_space.shape), 0.3))
    return simulator, outcome.powers


def observations_of(task):
    simulator, _ = after_one_slot(task)
    return simulator.observe() if task.control == "central" else np.concatenate(simulator.observe_agents())


def agents_of(name):
    if name in ("cellular-gee-v0", "cellular-served-v0"):
        return ("gnn",)
    return ("ppo", *MARL_ROWS) if TASKS[name].has_stations else ("ppo", "ppo-mlp", *MARL_ROWS * (name in MARL_TASKS))


@pytest.mark.parametrize(("name", "algo"), [(name, algo) for name in TASKS for algo in agents_of(name)])
def test_shipped_agents_come_from_todays_recipe_and_the_best_on_tuning_seeds_is_first(name, algo):
    runs = [read_run(folder) for folder in shipped_runs(name, algo)]
    assert sorted(run.seed for run in runs) == [0, 1, 2]
    assert runs[0].tune_score == max(run.tune_score for run in runs)
    for run in runs:
        assert run.recipe == recipe_for(TASKS[name], algo, {})
        assert run.command == f"ee-gym train --task {name} --algo {algo} --seed {run.seed}"
    agent, last = load_agent(shipped_runs(name, algo)[0], name), runs[0].curve[-1]
    again = play(agent, TASKS[name].training_task(), runs[0].recipe.curve_episodes, split="tune", probe=False)
    assert summarize(again).score == pytest.approx(last["score"], abs=0.01)
    if algo == "ppo" and not (TASKS[name].has_traffic or TASKS[name].has_stations):
        assert evaluate(agent, TASKS[name].replace(name, episode_length=20), 10, split="tune").score > 0.7


def test_shipped_agents_stay_small():
    # A set, since `ppo` and `learned-lookahead` name the same folders.
    runs = {run for name in TASKS for policy in SHIPPED_AGENTS for run in shipped_runs(name, policy)}
    left_bytes = {"gnn and stations": 3.5e6, "average rates and BenchMARL": 3e6, "others": 10e6}
    for folder in runs:
        run = read_run(folder)
        group = "average rates and BenchMARL" if run.grace_slots or run.recipe.algo in MARL_ROWS else "others"
        group = "gnn and stations" if run.recipe.algo == "gnn" or TASKS[run.task].has_stations else group
        left_bytes[group] -= sum(file.stat().st_size for file in folder.iterdir())
    assert min(left_bytes.values()) > 0, left_bytes


def test_shipped_agents_are_described_without_pytorch():
    code = "from ee_train.agents import *; import sys; describe(shipped_runs('d2d-gee-v0')[0]); print(*sys.modules)"
    assert "torch" not in subprocess.check_output([sys.executable, "-c", code], text=True).split()
    described = describe(shipped_runs("d2d-gee-v0")[0])
    assert described["reward_samples"] > described["steps"] > 0
    assert "actions scored on each training slot" in described["method"]


@pytest.mark.parametrize("sample", ["central-v1", "per-user-v1", "mlp-v1", "sac-v1"])
def test_stored_runs_of_format_1_still_act_the_same_without_unpickling(sample, monkeypatch):
    task = get_task(read_run(SAMPLES / sample).task)
    observations_of(task)  # Numba unpickles its own cache of the simulator's kernels
    for module, name in [(pickle, "load"), (pickle, "loads"), (torch, "load")]:
        monkeypatch.setattr(module, name, lambda *_, **__: pytest.fail("unpickled"))
    observations, actions = json.loads((SAMPLES / sample / "actions.json").read_text())
    before = torch.get_rng_state()
    agent = load_agent(SAMPLES / sample, task)
    np.testing.assert_allclose(agent.predict(observations)[0], actions, atol=1e-4)
    np.testing.assert_allclose(agent.predict(observations[0], deterministic=False)[0], actions[0], atol=1e-4)
    assert torch.equal(torch.get_rng_state(), before)


@pytest.mark.parametrize("name", ["mimo-gee-v0", "relay-gee-v0", "d2d-gee-v0"])
def test_the_actors_model_of_the_links_gives_the_networks_rates(name):
    task = get_task(name).replace(name, amplifier_efficiency=0.4)
    simulator, powers = after_one_slot(task)
    net, interface = simulator.network, simulator.interface
    log_powers = torch.tensor(np.log(powers / (net.circuit_power * 0.4)[..., None]))
    central = respond(central_links(interface, simulator.observe()), log_powers.permute(1, 2, 0))
    local = respond(
        local_links(interface, np.concatenate(simulator.observe_agents())), log_powers.flatten(0, 1).T[None]
    )
    np.testing.assert_allclose(central.rate[:, 0].T / np.log(2), net.rates(powers), rtol=1e-4)
    np.testing.assert_allclose(local.rate.reshape(3, -1) / np.log(2), net.rates(powers), rtol=1e-4)
    nudged = powers.copy()
    nudged[:, 1, 0] *= np.exp(1e-6)
    slope = (net.rates(nudged) - net.rates(powers))[:, 1] * np.log(2) / 1e-6
    np.testing.assert_allclose(central.slope[1, 0], slope, rtol=1e-3)


def test_shared_weights_treat_users_and_blocks_alike():
    task = get_task("relay-gee-v0")
    agent, observations = load_agent(shipped_runs(task.name)[0], task), observations_of(task)
    users, blocks = [2, 0, 1], np.random.default_rng(0).permutation(16)
    relabelled = observations.copy()
    for place, shape in task.interface.central_slices.values():
        part = observations[:, place].reshape(-1, *shape)
        for axis, size in enumerate(shape, start=1):
            part = part.take(users if size == 3 else blocks, axis)
        relabelled[:, place] = part.reshape(len(part), -1)
    actions, relabelled_actions = (agent.predict(each)[0].reshape(-1, 3, 16) for each in (observations, relabelled))
    np.testing.assert_allclose(relabelled_actions, actions[:, users][:, :, blocks], atol=1e-3)


def test_shared_weights_play_more_users_than_they_were_trained_on():
    larger = get_task("d2d-gee-v0").replace("larger", n_users=20, episode_length=4)
    assert evaluate(load_agent(shipped_runs("d2d-gee-v0")[0], larger), larger, 10, split="tune").score > 0.7


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("run.json", lambda data: data.replace(b'"format_version": 1', b'"format_version": 5'), "version 5.*upgrade"),
        ("run.json", lambda data: data[:50], "not the record"),
        ("run.json", lambda data: b"[]", "not the record"),
        ("run.json", lambda data: data.replace(b'"width": 4', b'"width": 5'), "does not hold the network"),
        ("weights.safetensors", lambda data: data[:-10], "Cannot read .*weights"),
    ],
)
def test_a_damaged_run_names_the_cause(file, damage, message, tmp_path):
    folder = shutil.copytree(SAMPLES / "central-v1", tmp_path / "run")
    (folder / file).write_bytes(damage((folder / file).read_bytes()))
    with pytest.raises(InputError, match=message):
        load_agent(folder, "relay-gee-v0")


def test_a_wrong_folder_task_or_observation_names_the_cause():
    with pytest.raises(InputError, match=r"Did you mean .*central-v1"):
        load_agent(SAMPLES, "relay-gee-v0")
    for name in ("relay-team-v0", "mimo-gee-v0"):
        with pytest.raises(InputError, match=f"trained on relay-gee-v0 .* does not fit {name}"):
            load_agent(SAMPLES / "central-v1", name)
    agent = load_agent(SAMPLES / "mlp-v1", "mimo-gee-v0")
    with pytest.raises(InputError, match=r"shape \(40,\)"):
        agent.predict(np.zeros(7))
    with pytest.raises(InputError, match="NaN"):
        agent.predict(np.full(40, np.nan))


@pytest.mark.parametrize(
    ("algorithm", "settings"),
    [("PPO", {"n_steps": 64}), ("A2C", {}), ("SAC", {"buffer_size": 200}), ("DDPG", {"buffer_size": 200})],
)
def test_plain_sb3_trains_on_gymnasium_make_and_its_zip_loads(algorithm, settings, tmp_path):
    model = getattr(sb3, algorithm)("MlpPolicy", gymnasium.make("ee_gym/MassiveMIMO-v0"), seed=0, **settings)
    model.learn(105).save(tmp_path / "model.zip")
    observations = observations_of(TASKS["mimo-gee-v0"])
    actions, _ = load_agent(tmp_path / "model.zip", "mimo-gee-v0").predict(observations)
    assert np.isfinite(actions).all()
    np.testing.assert_array_equal(actions, model.predict(observations, deterministic=True)[0])
    with pytest.raises(InputError, match="d2d-gee-v0 needs"):
        load_agent(tmp_path / "model.zip", "d2d-gee-v0")


def test_a_file_that_is_no_model_names_the_cause(tmp_path):
    (tmp_path / "cut.zip").write_bytes(b"PK\x03\x04")
    with pytest.raises(InputError, match=r"cut\.zip is neither"):
        load_agent(tmp_path / "cut.zip", "mimo-gee-v0")
    with pytest.raises(InputError, match="holds no policy"):
        load_agent(shutil.make_archive(tmp_path / "other", "zip", SAMPLES / "mlp-v1"), "mimo-gee-v0")
