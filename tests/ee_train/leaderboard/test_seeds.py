"""A row of several training seeds, the published board, and boards of earlier releases."""

import importlib
import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ee_gym
from ee_baselines import TASKS, mean_over_seeds, paired_difference, play
from ee_baselines.scoring.playing import UNREPEATABLE
from ee_train.agents import shipped_runs
from ee_train.entries.flags import rows_from_flags
from ee_train.entries.sources import Source
from ee_train.leaderboard import check
from ee_train.leaderboard.board import published_path, read_board
from ee_train.leaderboard.cells import row_command
from ee_train.leaderboard.compute import compute_board
from ee_train.leaderboard.plan import plan_rows, shipped_plan

TASK = "mimo-team-v0"
RELEASES = [Path(__file__).with_name(name) for name in ("leaderboard_released.json", "leaderboard_v2.json")]
LEVELS = """
    import numpy as np

    def at(level):
        return lambda rows: level - 0.25 * rows[:, :1]

    lucky, unlucky, steady = at(0.45), at(0.1), at(0.38)

    class Remembering:
        mean = 0.0

        def __call__(self, rows):
            self.mean = 0.9 * self.mean + 0.1 * rows[:, :1]
            return 0.45 - 0.25 * self.mean
"""


def board_of(ee_gym_command, *words, episodes=4):
    ran = ee_gym_command("leaderboard", "--task", TASK, "--no-built-in", "--episodes", episodes, "--json", *words)
    assert ran.status == 0, ran.err
    return json.loads(ran.out)


def test_policies_of_one_name_are_one_row_which_is_ranked_and_shown_by_its_mean(write, ee_gym_command):
    write("levels.py", LEVELS)
    words = ["--policy", "mine=levels:lucky", "--policy", "mine=levels:unlucky", "--policy", "steady=levels:steady"]
    board = board_of(ee_gym_command, *words, "--training-steps", "mine=2_000_000", "--out", "out", "--jobs", 1)
    steady, mine = board["rows"]
    records = [play(lambda rows, level=level: level - 0.25 * rows[:, :1], TASK, 4) for level in (0.45, 0.1)]
    score, interval = mean_over_seeds(records)
    assert (mine["over_seeds"]["score"], mine["over_seeds"]["interval"]) == (score, list(interval))
    assert mine["score"] > steady["score"] > score
    assert [run["steps"] for run in mine["training"]] == [2_000_000] * 2
    assert (board["ee_gym_version"], steady["over_seeds"], steady["training"]) == (ee_gym.__version__, None, [])
    for name in "leaderboard.md", "leaderboard.html", "leaderboard.tex":
        text = Path("out", name).read_text(encoding="utf-8")
        assert f"{score:.3f}" in text
        assert "2M" in text
        assert "Not comparable with the published board" in text
        assert "episodes 800." in text


def test_a_folder_of_seeds_is_one_row_and_is_paired_with_the_rule_over_its_seeds(ee_gym_command):
    pytest.importorskip("stable_baselines3")
    from ee_train.learning import load_agent

    for run in shipped_runs(TASK):
        shutil.copytree(run, f"runs/{run.name}")
    ran = ee_gym_command("leaderboard", "--task", TASK, "--episodes", 2, "--policy", "mine=runs", "--jobs", 1, "--json")
    rows = {row["policy"]: row for row in json.loads(ran.out)["rows"]}
    mine, records = rows["mine"]["over_seeds"], [play(load_agent(run, TASK), TASK, 2) for run in shipped_runs(TASK)]
    difference, interval = paired_difference(records, play(mine["versus"]["policy"], TASK, 2))
    assert [mine["versus"]["difference"], *mine["versus"]["interval"]] == pytest.approx([difference, *interval])
    assert {run["digest"] for run in rows["mine"]["training"]} == {run["digest"] for run in rows["ppo"]["training"]}
    assert mine["outage"] == pytest.approx(
        np.mean([each.outage_slots.sum() / each.scored_slots.sum() for each in records])
    )

    shutil.copytree("runs/seed0", "runs/again")
    shutil.copytree(shipped_runs(TASK, "ppo-mlp")[0], "runs/other")
    cautions = " ".join(board_of(ee_gym_command, "--policy", "runs", "--jobs", 1)["rows"][0]["cautions"])
    assert "the same agent" in cautions
    assert "not trained alike" in cautions


