"""--set on every command, and shipped agents by name in Python."""

import json
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from ee_baselines import TASKS, evaluate
from ee_train.entries.changes import (
    changed_name,
    changed_task,
    changes_from_flags,
    points_from_flag,
    split_changed_name,
)
from ee_train.extras import installed
from ee_train.learning.recipe import recipe_for
from ee_train.learning.run_folder import read_run

SET = ("--task", "d2d-gee-v0", "--set", "n_users=3", "--set", "episode_length=2")
NAME = "d2d-gee-v0 with episode_length=2, n_users=3"
needs_torch = pytest.mark.skipif(not installed("train"), reason="needs the train extra")


def test_values_are_read_as_a_user_means_them():
    points = points_from_flag(" key = 1e-3, None,true, jakes,(1, 8), [1,2], -3, 'a,b', gauss-markov")
    values = [1e-3, None, True, "jakes", (1, 8), [1, 2], -3, "a,b", "gauss-markov"]
    assert [(type(point.value), point.value) for point in points] == [(type(value), value) for value in values]
    changes = changes_from_flags(["traffic.packets_per_s=1, 8", "fading_model=jakes"])
    assert split_changed_name(changed_name("task", changes)) == ("task", changes)
    assert split_changed_name("runs with friends.npz") == ("runs with friends.npz", ())


def test_a_nested_change_keeps_the_other_traffic_settings():
    named = TASKS["d2d-traffic-v0"]
    changed = changed_task(named, changes_from_flags(["traffic.packets_per_s=7"]))
    assert changed.env_kwargs["traffic"] == named.env_kwargs["traffic"] | {"packets_per_s": 7}


@pytest.mark.parametrize("command", ["evaluate", "render", "leaderboard", "tune", "train"])
@pytest.mark.parametrize("setting", ["n_user=3", "n_users=many", "n_users", "credit=own", "penalty=1", "radio.x=1"])
def test_a_wrong_or_idle_setting_is_refused(ee_gym_command, command, setting):
    policy = () if command == "train" else ("--policy", "fractional")
    ran = ee_gym_command(command, "--task", "d2d-team-v0", *policy, "--set", setting)
    assert (ran.status, list(Path().iterdir())) == (2, [])
    assert setting in ran.err or (command == "train" and not installed("train"))


def test_a_board_of_a_changed_task_names_it_and_can_be_checked(ee_gym_command):
    words = ("leaderboard", "--episodes", 2, "--jobs", 1)
    ran = ee_gym_command(*words, *SET, "--out", "out")
    board = json.loads(Path("out/leaderboard.json").read_text())
    row = next(row for row in board["rows"] if row["policy"] == "fractional")
    expected = evaluate("fractional", TASKS["d2d-gee-v0"].replace("small", n_users=3, episode_length=2), 2)
    assert (row["task"], row["score"], row["tuned_on"]) == (NAME, expected.score, "d2d-gee-v0")
    assert "--set has changed" in ran.out
    again = json.loads(ee_gym_command(*shlex.split(row["command"])[1:], "--json").out)
    assert (again["task"], again["score"]) == (NAME, row["score"])
    assert "Reusing" in ee_gym_command(*shlex.split(board["command"])[1:], "--jobs", 1).err
    other = ee_gym_command(*words, *SET, "--set", "min_rate=1", "--no-built-in", "--policy", "fractional")
    assert (other.status, "Reusing" in other.err) == (0, False)
    check = ("leaderboard", "--check", "--against", "out/leaderboard.json", "--task", "d2d-gee-v0", "--jobs", 1)
    assert f"No drift: {len(board['rows'])} of" in ee_gym_command(*check).out
    assert ee_gym_command(*check, "--set", "n_users=3").status == 2


def test_tuning_and_rendering_use_the_changed_task(ee_gym_command):
    words = ("tune", *SET, "--policy", "algorithm2-margin", "--episodes", 2, "--jobs", 1)
    assert ee_gym_command(*words, "--save").status == 2
    assert ee_gym_command(*words, "--out", "tuned.json").status == 0
    assert list(json.loads(Path("tuned.json").read_text())["tasks"]) == [NAME]
    assert "Frames: 2/2" in ee_gym_command("render", *SET, "--policy", "max-power").err


@needs_torch
def test_a_run_records_its_changes_and_resumes_with_them_only(ee_gym_command, write):
    write("quick.toml", "[ppo-mlp]\ncurve_episodes = 2\n")
    words = ("train", *SET, "--algo", "ppo-mlp", "--steps", 2048, "--recipe", "quick.toml", "--out", "run")
    ran = ee_gym_command(*words)
    assert ran.status == 0, ran.err
    run = read_run(Path("run"))
    assert (run.task, run.n_users) == (NAME, 3)
    assert all("--set episode_length=2 --set n_users=3" in text for text in (run.command, ran.err))
    assert ee_gym_command(*words, "--resume").status == 0
    assert "cannot resume" in ee_gym_command(*words, "--resume", "--set", "min_rate=1").err


def test_a_changed_task_keeps_its_recipe():
    named = TASKS["d2d-team-v0"]
    recipe = recipe_for(changed_task(named, changes_from_flags(["min_rate=1"])), "ppo", {})
    assert recipe == recipe_for(named, "ppo", {}) != recipe_for(named.replace("other"), "ppo", {})


@needs_torch
def test_a_program_that_imports_only_the_baselines_can_name_a_shipped_agent(ee_gym_command, write):
    # The metadata that an installation writes. An editable one may be older than pyproject.toml.
    group = "ee_baselines.policies"
    entries = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]["entry-points"][
        group
    ]
    write("offer-1.dist-info/METADATA", "Name: offer\nVersion: 1\n")
    write("offer-1.dist-info/entry_points.txt", "\n".join([f"[{group}]", *map("=".join, entries.items())]))
    code = (
        "from ee_baselines import TASKS, evaluate\n"
        "print(evaluate('ppo', TASKS['d2d-gee-v0'].replace('small', n_users=3, episode_length=2), 2).score)"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    ran = ee_gym_command("evaluate", *SET, "--policy", "ppo", "--episodes", 2, "--json")
    assert float(printed) == pytest.approx(json.loads(ran.out)["score"])
    assert "ppo was trained on d2d-gee-v0" in ran.err
