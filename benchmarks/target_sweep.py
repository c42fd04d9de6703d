"""Draw the GEE against the 5th-percentile rate on cellular-served-team-v0 as the target moves.

Usage: python target_sweep.py [PNG]

The rule and the agent stay as they were tuned and trained, at the task's own target.
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

from ee_baselines import TASKS, evaluate, make_policy
from ee_baselines.policies.tuned import tuned_parameters
from ee_train.agents import shipped_runs
from ee_train.learning import load_agent
from ee_train.plotting import plot_style, save_png

TASK, EPISODES = TASKS["cellular-served-team-v0"], 50
TARGETS = (0.1, 0.2, 0.3, 0.4, 0.5)  # bit/s/Hz
POLICIES = {
    "algorithm1-weighted": lambda task: make_policy("algorithm1-weighted", task),
    "pricing-arrears": lambda task: make_policy("pricing-arrears", task, **tuned_parameters(TASK, "pricing-arrears")),
    "ppo": lambda task: load_agent(shipped_runs(TASK.name)[0], task),
}


def point(name, target):
    """The 5th-percentile rate in bit/s/Hz, and the GEE in Mbit/J."""
    task = TASK.replace(f"target-{target}", min_rate=target)
    result = evaluate(POLICIES[name](task), task, EPISODES)
    rate, gee = result.rate_5th_percentile, result.objective / 1e6
    print(f"{name} at {target}: {rate:.3f} bit/s/Hz, {gee:.2f} Mbit/J, score {result.score:.3f}", flush=True)
    return rate, gee


def main():
    curves = {name: {target: point(name, target) for target in TARGETS} for name in POLICIES}
    with plot_style():
        figure = Figure(figsize=(7, 4.4))
        axes = figure.add_subplot(xlabel="5th percentile of the users' mean rates (bit/s/Hz)", ylabel="GEE (Mbit/J)")
        for name, by_target in curves.items():
            (line,) = axes.plot(*zip(*by_target.values(), strict=True), "o-", markersize=3, label=name)
            axes.plot(*by_target[TASK.env_kwargs["min_rate"]], "o", markersize=7, color=line.get_color())
            for target, place in by_target.items():
                axes.annotate(target, place, (-9, -14), textcoords="offset points", size=8, color=line.get_color())
        axes.set(xlim=(0, None), ylim=(0, None), title="Each point is labelled with its target, in bit/s/Hz")
        axes.legend(loc="lower left")
        save_png(figure, Path(sys.argv[1] if len(sys.argv) > 1 else "target_sweep.png"))


if __name__ == "__main__":
    main()
