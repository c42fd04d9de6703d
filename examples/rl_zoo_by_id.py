"""Train with RL Zoo on a task's id, score it, and put it on the board. Usage: python rl_zoo_by_id.py [SLOTS]"""

import subprocess
import sys
from pathlib import Path

from ee_baselines import evaluate
from ee_train.cli import main as ee_gym_command
from ee_train.learning import load_agent

TASK = "mimo-gee-v0"
SETTINGS = """
ee_gym/{task}:
  policy: MlpPolicy
  n_timesteps: {slots}
  normalize: true
  n_envs: 16
  n_steps: 64
  batch_size: 256
  n_epochs: 4
  gamma: 0.0
  learning_rate: lin_0.002
  policy_kwargs: dict(log_std_init=-2)
"""

if __name__ == "__main__":
    slots = int(sys.argv[1]) if len(sys.argv) > 1 else 204_800
    Path("zoo.yml").write_text(SETTINGS.format(task=TASK, slots=slots))
    # Importing ee_baselines registers an id for every task.
    zoo = ["--algo", "ppo", "--env", f"ee_gym/{TASK}", "--gym-packages", "ee_baselines", "--conf-file", "zoo.yml"]
    quiet = ["--log-folder", "logs", "--eval-freq", "-1", "--verbose", "0", "--seed", "0"]
    subprocess.run([sys.executable, "-m", "rl_zoo3.train", *zoo, *quiet], check=True)

    run = max(Path("logs/ppo").iterdir(), key=lambda folder: folder.stat().st_mtime)
    agent = load_agent(run, TASK)  # it finds the run's normalizer
    print(f"Score on tuning episodes: {evaluate(agent, TASK, split='tune').score:.3f}")
    ee_gym_command(["leaderboard", "--task", TASK, "--policy", f"my-zoo={run}", "--training-steps", str(slots)])
