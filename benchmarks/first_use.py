"""The first `solve` and the first leaderboard, with nothing compiled, beside those of an older release.

Install each version from its wheel, without the `train` extra, and pass the two `ee-gym` commands. The newer one
recomputes the older one's rows, so both do the same work, and a row that has drifted stops the run.
"""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

_GAINS = "1e-9,2e-11,3e-12\n1e-11,4e-10,2e-11\n5e-12,1e-11,2e-9\n"
_LIMITS = ("--noise-dbm", "-100", "--max-power-dbm", "20")


def first_run(folder: Path, *command: str) -> tuple[float, float, str]:
    """Run a command with empty caches; return its wall and CPU seconds, and what it printed."""
    caches = tempfile.mkdtemp(dir=folder)
    environment = os.environ | {"NUMBA_CACHE_DIR": caches, "XDG_CACHE_HOME": caches}
    start, before = time.perf_counter(), os.times()
    printed = subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True, check=True).stdout
    wall_s, after = time.perf_counter() - start, os.times()
    return wall_s, after.children_user + after.children_system - before.children_user - before.children_system, printed


def print_row(what: str, older: tuple[float, float, str], newer: tuple[float, float, str]) -> None:
    """Print the wall times and the CPU times of two runs."""
    cells = (f"{old:.1f} → {new:.1f} s | {new / old:.2f}" for old, new in zip(older[:2], newer[:2], strict=True))
    print(f"| {what} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("older", type=os.path.abspath, help="the path of the older ee-gym command")
    parser.add_argument("newer", type=os.path.abspath, help="the path of the newer one")
    parser.add_argument("--only", choices=("solve", "leaderboard"))
    options = parser.parse_args()
    print("| First use | Wall time | Ratio | CPU time | Ratio |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if options.only != "leaderboard":
            (folder / "gains.csv").write_text(_GAINS)
            solve = ("solve", "gains.csv", *_LIMITS)
            older = first_run(folder, options.older, *solve)
            print_row("`solve`, 3 × 3", older, first_run(folder, options.newer, *solve))
            centralized = first_run(folder, options.newer, *solve, "--method", "centralized")
            print_row("The same with `--method centralized`", older, centralized)
        if options.only != "solve":
            older = first_run(folder, options.older, "leaderboard", "--json")
            (folder / "board.json").write_text(older[2])
            newer = first_run(folder, options.newer, "leaderboard", "--check", "--against", "board.json")
            print_row("`leaderboard`, the same rows", older, newer)


if __name__ == "__main__":
    main()
