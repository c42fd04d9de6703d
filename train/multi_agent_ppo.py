"""Stock PPO trains one policy that all users share. Copy this file and change it.

Usage: python multi_agent_ppo.py [STEPS [TASK]]
"""

import sys

from stable_baselines3 import PPO

from ee_baselines import evaluate
from ee_train.learning import TaskVecEnv

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 500_000
task = sys.argv[2] if len(sys.argv) > 2 else "mimo-team-v0"

# On a per-user task each user of each copy is one of SB3's environments, with a local observation.
env = TaskVecEnv(task, n_copies=256, episode_length=10, stagger=True)
model = PPO(
    "MlpPolicy",
    env,
    gamma=0.0,
    n_steps=4,
    batch_size=env.num_envs // 2,
    n_epochs=4,
    learning_rate=lambda remaining: 2e-3 * remaining,
    policy_kwargs={"log_std_init": -2.0},
    seed=0,
    device="cpu",
)
print(f"before: {evaluate(model, task, episodes=25, split='tune').score:.3f}")
model.learn(steps * env.rows_per_copy)  # SB3 counts a step for each user
print(f"after: {evaluate(model, task, episodes=25, split='tune').score:.3f}")
model.save("multi_agent_ppo.zip")  # ee-gym evaluate --task mimo-team-v0 --policy multi_agent_ppo.zip
