"""The central scheduler for average-rate constraints, which is also their reference."""

from ee_baselines.policies.base import BuiltInPolicy, Rows
from ee_baselines.solvers.centralized import centralized
from ee_baselines.solvers.solution import Status
from ee_baselines.tasks import Task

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
        weights = net.rate_weights * (1 + _TOP_WEIGHT * arrears**_STEEPNESS)
        solution = centralized(net.replace(min_rate=0.0, rate_weights=weights), self.objective)
        self.unconverged = solution.status == Status.NOT_CONVERGED
        return self.interface.action_for(solution.powers)
