import json
import shlex
import shutil
from pathlib import Path

import pytest

from ee_baselines import evaluate, paired_difference, play, policy_names
from ee_train import agents
from ee_train.leaderboard import entries
from ee_train.leaderboard.entries import split_name
from ee_train.resolve import resolve_policy, resolve_task

MINE = """
    import os, sys
    import numpy as np
    from helper import LEVEL

    def act(observations):
        level = LEVEL + float(os.environ.get("EXTRA_LEVEL", 0))
        # The file matters only in full batches, which a short probe never sees.
        level += FROM_FILE * (len(observations) > 4)
        return np.full((len(observations), 3), level)

    with open("level.txt") as file:
        FROM_FILE = float(file.read())

    def raises(observations):
        raise ZeroDivisionError("no gain")

    def nan(observations):
        return act(observations) * np.nan

    def exits(observations):
        sys.exit(0)
"""


@pytest.fixture
def mine(write):
    write("mine.py", MINE)
    write("helper.py", "LEVEL = 0.5")
    write("level.txt", "0")


def rows_of(ran):
    return {row["policy"]: row for row in json.loads(ran.out)["rows"]}


def test_rows_are_ranked_paired_and_rerun_by_their_commands(small_task, mine, ee_gym_command):
    options = ["--episodes", 30, "--seed", 3, "--jobs", 1, "--json"]
    ran = ee_gym_command("leaderboard", "--task", small_task, "--policy", "flat=mine:act", *options)
    rows, task = rows_of(ran), resolve_task(small_task)
    assert ran.status == 0
    assert set(rows) == {*policy_names(task), "flat"}
    scores = [round(row["score"], 6) for row in rows.values()]
    assert scores == sorted(scores, reverse=True)
    for name in ("flat", "random"):
        again = json.loads(ee_gym_command(*shlex.split(rows[name]["command"])[1:], "--json").out)
        assert all(again[key] == rows[name][key] for key in ("score", "interval", "objective", "outage"))
    best = next(iter(rows))
    difference, interval = paired_difference(
        play(resolve_policy("mine:act", task), task, 30, 3), play(best, task, 30, 3)
    )
    assert rows["flat"]["versus"] == {"policy": best, "difference": difference, "interval": list(interval)}


def test_a_failing_policy_fails_its_own_row_only(small_task, mine, write, ee_gym_command):
    write("unfinished.py", "def act(:")
    causes = {
        "mine:raises": "no gain (mine.py, line 16)",
        "mine:nan": "NaN",
        "mine:exits": "SystemExit",
        "unfinished:act": "SyntaxError",
    }
    policies = [word for name in (*causes, "mine:act", "algorithm1") for word in ("--policy", name)]
    ran = ee_gym_command("leaderboard", "--task", small_task, "--no-built-in", *policies, "--out", "out")
    rows = {row["policy"]: row for row in json.loads(Path("out/leaderboard.json").read_text())["rows"]}
    assert ran.status == 1
    assert rows["algorithm1"]["score"] > 0.999
    assert rows["mine:act"]["error"] is None
    pages = [Path(f"out/leaderboard.{suffix}").read_text(encoding="utf-8") for suffix in ("md", "csv", "html")]
    for name, cause in causes.items():
        assert rows[name]["score"] is None
        assert all(cause in text for text in (rows[name]["error"], ran.out, ran.err, *pages))


@pytest.mark.parametrize("change", ["policy", "its helper", "its data", "its environment", "task", "seed"])
def test_a_kept_piece_is_not_reused_after_a_change(change, small_task, mine, write, ee_gym_command, monkeypatch):
    words = ["leaderboard", "--task", small_task, "--no-built-in", "--policy", "mine:act", "--json"]
    first, second = ee_gym_command(*words), ee_gym_command(*words)
    assert "Reusing 1 of 1" in second.err
    assert second.out == first.out
    match change:
        case "policy":
            write("mine.py", MINE.replace("FROM_FILE *", "(FROM_FILE + 0.1) *"))
        case "its helper":
            write("helper.py", "LEVEL = 0.6")
        case "its data":
            write("level.txt", "0.1")
        case "its environment":
            monkeypatch.setenv("EXTRA_LEVEL", "0.1")
        case "task":
            write("small.py", Path("small.py").read_text().replace("length=2", "length=3"))
        case "seed":
            words += ["--seed", 1]
    before, after, fresh = (
        rows_of(ran)["mine:act"]["objective"]
        for ran in (first, ee_gym_command(*words), ee_gym_command(*words, "--fresh"))
    )
    assert after == fresh != before


