"""Record Algorithm 1's play as a Minari dataset, with the constraint's cost, for offline RL.

Minari stores it under MINARI_DATASETS_PATH, or else ~/.minari/datasets, and never replaces a dataset of the same id.
"""

from typing import Any

import gymnasium
import minari

from ee_baselines import episode_seeds, get_task, make_policy

DATASET_ID = "ee_gym/mimo-gee/algorithm1-v0"


class KeepCost(minari.StepDataCallback):
    """Minari needs the same info keys after a reset as after a step, and a reset has none."""

    def __call__(self, env: gymnasium.Env, obs: Any, info: dict[str, Any], **step: Any) -> Any:
        return super().__call__(env, obs, {name: info.get(name, 0.0) for name in ("cost", "gee")}, **step)


task = get_task("mimo-gee-v0")
policy = make_policy("algorithm1", task)
env = gymnasium.make(task.env, objective=task.objective, **task.env_kwargs)
env = minari.DataCollector(env, step_data_callback=KeepCost, record_infos=True)

for seed in episode_seeds("train", seed=0, count=5):  # the test episodes stay unseen
    observation, _ = env.reset(seed=seed)
    state, truncated = None, False
    while not truncated:
        action, state = policy.predict(observation, state, deterministic=True)
        observation, reward, terminated, truncated, info = env.step(action)

env.create_dataset(DATASET_ID, algorithm_name="algorithm1", description=f"Algorithm 1 on {task.name}")
env.close()

dataset = minari.load_dataset(DATASET_ID)
print(f"{dataset.total_episodes} episodes, {dataset.total_steps} steps")
