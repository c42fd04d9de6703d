"""What traffic adds to a step, and the time of its bound."""

from collections.abc import Iterator

import numpy as np
from envs import ROUNDS, single_step, vector_step
from timing import best_seconds

from ee_baselines import TASKS, traffic_bound
from ee_gym import Network

COLUMNS = ("What", "Ours", "Peer", "Ratio", "Goal")
TASK_NAMES = ("mimo-traffic-v0", "d2d-traffic-v0")


def bound_work(name: str, n_slots: int):
    """The bound of 25 episodes, whose arrivals no action can change."""
    simulator = TASKS[name].simulator(25, episode_length=n_slots)
    simulator.reset(range(25))
    networks, arrived_bits = [], []
    for _ in range(n_slots):
        networks.append(simulator.network)
        arrived_bits.append(simulator.step(np.zeros((25, simulator.scenario.n_users))).traffic.arrived_bits)
    episodes = Network.stack(networks)
    return lambda: traffic_bound(episodes, arrived_bits, simulator.traffic, simulator.scenario.slot_s)


def measure() -> Iterator[tuple[str, ...]]:
    """Yield rows under `COLUMNS`."""
    for name in TASK_NAMES:
        env_id, traffic = TASKS[name].env, TASKS[name].interface.traffic
        for what, step, calls in (("Vector step, 1,024 copies", vector_step, 100), ("Single step", single_step, 2000)):
            with_s, without_s = best_seconds([step(env_id, traffic=traffic), step(env_id)], calls=calls, rounds=ROUNDS)
            times = f"{with_s * 1e6:,.1f} µs", f"without: {without_s * 1e6:,.1f} µs"
            yield f"{what}, `{env_id}` with traffic", *times, f"{with_s / without_s:.2f} times as long", "at most 1.5"
        short_s, long_s = best_seconds([bound_work(name, 100), bound_work(name, 1000)], rounds=2)
        times = f"{short_s:.2f} s", f"1,000 slots: {long_s:.2f} s"
        yield f"The bound of 25 episodes of `{name}`", *times, f"{long_s / short_s:.1f} times as long", "5 s; linear"
