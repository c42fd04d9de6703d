"""Train BenchMARL's MAPPO on a task, score it, and put it on the board. Usage: python benchmarl_mappo.py [SLOTS]"""

import sys
from pathlib import Path

import torch
from benchmarl.algorithms import MappoConfig
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig

from ee_baselines import evaluate
from ee_train.cli import main as ee_gym_command
from ee_train.frameworks import benchmarl_policy, benchmarl_task

TASK = "d2d-team-v0"

if __name__ == "__main__":
    config = ExperimentConfig.get_from_yaml()
    config.max_n_frames = int(sys.argv[1]) if len(sys.argv) > 1 else 204_800
    config.on_policy_n_envs_per_worker = 128  # copies in one batched simulator
    config.on_policy_collected_frames_per_batch = 128 * 32
    config.on_policy_minibatch_size, config.on_policy_n_minibatch_iters = 512, 4
    config.lr, config.gamma = 3e-3, 0.0  # without traffic or a grace, a slot hardly touches the next
    config.evaluation, config.loggers, config.checkpoint_at_end = False, [], True
    config.save_folder = "runs"
    Path("runs").mkdir(exist_ok=True)

    task = benchmarl_task(TASK, credit="difference", standardize=True)
    model = MlpConfig(num_cells=[64, 64], layer_class=torch.nn.Linear, activation_class=torch.nn.Tanh)
    experiment = Experiment(task, MappoConfig.get_from_yaml(), model, seed=0, config=config)
    experiment.run()

    print(f"Score on tuning episodes: {evaluate(benchmarl_policy(experiment), TASK, split='tune').score:.3f}")
    row = ["--policy", f"my-mappo={experiment.folder_name}", "--training-steps", str(experiment.total_frames)]
    ee_gym_command(["leaderboard", "--task", TASK, *row])
