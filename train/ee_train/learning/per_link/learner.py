"""The per-link PPO, trained a stage at a time."""

from collections.abc import Callable

from stable_baselines3.common.utils import set_random_seed

from ee_baselines import Task, make_policy
from ee_gym.limits import check_entries
from ee_gym.observations.codes import DB_PER_NEPER
from ee_train.learning.per_link.ppo import LinkPPO
from ee_train.learning.run_folder import Run
from ee_train.learning.settings.per_link import PerLinkRecipe
from ee_train.learning.stages import Stages, episode_overrides, scheduled_noise_db


class LinkLearner(Stages[PerLinkRecipe]):
    """For the networks `gated` and `scheduler`."""

    def __init__(self, task: Task, recipe: PerLinkRecipe, seed: int) -> None:
        super().__init__(recipe)
        n_tries = self.steps_per_rollout * recipe.actions_per_slot * task.n_users
        check_entries("A rollout of copies × rollout_slots × actions_per_slot × K × width", n_tries * recipe.width)
        set_random_seed(seed)
        self.model = LinkPPO(task.replace(task.name, **episode_overrides(task, recipe)), recipe, seed)
        self._teacher = make_policy(recipe.imitate, task) if recipe.imitate else None

    def train_until(self, run: Run, last_step: int, report_steps: Callable[[int], None]) -> None:
        model = self.model
        model.start(run.episodes_started)
        for steps in range(run.steps, last_step, self.steps_per_rollout):
            noise_db = scheduled_noise_db(self.recipe, steps / self.total_steps)
            teacher = self._teacher if steps < self.recipe.imitation_share * self.total_steps else None
            model.train_rollout(self.learning_rate(steps), noise_db / DB_PER_NEPER, teacher)
            model.logger.record_mean("rollout/objective", model.rollouts.objective)
            report_steps(steps + self.steps_per_rollout)
        run.episodes_started = model.rollouts.episodes_started
