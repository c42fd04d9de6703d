"""Standard Stable-Baselines3 PPO learns when 19 base stations should send and sleep.

All stations share one policy. Each pays for its own energy and lost bits, and for the bits that its interference takes
from others. Usage: python sb3_stations.py [SLOTS [TEST_EPISODES]]
"""

import sys

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from ee_baselines import evaluate
from ee_train.learning import TaskVecEnv

TASK, GAMMA = "stations-day-team-v0", 0.98

if __name__ == "__main__":
    torch.set_num_threads(1)
    slots = int(sys.argv[1]) if len(sys.argv) > 1 else 600_000
    episodes = int(sys.argv[2]) if len(sys.argv) > 2 else 100
    stations = TaskVecEnv(TASK, n_copies=32, credit="interference", power_levels=6, stagger=True)
    model = PPO(
        "MlpPolicy",
        VecNormalize(stations, gamma=GAMMA),
        gamma=GAMMA,
        gae_lambda=0.9,
        n_steps=50,
        batch_size=5 * stations.num_envs,
        n_epochs=2,
        learning_rate=lambda share_left: 3e-3 * max(share_left, 0),
        ent_coef=0.005,
        seed=0,
    )
    model.learn(slots * stations.rows_per_copy)  # SB3 counts each station's step
    result = evaluate(model, TASK, episodes=episodes)
    print(f"Score: {result.score:.3f} ({result.interval[0]:.3f} to {result.interval[1]:.3f})")
    print(f"Energy saved: {result.energy_saved_share:.0%}. Bits lost: {result.lost_share:.1%}.")
