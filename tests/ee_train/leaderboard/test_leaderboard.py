import json
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from ee_baselines import centralized, evaluate, paired_difference, play, policy_names
from ee_baselines.scoring import reference
from ee_gym.files import load_network, save_network
from ee_train import agents
from ee_train.entries.flags import rows_from_flags, split_name
from ee_train.entries.resolve import resolve_policy, resolve_task
from ee_train.entries.sources import Source, load_task, policy_source
from ee_train.leaderboard import plan, publish
from ee_train.leaderboard.compute import compute_board

MINE = """
    import numpy as np

    def act(observations):
        return np.full((len(observations), 3), 0.5)

    def raises(observations):
        raise ZeroDivisionError("no gain")
"""


@pytest.fixture
def mine(write):
    write("mine.py", MINE)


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


def test_a_failing_policy_fails_its_own_row_only(recording, mine, write, ee_gym_command):
    write("crashes.py", "import os, signal\nos.kill(os.getpid(), signal.SIGTERM)")
    causes = {"mine:raises": "no gain (mine.py, line 8)", "crashes:act": "Python crashed"}
    policies = [word for name in (*causes, "algorithm1") for word in ("--policy", name)]
    ran = ee_gym_command("leaderboard", "--task", recording, "--no-built-in", *policies, "--out", "out", "--jobs", 1)
    rows = {row["policy"]: row for row in json.loads(Path("out/leaderboard.json").read_text())["rows"]}
    assert ran.status == 1
    assert rows["algorithm1"]["score"] > 0.999
    pages = [Path(f"out/leaderboard.{suffix}").read_text(encoding="utf-8") for suffix in ("md", "csv", "html")]
    for name, cause in causes.items():
        assert rows[name]["score"] is None
        assert all(cause in text for text in (rows[name]["error"], ran.out, ran.err, *pages))


def test_rows_that_are_only_data_are_kept_until_the_data_changes(recording, ee_gym_command):
    words = ["leaderboard", "--task", recording, "--no-built-in", "--policy", "max-power", "--json", "--jobs", 1]
    first, second = ee_gym_command(*words), ee_gym_command(*words)
    assert "Reusing 1 of 1 references" in second.err
    assert "Reusing 1 of 1 pieces" in second.err
    assert second.out == first.out
    assert "Reusing" not in ee_gym_command(*words, "--seed", 1).err
    planned = plan.plan_rows([recording], rows_from_flags(["max-power"]), built_in=False)
    save_network(recording, load_network(recording)[:1])
    before, after, fresh = (
        rows_of(ran)["max-power"]["objective"]
        for ran in (first, ee_gym_command(*words), ee_gym_command(*words, "--fresh"))
    )
    assert after == fresh != before
    load_task.cache_clear()
    assert "recorded.npz changed during the run" in compute_board(planned, 1, 0, n_jobs=1).rows[0].error


def test_references_are_solved_once_for_all_rows_and_later_runs(recording, ee_gym_command, monkeypatch):
    calls = []
    monkeypatch.setattr(reference, "_CACHED_BATCHES", 0)  # as if each piece had a process of its own
    monkeypatch.setattr(reference, "_cache", type(reference._cache)())
    monkeypatch.setattr(reference, "centralized", lambda *given: calls.append(1) or centralized(*given))
    words = ["leaderboard", "--task", recording, "--no-built-in", "--jobs", 1, "--policy"]
    assert ee_gym_command(*words, "random", "--policy", "max-power").status == 0
    assert ee_gym_command(*words, "fractional").status == 0
    assert len(calls) == 2  # the recording's slots


def test_a_large_task_plays_its_share_of_the_episodes_and_is_checked_on_as_many(ee_gym_command):
    tasks = ["cellular-rate-team-v0", "mimo-traffic-v0"]
    planned = [plan.analytic_plan(Source(task), "max-power") for task in tasks]
    planned[0] = replace(planned[0], episode_share=0.25)
    assert plan.plan_rows(tasks[:1], rows_from_flags(["max-power"]), built_in=False)[0].episode_share < 1
    board = compute_board(planned, 4, 0, n_jobs=1)
    assert [row.episodes for row in board.rows] == [1, 4]
    assert "--episodes 1 " in board.rows[0].command
    assert board.rows[0].link_rate == evaluate("max-power", tasks[0], 1).link_rate
    assert (board.rows[1].outage, board.rows[1].lost_share) == (None, evaluate("max-power", tasks[1], 4).lost_share)
    check = ["leaderboard", "--check", "--against", "board.json", "--jobs", 1]
    Path("board.json").write_text(board.to_json())
    assert ee_gym_command(*check).status == 0
    late = replace(board.rows[1], mean_delay_s=board.rows[1].mean_delay_s * 1.01)
    Path("board.json").write_text(replace(board, rows=(late,)).to_json())
    assert "mean_delay_s was" in ee_gym_command(*check).out
    (overview,) = board.overview
    moved = replace(overview, rows=(replace(overview.rows[0], score=0.9),))
    Path("board.json").write_text(replace(board, overview=(moved,)).to_json())
    assert "Drift: All tasks" in ee_gym_command(*check).out