@pytest.mark.parametrize("steps", [80, np.int64(80)])  # SB3 stores the second as a pickle
def test_checkpoints_of_one_run_are_no_seeds_and_the_paper_table_says_so(steps, ee_gym_command):
    sb3 = pytest.importorskip("stable_baselines3")
    from stable_baselines3.common.callbacks import CheckpointCallback

    from ee_train.learning import TaskVecEnv

    model = sb3.PPO("MlpPolicy", TaskVecEnv(TASK, 2), n_steps=2, batch_size=20, n_epochs=1, seed=0)
    model.learn(steps, CheckpointCallback(4, "saved"))
    board_of(ee_gym_command, "--policy", "saved", "--jobs", 1, "--out", "out", episodes=1)
    assert "checkpoints of one training run" in Path("out/leaderboard.tex").read_text()
    assert all(text in Path("out/leaderboard.tex").read_text() for text in ("& Objective", "Mbit/J", "A score of 1 is"))
    assert all(text in Path("out/headline.md").read_text() for text in ("`saved` (warning)", "Not comparable"))


@pytest.mark.parametrize(
    ("seed", "counts_anew", "cause"),
    [
        (0, False, "checkpoints of one training run"),
        (None, False, "not trained alike"),
        (None, True, "not trained alike"),
    ],
)
def test_nor_are_those_of_a_loop_that_learns_and_saves(seed, counts_anew, cause, ee_gym_command):
    sb3 = pytest.importorskip("stable_baselines3")
    from ee_train.learning import TaskVecEnv

    model = sb3.PPO("MlpPolicy", TaskVecEnv(TASK, 2), n_steps=2, batch_size=20, n_epochs=1, seed=seed)
    Path("saved").mkdir()
    for part in range(2):
        model.learn(20, reset_num_timesteps=counts_anew).save(f"saved/{part}.zip")
    (row,) = board_of(ee_gym_command, "--policy", "saved", "--jobs", 1, episodes=1)["rows"]
    assert cause in " ".join(row["cautions"])


def test_the_saves_chosen_from_loops_with_different_seeds_get_no_caution(ee_gym_command):
    sb3 = pytest.importorskip("stable_baselines3")
    from ee_train.learning import TaskVecEnv

    Path("saved").mkdir()
    for seed in (0, 1):
        model = sb3.PPO("MlpPolicy", TaskVecEnv(TASK, 2), n_steps=2, batch_size=20, n_epochs=1, seed=seed)
        for _ in range(1 + seed):
            model.learn(20)
        model.save(f"saved/{seed}.zip")
    (row,) = board_of(ee_gym_command, "--policy", "saved", "--jobs", 1, episodes=1)["rows"]
    assert not row["cautions"]


def test_a_file_that_has_a_rules_name_does_not_make_the_rule_trained(ee_gym_command):
    Path("guarded").write_text("notes")
    (row,) = board_of(ee_gym_command, "--policy", "x=guarded", "--jobs", 1, episodes=1)["rows"]
    assert not row["training"]


def test_one_saved_model_is_one_seed_in_every_table(ee_gym_command):
    sb3 = pytest.importorskip("stable_baselines3")
    from ee_train.learning import TaskVecEnv

    sb3.PPO("MlpPolicy", TaskVecEnv(TASK, 2), n_steps=2, batch_size=20, seed=0).save("mine.zip")
    words = ["--task", TASK, "--policy", "mine.zip", "--episodes", 2, "--jobs", 1, "--out", "out"]
    assert "¹ one training seed" in ee_gym_command("leaderboard", *words).out
    (row,) = (row for row in read_board(Path("out/leaderboard.json")).rows if row.kind == "user")
    assert [(bool(run.digest), run.steps) for run in row.training] == [(True, None)]
    assert "mine.zip: one training seed" in Path("out/leaderboard.tex").read_text()
    assert all("), one seed" in Path("out", name).read_text("utf-8") for name in ("headline.md", "leaderboard.html"))


def test_a_shipped_name_is_all_its_seeds_and_the_shown_command_gives_the_shown_score(ee_gym_command):
    pytest.importorskip("stable_baselines3")
    (row,) = board_of(ee_gym_command, "--policy", "x=ppo", "--jobs", 1, episodes=2)["rows"]
    assert len(row["training"]) == 3
    assert [plan.name for plan in plan_rows(["d2d-traffic-v0"], rows_from_flags(["ppo"]))].count("ppo") == 0
    board = compute_board([shipped_plan(Source(TASK), "ppo")], 2, 0, n_jobs=1)
    shown = ee_gym_command(*row_command(board, board.rows[0]).split()[1:], "--jobs", 1).out
    assert f"ppo {row['over_seeds']['score']:.3f}" in " ".join(shown.split())
    assert "best of 3 training seeds" in ee_gym_command(*board.rows[0].command.split()[1:]).err


