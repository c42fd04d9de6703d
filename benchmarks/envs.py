"""Step times of the environments, each as a ratio to a peer timed in the same run."""

import time
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

import ee_gym

MIMO = "ee_gym/MassiveMIMO-v0"
COPIES = 1024
ROUNDS = 7

Step = Callable[[], Any]


def seconds_per_call(steps: list[Step], calls: int) -> list[float]:
    """Time the steps in alternating rounds, so that all meet the same load, and keep each one's best round."""
    best = [np.inf] * len(steps)
    for _ in range(ROUNDS):
        for place, step in enumerate(steps):
            start = time.process_time()
            for _ in range(calls):
                step()
            best[place] = min(best[place], (time.process_time() - start) / calls)
    return best


def single_step(env_id: str) -> Step:
    """A step through `gymnasium.make`, with the resets that its episodes need."""
    env = gymnasium.make(env_id)
    env.reset(seed=0)
    action = env.action_space.sample()
    return lambda: env.step(action)[3] and env.reset()


def parallel_step(env_id: str) -> Step:
    """The same through PettingZoo's parallel API."""
    env = ee_gym.parallel_env(env_id)
    env.reset(seed=0)
    actions = {agent: env.action_space(agent).sample() for agent in env.agents}
    return lambda: (env.step(actions), env.agents or env.reset())


def vector_step(env_id: str) -> Step:
    """A step of all copies with fresh fading. Same-step autoreset puts the resets' cost into the steps."""
    envs = gymnasium.make_vec(env_id, num_envs=COPIES, correlation=0.0, autoreset_mode="SameStep")
    envs.reset(seed=0)
    actions = envs.action_space.sample()
    return lambda: envs.step(actions)


def measure() -> list[tuple[str, float, str]]:
    """Return (what, measured ratio, goal)."""
    generator, normals = np.random.default_rng(0), np.empty((COPIES, 500), np.float32)
    vector_s, draw_s = seconds_per_call(
        [vector_step(MIMO), lambda: generator.standard_normal(dtype=np.float32, out=normals)], calls=100
    )
    single_s, pendulum_s, parallel_s = seconds_per_call(
        [single_step(MIMO), single_step("Pendulum-v1"), parallel_step(MIMO)], calls=2000
    )
    return [
        ("Vector step, 1,024 MassiveMIMO copies: time over NumPy's 500 normals a copy", vector_s / draw_s, "≤ 1.5"),
        ("Single MassiveMIMO step: steps a second over Pendulum-v1's", pendulum_s / single_s, "≥ 0.5"),
        ("PettingZoo parallel step: time over the single step's", parallel_s / single_s, "≤ 3"),
    ]


if __name__ == "__main__":
    for what, ratio, goal in measure():
        print(f"{ratio:5.2f}  (goal {goal})  {what}")
