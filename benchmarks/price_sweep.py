"""Draw energy against loss on d2d-traffic-v0 as the price of a lost bit moves.

Usage: python price_sweep.py [FOLDER]

Each heuristic starts from its tuned parameters, and a short search follows the price up and down from the task's own.
That is much quicker than `ee-gym sweep --tune`, which searches from the beginning at each price.
"""

import sys

import numpy as np
from cmaes import CMA

import ee_train
from ee_baselines import TASKS, episode_seeds, make_policy
from ee_baselines.policies.catalog import free_numbers
from ee_baselines.policies.tuned import tuned_parameters
from ee_baselines.tuning.merit import Merit
from ee_train.agents import shipped_runs

TASK = TASKS["d2d-traffic-v0"]
HEURISTICS = ("lazy", "eager", "threshold", "max-weight")
KEY, OWN_PRICE, PATHS = "loss_price_j_per_bit", 2e-8, ((7e-9, 2.5e-9), (6e-8, 2e-7))
GENERATIONS, POPULATION, TUNING_EPISODES, TEST_EPISODES = 7, 8, 32, 100


def retuned(name, task, start):
    numbers, merit = free_numbers(name, task), Merit(name, task)

    def parameters(point):
        moved = zip(numbers.items(), point, strict=True)
        return {
            key: float(np.clip(start[key] + each.spread * step, each.low, each.high)) for (key, each), step in moved
        }

    search = CMA(np.zeros(len(numbers)), 0.6, seed=0, population_size=POPULATION)
    for generation in range(GENERATIONS):
        seeds = episode_seeds("tune", 0, TUNING_EPISODES, generation * TUNING_EPISODES)
        points = [search.ask() for _ in range(POPULATION)]
        search.tell([(point, -merit(parameters(point), seeds)) for point in points])
    return parameters(search.mean)


def following_the_price(name):
    """Return a function that builds the heuristic for a task, with the parameters found for that task's price."""
    found = {OWN_PRICE: tuned_parameters(TASK, name)}
    for path in PATHS:
        for before, price in zip((OWN_PRICE, *path), path, strict=False):
            found[price] = retuned(name, TASK.replace("priced", traffic={KEY: price}), found[before])
    return lambda task: make_policy(name, task, **found[task.env_kwargs["traffic"][KEY]])


def main():
    policies = {name: following_the_price(name) for name in HEURISTICS}
    policies |= {"algorithm1": "algorithm1", "algorithm2": "algorithm2", "ppo": shipped_runs(TASK.name)[0]}
    prices = {f"traffic.{KEY}": sorted((OWN_PRICE, *PATHS[0], *PATHS[1]))}
    axes, out = {"plot": "energy_j_per_arrived_bit", "against": "lost_share"}, [*sys.argv, "price_sweep"][1]
    rows = ee_train.sweep(TASK, prices, policies, TEST_EPISODES, out=out, **axes)
    print(rows[["value", "policy", *axes.values()]])


if __name__ == "__main__":
    main()
