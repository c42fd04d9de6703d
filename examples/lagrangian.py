"""Constrained RL: the most GEE at a mean cost of 0.02 or less. Usage: python lagrangian.py [SLOTS]

The cost is the users' mean shortfall from their rate targets. Its multiplier is the environment's penalty, which rises
while the cost is above the limit. With traffic, move `loss_price_j_per_bit` in the same way.
"""

import sys

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback

from ee_baselines import evaluate
from ee_train.learning import TaskVecEnv

TASK, COST_LIMIT = "d2d-team-v0", 0.02


class DualAscent(BaseCallback):
    def _on_rollout_start(self):
        self.costs = []

    def _on_step(self):
        self.costs += [info["cost"] for info in self.locals["infos"]]
        return True

    def _on_rollout_end(self):
        excess = np.clip(np.mean(self.costs) / COST_LIMIT - 1, -1, 1)
        self.training_env.set_attr("penalty", self.training_env.penalty * np.exp(0.05 * excess))


if __name__ == "__main__":
    torch.set_num_threads(1)
    slots = int(sys.argv[1]) if len(sys.argv) > 1 else 150_000
    env = TaskVecEnv(TASK, n_copies=128, penalty=0.3, stagger=True)
    model = PPO(
        "MlpPolicy",
        env,
        gamma=0.0,
        n_steps=8,
        batch_size=2048,
        n_epochs=4,
        seed=0,
        learning_rate=lambda left: 2e-3 * left,
        policy_kwargs={"log_std_init": -2},
    )
    model.learn(slots * env.rows_per_copy, DualAscent())
    result = evaluate(model, TASK, episodes=200)
    print(
        f"Cost {result.cost:.4f} (limit {COST_LIMIT}), {result.objective / 1e6:.0f} Mbit/J, penalty {env.penalty:.2f}"
    )
