"""What every learner shares: its stages and its schedules."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
from stable_baselines3.common.utils import set_random_seed

from ee_baselines import Task
from ee_gym.errors import InputError
from ee_train.learning.run_folder import Run
from ee_train.learning.settings import GnnRecipe, PerLinkRecipe, PpoRecipe, Recipe
from ee_train.learning.settings.base import LibraryRecipe

_LARGEST_SANE_WEIGHT = 1e4
OwnRecipe = TypeVar("OwnRecipe", bound=Recipe)


class Stages(ABC, Generic[OwnRecipe]):
    """Each stage starts from seeds of its own and fresh episodes, so a resumed run repeats an unbroken one."""

    model: Any  # with a `policy`, and SB3's `logger` and `set_logger`

    def __init__(self, recipe: OwnRecipe) -> None:
        self.recipe = recipe
        self.steps_per_rollout = recipe.copies * recipe.rollout_slots
        self.n_rollouts = math.ceil(recipe.steps / self.steps_per_rollout)
        self.n_stages = min(recipe.stages, self.n_rollouts)
        self.total_steps = self.n_rollouts * self.steps_per_rollout

    def train_stage(self, run: Run, report_steps: Callable[[int], None]) -> None:
        """Train the next stage of `run`, and bring its counters and penalty up to date."""
        last_step = self.n_rollouts * (run.stages_done + 1) // self.n_stages * self.steps_per_rollout
        set_random_seed(stage_seed(run))
        try:
            self.train_until(run, last_step, report_steps)
        finally:  # also on an error: PyTorch or the simulator may meet the NaN first, and not know its cause
            if not all((weights.abs() < _LARGEST_SANE_WEIGHT).all() for weights in self.model.policy.parameters()):
                raise InputError("Training diverged: the weights blew up. Lower the recipe's learning_rate.")
        run.stages_done, run.steps = run.stages_done + 1, last_step

    def learning_rate(self, steps: int) -> float:
        """It falls linearly to 0."""
        return self.recipe.learning_rate * (1 - steps / self.total_steps)

    @abstractmethod
    def train_until(self, run: Run, last_step: int, report_steps: Callable[[int], None]) -> None:
        """Train from `run.steps` to `last_step`, and bring `run.episodes_started` up to date."""


def scheduled_noise_db(recipe: PpoRecipe | PerLinkRecipe, share_done: float) -> float:
    """The exploration noise, which falls geometrically."""
    return recipe.first_noise_db ** (1 - share_done) * recipe.last_noise_db**share_done


def stage_seed(run: Run) -> int:
    """The seed of a run's next stage."""
    return int(np.random.SeedSequence([run.seed, run.stages_done]).generate_state(1)[0])


def interface_for(task: Task, recipe: Recipe) -> Any:
    """The task's interface with the recipe's kind of action."""
    return task.simulator(power_levels=recipe.power_levels).interface if recipe.power_levels else task.interface


def episode_overrides(task: Task, recipe: LibraryRecipe | PerLinkRecipe | GnnRecipe) -> dict[str, int]:
    """The keyword that shortens the task's episodes to the recipe's, if any."""
    scenario = task.simulator(1).scenario
    # Short episodes of a recording that always starts at its first slot would never show the rest.
    if recipe.episode_length and getattr(scenario, "random_start", True):
        return {"episode_length": min(recipe.episode_length, scenario.episode_length)}
    return {}


def simulator_overrides(task: Task, recipe: LibraryRecipe) -> dict[str, Any]:
    """The keywords of the environment that a recipe trains on.

    A user's difference reward is about 1/K of the team's, and learners want about 1: so it is scaled by K.
    """
    overrides: dict[str, Any] = {"credit": recipe.credit}
    if recipe.power_levels:
        overrides["power_levels"] = recipe.power_levels
    if recipe.interference_price:
        overrides["interference_price_j_per_bit"] = (
            recipe.interference_price * task.interface.traffic.loss_price_j_per_bit
        )
    if recipe.difference_rewards:
        overrides |= {"credit": "difference", "reward_scale": task.simulator(1).reward_scale / task.n_agents}
    if not task.has_traffic:
        overrides["penalty"] = recipe.penalty * penalty_factor(task, recipe)
    return overrides | episode_overrides(task, recipe)


def penalty_factor(task: Task, recipe: LibraryRecipe) -> float:
    """The simulator's penalty over the recipe's."""
    return recipe.penalty_share * (task.n_agents if recipe.difference_rewards else 1)
