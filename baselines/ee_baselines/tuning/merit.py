"""How good a candidate is, at the cost of the simulator and the policy alone."""

import functools

from ee_baselines.policies.catalog import make_policy
from ee_baselines.scoring.playing import played_slots
from ee_baselines.tasks import Task
from ee_gym.network import RATE_TOLERANCE

_GAINS_AT_ONCE = 2**21


class Merit:
    """A built-in policy's score on some episodes, but for a factor that its parameters cannot change.

    That is Σ objective over the slots in which every target is met, with virtual queues Σ reward, or with traffic 1 ÷ Σ
    cost.
    """

    def __init__(self, name: str, task: Task) -> None:
        self.name, self.task = name, task
        self._simulator = functools.cache(task.simulator)
        self._group_size = max(1, _GAINS_AT_ONCE // task.n_gains)

    def __call__(self, parameters: dict[str, float], seeds: list[int]) -> float:
        """Play one episode for each seed."""
        policy, earned, cost_j = make_policy(self.name, self.task, **parameters), 0.0, 0.0
        for first in range(0, len(seeds), self._group_size):
            group = seeds[first : first + self._group_size]
            for net, outcome, _ in played_slots(policy, self.task, self._simulator(len(group)), group):
                if outcome.traffic is not None:
                    cost_j += outcome.traffic.cost_j.sum()
                elif self.task.has_grace or self.task.has_stations:
                    earned += outcome.reward.sum()
                else:
                    met = (outcome.rates >= net.min_rate - RATE_TOLERANCE).all(axis=-1)
                    earned += float(outcome.objective @ met)
        return float(1 / cost_j if cost_j else earned)