def test_a_row_that_is_not_local_is_marked_and_comes_last(write, ee_gym_command):
    write(
        "peeks.py",
        """
        from ee_baselines import make_policy

        def build(task):
            rule = make_policy("fractional", task)
            return lambda rows: rule.predict(rows)[0] + 1e-3 * rows[::-1, :1]
        """,
    )
    planned = [plan.analytic_plan(Source("mimo-team-v0"), name) for name in ("max-power", "algorithm2")]
    peeker = policy_source("peeks:build", "mimo-team-v0")
    board = compute_board([plan.Plan(planned[0].task, "peeks", "user", (peeker,)), *planned], 30, 0, n_jobs=1)
    assert [(row.policy, row.local) for row in board.rows] == [
        ("algorithm2", True),
        ("max-power", True),
        ("peeks", False),
    ]
    assert board.rows[2].score > board.rows[0].score
    assert board.rows[2].versus is None
    assert all("(not local" in render(board) for render in (publish.to_markdown, publish.to_html))


def test_a_policy_is_skipped_on_a_task_that_it_does_not_fit(capsys):
    planned = plan.plan_rows(["mimo-gee-v0", "mimo-team-v0"], rows_from_flags(["wmmse"]), built_in=False)
    assert [entry.task.text for entry in planned] == ["mimo-gee-v0"]
    assert "Skipping wmmse on mimo-team-v0" in capsys.readouterr().err


def test_without_the_train_extra_the_learned_rows_are_skipped_with_advice(monkeypatch, capsys):
    monkeypatch.setattr(plan, "installed", lambda extra: False)
    assert {entry.kind for entry in plan.plan_rows([])} == {"analytic"}
    assert capsys.readouterr().err.count('pip install ".[train]"') == 1


def test_a_learned_row_reports_each_training_seed(ee_gym_command, monkeypatch, tmp_path):
    pytest.importorskip("stable_baselines3")
    task = "mimo-game-v0"
    for run in agents.shipped_runs(task):
        shutil.copytree(run, f"runs/{task}/{run.name}")
    shutil.copytree(run, f"runs/{task}/ppo-mlp-seed0")
    monkeypatch.setattr(agents, "_FOLDER", tmp_path / "runs")
    words = ["leaderboard", "--task", task, "--episodes", 2, "--jobs", 1, "--json"]
    rows, runs = rows_of(ee_gym_command(*words, "--out", "out")), agents.shipped_runs(task)
    expected = [evaluate(resolve_policy(str(run), resolve_task(task)), task, episodes=2) for run in runs]
    learned, second = rows.pop("ppo"), rows.pop("ppo-mlp")
    assert (second["kind"], second["score"]) == ("learned", expected[-1].score)
    assert json.loads(ee_gym_command(*shlex.split(second["command"])[1:], "--json").out)["score"] == second["score"]
    assert [run["score"] for run in learned["training"]] == [result.score for result in expected]
    assert [f"seed{run['seed']}" for run in learned["training"]] == [run.name for run in runs]
    assert (learned["score"], learned["deviation_gain"]) == (expected[0].score, expected[0].deviation_gain)
    assert learned["versus"]["difference"] == pytest.approx(learned["score"] - next(iter(rows.values()))["score"])

    own = rows_of(ee_gym_command(*words, "--policy", f"mine={runs[1]}"))["mine"]
    assert (own["kind"], own["training"]) == ("user", [learned["training"][1] | {"source": str(runs[1])}])

    check = ["leaderboard", "--check", "--against", "out/leaderboard.json", "--jobs", 1]
    assert ee_gym_command(*check).status == 0
    shutil.copy(runs[1] / "weights.safetensors", runs[0])
    assert rows_of(ee_gym_command(*words))["ppo"]["objective"] == expected[1].objective != expected[0].objective
    replaced = ee_gym_command(*check)
    assert (replaced.status, replaced.out.count(f"Replaced: {task} ppo:"), "Drift" in replaced.out) == (1, 1, False)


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
