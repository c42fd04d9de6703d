"""One recipe's SB3 model and environment."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback

from ee_baselines import Task
from ee_gym.limits import check_entries
from ee_train.learning.dqn import RowwiseDQN
from ee_train.learning.grouped_ppo import GroupedPPO
from ee_train.learning.policies import Standardize, policy_arguments
from ee_train.learning.run_folder import Run
from ee_train.learning.settings.sb3 import OffPolicyRecipe, PpoRecipe, Sb3Recipe
from ee_train.learning.stages import Stages, penalty_factor, scheduled_noise_db, simulator_overrides
from ee_train.learning.vec_env import TaskVecEnv

PENALTY_RANGE = (1e-3, 1e3)  # an outage target that cannot be met must not drive it to infinity
_LAST_EXPLORATION = 0.01  # DQN's share of random actions


class Learner(Stages[Sb3Recipe]):
    """One of SB3's algorithms."""

    def __init__(self, task: Task, recipe: Sb3Recipe, seed: int) -> None:
        super().__init__(recipe)
        overrides, self._penalty_factor = simulator_overrides(task, recipe), penalty_factor(task, recipe)
        self.env = TaskVecEnv(task, recipe.copies, forfeit_outage=recipe.forfeit_outage, stagger=True, **overrides)
        self.model = _build_model(self.env, recipe, seed)
        scalers = [module for module in self.model.policy.modules() if isinstance(module, Standardize)]
        for scaler in scalers:
            scaler.fit(self._sample_observations(seed))

    def train_until(self, run: Run, last_step: int, report_steps: Callable[[int], None]) -> None:
        model, env = self.model, self.env
        env.episodes_started = run.episodes_started
        if not env.simulator.traffic:
            env.simulator.penalty = run.penalty * self._penalty_factor
        model.set_env(env, force_reset=True)
        model.num_timesteps = run.steps * env.rows_per_copy
        timesteps, schedules = (last_step - run.steps) * env.rows_per_copy, _Schedules(self, report_steps)
        model.learn(timesteps, schedules, log_interval=None, reset_num_timesteps=False)
        run.episodes_started, run.penalty = env.episodes_started, env.simulator.penalty / self._penalty_factor

    def _sample_observations(self, seed: int) -> torch.Tensor:
        env, generator = self.env, np.random.default_rng(seed)
        env.seed(seed)
        samples: list[Any] = [env.reset()]
        for _ in range(max(2, 1024 // env.n_copies)):
            shape, levels = (
                (env.num_envs, *(env.action_space.shape or ())),
                self.recipe.power_levels and env.simulator.interface.n_choices,
            )
            actions = generator.integers(levels, size=shape) if levels else generator.uniform(-1, 1, shape)
            samples.append(env.step(actions.astype(np.float32))[0])
        return torch.as_tensor(np.concatenate(samples))


class _Schedules(BaseCallback):
    """Move the learning rate, the noise and the Lagrangian penalty between rollouts, and log."""

    def __init__(self, learner: Learner, report_steps: Callable[[int], None]) -> None:
        super().__init__()
        self.learner, self.report_steps = learner, report_steps
        self.outages: list[float] = []

    def _on_rollout_start(self) -> None:
        recipe, policy = self.learner.recipe, self.model.policy
        done = self._steps() / self.learner.total_steps
        learning_rate = self.learner.learning_rate(self._steps())
        self.model.lr_schedule = lambda _: learning_rate
        if recipe.algo == "dqn":
            rate = 0.3 ** (1 - done) * _LAST_EXPLORATION**done
            vars(self.model).update(exploration_rate=rate, exploration_schedule=lambda _: rate)
        if isinstance(recipe, PpoRecipe) and recipe.power_levels:
            vars(self.model)["ent_coef"] = recipe.entropy * (1 - done)
        if isinstance(recipe, PpoRecipe) and recipe.schedules_noise:
            noise_db = scheduled_noise_db(recipe, done)
            policy.set_noise(noise_db)  # type: ignore[operator]
            self.logger.record("train/noise_db", noise_db)
        self.outages.clear()

    def _on_step(self) -> bool:
        self.outages.append(self.learner.env.outage)
        return True

    def _on_rollout_end(self) -> None:
        learner, simulator = self.learner, self.learner.env.simulator
        outage = float(np.mean(self.outages))
        if learner.recipe.outage_target:
            simulator.penalty = adapted_penalty(simulator.penalty, outage, learner.recipe)
        self.logger.record_mean("rollout/outage", outage)
        self.logger.record_mean("rollout/objective", float(learner.env.outcome.objective.mean()))
        self.logger.record("rollout/penalty", simulator.penalty)
        if self._steps() // learner.steps_per_rollout % max(1, learner.n_rollouts // 200) == 0:
            self.logger.dump(self._steps())
        self.report_steps(self._steps())

    def _steps(self) -> int:
        return self.model.num_timesteps // self.learner.env.rows_per_copy


def adapted_penalty(penalty: float, outage: float, recipe: Sb3Recipe) -> float:
    """One step of dual ascent on ln(penalty): up while the outage is above its target, down while below."""
    excess = min(outage / recipe.outage_target - 1, 1.0)
    return float(np.clip(penalty * math.exp(recipe.penalty_rate * excess), *PENALTY_RANGE))


def _build_model(env: TaskVecEnv, recipe: Sb3Recipe, seed: int) -> Any:
    policy_class, policy_kwargs = policy_arguments(recipe, env.simulator.interface, env.central)
    common: dict[str, Any] = {
        "policy": policy_class,
        "policy_kwargs": policy_kwargs,
        "env": env,
        "learning_rate": recipe.learning_rate,
        "gamma": recipe.gamma,
        "seed": seed,
        "device": "cpu",
    }
    observation_size = math.prod(env.observation_space.shape or ())
    if isinstance(recipe, OffPolicyRecipe):
        check_entries("A replay buffer of buffer_size observations", recipe.buffer_size * observation_size)
        common |= {"batch_size": recipe.batch_size, "buffer_size": recipe.buffer_size, "learning_starts": 0}
        common |= {"train_freq": recipe.rollout_slots, "gradient_steps": recipe.gradient_steps}
        if recipe.algo == "sac":
            return SAC(**common, ent_coef="auto_0.02")
        return RowwiseDQN(**common, target_update_interval=env.num_envs, tau=0.05)
    assert isinstance(recipe, PpoRecipe)
    check_entries("A rollout of copies × rollout_slots", env.num_envs * recipe.rollout_slots * observation_size)
    return (PPO if recipe.actions_per_slot == 1 else GroupedPPO)(
        **common,
        n_steps=recipe.rollout_slots,
        batch_size=min(recipe.batch_size, recipe.copies * recipe.rollout_slots) * env.rows_per_copy,
        n_epochs=recipe.epochs,
        clip_range=recipe.clip_range,
        gae_lambda=recipe.trace,
        ent_coef=recipe.entropy,
    )
