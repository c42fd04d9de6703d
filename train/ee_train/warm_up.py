"""Compiling the kernels once, shared out over the cores. Left alone, every worker would compile all of them."""

import numpy as np

import ee_baselines
from ee_gym import Network


def _small_network() -> Network:
    omega = [[[0.0], [0.1]], [[0.1], [0.0]]]
    return Network(alpha=[[1.0], [1.0]], noise=0.01, omega=omega, max_power=1.0, circuit_power=0.1, min_rate=0.1)


def _centralized_solver() -> None:
    ee_baselines.centralized(_small_network())


def _simulators_and_game() -> None:
    net = _small_network()
    ee_baselines.deviation_gain(net, ee_baselines.equilibrium(net).powers)
    for task in ee_baselines.TASKS.values():
        simulator = task.simulator(1)
        simulator.reset([0])
        simulator.observe()
        simulator.observe_agents()
        simulator.step(np.zeros((1, task.n_users * task.n_blocks), dtype=np.float32))


def box_search() -> None:
    """Compile the optimum's kernel alone. `global_optimum` would first compile the centralized solver again."""
    from ee_baselines.solvers.optimum.boxes import BoxSearch
    from ee_baselines.solvers.problem import pick, problems_of

    problem = pick(problems_of(_small_network(), "gee"), 0)
    BoxSearch(problem).advance(1.0, 1, 0.5, np.empty_like(problem.signal))


WARM_UPS = (_centralized_solver, _simulators_and_game)  # the longest first
