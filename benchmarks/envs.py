"""Step times of the environments, each as a ratio to a peer timed in the same run."""

from collections.abc import Iterator

import gymnasium
import numpy as np
from timing import Work, best_seconds

import ee_gym

COLUMNS = ("What", "Ours", "Peer", "Ratio", "Goal")
MIMO = "ee_gym/MassiveMIMO-v0"
COPIES = 1024
ROUNDS = 7


def single_step(env_id: str, **keywords: object) -> Work:
    """A step through `gymnasium.make`, with the resets that its episodes need."""
    env = gymnasium.make(env_id, **keywords)
    env.reset(seed=0)
    action = env.action_space.sample()
    return lambda: env.step(action)[3] and env.reset()


def parallel_step(env_id: str) -> Work:
    """The same through PettingZoo's parallel API."""
    env = ee_gym.parallel_env(env_id)
    env.reset(seed=0)
    actions = {agent: env.action_space(agent).sample() for agent in env.agents}
    return lambda: (env.step(actions), env.agents or env.reset())


def vector_step(env_id: str, **keywords: object) -> Work:
    """A step of all copies with fresh fading. Same-step autoreset puts the resets' cost into the steps."""
    envs = gymnasium.make_vec(env_id, num_envs=COPIES, correlation=0.0, autoreset_mode="SameStep", **keywords)
    envs.reset(seed=0)
    actions = envs.action_space.sample()
    return lambda: envs.step(actions)


def measure() -> Iterator[tuple[str, ...]]:
    """Yield rows under `COLUMNS`."""
    generator, normals = np.random.default_rng(0), np.empty((COPIES, 500), np.float32)
    works = [vector_step(MIMO), lambda: generator.standard_normal(dtype=np.float32, out=normals)]
    vector_s, draw_s = best_seconds(works, calls=100, rounds=ROUNDS)
    yield (
        "Vector step, 1,024 MassiveMIMO copies, fresh fading",
        f"{vector_s * 1e3:.2f} ms",
        f"NumPy drawing 500 float32 normals a copy: {draw_s * 1e3:.2f} ms",
        f"{vector_s / draw_s:.2f} times as long",
        "at most 1.5",
    )
    works = [single_step(MIMO), single_step("Pendulum-v1"), parallel_step(MIMO)]
    single_s, pendulum_s, parallel_s = best_seconds(works, calls=2000, rounds=ROUNDS)
    yield (
        "Single MassiveMIMO step through `gymnasium.make`",
        f"{single_s * 1e6:.1f} µs",
        f"`Pendulum-v1`: {pendulum_s * 1e6:.1f} µs",
        f"{pendulum_s / single_s:.2f} of its steps a second",
        "at least 0.5",
    )
    yield (
        "PettingZoo parallel step",
        f"{parallel_s * 1e6:.1f} µs",
        f"our single step: {single_s * 1e6:.1f} µs",
        f"{parallel_s / single_s:.2f} times as long",
        "at most 3",
    )
