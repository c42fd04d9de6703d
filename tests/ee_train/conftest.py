import sys
import textwrap
from typing import NamedTuple

import pytest

from ee_baselines import TASKS
from ee_gym.files import save_network
from ee_train.cli import main


class Ran(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # Python misses an edit of equal size within a second


@pytest.fixture
def ee_gym_command(capsys):
    """Run the command line in this process. An exception other than an exit fails the test, as a traceback would."""

    def run(*words):
        with pytest.raises(SystemExit) as exit_:
            main([str(word) for word in words])
        return Ran(exit_.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def write(tmp_path):
    def write_file(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(textwrap.dedent(text))

    return write_file


@pytest.fixture
def small_task(write):
    """A user's own task, with episodes short enough to score in milliseconds."""
    write(
        "small.py",
        """
        from ee_baselines import get_task
        task = get_task("mimo-gee-v0").replace("small", episode_length=2, n_users=3)
        """,
    )
    return "small:task"


@pytest.fixture
def recording():
    """A task that is only data, so that its rows need no process of their own: two slots of three users."""
    simulator = TASKS["mimo-gee-v0"].simulator(2, n_users=3)
    simulator.reset([0, 1])
    save_network("recorded.npz", simulator.network)
    return "recorded.npz"
