"""Draw energy against loss on d2d-traffic-v0 as the price of a lost bit moves.

Usage: python price_sweep.py [PNG]

Each rule starts from its tuned numbers, and a short search follows the price up and down from the task's own.
"""

import sys
from pathlib import Path

import numpy as np
from cmaes import CMA
from matplotlib.figure import Figure

from ee_baselines import TASKS, episode_seeds, make_policy
from ee_baselines.policies.catalog import free_numbers
from ee_baselines.policies.tuned import tuned_parameters
from ee_baselines.scoring.playing import played_slots
from ee_baselines.tuning.merit import Merit
from ee_train.entries.resolve import resolve_policy
from ee_train.plotting import plot_style, save_png

TASK = TASKS["d2d-traffic-v0"]
RULES = ("lazy", "eager", "threshold", "max-weight")
OWN_PRICE_NJ, PATHS_NJ = 20, ((7, 2.5), (60, 200))
GENERATIONS, POPULATION, TUNING_EPISODES, TEST_EPISODES = 7, 8, 32, 100


def at_price(price_nj):
    return TASK.replace(TASK.name, traffic={**TASK.env_kwargs["traffic"], "loss_price_j_per_bit": price_nj * 1e-9})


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


def loss_and_energy(policy, task):
    """The share of bits lost in percent, and the energy in nJ an arrived bit."""
    slots = played_slots(policy, task, task.simulator(TEST_EPISODES), episode_seeds("test", 0, TEST_EPISODES))
    arrived, _, lost, energy_j, *_ = np.sum([outcome.traffic for _, outcome, _ in slots], axis=(0, 2, 3))
    return 100 * lost / arrived, 1e9 * energy_j / arrived


def curve(name):
    """{price in nJ: point}, by rising price."""
    found = {OWN_PRICE_NJ: tuned_parameters(TASK, name)}
    for path in PATHS_NJ:
        for before, price_nj in zip((OWN_PRICE_NJ, *path), path, strict=False):
            found[price_nj] = retuned(name, at_price(price_nj), found[before])
    tasks = {price_nj: at_price(price_nj) for price_nj in sorted(found)}
    return {price: loss_and_energy(make_policy(name, task, **found[price]), task) for price, task in tasks.items()}


def main():
    curves = {name: curve(name) for name in RULES}
    points = {name: (name, TASK) for name in ("algorithm1", "algorithm2", "ppo")}
    points["ppo, local"] = "ppo", TASKS["d2d-traffic-team-v0"]
    with plot_style():
        figure = Figure(figsize=(7, 4.4))
        axes = figure.add_subplot(
            xscale="log", yscale="log", xlabel="Bits lost (%)", ylabel="Energy (nJ an arrived bit)"
        )
        for name, by_price in curves.items():
            (line,) = axes.plot(*zip(*by_price.values(), strict=True), "o-", markersize=3, label=name)
            axes.plot(*by_price[OWN_PRICE_NJ], "o", markersize=7, color=line.get_color())
            print(name, {price: np.round(point, 2).tolist() for price, point in by_price.items()})
        for (label, (name, task)), marker in zip(points.items(), "s^*P", strict=True):
            axes.plot(*loss_and_energy(resolve_policy(name, task), task), marker, color="black", label=label)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(lambda value, _: f"{value:g}" * (f"{value:e}"[0] in "235"))
        axes.set_title("2.5 to 200 nJ a lost bit, from right to left; large marks are the task's 20 nJ")
        figure.legend(loc="outside right center")
        save_png(figure, Path(sys.argv[1] if len(sys.argv) > 1 else "price_sweep.png"))


if __name__ == "__main__":
    main()
