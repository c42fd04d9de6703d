"""One core, two cores and a Dask cluster give the same scores, whatever is lost on the way."""

import json
import os
import shlex
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest

from ee_gym import InputError
from ee_train.running import jobs

POLICY = """
    import os, signal, time
    import numpy as np

    noise = np.random.default_rng(0)  # state in a module must not depend on what its worker did before

    def act(observations):
        if os.path.exists("kill_worker_once"):
            os.remove("kill_worker_once")
            os.kill(os.getppid(), signal.SIGKILL)
        while os.path.exists("hang"):
            time.sleep(0.1)
        return noise.normal(0.5, 0.05, (len(observations), 3))

    def crashes(observations):
        os._exit(3)
"""


@pytest.fixture(scope="module")
def scheduler():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def words(recording, write):
    write("mine.py", POLICY)
    policies = ["--no-built-in", "--policy", "mine:act", "--policy", "algorithm2", "--policy", "random"]
    return ["leaderboard", "--task", recording, *policies, "--episodes", "60", "--json"]


@pytest.fixture
def on_one_core(words, ee_gym_command, _computed={}):  # noqa: B006
    """The same in every test, so it is computed once."""
    if not _computed:
        _computed["rows"] = figures(ee_gym_command(*words, "--fresh", "--jobs", 1))
    return _computed["rows"]


def figures(ran):
    assert ran.status == 0, ran.err
    rows = json.loads(ran.out)["rows"]
    assert len(rows) == 3
    assert rows[0]["score"] > 0
    return [row | {"decision_time_s": None} for row in rows]


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="POSIX signals")
@pytest.mark.parametrize("place", ["two cores", "dask"])
def test_scores_are_identical_also_with_a_worker_lost_and_a_row_that_crashes(
    place, words, on_one_core, ee_gym_command, request
):
    where = ["--scheduler", request.getfixturevalue("scheduler")] if place == "dask" else ["--jobs", 2]
    Path("kill_worker_once").touch()
    ran = ee_gym_command(*words, "--policy", "mine:crashes", "--fresh", *where)
    *rows, crashed = json.loads(ran.out)["rows"]
    assert [row | {"decision_time_s": None} for row in rows] == on_one_core
    assert (ran.status, crashed["error"]) == (1, "Python crashed: its process ended with status 3")
    assert not Path("kill_worker_once").exists()


@pytest.mark.skipif(not hasattr(os, "killpg"), reason="needs process groups")
@pytest.mark.parametrize("place", ["two cores", "dask"])
def test_a_killed_run_resumes_to_the_same_scores(place, words, on_one_core, ee_gym_command, request):
    where = ["--scheduler", request.getfixturevalue("scheduler")] if place == "dask" else ["--jobs", "2"]
    words = [*words, *where, "--store", "kept"]
    Path("hang").touch()
    run = subprocess.Popen([sys.executable, "-m", "ee_train", *words], stdout=subprocess.PIPE, start_new_session=True)
    try:
        deadline = time.monotonic() + 300
        while len(list(Path("kept").glob("*/[!.]*.json"))) < 5 and run.poll() is None and time.monotonic() < deadline:
            time.sleep(0.05)
        run.kill()
        run.communicate(timeout=60)  # it returns once the workers, which share the pipe, have gone too
    finally:
        with suppress(ProcessLookupError):
            os.killpg(run.pid, signal.SIGKILL)
        Path("hang").unlink()
    assert run.wait() == -signal.SIGKILL
    finished = len(list(Path("kept").glob("*/[!.]*.json"))) - 3  # the references came first
    assert 0 < finished <= 6
    resumed = ee_gym_command(*words)
    assert f"Reusing {finished} of 7 pieces" in resumed.err
    assert figures(resumed) == on_one_core


def test_workers_that_outlive_an_edit_play_the_edited_policy(words, scheduler, ee_gym_command, write):
    before = figures(ee_gym_command(*words, "--scheduler", scheduler))
    write("mine.py", POLICY.replace("0.5,", "0.75,"))
    after = figures(ee_gym_command(*words, "--scheduler", scheduler))
    (row,) = (row for row in after if row["policy"] == "mine:act")
    assert row not in before
    again = ee_gym_command(*shlex.split(row["command"])[1:], "--json")
    assert row["objective"] == json.loads(again.out)["objective"]


def test_workers_with_other_code_are_refused(scheduler, monkeypatch):
    monkeypatch.setattr(jobs, "source_digest", lambda: "another version")
    with pytest.raises(InputError, match="other ee-gym code"):
        jobs.run_jobs(abs, [1], scheduler=scheduler)


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(jobs, "_CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as ours:  # bound and not listening
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"No Dask scheduler answers at 'tcp://127\.0\.0\.1"):
            jobs.run_jobs(abs, [1], scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


def test_without_dask_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\[cluster\]"):
        jobs.run_jobs(abs, [1], scheduler="unused")
