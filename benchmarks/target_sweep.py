"""Draw the GEE against the 5th-percentile rate on cellular-served-team-v0 as the rate target changes.

Usage: python target_sweep.py [FOLDER]

The heuristic and the agent stay as they were tuned and trained, at the task's own target.
"""

import sys

import ee_train
from ee_train.agents import shipped_runs

TASK, EPISODES = "cellular-served-team-v0", 50
TARGETS = (0.1, 0.2, 0.3, 0.4, 0.5)  # bit/s/Hz


def main():
    policies = {name: name for name in ("algorithm1-weighted", "pricing-arrears")} | {"ppo": shipped_runs(TASK)[0]}
    axes, out = {"plot": "gee_bit_per_j", "against": "rate_5th_percentile"}, [*sys.argv, "target_sweep"][1]
    rows = ee_train.sweep(TASK, {"min_rate": TARGETS}, policies, EPISODES, out=out, **axes)
    print(rows[["min_rate", "policy", *axes.values(), "score"]])


if __name__ == "__main__":
    main()
