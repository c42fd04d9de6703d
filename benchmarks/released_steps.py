"""Step times without traffic, beside those of a checkout of an older release.

Usage: python released_steps.py OLDER_CHECKOUT
"""

import json
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
IDS = ("ee_gym/MassiveMIMO-v0", "ee_gym/D2D-v0")
_TIMER = """
import sys, envs, timing
steps = (envs.vector_step, 50), (envs.single_step, 3000)
works = [(step(env_id), calls) for env_id in sys.argv[1:] for step, calls in steps]
for _ in sys.stdin:
    print([timing.best_seconds([work], calls=calls, rounds=1)[0] for work, calls in works], flush=True)
"""


def main() -> None:
    """Print a Markdown table. The two versions take turns, each in a process of its own."""
    timers = []
    for checkout in (Path(sys.argv[1]).resolve(), ROOT):
        path = os.pathsep.join([str(checkout), str(ROOT / "benchmarks"), os.environ.get("PYTHONPATH", "")])
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": checkout}
        timers.append(
            subprocess.Popen([sys.executable, "-c", _TIMER, *IDS], env=os.environ | {"PYTHONPATH": path}, **pipes)
        )
    rounds = [[], []]
    for _ in range(8):
        for timer, times in zip(timers, rounds, strict=True):
            print(file=timer.stdin, flush=True)
            times.append(json.loads(timer.stdout.readline()))
    for timer in timers:
        timer.communicate()
    older, newer = (map(min, zip(*times, strict=True)) for times in rounds)
    names = [f"{what} step, `{env_id}`" for env_id in IDS for what in ("Vector", "Single")]
    print("| What | Older | This | Ratio |\n|---|---|---|---|")
    for name, older_s, newer_s in zip(names, older, newer, strict=True):
        print(f"| {name} | {older_s * 1e6:,.1f} µs | {newer_s * 1e6:,.1f} µs | {newer_s / older_s:.2f} |")


if __name__ == "__main__":
    main()
