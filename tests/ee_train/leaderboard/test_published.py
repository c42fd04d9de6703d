"""train/results/ is what this code computes. `ee-gym leaderboard --check` recomputes all of it."""

from dataclasses import replace
from pathlib import Path

import pytest

from ee_baselines import TASKS, policy_names
from ee_baselines.policies import POLICIES
from ee_train import SHIPPED_AGENTS
from ee_train.agents import describe, row_name, shipped_runs
from ee_train.extras import installed
from ee_train.leaderboard import check, publish
from ee_train.leaderboard.board import published_path, read_board
from ee_train.leaderboard.compute import compute_board

RESULTS = Path(__file__).parents[3] / "train" / "results"


@pytest.fixture(scope="module")
def board():
    return read_board(published_path())


def test_every_built_in_policy_and_shipped_agent_has_its_row(board):
    assert list(board.by_task()) == list(TASKS)
    for task, rows in board.by_task().items():
        assert {row.policy for row in rows if row.kind == "analytic" and not row.error} == set(policy_names(task))
        for name in SHIPPED_AGENTS:
            published = [
                (run.command, run.digest, run.method)
                for row in rows
                if row.policy == row_name(task, name)
                for run in row.training
            ]
            shipped = map(describe, shipped_runs(task, name))
            assert published == [(run["command"], run["digest"], run["method"]) for run in shipped]


def test_on_a_per_user_task_all_rows_but_the_central_yardsticks_are_local(board):
    for row in board.rows:
        yardstick = row.policy in POLICIES and POLICIES[row.policy].central
        assert row.local is (None if TASKS[row.task].control == "central" else not yardstick), row


@pytest.mark.parametrize(
    ("name", "render"),
    [
        ("leaderboard.md", publish.to_markdown),
        ("leaderboard.csv", publish.to_csv),
        ("leaderboard.tex", publish.to_latex),
        ("headline.md", publish.to_headline),
    ],
)
def test_the_other_formats_say_what_the_json_says(board, name, render):
    assert (RESULTS / name).read_text(encoding="utf-8") == render(board)


def test_the_readme_shows_the_published_headline(board):
    assert publish.to_headline(board) in (RESULTS.parents[1] / "README.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("policy", ["fractional", "ppo"])
def test_a_sample_of_rows_has_not_drifted(board, policy):
    if policy == "ppo" and not installed("train"):
        pytest.skip("needs the train extra")
    (row,) = (row for row in board.by_task()["mimo-team-v0"] if row.policy == policy)
    entry = check.plan_for(row := replace(row, training=row.training[:1], over_seeds=None))  # a sample of its seeds
    assert check.drift([row], compute_board([entry], board.episodes, board.seed, n_jobs=1)) == []


@pytest.mark.parametrize(("task", "least"), [("stations-day-team-v0", 0.5), ("stations-busy-team-v0", 0.6)])
def test_on_the_stations_the_heuristic_is_strong_and_ppo_matches_it(board, task, least):
    rows = {row.policy: row.as_method() for row in board.by_task()[task]}
    assert rows["ppo"].score >= rows["threshold"].score >= least
