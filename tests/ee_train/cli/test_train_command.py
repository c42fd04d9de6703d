import json
import runpy
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from ee_baselines import get_task
from ee_gym.files import save_network
from ee_train import learning
from ee_train.agents import describe
from ee_train.cli import main

pytest.importorskip("stable_baselines3")

SCRIPTS = Path(__file__).parents[3] / "train"
MY_TASK = """
from ee_baselines import get_task
task = get_task("mimo-team-v0").replace("mine", episode_length=3)
"""
MY_SCENARIO = """
import numpy as np
import ee_gym

class Pairs(ee_gym.Scenario):
    n_users: int = 3
    episode_length: int = 3

    def network(self, drop, fading, slot):
        gains, own = 1e-9 * np.abs(fading) ** 2, np.eye(self.n_users)[..., None]
        return ee_gym.Network(
            alpha=(gains * own).sum(axis=2), omega=0.01 * gains * (1 - own), noise=1e-14,
            max_power=0.1, circuit_power=0.01, min_rate=1.0, bandwidth=1e6,
        )
"""
ARGUMENTS = ["train", "--task", "my_task:task", "--recipe", "small.toml", "--steps", "3200"]


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(arguments))
    return stop.value.code


def weights(folder):
    return (Path(folder) / "weights.safetensors").read_bytes()


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """A user's folder with a task, a recipe and one finished run."""
    folder = tmp_path_factory.mktemp("project")
    (folder / "my_task.py").write_text(MY_TASK)
    (folder / "small.toml").write_text("[ppo]\ncopies = 16\nstages = 2\ncurve_episodes = 2\nrounds = 1\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert run(*ARGUMENTS, "--seed", "1") == 0
    return folder


@pytest.fixture
def first_run(project, monkeypatch):
    monkeypatch.chdir(project)
    return "runs/mine-ppo-seed1"


def test_the_recorded_command_trains_the_same_weights_and_the_folder_is_a_policy(first_run, capsys):
    assert run(*shlex.split(describe(first_run)["command"])[1:], "--out", "again") == 0
    assert capsys.readouterr().out == "again\n"
    assert weights("again") == weights(first_run)
    assert run("evaluate", "--task", "my_task:task", "--policy", "again", "--episodes", "5", "--json") == 0
    assert json.loads(capsys.readouterr().out)["score"] > 0.5


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
@pytest.mark.parametrize("signal_name", ["SIGINT", "SIGKILL"])
def test_a_stopped_process_resumes_to_the_same_weights(signal_name, first_run):
    arguments, record = [*ARGUMENTS, "--seed", "1", "--out", signal_name], Path(signal_name, "run.json")
    # A shell starts background jobs, as this test may be, with Ctrl-C ignored.
    code = "import signal as s, ee_train.cli as c; s.signal(s.SIGINT, s.default_int_handler); c.main()"
    with subprocess.Popen([sys.executable, "-c", code, *arguments], stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not (record.exists() and json.loads(record.read_text())["stages_done"]):
            time.sleep(0.01)
        process.send_signal(getattr(signal, signal_name))
        message = process.communicate()[1]
    assert json.loads(record.read_text())["stages_done"] == 1, message
    assert "Traceback" not in message
    assert ("--resume" in message) == (signal_name == "SIGINT")
    assert run(*arguments, "--resume") == 0
    assert weights(signal_name) == weights(first_run)


def test_seeds_spread_over_processes_train_the_same_weights(first_run, capsys):
    assert run(*ARGUMENTS, "--seed", "0", "--seed", "1", "--jobs", "2", "--out", "many") == 0
    assert capsys.readouterr().out.split() == [str(Path("many/seed0")), str(Path("many/seed1"))]
    assert weights("many/seed1") == weights(first_run) != weights("many/seed0")


def test_a_dask_worker_trains_the_same_weights(first_run):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "processes": False}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        assert run(*ARGUMENTS, "--seed", "1", "--scheduler", cluster.scheduler_address, "--out", "cluster") == 0
    assert weights("cluster") == weights(first_run)


@pytest.mark.usefixtures("first_run")
@pytest.mark.parametrize("task", ["my_scenario:Pairs", "recording.npz"])
def test_a_scenario_or_a_recording_takes_the_place_of_a_task(task, tmp_path, capsys):
    Path("my_scenario.py").write_text(MY_SCENARIO)
    simulator = get_task("mimo-gee-v0").simulator(4)
    simulator.reset(list(range(4)))
    save_network("recording.npz", simulator.network)
    arguments = ["train", "--task", task, "--recipe", "small.toml", "--steps", "1600", "--out", str(tmp_path)]
    assert run(*arguments) == run(*arguments, "--resume") == 0
    record = json.loads((tmp_path / "run.json").read_text())
    assert record["curve"][-1]["score"] > record["curve"][0]["score"]
    capsys.readouterr()
    assert run("evaluate", "--task", task, "--policy", str(tmp_path), "--episodes", "5", "--json") == 0
    assert json.loads(capsys.readouterr().out)["score"] > 0.7


@pytest.mark.parametrize(
    ("recipe", "options", "message"),
    [
        ("[ppo]", ["--algo", "pop"], "Did you mean 'ppo'"),
        ("[sac]", [], "no [ppo] table"),
        ("steps = 5", [], "belong in a table such as [ppo] or [sac]"),
        ("[ppo", [], "Cannot read the recipe"),
        ("[ppo]\nlearning_rat = 1", [], "Did you mean 'learning_rate'"),
        ("[ppo]\nlearning_rate = nan", [], "learning_rate must be a finite number"),
        ("[ppo]\nwidth = 'wide'", [], "width must be a whole number"),
        ("[ppo]\ngamma = 0.9", [], "need gamma = 0"),
        ("[ppo]\nrollout_slots = 1_000_000", [], "the limit is"),
        ("[ppo]\npenalty = 0", ["--outage-target", "0.1"], "must start above 0"),
        ("[sac]\nnetwork = 'shared'", ["--algo", "sac"], "SAC needs"),
    ],
)
def test_a_bad_recipe_names_the_cause_and_leaves_nothing(recipe, options, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("bad.toml").write_text(recipe)
    assert run("train", "--task", "mimo-gee-v0", "--recipe", "bad.toml", *options) == 2
    assert message in capsys.readouterr().err
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("script", "steps", "task"), [("central_ppo", 30_000, "mimo-gee-v0"), ("multi_agent_ppo", 8_000, "mimo-team-v0")]
)
def test_the_scripts_to_copy_improve_their_policy(script, steps, task, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script, str(steps)])
    runpy.run_path(str(SCRIPTS / f"{script}.py"))
    assert capsys.readouterr().out.split()[::2] == ["before:", "after:"]
    # So short a run meets few targets and scores near 0, but its reward has risen. Untrained, SB3 plays about 0.
    env = learning.TaskVecEnv(task, 200, seed=1)
    actions, _ = learning.load_agent(f"{script}.zip", task).predict(env.reset())
    untrained, trained = env.preview_rewards([0 * actions, actions]).mean(axis=1)
    assert trained > untrained + 0.5
