"""The settings of the learner for teams under average-rate constraints."""

from dataclasses import dataclass
from typing import Any

from ee_baselines import Task
from ee_train.learning.settings.base import Recipe, used

LEVELS_DB = (-38, -30, -24, -18, -12, -6, 0)  # from full power; a link picks one, or silence


@dataclass(frozen=True, kw_only=True)
class VirtualQueueRecipe(Recipe):
    """For `ppo` with the network `arrears`."""

    penalty: float = 0.0
    trace: float = 0.95
    entropy: float = 0.0
    memory: bool = False
    recurrent_units: int = 0
    knock_from: float = 1.0

    @staticmethod
    def suits(task: Task) -> bool:
        """Whether the task is a team's on one sub-band, with average-rate constraints and neighbour reports."""
        is_team = task.control == "per_user" and task.objective != "own_ee"
        return is_team and task.has_grace and task.has_neighbours and task.n_blocks == 1

    @property
    def tries_per_slot(self) -> int:
        return len(LEVELS_DB) + 1

    def misfits(self, task: Task) -> dict[str, Any]:
        return {
            'the network "arrears" needs grace_slots, and a team on one sub-band with neighbours': not self.suits(task)
        }

    def title(self) -> str:
        return "Policy gradient"

    def techniques(self) -> list[str]:
        kept = used({"the slot's number and running means": self.memory, "a GRU": self.recurrent_units})
        value = "a learned value" if self.gamma else "a cubic potential"
        return used(
            {
                f"one network for all links picks one of {self.tries_per_slot} power levels": True,
                f"its memory is {', and '.join(kept)}": kept,
                f"a silent link sends a scheduling request once its virtual queue is {self.knock_from:.0%} full": (
                    self.knock_from < 1
                ),
                f"every level of every link is scored by the team's reward less {value} of the virtual queues": True,
                "one step of Muon on each batch, which is PPO with nothing to clip": True,
            }
        )
