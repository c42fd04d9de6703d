"""Policies that solve the network which the central observation describes. It may be stale."""

from abc import abstractmethod
from typing import Any

import numpy as np

from ee_baselines.policies.base import BuiltInPolicy, Rows
from ee_baselines.policies.wmmse import fractional_programming, wmmse
from ee_baselines.solvers.centralized import centralized
from ee_baselines.solvers.game.equilibrium import equilibrium
from ee_baselines.solvers.optimum import global_optimum
from ee_baselines.solvers.solution import Status
from ee_baselines.tasks import Task
from ee_gym.formulas import Array
from ee_gym.network import Network
from ee_gym.objectives import find_objective

_MARGIN_SHARES = (1.0, 0.75, 0.5, 0.25)


class CentralPolicy(BuiltInPolicy):
    """Turns the observed network into everybody's powers."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.central = True  # a yardstick is, even on a per-user task
        self.objective = find_objective("gee") if task.solver_objective.is_selfish else task.solver_objective

    def act(self, observations: Rows) -> Rows:
        return self.interface.action_for(self.powers_w(self.interface.network_from(observations)))

    @abstractmethod
    def powers_w(self, net: Network) -> Array:
        """Return the powers (rows, K, N) in W."""


class Centralized(CentralPolicy):
    """Algorithm 1 or 3 with targets raised by the factor 1 + `margin`.

    Where those are out of reach it gives up the margin a quarter at a time, and at last the targets.
    """

    def __init__(self, task: Task, margin: float = 0.0) -> None:
        super().__init__(task)
        self.margin = margin

    def powers_w(self, net: Network) -> Array:
        powers_w, unsolved = np.empty(net.alpha.shape), np.arange(len(net.alpha))
        for share in _MARGIN_SHARES if self.margin else ():
            solution = centralized(net.replace(min_rate=net.min_rate * (1 + share * self.margin)), self.objective)
            powers_w[unsolved] = solution.powers
            lost = solution.status == Status.INFEASIBLE
            if not lost.any():
                return powers_w
            net, unsolved = net[lost], unsolved[lost]
        powers_w[unsolved] = centralized(net, self.objective, drop_infeasible_targets=True).powers
        return powers_w


class Optimum(CentralPolicy):
    """The global optimum, to a relative gap of 10⁻⁴."""

    def powers_w(self, net: Network) -> Array:
        return global_optimum(net, self.objective, drop_infeasible_targets=True).powers


class Equilibrium(CentralPolicy):
    """Algorithm 2 or 4 run until the users rest: selfishness without lag. Taking turns gets there sooner."""

    def powers_w(self, net: Network) -> Array:
        return equilibrium(net, updates="sequential", drop_infeasible_targets=True, tolerance=1e-6).powers


class Wmmse(CentralPolicy):
    """WMMSE for the sum rate, under budgets lowered by `backoff_db`. It knows neither targets nor circuit power."""

    solve = staticmethod(wmmse)

    def __init__(self, task: Task, backoff_db: float = 0.0) -> None:
        super().__init__(task)
        self.budget_share = 10 ** (-backoff_db / 10)

    def powers_w(self, net: Network) -> Array:
        return self.solve(net.replace(max_power=net.max_power * self.budget_share))


class FractionalProgramming(Wmmse):
    """The same by Shen and Yu's closed form."""

    solve = staticmethod(fractional_programming)


class LateWmmse(Wmmse):
    """Plays the answer to the slot before, which it carries in `state`. An episode's first slot gets its own."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Rows, Any]:
        actions, _ = super().predict(observation)
        if state is None:
            return actions.copy(), actions
        starts = np.zeros(actions.shape[:-1], bool) if episode_start is None else np.asarray(episode_start, bool)
        return np.where(starts.reshape(*actions.shape[:-1], 1), actions, state), actions


class LateFractionalProgramming(LateWmmse, FractionalProgramming):
    """Fractional programming, a slot late."""
