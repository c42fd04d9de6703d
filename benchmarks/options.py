"""What average-rate constraints, a radio map and difference rewards add to a step on 60 links with neighbours."""

from collections.abc import Iterator

import numpy as np
from envs import ROUNDS
from timing import Work, best_seconds

from ee_baselines import TASKS

COLUMNS = ("What", "Ours", "Peer", "Ratio", "Goal")
CELLULAR, CITY = TASKS["cellular-served-team-v0"], TASKS["city-served-team-v0"]


def team_step(task, n_copies: int, **overrides: object) -> Work:
    """A step in which every link sends, with the agents' observations and the resets that its episodes need."""
    simulator = task.simulator(n_copies, **overrides)
    simulator.reset(range(n_copies))
    actions = np.random.default_rng(0).uniform(-0.9, 1, (n_copies, *simulator.interface.action_space.shape))

    def step() -> None:
        if simulator.step(actions).truncated[0]:
            simulator.reset()
        simulator.observe_agents()

    return step


def measure() -> Iterator[tuple[str, ...]]:
    """Yield rows under `COLUMNS`."""
    for size, calls in (1, 1000), (64, 100):
        for what, ours, peer, goal in (
            (
                "With average-rate constraints; without",
                team_step(CELLULAR, size),
                team_step(CELLULAR, size, grace_slots=0),
                1.2,
            ),
            ("`RadioMap-v0`; `Cellular-v0`", team_step(CITY, size), team_step(CELLULAR, size), 1.2),
            (
                "Difference rewards; the team's",
                team_step(CELLULAR, size, credit="difference"),
                team_step(CELLULAR, size),
                2,
            ),
        ):
            ours_s, peer_s = best_seconds([ours, peer], calls=calls, rounds=ROUNDS)
            times = (f"{seconds * 1e6:,.0f} µs" for seconds in (ours_s, peer_s))
            yield f"{what}, B = {size}", *times, f"{ours_s / peer_s:.2f}", f"at most {goal}"
