"""A BenchMARL task on the TorchRL environment, and BenchMARL's checkpoints as policies."""

import functools
import os
import pickle
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from benchmarl.environments.common import TaskClass
from benchmarl.models import EnsembleModelConfig
from tensordict import TensorDict
from tensordict.nn import TensorDictModule, TensorDictSequential
from torchrl.data import Composite
from torchrl.envs import ObservationNorm

from ee_baselines import episode_seeds, get_task
from ee_baselines.seeds import MAX_SEED
from ee_gym.errors import InputError
from ee_train.frameworks.files import benchmarl_checkpoint_at
from ee_train.frameworks.private_draws import private_draws
from ee_train.frameworks.torchrl_actors import ActorPolicy
from ee_train.frameworks.torchrl_envs import GROUP, OBSERVATION, TorchRLEnv

_SAMPLE_COPIES, _SAMPLE_SLOTS, _LEAST_SPREAD = 32, 32, 0.3
_PICKLED = ("task", "task_config", "algorithm_config", "model_config", "seed", "config", "critic_model_config")
_TOLD_BY_THE_TASK = ("group_map", "observation_spec", "info_spec", "state_spec", "action_spec", "action_mask_spec")


class BenchmarlTask(TaskClass):
    """What `benchmarl_task` returns. A checkpoint's config.pkl holds it, by this module's and this class's name.

    Attributes:
        statistics: {key: (mean, spread)} by which observations are standardized; empty if they are not.
    """

    def __init__(self, task: Any, state: bool, standardize: bool, overrides: dict[str, Any]) -> None:
        self.task, self.state, self.overrides = get_task(task), state, overrides
        super().__init__(self.task.name, {"state": state, "standardize": standardize, **overrides})
        env = TorchRLEnv(self.task, _SAMPLE_COPIES if standardize else 1, 0, state, "cpu", overrides)
        interface = env.simulator.interface
        self.power_levels, self.observation_space = interface.power_levels, interface.spaces(env.central)[0]
        if interface.power_levels and interface.spaces(env.central)[1].shape:
            raise InputError("BenchMARL takes one discrete choice an agent: power_levels needs a team on one sub-band.")
        self.statistics = _statistics(env) if standardize else {}

    def get_env_fun(self, num_envs: int, continuous_actions: bool, seed: int | None, device: Any) -> Callable[[], Any]:
        (first,) = episode_seeds("train", (seed or 0) % (MAX_SEED + 1), 1)
        return functools.partial(TorchRLEnv, self.task, num_envs, first, self.state, device, self.overrides)

    def get_env_transforms(self, env: Any) -> list[Any]:
        return [ObservationNorm(*pair, in_keys=[key], standard_normal=True) for key, pair in self.statistics.items()]

    def supports_continuous_actions(self) -> bool:
        return not self.power_levels

    def supports_discrete_actions(self) -> bool:
        return bool(self.power_levels)

    def max_steps(self, env: Any) -> int:
        return env.simulator.episode_length

    def has_render(self, env: Any) -> bool:
        return False

    def group_map(self, env: Any) -> dict[str, list[str]]:
        return env.group_map

    def observation_spec(self, env: Any) -> Any:
        return _agents_specs(env, "observation")

    def info_spec(self, env: Any) -> Any:
        return _agents_specs(env, "info")

    def state_spec(self, env: Any) -> Any:
        return Composite(state=env.full_observation_spec_unbatched["state"]) if self.state else None

    def action_spec(self, env: Any) -> Any:
        return env.full_action_spec_unbatched

    def action_mask_spec(self, env: Any) -> None:
        return None

    @staticmethod
    def env_name() -> str:
        return "ee_gym"


def _agents_specs(env: Any, name: str) -> Composite:
    agents = env.full_observation_spec_unbatched[GROUP]
    return Composite({GROUP: Composite({name: agents[name].clone()}, shape=agents.shape)})


