"""The settings of the graph neural network."""

from dataclasses import dataclass
from typing import Any

from ee_baselines import Task
from ee_gym.objectives import BuiltInObjective
from ee_train.learning.settings.base import Recipe, used


@dataclass(frozen=True, kw_only=True)
class GnnRecipe(Recipe):
    """For `gnn`."""

    episode_length: int
    rounds: int
    penalty: float = 0.0
    trace: float = 0.95

    def misfits(self, task: Task) -> dict[str, Any]:
        return {
            'it sees the whole network, so the task needs control="central"': task.control != "central",
            "it is for one sub-band, and for tasks without traffic": task.n_blocks > 1 or task.has_traffic,
            "it differentiates the objective, so that must be a built-in one under the built-in power model": (
                not isinstance(task.solver_objective, BuiltInObjective)
            ),
            "gamma discounts the virtual queues, and this task has none": self.gamma and not task.has_grace,
        }

    def title(self) -> str:
        return "Gradient ascent on the reward itself"

    def techniques(self) -> list[str]:
        return used(
            {
                f"a graph neural network refines the powers in {self.rounds} rounds of message passing, with inputs "
                "from the SINR formula on the observed channel": True,
                "its memory is the slot's number and each link's mean gain": True,
                "the virtual queues are inputs, and a learned value of them is taken off the reward": self.gamma,
                "one step of Muon on each batch": True,
            }
        )
