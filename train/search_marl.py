"""Search the main settings of `mappo` or `ippo` on a task, one setting at a time, on tuning episodes.

Usage: python search_marl.py TASK ALGO FOLDER

Each try has a quarter of the recipe's slots and a training seed that no shipped agent has. The best value of a setting
is kept for the later ones. Finished tries are kept in FOLDER, so the same command goes on.
"""

import sys
from pathlib import Path

from ee_baselines import get_task
from ee_train.learning import train
from ee_train.learning.recipe import kinds_of, load_recipe

SEED = 100


def choices(task, algo: str) -> dict[str, list]:
    """The values to try, in order. The search starts from the first of each."""
    has_a_future = task.has_traffic or task.has_grace
    found = {
        "difference_rewards": [True, False],
        "gamma": [0.9, 0.0, 0.98] if has_a_future else [0.0, 0.8],
        "power_levels": [8, 0] if task.n_blocks == 1 else [0],
        "learning_rate": [0.003, 0.001, 0.008],
        "entropy": [0.0, 0.01],
    }
    return found | ({"central_state": [False, True]} if algo == "mappo" else {})


def main(task_name: str, algo: str, folder: str) -> None:
    """Print each try's score, and last the best settings."""
    task = get_task(task_name)
    steps = load_recipe(task_name, algo, {}, kinds_of(task)).steps // 4
    best, scores = {name: values[0] for name, values in choices(task, algo).items()}, {}

    def score(settings: dict) -> float:
        name = ",".join(f"{key}={value}" for key, value in settings.items())
        if name not in scores:
            size = {"steps": steps, "stages": 4, "curve_episodes": 4}
            scores[name] = train(
                task, Path(folder, name), algo=algo, seed=SEED, resume=True, **size, **settings
            ).tune_score
            print(f"{task_name} {algo} {name}: {scores[name]:.3f}", flush=True)
        return scores[name]

    for name, values in choices(task, algo).items():
        best = max((best | {name: value} for value in values), key=score)
    print(f"Best for {algo} on {task_name}: {best}")


if __name__ == "__main__":
    main(*sys.argv[1:])