def _statistics(env: TorchRLEnv) -> dict[Any, tuple[torch.Tensor, torch.Tensor]]:
    """Of play in which each agent is silent half of the time, and otherwise random."""
    simulator, random, samples = env.simulator, np.random.default_rng(0), []
    interface, n_levels = simulator.interface, simulator.interface.power_levels and simulator.interface.n_choices
    simulator.reset(range(simulator.n_copies))
    shape = (simulator.n_copies, interface.n_agents, interface.action_space.shape[0] // interface.n_agents)
    for _ in range(min(_SAMPLE_SLOTS, simulator.episode_length)):
        actions = random.integers(n_levels, size=shape) if n_levels else random.uniform(-1, 1, shape)
        actions[random.random(shape[:2]) < 0.5] = 0 if n_levels else -1
        simulator.step(actions.reshape(shape[0], -1))
        samples.append((simulator.observe() if env.central else simulator.observe_agents(), simulator.observe()))
    seen = dict(zip((OBSERVATION, "state"), zip(*samples, strict=True), strict=True))
    rows = {
        key: torch.tensor(np.array(seen[key])).flatten(0, -2) for key in seen if key in env.observation_spec.keys(True)
    }
    return {key: (each.mean(0), each.std(0).clamp(min=_LEAST_SPREAD)) for key, each in rows.items()}


def policy_of(experiment: Any) -> ActorPolicy:
    """Put the task's own standardizing, and a recurrent model's first state, around the experiment's policy."""
    task, actor = _task_of(experiment), experiment.policy
    if task.statistics:
        mean, spread = task.statistics[OBSERVATION]
        standardize = TensorDictModule(
            lambda rows: (rows - mean.to(rows)) / spread.to(rows), [OBSERVATION], [OBSERVATION]
        )
        actor = TensorDictSequential(standardize, actor)
    policy, model = ActorPolicy(actor, task.power_levels), experiment.model_config
    vars(policy)["observation_space"] = task.observation_space
    if model.is_rnn:
        model = model.model_configs_map[GROUP] if isinstance(model, EnsembleModelConfig) else model
        hidden = model.get_model_state_spec().zero((len(experiment.group_map[GROUP]),))
        policy.first_state = TensorDict({GROUP: hidden})
    return policy


def _task_of(experiment: Any) -> BenchmarlTask:
    task = getattr(experiment, "task", None)
    if not isinstance(task, BenchmarlTask):
        raise InputError(
            f"Expected a BenchMARL experiment on a benchmarl_task, got {type(task or experiment).__name__}."
        )
    if type(task).get_env_transforms is not BenchmarlTask.get_env_transforms:
        raise InputError("This task has transforms of its own. Use torchrl_policy(actor, env=experiment.test_env).")
    return task


def load_policy(path: str | os.PathLike[str]) -> ActorPolicy:
    """Load a checkpoint."""
    if not (checkpoint := benchmarl_checkpoint_at(Path(path))):
        raise InputError(f"{path} is no BenchMARL checkpoint: that is checkpoints/checkpoint_N.pt, beside config.pkl.")
    try:
        with private_draws():
            experiment = _stored_experiment(checkpoint)
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"Cannot load {checkpoint} with BenchMARL: {type(error).__name__}: {error}") from error
    return policy_of(experiment)


def _stored_experiment(checkpoint: Path) -> SimpleNamespace:
    """Rebuild what an algorithm needs of its experiment, and from that the policy.

    A real `Experiment` would seed the global generators, run the user's callbacks and write into its folder.
    """
    with (checkpoint.parents[1] / "config.pkl").open("rb") as file:
        experiment: Any = SimpleNamespace(**{name: pickle.load(file) for name in _PICKLED})
    task, config = _task_of(experiment), experiment.config
    config.sampling_device = config.train_device = config.buffer_device = "cpu"
    env = TorchRLEnv(task.task, 1, 0, task.state, "cpu", task.overrides)
    vars(experiment).update({name: getattr(task, name)(env) for name in _TOLD_BY_THE_TASK})
    experiment.on_policy, experiment.continuous_actions = experiment.algorithm_config.on_policy(), not task.power_levels
    algorithm = experiment.algorithm_config.get_algorithm(experiment)
    loss, _ = algorithm.get_loss_and_updater(GROUP)  # it shares the policy's weights
    loss.load_state_dict(torch.load(checkpoint, map_location="cpu")[f"loss_{GROUP}"])
    experiment.policy = algorithm.get_policy_for_collection()
    return experiment
