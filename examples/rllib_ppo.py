"""Train a shared policy with RLlib, score it, and put it on the board. Usage: python rllib_ppo.py [SLOTS]"""

import os
import sys

import ray
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core.rl_module import RLModule
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.tune import register_env

from ee_baselines import TASKS, evaluate
from ee_train.cli import main as ee_gym_command

TASK, LEVELS, BATCH_SLOTS = "d2d-team-v0", 16, 512


def trained(task):
    """The saved module's likeliest power levels."""
    module = RLModule.from_checkpoint(os.path.abspath("rllib-module"))
    return lambda rows: module.forward_inference({"obs": torch.tensor(rows)})["action_dist_inputs"].argmax(-1).numpy()


if __name__ == "__main__":
    slots = int(sys.argv[1]) if len(sys.argv) > 1 else 40 * BATCH_SLOTS
    ray.init(address="local", _node_ip_address="127.0.0.1", include_dashboard=False)
    register_env("ee-gym", lambda options: ParallelPettingZooEnv(TASKS[TASK].parallel_env(**options)))
    config = PPOConfig().environment("ee-gym", env_config={"credit": "difference", "power_levels": LEVELS})
    config.multi_agent(policies={"shared"}, policy_mapping_fn=lambda *_, **__: "shared").env_runners(num_env_runners=0)
    config.training(gamma=0.0, lr=1e-3, train_batch_size_per_learner=BATCH_SLOTS, minibatch_size=512, num_epochs=4)
    config.rl_module(model_config={"fcnet_hiddens": [64, 64]}).debugging(seed=0)
    algorithm = config.build_algo()
    for _ in range(slots // BATCH_SLOTS):
        algorithm.train()
    algorithm.get_module("shared").save_to_path(os.path.abspath("rllib-module"))
    ray.shutdown()

    print(f"Score on tuning episodes: {evaluate(trained(TASK), TASK, split='tune', power_levels=LEVELS).score:.3f}")
    row = ["--policy", f"my-rllib={__file__}:trained", "--power-levels", str(LEVELS), "--training-steps", str(slots)]
    ee_gym_command(["leaderboard", "--task", TASK, *row])
