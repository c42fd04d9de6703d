"""A step of a large network and its agents' observations, beside NumPy's draw of its normals, and on two threads."""

import os
import time
from collections.abc import Iterator

import numpy as np
from envs import ROUNDS
from options import team_step
from timing import Work, best_seconds

from ee_baselines import TASKS

COLUMNS = ("What", "Ours", "Peer", "Ratio", "Goal")
COPIES = 64
GOALS = {"cellular-served-team-v0": ("at most 3", "at least 1.5"), "stations-busy-team-v0": ("at most 1.5", "")}


def on_threads(work: Work, count: int) -> Work:
    """The work under `EE_GYM_THREADS=count`."""

    def run() -> None:
        os.environ["EE_GYM_THREADS"] = str(count)
        work()
        os.environ["EE_GYM_THREADS"] = "1"

    return run


def measure() -> Iterator[tuple[str, ...]]:
    """Yield rows under `COLUMNS`."""
    for name, (goal, threads_goal) in GOALS.items():
        task, generator = TASKS[name], np.random.default_rng(0)
        normals = np.empty((COPIES, 2 * np.prod(task.simulator().scenario.fading_shape)), np.float32)
        works = [on_threads(team_step(task, COPIES), count) for count in (1, 2)]
        works.append(
            lambda generator=generator, normals=normals: generator.standard_normal(dtype=np.float32, out=normals)
        )
        one_s, two_s, draw_s = best_seconds(works, calls=task.episode_length, rounds=ROUNDS, clock=time.perf_counter)
        one, two, draw = (f"{seconds * 1e3:.2f} ms" for seconds in (one_s, two_s, draw_s))
        peer = f"NumPy drawing {normals.shape[1]:,} float32 normals a copy: {draw}"
        yield f"`{name}`, {COPIES} copies", one, peer, f"{one_s / draw_s:.2f} times as long", goal
        yield "The same on two threads", two, f"one thread: {one}", f"{one_s / two_s:.2f} times as fast", threads_goal
