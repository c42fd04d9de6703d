import importlib.metadata
import json
import subprocess
import sys

import pytest

from ee_baselines import TASKS, evaluate, policy_names
from ee_train.entries.resolve import resolve_task

POLICIES = """
    import numpy as np

    def function(observations):
        print("chatter")
        return np.full((len(observations), 3), 0.5)

    class Plain:
        def predict(self, observation, state=None, episode_start=None, deterministic=False):
            return function(observation), state

    class GivenTheTask:
        def __init__(self, problem):
            self.users = problem.n_users

        def __call__(self, observations):
            return np.full((len(observations), self.users), 0.5)

    def factory(task):
        return GivenTheTask(task)

    instance = Plain()
    number = 3

    class Broken:
        def __init__(self):
            raise KeyError("weights")

    def nan(observations):
        return function(observations) * np.nan

    def exits(observations):
        raise SystemExit

    from ee_gym.scenarios import D2D

    class Faulty(D2D):
        def drop(self, random):
            return 1 / 0

    def narrow(observations):
        return function(observations)[:, :2]
"""


def test_help_and_list_load_nothing_heavy():
    script = """
import sys
from ee_train.cli import app
for words in (["--help"], ["list"], ["leaderboard", "--help"]):
    app(words, standalone_mode=False)
sys.exit(", ".join({"numba", "scipy", "torch", "matplotlib", "distributed", "h5py"} & set(sys.modules)) or 0)
"""
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr


def test_the_module_is_the_command():
    ran = subprocess.run([sys.executable, "-m", "ee_train", "--version"], capture_output=True, text=True, check=True)
    assert ran.stdout == f"ee-gym {importlib.metadata.version('ee-gym')}\n"


def test_list_names_everything_in_full(ee_gym_command):
    words = ee_gym_command("list").out.split()
    assert {*TASKS, *policy_names(), "ppo", "ee_gym/Relay-v0"} <= set(words)
    assert list(json.loads(ee_gym_command("list", "--json").out)["tasks"]) == list(TASKS)


def test_evaluate_prints_what_the_library_computes(ee_gym_command):
    words = ["evaluate", "--task", "mimo-game-v0", "--policy", "fractional", "--episodes", 2, "--seed", 4]
    ran, expected = ee_gym_command(*words, "--json"), evaluate("fractional", "mimo-game-v0", episodes=2, seed=4)
    assert ran.status == 0
    assert json.loads(ran.out)["score"] == expected.score
    assert "2/2" in ran.err
    table = ee_gym_command(*words).out
    assert f"{expected.score:.3f}" in table
    assert "Deviator's gain" in table


def test_evaluate_plays_the_tuning_episodes_when_asked(ee_gym_command):
    words = ["evaluate", "--task", "d2d-team-v0", "--policy", "fractional", "--episodes", 2, "--json", "--split"]
    scores = {split: json.loads(ee_gym_command(*words, split).out)["score"] for split in ("tune", "test")}
    assert scores["test"] != scores["tune"] == evaluate("fractional", "d2d-team-v0", 2, split="tune").score
    misspelt = ee_gym_command(*words, "tuning")
    assert (misspelt.status, "tune" in misspelt.err) == (2, True)


def test_evaluate_names_an_agent_in_a_folder_of_seeds(ee_gym_command, tmp_path):
    (tmp_path / "seed0.zip").touch()
    ran = ee_gym_command("evaluate", "--task", "d2d-team-v0", "--policy", tmp_path)
    assert (ran.status, "seed0.zip" in ran.err, "ee-gym leaderboard" in ran.err) == (2, True, True)


@pytest.mark.parametrize(
    "policy", ["mine:function", "mine:Plain", "mine:GivenTheTask", "mine:factory", "mine:instance", "sub/far.py:Plain"]
)
def test_every_form_of_policy_plays_alike_and_cannot_spoil_the_json(policy, small_task, write, ee_gym_command):
    write("mine.py", POLICIES)
    write("sub/far.py", POLICIES)
    ran = ee_gym_command("evaluate", "--task", small_task, "--policy", policy, "--episodes", 2, "--json")
    expected = evaluate(lambda observations: [[0.5] * 3] * len(observations), resolve_task(small_task), episodes=2)
    assert json.loads(ran.out)["objective"] == expected.objective


