"""No row gets another's code or state, or an old score."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

from ee_baselines import evaluate
from ee_train.entries.flags import rows_from_flags
from ee_train.entries.resolve import resolve_task
from ee_train.entries.sources import policy_source, task_source
from ee_train.leaderboard.compute import compute_board
from ee_train.leaderboard.plan import Plan, plan_rows

ENTRY = """
    import numpy as np
    import config

    def act(observations):
        import late
        from parts import deep

        np.left_by_an_entry = getattr(np, "left_by_an_entry", config.LEVEL)
        return np.full((len(observations), 3), (config.LEVEL + late.LEVEL + deep.LEVEL + np.left_by_an_entry) / 4)
"""
READS_LATE = """
    import os
    import h5py
    import numpy as np

    def act(observations):
        with h5py.File("weights.h5") as through_c, open("level.txt") as late:
            level = through_c["level"][()] + float(late.read()) + float(os.environ["LEVEL"])
        return np.full((len(observations), 3), level)
"""
TASK = """
    import numpy as np
    from ee_baselines import Task
    from ee_gym import Network, Scenario

    class Measured(Scenario):
        n_users: int = 1
        episode_length: int = 6

        def network(self, drop, fading, slot):
            gain = np.fromfile("gain.bin")[0] if slot.max() == 5 else 1.0
            return Network(alpha=[[gain]], omega=[[[0.0]]], noise=1.0, max_power=1.0, circuit_power=1.0)

    task = Task("measured", Measured, objective="sum_rate")
"""


def rows(task, *policies, store=None):
    entries = [Plan(task_source(task), text, "user", (policy_source(text, task),)) for text in policies]
    return {row.policy: row for row in compute_board(entries, 2, 0, n_jobs=1, store=store).rows}


def objective_at(level, task):
    return evaluate(lambda observations: np.full((len(observations), 3), level), resolve_task(task), 2).objective


def test_entries_share_no_module_however_late_it_is_imported_and_no_state_of_a_library(recording, write):
    levels = {"a": 0.25, "b": 0.75}
    for folder, level in levels.items():
        write(f"{folder}/entry.py", ENTRY)
        for module in ("config", "late", "parts/deep"):
            write(f"{folder}/{module}.py", f"LEVEL = {level}")
    found = rows(recording, "a/entry.py:act", "b/entry.py:act")
    for folder, level in levels.items():
        assert found[f"{folder}/entry.py:act"].objective == objective_at(level, recording)
    assert "entry" not in sys.modules


def test_a_policy_is_played_again_whatever_it_reads(recording, write, monkeypatch, tmp_path):
    h5py = pytest.importorskip("h5py")
    write("mine.py", READS_LATE)
    for third in (0.125, 0.25):
        with h5py.File("weights.h5", "w") as weights:
            weights["level"] = third
        write("level.txt", str(third))
        monkeypatch.setenv("LEVEL", str(third))
        assert rows(recording, "mine:act", store=tmp_path)["mine:act"].objective == objective_at(3 * third, recording)


def test_a_task_is_played_again_and_its_references_follow_its_data(write, tmp_path):
    write("measured.py", TASK)
    for gain, rate in ((3.0, 2), (15.0, 4)):
        np.array([gain]).tofile("gain.bin")
        row = rows("measured:task", "max-power", store=tmp_path)["max-power"]
        assert (row.objective, row.score) == pytest.approx(((5 + rate) / 6, 1), rel=1e-4)


def test_a_task_that_changes_between_rows_fails_the_later_one(write):
    write("measured.py", TASK)
    write("mine.py", "import numpy as np\nnp.array([255.0]).tofile('gain.bin')\nact = lambda rows: rows[:, :1]")
    np.array([3.0]).tofile("gain.bin")
    found = rows("measured:task", "max-power", "mine:act")
    assert found["max-power"].error is None
    assert "other networks" in found["mine:act"].error


def test_a_task_and_a_policy_with_modules_of_one_name_are_refused(write, ee_gym_command):
    write("a/arena.py", "import config, ee_baselines\ntask = ee_baselines.TASKS['mimo-gee-v0']")
    write("b/entry.py", "def act(rows):\n    import config\n    return 0 * rows[:, :5] + config.LEVEL")
    write("a/config.py", "LEVEL = 0.25")
    words = ["evaluate", "--task", "a/arena.py:task", "--policy", "b/entry.py:act", "--episodes", 1]
    write("a/unused.py", ""), write("b/unused.py", "")
    assert ee_gym_command(*words).status == 0
    write("b/config.py", "LEVEL = 0.75")
    ran = ee_gym_command(*words)
    assert (ran.status, ran.out) == (2, "")
    assert "each have a module config" in ran.err


def test_a_task_that_crashes_python_costs_the_others_nothing(recording, write):
    write("fatal.py", "import os\nos._exit(0)")
    failed, kept = compute_board(
        plan_rows(["fatal:task", recording], rows_from_flags(["random"]), built_in=False), 1, 0
    ).rows
    assert (failed.task, failed.error) == ("fatal:task", "Python crashed: its process ended with status 0")
    assert (kept.task, kept.error) == (recording, None)


def test_tasks_are_tuned_apart_and_never_from_the_store(write, ee_gym_command):
    for folder, dbm in (("a", 0), ("b", 20)):
        write(f"{folder}/config.py", f"DBM = {dbm}")
        write(
            f"{folder}/arena.py",
            """
            import config, ee_baselines
            settings = {"episode_length": 1, "circuit_power_dbm": config.DBM}
            task = ee_baselines.TASKS["mimo-gee-v0"].replace(f"at {config.DBM}", **settings)
            """,
        )
    tasks = ["--task", "a/arena.py:task", "--task", "b/arena.py:task"]
    ran = ee_gym_command("tune", *tasks, "--policy", "wmmse", "--episodes", 2, "--jobs", 1, "--out", "t.json")
    assert ran.status == 0, ran.err
    tuned = json.loads(Path("t.json").read_text())["tasks"]
    assert tuned["at 0"]["wmmse"]["score"] != tuned["at 20"]["wmmse"]["score"]
    assert not Path("cache").exists()
