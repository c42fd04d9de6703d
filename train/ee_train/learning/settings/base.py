"""The settings that all learners have, and the range of every setting."""

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from ee_baselines import Task
from ee_gym.errors import InputError, check_choice, check_integer, check_number
from ee_gym.limits import MAX_BATCH, MAX_POWER_LEVELS

_WHOLE_NUMBERS = {
    "steps": (1, 10**12),
    "stages": (1, 10**6),
    "copies": (1, MAX_BATCH),
    "episode_length": (0, 10**9),
    "width": (1, 4096),
    "batch_size": (2, 2**24),
    "curve_episodes": (2, 10**6),
    "recurrent_units": (0, 4096),
    "rounds": (1, 100),
    "tracking_passes": (0, 1000),
    "actions_per_slot": (1, 4096),
    "rollout_slots": (1, 10**6),
    "epochs": (1, 1000),
    "buffer_size": (1, 10**9),
    "gradient_steps": (1, 10**6),
    "lookahead": (0, 2),
    "twins": (1, MAX_BATCH),
    "power_levels": (0, MAX_POWER_LEVELS),
}
_POSITIVE = (
    "learning_rate",
    "clip_range",
    "first_noise_db",
    "last_noise_db",
    "penalty_rate",
    "penalty_share",
    "actor_rate_share",
)
PLAIN_ACTORS = ("mlp", "candidates")  # the networks that need nothing but observations and rewards
_SHARES = ("gamma", "trace", "outage_target", "imitation_share", "knock_from")


@dataclass(frozen=True, kw_only=True)
class Recipe(ABC):
    """The settings of one algorithm on one task."""

    algo: str
    steps: int
    stages: int
    copies: int
    network: str
    width: int
    gamma: float
    learning_rate: float
    curve_episodes: int
    rollout_slots: int = 1

    # What a run's record and its agent ask of every learner. Those that have the choice make it a setting.
    penalty = 0.0
    power_levels = 0
    imitate = ""

    # Other learners' settings that would change the problem. They are refused here, and the rest only get a warning.
    refused: ClassVar[tuple[str, ...]] = (
        "imitate",
        "lookahead",
        "power_levels",
        "credit",
        "interference_price",
        "clip_actions",
        "central_state",
        "own_critics",
    )

    def __post_init__(self) -> None:
        for setting in dataclasses.fields(self):
            name, value = setting.name, getattr(self, setting.name)
            if setting.type is int:
                check_integer(name, value, *_WHOLE_NUMBERS[name])
            elif setting.type is float:
                check_number(name, value, 0, *[1] * (name in _SHARES), above=name in _POSITIVE)
            elif setting.type is bool and not isinstance(value, bool):
                raise InputError(f"{name} must be true or false, got {value!r}.")

    @property
    def only_imitates(self) -> bool:
        """Whether the actor takes no policy-gradient step."""
        return False

    @property
    def tries_per_slot(self) -> int:
        """The actions of an agent that are scored on each training slot."""
        return 1

    def check_fits(self, task: Task) -> None:
        """Refuse a task that these settings cannot train on."""
        levels = task.interface.power_levels
        common = {
            'for base stations, choose the network "candidates" or "mlp"': task.has_stations
            and self.network not in PLAIN_ACTORS,
            "the recipe's power_levels need one sub-band": self.power_levels and task.n_blocks > 1,
            f"only DQN, MAPPO, IPPO and PPO's MLP train on levels, with power_levels = {levels}": (
                levels not in (None, self.power_levels)
            ),
        }
        first, *others = common.items()
        for reason, holds in (first, *self.misfits(task).items(), *others):
            if holds:
                raise InputError(f"This {self.algo} recipe cannot train on {task.name}: {reason}.")

    @abstractmethod
    def misfits(self, task: Task) -> dict[str, Any]:
        """Map each reason to refuse a task to whether it holds."""

    def method(self) -> str:
        """Say what sets this recipe apart from the stock algorithm with an MLP on the environment's reward."""
        return "; ".join([f"{self.title()} with gamma = {self.gamma:g}", *self.techniques()]) + "."

    def title(self) -> str:
        """The algorithm's name in `method`."""
        return self.algo.upper()

    @abstractmethod
    def techniques(self) -> list[str]:
        """The rest of `method`."""


@dataclass(frozen=True, kw_only=True)
class LibraryRecipe(Recipe):
    """For a library's learner, which sees only an environment. These settings choose its rewards and actions."""

    episode_length: int
    batch_size: int
    penalty: float = 0.0
    penalty_share: float = 1.0
    power_levels: int = 0
    difference_rewards: bool = False
    credit: str = "team"
    interference_price: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.power_levels or self.algo == "dqn":
            check_integer("power_levels", self.power_levels, 2)
        if check_choice("credit", self.credit, ("team", "own", "interference")) != "team" and (
            self.difference_rewards or self.network not in PLAIN_ACTORS
        ):
            raise InputError(
                f'credit = "{self.credit}" needs the network "mlp" or "candidates", and difference_rewards = false.'
            )
        if self.interference_price and self.credit != "interference":
            raise InputError('interference_price has no effect without credit = "interference".')

    def misfits(self, task: Task) -> dict[str, Any]:
        return {
            "difference_rewards are for per-user tasks": self.difference_rewards and task.control != "per_user",
            "interference_price is for tasks with traffic": self.interference_price and not task.has_traffic,
            "penalty_share is for tasks without traffic": self.penalty_share != 1 and task.has_traffic,
        }

    def techniques(self) -> list[str]:
        priced = ", and for what its interference takes from others" * (self.credit == "interference")
        return used(
            {
                f"{self.power_levels} power levels": self.power_levels,
                "each link is paid what it adds to the team's reward": self.difference_rewards,
                f"each agent answers for its own users and energy{priced}": self.credit != "team",
                f"trained with {self.penalty_share:g} times the penalty": self.penalty_share != 1,
            }
        )


def used(techniques: dict[str, Any]) -> list[str]:
    """The descriptions whose setting is on."""
    return [text for text, is_on in techniques.items() if is_on]


def tries_technique(actions_per_slot: int) -> dict[str, bool]:
    """The entry of `used` for several actions a slot."""
    return {
        f"{actions_per_slot} actions scored on each training slot, their mean as the baseline": actions_per_slot > 1
    }
