"""Whole episodes of the released tasks, in each form, boiled down to a few numbers for everything that they show.

`python pinned_episodes.py TASK...` prints them as JSON. pinned_episodes.json was made by the code of commit fe588d1.
"""

import collections
import json
import sys

import numpy as np

import ee_gym
from ee_baselines import TASKS


def actions_for(slot, shape):
    """They sweep the whole range, and a sixth of them are off."""
    return (1.15 * np.sin(0.7 * slot + 1.3 * np.arange(np.prod(shape)))).reshape(shape).astype(np.float32)


def central(env, task):
    yield {"observation": env.reset(seed=3)[0]}
    for slot in range(task.episode_length):
        observation, reward, terminated, truncated, info = env.step(actions_for(slot, env.action_space.shape))
        shown = {"observation": observation, "reward": reward, "terminated": terminated, "truncated": truncated}
        yield shown | {f"info {key}": value for key, value in info.items()}


def by_agent(observations, rewards, terminated, truncated, infos):
    shown = {"observation": observations, "reward": rewards, "terminated": terminated, "truncated": truncated}
    shown |= {f"info {key}": {agent: infos[agent][key] for agent in infos} for key in next(iter(infos.values()))}
    return {name: list(values.values()) for name, values in shown.items()}


def parallel(env, task):
    yield {"observation": list(env.reset(seed=3)[0].values())}
    for slot in range(task.episode_length):
        actions = actions_for(slot, (len(env.agents), *env.action_space(env.agents[0]).shape))
        yield by_agent(*env.step(dict(zip(env.agents, actions, strict=True)))) | {"state": env.state()}


def in_turn(env, task):
    env.reset(seed=3)
    for turn, agent in enumerate(env.agent_iter()):
        observation, reward, _, truncated, info = env.last()
        yield {"observation": observation, "reward": reward} | {f"info {key}": value for key, value in info.items()}
        env.step(None if truncated else actions_for(turn, env.action_space(agent).shape))


def episodes_of(task):
    keywords = {**task.env_kwargs, "objective": task.objective}
    tested = {name: task.env_kwargs[name] for name in task.training_kwargs}
    return {
        "single": central(task.make(**tested), task),
        "vector": central(task.make_vec(3, credit="difference"), task),
        "parallel": parallel(ee_gym.parallel_env(task.env, **keywords), task),
        "aec": in_turn(ee_gym.aec_env(task.env, **keywords | {"csi_delay": 1}), task),
    }


def fingerprints(name):
    """{form and quantity: [its count of numbers, their mean size, and a mean in which each has its own weight]}."""
    found = {}
    for form, slots in episodes_of(TASKS[name]).items():
        series = collections.defaultdict(list)
        for shown in slots:
            for key, values in shown.items():
                series[key].append(np.ravel(values).astype(float))
        for key, parts in series.items():
            values = np.concatenate(parts)
            weighted = np.mean(values * np.cos(np.arange(values.size, dtype=float) ** 1.1))
            found[f"{form} {key}"] = [
                values.size,
                *(float(f"{each:.12g}") for each in (np.abs(values).mean(), weighted)),
            ]
    return found


if __name__ == "__main__":
    print("{\n" + ",\n".join(f'"{name}": {json.dumps(fingerprints(name))}' for name in sys.argv[1:]) + "\n}")