def test_an_environment_id_and_a_recorded_file_are_tasks(ee_gym_command):
    from ee_gym.files import save_network

    simulator = TASKS["mimo-gee-v0"].simulator(6)
    simulator.reset(list(range(6)))
    save_network("recorded.npz", simulator.network)
    for task in ("recorded.npz", "ee_gym/MassiveMIMO-v0"):
        ran = ee_gym_command("evaluate", "--task", task, "--policy", "algorithm1", "--episodes", 1, "--json")
        assert json.loads(ran.out)["score"] > 0.999


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("evaluate --task mimo-ge-v0 --policy random", "Did you mean 'mimo-gee-v0'"),
        ("evaluate --task lost.npz --policy random", "no file lost.npz"),
        ("evaluate --task small:task --policy fractionl", "Did you mean 'fractional'"),
        ("evaluate --task small:task --policy min:function", "Did you mean 'mine'"),
        ("evaluate --task small:task --policy mine:functon", "Did you mean 'function'"),
        ("evaluate --task small:task --policy mine:", "module:attribute"),
        ("evaluate --task small:task --policy mine.py", "mine.py:act"),
        ("evaluate --task small:task --policy mine:number", "has a predict method"),
        ("evaluate --task small:task --policy mine:Broken", "KeyError: 'weights'"),
        ("evaluate --task small:task --policy mine:nan", "NaN"),
        ("evaluate --task small:task --policy mine:narrow", "shape"),
        ("evaluate --task small:task --policy needy:act", "No module named 'absent_library'"),
        ("evaluate --task small:task --policy json:act", "Rename the file"),
        ("evaluate --task small:task --policy runs/lost", "no run folder"),
        ("evaluate --task mine:number --policy random", "int"),
        ("evaluate --task mimo-team-v0 --policy algorithm1", "whole network"),
        ("evaluate --task small:task --policy random --episodes 0", "episodes"),
        ("leaderboard --task mimo-gee-v0 --policy mine=fractionl", "Did you mean 'fractional'"),
        ("leaderboard --task mimo-gee-v0 --policy random=mine:function", "Two rows"),
        ("leaderboard --task mimo-gee-v0 --no-built-in", "no rows"),
        ("leaderboard --task mimo-gee-v0 --out mine.py/below", "Cannot write"),
        ("leaderboard --sample 3", "--check"),
        ("leaderboard --check --episodes 3", "from the file"),
        ("leaderboard --check --against lost.json", "lost.json"),
        ("reproduce --only figure-2", "Did you mean 'figure2'"),
        ("tune --policy fractionl", "Did you mean 'fractional'"),
        ("tune --policy max-power", "no parameters"),
        ("tune --task small:task --save", "--out"),
        ("evaluate --task small:task --policy mine:exits", "SystemExit (mine.py, line"),
        ("evaluate --task mine:Faulty --policy random", "division by zero (mine.py, line"),
        ("leaderboard --task mine:Faulty", "division by zero (mine.py, line"),
        ("tune --task mine:Faulty", "division by zero (mine.py, line"),
        ("leaderboard --task mimo-gee-v0 --seed 9999999999", "seed must be"),
        ("evaluate --task ee_gym/Replay-v0 --policy random", "give their file"),
        ("evaluate --task mine.py --policy random", "mine.py:task"),
        ("evaluate --task gains.csv --policy random", "belong to ee-gym solve"),
        ("leaderboard --policy random --wrapper other=mine:function", "names no row"),
        ("leaderboard --policy random --power-levels 2.5", "whole number"),
        ("leaderboard --policy random --power-levels 4 --power-levels random=5", "twice"),
        ("evaluate --task small:task --policy random --normalizer gains.csv", "goes with a Stable-Baselines3 .zip"),
        ("evaluate --task small:task --policy random --wrapper mine:number", "must be a function"),
        ("leaderbord", "leaderboard"),
    ],
)
def test_bad_input_names_the_cause(words, cause, small_task, write, ee_gym_command):
    write("mine.py", POLICIES)
    write("gains.csv", "-60,-90\n-90,-60")
    write("needy.py", "import absent_library")
    write("json.py", "act = None")
    ran = ee_gym_command(*words.split())
    assert (ran.status, ran.out) == (2, "")
    assert cause in ran.err


def test_tune_prints_and_writes_what_the_library_finds(small_task, ee_gym_command, tmp_path):
    from ee_baselines.tuning import tune

    ran = ee_gym_command(
        "tune", "--task", small_task, "--policy", "min-power", "--episodes", 3, "--json", "--out", "t.json"
    )
    expected = tune(resolve_task(small_task), ["min-power"], episodes=3)["min-power"].to_dict()
    assert json.loads(ran.out) == {small_task: {"min-power": expected}}
    assert json.loads((tmp_path / "t.json").read_text())["tasks"]["small"]["min-power"] == expected


def test_evaluate_and_render_take_a_wrapper_and_levels(small_task, write, ee_gym_command):
    write(
        "mine.py",
        """
        from gymnasium.wrappers import TransformAction
        top = lambda env: TransformAction(env, lambda levels: 3 - levels, None)
        off = lambda rows: [[0, 0, 0]] * len(rows)
        """,
    )
    words = ["--task", small_task, "--policy", "mine:off", "--wrapper", "mine:top", "--power-levels", 4]
    found = json.loads(ee_gym_command("evaluate", *words, "--episodes", 2, "--json").out)
    assert found["objective"] == pytest.approx(evaluate("max-power", resolve_task(small_task), 2).objective)
    assert ee_gym_command("render", *words, "--out", "slot.png").status == 0
