"""Warm times of steps and solvers, beside those of a checkout of an older release.

Usage: python released.py OLDER_CHECKOUT
"""

import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

from timing import Work, best_seconds

ROOT = Path(__file__).resolve().parents[1]


def works() -> dict[str, tuple[Work, int]]:
    """{what: (the work, the calls in a round)}, on whichever version is on the path."""
    from envs import parallel_step, single_step, vector_step
    from options import CELLULAR, CITY, team_step
    from samples import drawn, feasible

    from ee_baselines import TASKS, centralized, equilibrium, global_optimum

    timed = {}
    for env_id in ("ee_gym/MassiveMIMO-v0", "ee_gym/D2D-v0"):
        timed[f"Vector step, `{env_id}`"] = vector_step(env_id), 50
        timed[f"Single step, `{env_id}`"] = single_step(env_id), 3000
        traffic = TASKS["mimo-traffic-v0"].interface.traffic
        timed[f"Vector step with traffic, `{env_id}`"] = vector_step(env_id, traffic=traffic), 50
        timed[f"Single step with traffic, `{env_id}`"] = single_step(env_id, traffic=traffic), 3000
    timed["PettingZoo parallel step"] = parallel_step("ee_gym/MassiveMIMO-v0"), 2000
    for size, calls in (1, 500), (64, 100):
        timed[f"60 links, B = {size}"] = team_step(CELLULAR, size), calls
        timed[f"60 links in a city, B = {size}"] = team_step(CITY, size), calls
        timed[f"60 links with difference rewards, B = {size}"] = team_step(CELLULAR, size, credit="difference"), calls
    mimo, relay = feasible("MassiveMIMO", 400), feasible("Relay", 40)
    return timed | {
        "Algorithm 1, MIMO": (partial(centralized, mimo), 3),
        "Algorithm 1, MIMO, minimum EE": (partial(centralized, mimo, "min_ee"), 2),
        "Algorithm 1, D2D": (partial(centralized, feasible("D2D", 200)), 1),
        "Algorithm 1, 60 cellular links": (partial(centralized, drawn("Cellular", 200)), 2),
        "Algorithm 3, relay": (partial(centralized, relay), 1),
        "Algorithm 2, MIMO": (partial(equilibrium, mimo), 10),
        "Algorithm 4, relay": (partial(equilibrium, relay), 1),
        "`global_optimum`, MIMO": (partial(global_optimum, mimo[:40]), 1),
    }


def serve() -> None:
    """Time one round for each line of input."""
    timed = works()
    for _ in sys.stdin:
        seconds = {what: best_seconds([work], calls=calls, rounds=1)[0] for what, (work, calls) in timed.items()}
        print(json.dumps(seconds), flush=True)


def main() -> None:
    """Print a Markdown table. The two versions take turns, each in a process of its own."""
    timers = []
    for checkout in (Path(sys.argv[1]).resolve(), ROOT):
        path = os.pathsep.join(map(str, [checkout, checkout / "baselines", ROOT / "benchmarks"]))
        environment = os.environ | {"PYTHONPATH": path, "EE_GYM_THREADS": "1"}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": checkout}
        timers.append(
            subprocess.Popen([sys.executable, "-c", "import released; released.serve()"], env=environment, **pipes)
        )
    rounds = [[], []]
    for _ in range(8):
        for timer, times in zip(timers, rounds, strict=True):
            print(file=timer.stdin, flush=True)
            times.append(json.loads(timer.stdout.readline()))
    for timer in timers:
        timer.communicate()
    print("| What | Older | This | Ratio |\n|---|---|---|---|")
    for what in rounds[0][0]:
        older_s, newer_s = (min(seconds[what] for seconds in times) for times in rounds)
        print(f"| {what} | {older_s * 1e6:,.1f} µs | {newer_s * 1e6:,.1f} µs | {newer_s / older_s:.2f} |")


if __name__ == "__main__":
    main()
