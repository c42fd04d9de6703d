"""Compiling the kernels once, shared out over the cores. Left alone, every worker would compile all of them.

A kernel that no warm-up covers is compiled by the workers that need it, so a gap here costs time and nothing else.
"""

import functools
from collections.abc import Callable, Collection

import numpy as np

import ee_baselines
from ee_gym import Network

WarmUp = Callable[[], object]


def warm_ups_for(tasks: Collection[str], policies: Collection[str]) -> list[WarmUp]:
    """Return what compiles the kernels of some rows, the longest first. Names of users' own code may be among them."""
    from ee_baselines.solvers.large.ascent import LEAST_USERS

    built_in = [ee_baselines.TASKS[name] for name in sorted(set(tasks) & set(ee_baselines.TASKS))]
    large = [task.name for task in built_in if task.n_users >= LEAST_USERS]
    any_small = bool(set(tasks) - set(large))
    needed: dict[WarmUp, object] = {
        _centralized_solver: any_small,
        functools.partial(_simulators, [task.name for task in built_in]): built_in,
        _large_solver: large,
        _game: any_small,
        _traffic_bound: any(task.has_traffic and not task.has_stations for task in built_in),
        _wmmse: "wmmse" in policies,
        box_search: "optimum" in policies,  # last, when the centralized solver has left it the interior-point method
    }
    return [warm_up for warm_up, wanted in needed.items() if wanted]


def _small_network() -> Network:
    omega = [[[0.0], [0.1]], [[0.1], [0.0]]]
    return Network(alpha=[[1.0], [1.0]], noise=0.01, omega=omega, max_power=1.0, circuit_power=0.1, min_rate=0.1)


def _centralized_solver() -> None:
    ee_baselines.centralized(_small_network())


def _large_solver() -> None:
    from ee_baselines.solvers.large.ascent import LEAST_USERS

    alpha, omega = np.ones((LEAST_USERS, 1)), np.zeros((LEAST_USERS, LEAST_USERS, 1))
    ee_baselines.centralized(Network(alpha=alpha, noise=0.01, omega=omega, max_power=1.0, circuit_power=0.1))


def _game() -> None:
    net = _small_network()
    ee_baselines.deviation_gain(net, ee_baselines.equilibrium(net).powers)


def _wmmse() -> None:
    from ee_baselines.policies.wmmse import wmmse

    wmmse(_small_network())


def _traffic_bound() -> None:
    ee_baselines.traffic_bound([_small_network()], np.zeros((1, 2)), {"deadline_s": 1.0}, slot_s=1.0)


def _simulators(tasks: Collection[str]) -> None:
    for task in map(ee_baselines.get_task, tasks):
        simulator = task.simulator(1)
        simulator.reset([0])
        simulator.observe()
        simulator.observe_agents()
        simulator.step(np.zeros((1, *task.interface.action_space.shape), dtype=np.float32))


def box_search() -> None:
    """Compile the optimum's kernel alone. `global_optimum` would first compile the centralized solver again."""
    from ee_baselines.solvers.optimum.boxes import BoxSearch
    from ee_baselines.solvers.problem import pick, problems_of

    problem = pick(problems_of(_small_network(), "gee"), 0)
    BoxSearch(problem).advance(1.0, 1, 0.5, np.empty_like(problem.signal))


WARM_UPS = (_centralized_solver, _game)  # for work on any small networks
