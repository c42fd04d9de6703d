"""The settings of Stable-Baselines3's PPO, SAC and DQN."""

from dataclasses import dataclass
from typing import Any, ClassVar

from ee_baselines import Task
from ee_gym.errors import InputError
from ee_train.learning.settings.base import PLAIN_ACTORS, LibraryRecipe, tries_technique, used


@dataclass(frozen=True, kw_only=True)
class Sb3Recipe(LibraryRecipe):
    """What the three have in common."""

    forfeit_outage: bool
    outage_target: float
    penalty_rate: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.difference_rewards and (self.forfeit_outage or self.outage_target):
            raise InputError("difference_rewards go with neither forfeit_outage nor an outage_target.")
        if self.outage_target and not self.penalty:
            raise InputError("An outage_target adapts the penalty by factors, so penalty must start above 0.")

    def misfits(self, task: Task) -> dict[str, Any]:
        return super().misfits(task) | {
            "with traffic there is no outage for an outage_target": task.has_traffic and self.outage_target
        }

    def techniques(self) -> list[str]:
        return super().techniques() + used(
            {
                "no reward for the objective in outage": self.forfeit_outage,
                f"penalty adapted to {100 * self.outage_target:g}% outage": self.outage_target,
            }
        )


@dataclass(frozen=True, kw_only=True)
class PpoRecipe(Sb3Recipe):
    """For `ppo-mlp`, and for `ppo` with the networks `shared`, `candidates` and `mlp`."""

    rounds: int = 1
    tracking_passes: int = 0
    actions_per_slot: int = 1
    epochs: int = 1
    clip_range: float = 0.2
    first_noise_db: float = 1.0
    last_noise_db: float = 1.0
    trace: float = 0.95
    entropy: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        takes_levels = self.algo == "ppo" and self.network in PLAIN_ACTORS and self.actions_per_slot == 1
        if self.power_levels and not takes_levels:
            raise InputError('power_levels need ppo, the network "mlp" or "candidates", and actions_per_slot = 1.')
        if self.network == "candidates" and not self.power_levels:
            raise InputError('The network "candidates" chooses among power_levels: set them to 2 or more.')
        if self.algo != "ppo" and self.actions_per_slot > 1:
            raise InputError(f"{self.algo.upper()} needs actions_per_slot = 1.")
        if self.actions_per_slot > 1 and (self.gamma or self.actions_per_slot % 2):
            raise InputError("Several actions a slot come in mirrored pairs and need gamma = 0: give an even number.")

    @property
    def schedules_noise(self) -> bool:
        """Whether the exploration noise is set in dB, rather than learned."""
        return self.algo == "ppo" and (self.network == "candidates" or not self.power_levels)

    @property
    def tries_per_slot(self) -> int:
        return self.actions_per_slot

    def misfits(self, task: Task) -> dict[str, Any]:
        is_shared = self.network == "shared"
        return {
            'with traffic, choose the network "gated", "scheduler" or "mlp"': is_shared and task.has_traffic,
            'the network "shared" does not read the virtual queues': is_shared and task.has_grace,
            'the network "candidates" is for base stations that decide for themselves': self.network == "candidates"
            and not (task.has_stations and task.control == "per_user"),
        } | super().misfits(task)

    def title(self) -> str:
        return "Stock PPO (MlpPolicy)" if self.algo == "ppo-mlp" else "PPO"

    def techniques(self) -> list[str]:
        is_shared, passes = self.network == "shared", "passes" if self.tracking_passes > 1 else "pass"
        of_network = {
            f"weights shared over users and sub-bands, which refine fractional power control in {self.rounds} "
            f"round{'s' * (self.rounds > 1)} with inputs from the SINR formula on the observed channel": is_shared,
            f"{self.tracking_passes} target-tracking {passes} with a learned margin": is_shared
            and self.tracking_passes,
            "one network scores each candidate user and sets its power, from the features of the heuristic threshold": (
                self.network == "candidates"
            ),
        }
        noise = {"scheduled action noise": self.schedules_noise}
        return used(of_network | tries_technique(self.actions_per_slot)) + super().techniques() + used(noise)


@dataclass(frozen=True, kw_only=True)
class OffPolicyRecipe(Sb3Recipe):
    """For `sac` and `dqn`."""

    buffer_size: int = 1
    gradient_steps: int = 1

    refused: ClassVar = (*Sb3Recipe.refused, "actions_per_slot")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.power_levels and self.algo == "sac":
            raise InputError("SAC's actions are continuous: set power_levels = 0.")

    def misfits(self, task: Task) -> dict[str, Any]:
        suits_dqn = task.control == "per_user" and task.n_blocks == 1
        return {"DQN is for per-user tasks of one sub-band": self.algo == "dqn" and not suits_dqn} | super().misfits(
            task
        )
