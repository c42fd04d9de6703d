"""Search on from a rule's tuned numbers, in smaller steps and on new episodes.

Usage: python refine_rule.py TASK POLICY FILE [SEED]

FILE gets the better of the start and the end, in the format of `ee-gym tune --out`. SEED must differ from that of
earlier searches, whose episodes it would play again.
"""

import dataclasses
import sys

from ee_baselines import evaluate, get_task, make_policy, tuning
from ee_baselines.policies.catalog import free_numbers
from ee_baselines.policies.tuned import read_tuned
from ee_baselines.seeds import episode_seeds
from ee_baselines.tuning.evolution import evolve
from ee_baselines.tuning.merit import Merit

STEP_SHARE = 0.4  # of the first steps of `tune`
EFFORT = tuning.Effort(restarts=1, episodes=9)


def main(task_name: str, policy: str, file: str, seed: str = "1") -> None:
    """Print the tuning score before and after."""
    task, before = get_task(task_name).training_task(), tuning.Tuned(**read_tuned()[task_name][policy])
    numbers = {
        name: dataclasses.replace(number, default=before.parameters[name], spread=STEP_SHARE * number.spread)
        for name, number in free_numbers(policy, task).items()
    }
    found = evolve(Merit(policy, task), numbers, episode_seeds("tune", 0, before.episodes), int(seed), EFFORT)
    rule = make_policy(policy, task, **found.parameters)
    score = round(evaluate(rule, task, episodes=before.episodes, split="tune").score, 5)
    tuning.save(task_name, {policy: dataclasses.replace(before, parameters=found.parameters, score=score)}, file)
    print(f"{policy} on {task_name}: from {before.score:.3f} to {score:.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