def test_the_check_sees_a_moved_lead_and_a_board_may_lack_a_later_figure():
    board = read_board(published_path())
    row = next(row for row in board.rows if row.versus)
    assert check.drift([row], board) == []
    for change in {"interval": (0.2, 0.3)}, {"policy": "random", "difference": 0.5}:
        assert check.drift([replace(row, versus=replace(row.versus, **change))], board)
    content = json.loads(board.to_json())
    del content["rows"][0]["shortfall"]
    Path("earlier.json").write_text(json.dumps(content))
    assert read_board(Path("earlier.json")) == board


@pytest.mark.parametrize(
    ("path", "name"),
    [("jobs", "run_jobs"), ("sources", "Source"), ("resolve", "resolve_policy"), ("users.blame", "UserCodeError")],
)
def test_the_released_module_paths_still_import(path, name):
    assert getattr(importlib.import_module(f"ee_train.{path}"), name).__name__ == name


def test_the_score_of_a_policy_with_memory_does_not_depend_on_the_jobs(write, ee_gym_command):
    write("levels.py", LEVELS)
    words = ["--policy", "levels:Remembering", "--policy", "random", "--fresh"]
    one, two = (board_of(ee_gym_command, *words, "--jobs", jobs, episodes=60)["rows"] for jobs in (1, 2))
    assert [(row["score"], row["cautions"]) for row in one] == [(row["score"], row["cautions"]) for row in two]
    assert [row["cautions"] for row in one] == [[UNREPEATABLE], []]  # it has no reset()
    scope = {}
    exec(Path("levels.py").read_text(), scope)
    at_once = play(scope["Remembering"](), TASK, 60, group_size=60)
    assert one[0]["score"] == pytest.approx(mean_over_seeds(at_once)[0])


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--policy", "a=x:one", "--policy", "a=x:two", "--normalizer", "a=n.pkl"], "2 --policy and 1 --normalizer"),
        (["--policy", "random", "--training-steps", "many"], "--training-steps must be a whole number"),
        (["--policy", "random", "--training-steps", "other=5"], "names no row"),
        (["--policy", "mine="], "names no policy"),
        (["--policy", ""], "names no policy"),
        (["--published", "--episodes", 5], "plays nothing"),
        (["--published", "--task", "mimo-v0"], "Unknown published task"),
    ],
)
def test_bad_flags_are_refused(words, cause, ee_gym_command):
    ran = ee_gym_command("leaderboard", *words)
    assert (ran.status, cause in ran.err) == (2, True)


def test_the_published_board_fits_a_screen_and_loads_nothing_heavy(ee_gym_command):
    code = "import sys, atexit; atexit.register(lambda: print({'numba', 'torch', 'scipy'} & set(sys.modules)))\n"
    code += "from ee_train.cli import main; main(['leaderboard', '--published'])"
    *lines, heavy = subprocess.check_output([sys.executable, "-X", "utf8", "-c", code], encoding="utf-8").splitlines()
    assert (heavy, len(lines) <= len(TASKS) + 4, max(map(len, lines)) <= 80) == ("set()", True, True)
    assert sorted(line.split()[0].rstrip("°") for line in lines[1 : 1 + len(TASKS)]) == sorted(TASKS)
    solved = ["°" in line for line in lines[1 : 1 + len(TASKS)]]
    assert solved == sorted(solved)
    tables = ee_gym_command("leaderboard", "--published", "--task", "d2d-traffic-v0").out
    assert all(name in tables for name in ("learned-lookahead", "ppo-mlp", "eager"))
    assert ee_gym_command("leaderboard", "--published", "--json").out == published_path().read_text()


def test_ppo_stays_accepted_where_it_has_another_name(ee_gym_command):
    pytest.importorskip("stable_baselines3")
    words = ["evaluate", "--task", "d2d-traffic-v0", "--episodes", 1, "--json", "--policy"]
    assert len({json.loads(ee_gym_command(*words, name).out)["score"] for name in ("ppo", "learned-lookahead")}) == 1
    assert shipped_runs("mimo-traffic-v0", "learned-lookahead") == []


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_a_released_row_checks_with_the_agent_of_its_time(path):
    pytest.importorskip("stable_baselines3")
    board = read_board(path)
    (row,) = (row for row in board.by_task()[TASK] if row.policy == "ppo")
    row = replace(row, training=row.training[:1])
    assert check.drift([row], compute_board([check.plan_for(row)], board.episodes, board.seed, n_jobs=1)) == []
    assert check.plan_for(replace(row, training=(replace(row.training[0], steps=7),))) is None


def test_the_board_of_format_2_opens_whole():
    stored, now = json.loads(RELEASES[1].read_text()), json.loads(read_board(RELEASES[1]).to_json())

    def holds(new, old):
        if isinstance(old, list):
            return len(new) == len(old) and all(map(holds, new, old))
        return all(holds(new[key], old[key]) for key in old) if isinstance(old, dict) else new == old

    assert holds(now | {"format_version": 2}, stored)
    assert stored["overview"]
