"""TorchRL rollouts of random actions on `d2d-traffic-team-v0`, beside the bare simulator."""

import warnings
from collections.abc import Iterator

from envs import ROUNDS
from options import team_step
from timing import best_seconds
from torchrl.envs import PettingZooWrapper

from ee_baselines import TASKS
from ee_train.frameworks import torchrl_env

COLUMNS = ("What", "Slots a second", "The native environment over this", "Goal")
TASK, COPIES, SLOTS = TASKS["d2d-traffic-team-v0"], 256, 100


def measure() -> Iterator[tuple[str, ...]]:
    """Yield rows under `COLUMNS`."""
    native, bare = torchrl_env(TASK, COPIES), team_step(TASK, COPIES)
    with warnings.catch_warnings(action="ignore"):
        wrapped = PettingZooWrapper(TASK.parallel_env(), categorical_actions=False, seed=0)
    works = [lambda: native.rollout(SLOTS), lambda: wrapped.rollout(SLOTS), lambda: [bare() for _ in range(SLOTS)]]
    seconds = best_seconds(works, rounds=ROUNDS)
    rates = [SLOTS * copies / each_s for copies, each_s in zip((COPIES, 1, COPIES), seconds, strict=True)]
    names = ("`torchrl_env`, 256 copies, with the state", "`PettingZooWrapper`", "The bare simulator, 256 copies")
    for name, rate, goal in zip(names, rates, ("", "at least 100", "at least 0.125"), strict=True):
        yield name, f"{rate:,.0f}", f"{rates[0] / rate:.3g}", goal