def test_an_edit_during_the_run_fails_the_row(small_task, mine, write):
    from ee_train.leaderboard.compute import compute_board

    planned = entries.plan_entries([small_task], ["mine:act"], built_in=False)
    write("helper.py", "LEVEL = 0.6")
    assert "helper.py changed during the run" in compute_board(planned, 1, 0).rows[0].error


def test_a_policy_is_skipped_on_a_task_that_it_does_not_fit(capsys):
    planned = entries.plan_entries(["mimo-gee-v0", "mimo-team-v0"], ["wmmse"], built_in=False)
    assert [entry.task.text for entry in planned] == ["mimo-gee-v0"]
    assert "Skipping wmmse on mimo-team-v0" in capsys.readouterr().err


def test_without_the_train_extra_the_learned_rows_are_skipped_with_advice(monkeypatch, capsys):
    monkeypatch.setattr(entries, "has_train_extra", lambda: False)
    monkeypatch.setattr(agents, "shipped_runs", lambda task: [Path("seed0")])
    assert {entry.kind for entry in entries.plan_entries([], [])} == {"analytic"}
    assert capsys.readouterr().err.count('pip install ".[train]"') == 1


def test_a_learned_row_reports_each_training_seed(ee_gym_command, monkeypatch, tmp_path):
    pytest.importorskip("stable_baselines3")
    task = "mimo-game-v0"
    shutil.copytree(agents.shipped_runs(task)[0].parent, f"runs/{task}")
    monkeypatch.setattr(agents, "_FOLDER", tmp_path / "runs")
    words = ["leaderboard", "--task", task, "--episodes", 2, "--jobs", 1, "--json"]
    rows, runs = rows_of(ee_gym_command(*words, "--out", "out")), agents.shipped_runs(task)
    expected = [evaluate(resolve_policy(str(run), resolve_task(task)), task, episodes=2) for run in runs]
    learned = rows.pop("ppo")
    assert [run["score"] for run in learned["training"]] == [result.score for result in expected]
    assert [f"seed{run['seed']}" for run in learned["training"]] == [run.name for run in runs]
    assert (learned["score"], learned["deviation_gain"]) == (expected[0].score, expected[0].deviation_gain)
    assert learned["versus"]["difference"] == pytest.approx(learned["score"] - next(iter(rows.values()))["score"])

    own = rows_of(ee_gym_command(*words, "--policy", f"mine={runs[1]}"))["mine"]
    assert (own["kind"], own["training"]) == ("user", [learned["training"][1]])

    check = ["leaderboard", "--check", "--against", "out/leaderboard.json", "--jobs", 1]
    assert ee_gym_command(*check).status == 0
    shutil.copy(runs[1] / "weights.safetensors", runs[0])
    assert rows_of(ee_gym_command(*words))["ppo"]["objective"] == expected[1].objective != expected[0].objective
    assert f"Drift: {task} ppo" in ee_gym_command(*check).out


@pytest.mark.parametrize(
    ("text", "name", "source"),
    [
        ("mine:act", "mine:act", "mine:act"),
        ("a|b=mine:act", "a|b", "mine:act"),
        ("=1+1=mine:act", "=1+1", "mine:act"),
        ("mine:=1+1", "mine:=1+1", "mine:=1+1"),
        ("lr=0.1", "lr=0.1", "lr=0.1"),
        ("slow=lr=0.1", "slow", "lr=0.1"),
        ("x=1: rule=fractional", "x=1: rule", "fractional"),
    ],
)
def test_names_and_paths_may_hold_an_equals_sign(text, name, source):
    Path("lr=0.1").mkdir()
    assert split_name(text) == (name, source)
