"""Stock PPO sets every user's power. Copy this file and change it.

Usage: python central_ppo.py [STEPS [TASK]]
"""

import sys

from stable_baselines3 import PPO

from ee_baselines import evaluate
from ee_train.learning import TaskVecEnv

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 2_000_000
task = sys.argv[2] if len(sys.argv) > 2 else "mimo-gee-v0"

env = TaskVecEnv(task, n_copies=1024, episode_length=10, stagger=True)  # short episodes show more user drops
model = PPO(
    "MlpPolicy",
    env,
    gamma=0.0,  # the channel is known and actions do not change it: each slot stands alone
    n_steps=4,
    batch_size=512,
    n_epochs=4,
    learning_rate=lambda remaining: 1e-3 * remaining,
    policy_kwargs={"net_arch": [128, 128], "log_std_init": -2.0},
    seed=0,
    device="cpu",
)
print(f"before: {evaluate(model, task, episodes=25, split='tune').score:.3f}")
model.learn(steps)
print(f"after: {evaluate(model, task, episodes=25, split='tune').score:.3f}")
model.save("central_ppo.zip")  # ee-gym evaluate --task mimo-gee-v0 --policy central_ppo.zip
