"""Search the main settings of `mappo` or `ippo` on a task, a group at a time, on tuning episodes.

Usage: python search_marl.py TASK ALGO FOLDER [--whole]

Each try has a quarter of the recipe's slots and a training seed that no shipped agent has. The best values of a group
are kept for the later ones. Finished tries are kept in FOLDER, so the same command goes on; after a change to the
recipe's other settings, and for --whole, use a new one.

Settings that win so may fall apart in a longer run. Then put them in the recipe and search again with --whole, which
starts from the recipe and gives each try all its slots.
"""

import argparse
import math
from pathlib import Path

from ee_baselines import get_task
from ee_gym import InputError
from ee_train.learning import train
from ee_train.learning.recipe import recipe_for

SEED = 100


def each(name: str, *values) -> list[dict]:
    return [{name: value} for value in values]


def action_forms(task) -> list[dict]:
    continuous = [{"power_levels": 0, "clip_actions": clip} for clip in (True, False)]
    return [{"power_levels": 8, "clip_actions": False}] * (task.n_blocks == 1) + continuous


def groups(task, algo: str) -> list[list[dict]]:
    """The changes to try, in order. A search on short runs starts from the first of each group."""
    discounts = (0.9, 0.0, 0.98) if task.has_traffic or task.has_grace else (0.0, 0.8)
    critics = [{"central_state": state, "own_critics": own} for own in (False, True) for state in (False, True)]
    credits = each("difference_rewards", True, False)
    if task.has_stations:  # a station's sleep and queues make γ = 0 useless
        names, discounts = ["interference"] * task.has_traffic + ["own", "team"], (0.98, 0.9)
        credits = [{"credit": name, "difference_rewards": False} for name in names]
    return [
        # Together, since a difference reward that serves at γ = 0 may mislead above it.
        [credit | discount for credit in credits for discount in each("gamma", *discounts)],
        action_forms(task),
        each("learning_rate", 0.003, 0.001, 0.008),
        each("entropy", 0.0, 0.01),
        critics if algo == "mappo" else [{}],
    ]


def main(task_name: str, algo: str, folder: str, whole: bool) -> None:
    """Print each try's score, and last the best settings."""
    task = get_task(task_name)
    recipe = recipe_for(task, algo, {})
    plan, scores = groups(task, algo), {}
    size = {"steps": recipe.steps} if whole else {"steps": recipe.steps // 4, "stages": 4, "curve_episodes": 4}
    best = {name: getattr(recipe, name) if whole else value for group in plan for name, value in group[0].items()}

    def score(settings: dict) -> float:
        name = ",".join(f"{key}={value}" for key, value in settings.items())
        if name not in scores:
            try:
                run = train(task, Path(folder, name), algo=algo, seed=SEED, resume=True, **size, **settings)
                scores[name] = run.tune_score
            except InputError as error:
                if "diverged" not in str(error):
                    raise
                scores[name] = -math.inf
            print(f"{task_name} {algo} {name}: {scores[name]:.3f}", flush=True)
        return scores[name]

    for group in plan:
        best = max((best | change for change in group), key=score)
    print(f"Best for {algo} on {task_name}: {best}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for argument in ("task_name", "algo", "folder"):
        parser.add_argument(argument)
    parser.add_argument("--whole", action="store_true")
    main(**vars(parser.parse_args()))
