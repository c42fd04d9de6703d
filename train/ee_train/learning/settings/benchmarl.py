"""The settings of BenchMARL's MAPPO and IPPO."""

from dataclasses import dataclass
from typing import Any, ClassVar

from ee_baselines import Task
from ee_gym.errors import InputError
from ee_train.learning.settings.base import LibraryRecipe, used


@dataclass(frozen=True, kw_only=True)
class BenchmarlRecipe(LibraryRecipe):
    """For `mappo` and `ippo`."""

    epochs: int = 1
    clip_range: float = 0.2
    first_noise_db: float = 1.0
    trace: float = 0.95
    entropy: float = 0.0
    clip_actions: bool = False
    central_state: bool = False
    own_critics: bool = False

    refused: ClassVar = (*LibraryRecipe.refused, "actions_per_slot", "forfeit_outage", "outage_target")

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.central_state or self.own_critics) and self.algo != "mappo":
            raise InputError("central_state and own_critics are settings of MAPPO's critic.")
        if self.clip_actions and self.power_levels:
            raise InputError("clip_actions is for continuous actions: set clip_actions = false, or power_levels = 0.")

    def misfits(self, task: Task) -> dict[str, Any]:
        return {"MAPPO and IPPO are for per-user tasks": task.control != "per_user"}

    def techniques(self) -> list[str]:
        return super().techniques() + used(
            {
                "trained by BenchMARL, one MLP for all users on standardized observations": True,
                "actions clipped, not squashed": self.clip_actions,
                "a critic for each user": self.own_critics,
            }
        )
