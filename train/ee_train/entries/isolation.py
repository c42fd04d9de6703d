"""Calling a function in a new Python process, which no earlier state can reach, and whose crash is its own."""

import contextlib
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from ee_gym.atomic import atomic_path
from ee_gym.errors import InputError
from ee_train.entries.blame import UserCodeError

Answer = TypeVar("Answer")

# multiprocessing will not do: Dask's workers are daemons, which may have no children.
_START = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import _serve; _serve(sys.argv[1])"
_STDERR = 2


class CrashError(ChildProcessError):
    """The process ended without an answer."""


def call_alone(function: Callable[..., Answer], *arguments: Any) -> Answer:
    """Return `function(*arguments)` from a process of its own. It may raise `InputError` or `OSError`."""
    with tempfile.TemporaryDirectory(prefix="ee-gym-") as folder:
        Path(folder, "call").write_bytes(pickle.dumps((function, arguments)))
        command = [sys.executable, "-c", _START, folder, *map(os.path.abspath, sys.path)]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=_STDERR) as process:
            try:
                status = process.wait()
            finally:
                process.kill()
                process.wait()
        if not Path(folder, "answer").exists():
            raise CrashError(f"Python crashed: its process ended with {_ending(status)}")
        answer, error = pickle.loads(Path(folder, "answer").read_bytes())
    if error:
        raise error
    return answer


def _ending(status: int) -> str:
    with contextlib.suppress(ValueError):
        return signal.Signals(-status).name
    return f"status {status}"


def _serve(folder: str) -> None:
    lifeline = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_die_with_caller, args=(lifeline, folder), daemon=True).start()
    sys.argv[:] = ["ee-gym"]
    sys.dont_write_bytecode = True  # a cached module would hide an edit of equal size within the same second
    function, arguments = pickle.loads(Path(folder, "call").read_bytes())
    try:
        outcome: tuple[Any, Exception | None] = function(*arguments), None
    except (InputError, OSError) as error:
        kind = next(kind for kind in (UserCodeError, InputError, OSError) if isinstance(error, kind))
        outcome = None, kind(str(error))  # a user's own class would be imported by the caller
    except KeyboardInterrupt:  # Ctrl-C reaches the caller too, which reports it
        return
    with atomic_path(Path(folder, "answer")) as draft:
        draft.write_bytes(pickle.dumps(outcome))


def _die_with_caller(lifeline: int, folder: str) -> None:
    os.read(lifeline, 1)  # nothing is ever written: this returns when the caller has gone
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)
