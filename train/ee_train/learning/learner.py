"""One recipe's SB3 model and environment, trained a stage at a time."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import set_random_seed

from ee_baselines import Task
from ee_gym.errors import InputError
from ee_gym.limits import check_entries
from ee_train.learning.grouped_ppo import GroupedPPO
from ee_train.learning.policies import Standardize, policy_arguments
from ee_train.learning.recipe import Recipe
from ee_train.learning.run_folder import Run
from ee_train.learning.vec_env import TaskVecEnv

PENALTY_RANGE = (1e-3, 1e3)  # an outage target that cannot be met must not drive it to infinity
_LARGEST_SANE_WEIGHT = 1e4


class Learner:
    """Each stage starts from seeds of its own and fresh episodes, so a resumed run repeats an unbroken one."""

    def __init__(self, task: Task, recipe: Recipe, seed: int) -> None:
        self.recipe = recipe
        overrides: dict[str, Any] = {"penalty": recipe.penalty}
        scenario = task.simulator(1).scenario
        # Short episodes of a recording that always starts at its first slot would never show the rest.
        if recipe.episode_length and getattr(scenario, "random_start", True):
            overrides["episode_length"] = min(recipe.episode_length, scenario.episode_length)
        self.env = TaskVecEnv(task, recipe.copies, forfeit_outage=recipe.forfeit_outage, stagger=True, **overrides)
        self.model = _build_model(self.env, recipe, seed)
        for module in self.model.policy.modules():
            if isinstance(module, Standardize):
                module.fit(self._sample_observations(seed))
        self.steps_per_rollout = recipe.copies * recipe.rollout_slots
        self.n_rollouts = math.ceil(recipe.steps / self.steps_per_rollout)
        self.n_stages = min(recipe.stages, self.n_rollouts)
        self.total_steps = self.n_rollouts * self.steps_per_rollout

    def train_stage(self, run: Run, report_steps: Callable[[int], None]) -> None:
        """Train the next stage of `run`, and bring its counters and penalty up to date."""
        model, env = self.model, self.env
        last_step = self.n_rollouts * (run.stages_done + 1) // self.n_stages * self.steps_per_rollout
        set_random_seed(int(np.random.SeedSequence([run.seed, run.stages_done]).generate_state(1)[0]))
        env.episodes_started, env.simulator.penalty = run.episodes_started, run.penalty
        model.set_env(env, force_reset=True)
        model.num_timesteps = run.steps * env.rows_per_copy
        timesteps, schedules = (last_step - run.steps) * env.rows_per_copy, _Schedules(self, report_steps)
        try:
            model.learn(timesteps, schedules, log_interval=None, reset_num_timesteps=False)
        finally:  # also on an error: PyTorch or the simulator may meet the NaN first, and not know its cause
            if not all((weights.abs() < _LARGEST_SANE_WEIGHT).all() for weights in model.policy.parameters()):
                raise InputError("Training diverged: the weights blew up. Lower the recipe's learning_rate.")
        run.stages_done, run.steps = run.stages_done + 1, last_step
        run.episodes_started, run.penalty = env.episodes_started, float(env.simulator.penalty)

    def _sample_observations(self, seed: int) -> torch.Tensor:
        env, generator = self.env, np.random.default_rng(seed)
        env.seed(seed)
        samples: list[Any] = [env.reset()]
        for _ in range(max(2, 1024 // env.n_copies)):
            actions = generator.uniform(-1, 1, (env.num_envs, *(env.action_space.shape or ())))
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
        self.model.lr_schedule = lambda _: recipe.learning_rate * (1 - done)
        if recipe.algo == "ppo":
            noise_db = recipe.first_noise_db ** (1 - done) * recipe.last_noise_db**done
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


def adapted_penalty(penalty: float, outage: float, recipe: Recipe) -> float:
    """One step of dual ascent on ln(penalty): up while the outage is above its target, down while below."""
    excess = min(outage / recipe.outage_target - 1, 1.0)
    return float(np.clip(penalty * math.exp(recipe.penalty_rate * excess), *PENALTY_RANGE))


def _build_model(env: TaskVecEnv, recipe: Recipe, seed: int) -> Any:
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
    if recipe.algo == "sac":
        check_entries("A replay buffer of buffer_size observations", recipe.buffer_size * observation_size)
        return SAC(
            **common,
            batch_size=recipe.batch_size,
            buffer_size=recipe.buffer_size,
            learning_starts=0,
            train_freq=recipe.rollout_slots,
            gradient_steps=recipe.gradient_steps,
            ent_coef="auto_0.02",
        )
    check_entries("A rollout of copies × rollout_slots", env.num_envs * recipe.rollout_slots * observation_size)
    return (PPO if recipe.actions_per_slot == 1 else GroupedPPO)(
        **common,
        n_steps=recipe.rollout_slots,
        batch_size=min(recipe.batch_size, recipe.copies * recipe.rollout_slots) * env.rows_per_copy,
        n_epochs=recipe.epochs,
        clip_range=recipe.clip_range,
    )
