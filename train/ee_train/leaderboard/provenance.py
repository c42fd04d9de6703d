"""Where a board comes from: the commit of ee-gym, and the machine."""

import contextlib
import importlib.metadata
import json
import platform
import subprocess
from pathlib import Path

from ee_train.running.store import package_folders


def commit() -> str | None:
    """Return the checkout's commit, with `-edited` if its source has changes, or that of an install from git."""
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        _git("ls-files", "--error-unmatch", __file__)  # an environment may lie inside somebody else's repository
        edited = _git("status", "--porcelain", "--", *map(str, package_folders()))
        return _git("rev-parse", "HEAD") + "-edited" * bool(edited)
    with contextlib.suppress(ImportError, KeyError, TypeError, ValueError):
        origin = importlib.metadata.distribution("ee-gym").read_text("direct_url.json")
        return str(json.loads(origin or "")["vcs_info"]["commit_id"])
    return None


def _git(*words: str) -> str:
    ran = subprocess.run(
        ["git", "--no-optional-locks", *words], cwd=Path(__file__).parent, capture_output=True, timeout=10, check=True
    )
    return ran.stdout.decode(errors="replace").strip()


def machine(scheduler: str | None) -> str:
    """Say what the decisions were timed on."""
    if scheduler:
        return "timed on one thread of a Dask worker"
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return f"timed on one core of {processor}"
