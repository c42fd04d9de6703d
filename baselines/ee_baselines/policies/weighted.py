"""Central schedulers for average-rate constraints, which weight the rates by the virtual queues."""

from typing import Any

import numpy as np
from scipy.special import expit

from ee_baselines.policies.base import BuiltInPolicy, Rows
from ee_baselines.policies.memory import Memory, RememberingPolicy
from ee_baselines.solvers.centralized import centralized
from ee_baselines.solvers.solution import Status
from ee_baselines.tasks import Task
from ee_gym import Network
from ee_gym.formulas import Array

_TOP_WEIGHT, _STEEPNESS = 30.0, 8


class WeightedCentralized(BuiltInPolicy):
    """Algorithm 1 or 3 without the targets, in which a user's rate counts 1 + 30 x⁸ times.

    Here x is the user's virtual queue, as a share of its limit.

    Attributes:
        unconverged: (rows,), whether the last solve stopped short.
    """

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.central, self.objective = True, task.objective

    def act(self, observations: Rows) -> Rows:
        net, arrears = self.interface.network_from(observations), self.interface.arrears_view(observations)
        return self.solve(net, 1 + _TOP_WEIGHT * arrears**_STEEPNESS)

    def solve(self, net: Network, weights: Array) -> Rows:
        """Return the actions that maximize the objective with these weights on the rates."""
        solution = centralized(net.replace(min_rate=0.0, rate_weights=net.rate_weights * weights), self.objective)
        self.unconverged = solution.status == Status.NOT_CONVERGED
        return self.interface.action_for(solution.powers)


class DriftPlusPenalty(RememberingPolicy, WeightedCentralized):
    """The same with tuned weights, which also use the channel's history and the slots that are left.

    With the virtual queue at the share x of its limit, a rate counts 1 + g exp(z) times, where z is the sum of

    - `worth` + `steepness` (x − 1) + `curvature` (x − 1)²,
    - `alarm`, if the queue would overflow in this slot,
    - −`hardship` × ln(the user's rate alone, at its mean gain, over 10 bit/s/Hz), and
    - `opportunism` × ln(its gain over its mean gain).

    The factor g falls from 1 to 0 as the queue can no longer overflow by `horizon_slots` after the episode's end.
    """

    def __init__(self, task: Task, **parameters: float) -> None:
        super().__init__(task)
        self.parameters, self.episode_length = parameters, task.episode_length

    def act(self, observations: Rows, memory: Any = None) -> Rows:
        interface, given, memory = self.interface, self.parameters, memory or Memory(None, None)
        net, slack = interface.network_from(observations), 1 - interface.arrears_view(observations)
        log_snr = np.log(net.alpha.mean(axis=-1) * net.max_power)
        mean_log_snr, slack_slots = memory.means(log_snr), slack * interface.grace_slots
        z = given["worth"] - given["steepness"] * slack + given["curvature"] * slack**2
        z += given["alarm"] * (slack_slots < 1) + given["opportunism"] * (log_snr - mean_log_snr)
        z -= given["hardship"] * np.log(np.logaddexp(1, mean_log_snr) / np.log(2**10))
        slots_left = self.episode_length + 1 - memory.state[:, :1]
        can_overflow = expit(4 * (slots_left + given["horizon_slots"] - slack_slots))
        return self.solve(net, 1 + can_overflow * np.exp(np.minimum(z, 12.0)))
