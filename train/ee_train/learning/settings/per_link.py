"""The settings of the PPO that credits each link for its own part."""

from dataclasses import dataclass
from typing import Any, ClassVar

from ee_baselines import Task
from ee_baselines.policies.catalog import playable_name
from ee_gym.errors import InputError
from ee_train.learning.settings.base import Recipe, tries_technique, used

_DESIGNS = {
    "gated": "chooses whether to send and corrects fractional power control, from inputs that use the SINR formula",
    "scheduler": "passes messages between the links and corrects the weights in the search of max-weight",
}


@dataclass(frozen=True, kw_only=True)
class PerLinkRecipe(Recipe):
    """For `ppo` with the networks `gated` and `scheduler`."""

    episode_length: int
    batch_size: int
    actions_per_slot: int = 1
    epochs: int = 1
    clip_range: float = 0.2
    first_noise_db: float = 1.0
    last_noise_db: float = 1.0
    trace: float = 0.95
    entropy: float = 0.0
    twins: int = 1
    lookahead: int = 0
    actor_rate_share: float = 1.0
    imitate: str = ""
    imitation_share: float = 0.1

    refused: ClassVar = (*Recipe.refused, "outage_target", "difference_rewards")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.network == "scheduler" and self.imitate and self.imitate != "max-weight":
            raise InputError(
                'The network "gated" can imitate any built-in policy, and "scheduler" max-weight: or set imitate = "".'
            )
        if self.lookahead and self.network != "scheduler":
            raise InputError('Only the network "scheduler" can look ahead: set lookahead = 0.')
        if self.copies % self.twins:
            raise InputError(f"copies = {self.copies} must be a multiple of twins = {self.twins}.")
        if self.actions_per_slot % 2:
            raise InputError(f'network = "{self.network}" needs an even actions_per_slot.')

    @property
    def only_imitates(self) -> bool:
        return bool(self.imitate) and self.imitation_share == 1

    @property
    def tries_per_slot(self) -> int:
        return self.actions_per_slot

    def misfits(self, task: Task) -> dict[str, Any]:
        if self.imitate:
            playable_name(self.imitate, task)
        by_contribution = self.network == "gated" and not task.has_traffic
        return {
            'the network "scheduler" needs traffic and central control': self.network == "scheduler"
            and (task.control == "per_user" or not task.has_traffic),
            'without traffic, the network "gated" needs gamma = 0': by_contribution and self.gamma,
            'without traffic, the network "gated" is for gee and sum_rate without rate targets only': by_contribution
            and (task.objective not in ("gee", "sum_rate") or task.has_targets),
        }

    def title(self) -> str:
        imitation = f"Imitation of {self.imitate}, without a policy-gradient step, and a critic"
        return imitation if self.only_imitates else "PPO"

    def techniques(self) -> list[str]:
        return used(
            {f"one network for all links, with running means as its memory, {_DESIGNS[self.network]}": True}
            | tries_technique(self.actions_per_slot)
            | {
                "a likelihood ratio and a credit for each link": not self.only_imitates,
                f"a critic that sees all links, and learns from {self.twins} copies of each episode": self.gamma,
                "when playing, the cost and the critic choose among the schedules of nearby weights": self.lookahead,
                "scheduled action noise": True,
            }
        )
