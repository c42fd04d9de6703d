"""Stock Stable-Baselines3 PPO on 60 links, each paid its difference reward. Usage: python sb3_difference.py [SLOTS]"""

import sys

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from ee_baselines import evaluate
from ee_train.learning import TaskVecEnv

TASK = "cellular-rate-team-v0"

if __name__ == "__main__":
    torch.set_num_threads(1)
    slots = int(sys.argv[1]) if len(sys.argv) > 1 else 60_000
    users = TaskVecEnv(TASK, n_copies=16, credit="difference", power_levels=8, stagger=True)
    model = PPO(
        "MlpPolicy",
        VecNormalize(users, gamma=0.0),
        gamma=0.0,
        n_steps=4,
        batch_size=users.num_envs,
        n_epochs=4,
        learning_rate=lambda share_left: 2e-3 * share_left,
        ent_coef=0.005,
        seed=0,
    )
    model.learn(slots * users.rows_per_copy)  # SB3 counts each user's step
    result = evaluate(model, TASK, episodes=200 if len(sys.argv) == 1 else 5)
    print(f"Score: {result.score:.3f} ({result.interval[0]:.3f} to {result.interval[1]:.3f})")
