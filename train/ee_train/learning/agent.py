"""Trained agents as policies: our run folders, and users' Stable-Baselines3 .zip files."""

import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import stable_baselines3
import torch
from numpy.typing import ArrayLike, NDArray
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy

from ee_baselines import Task, get_task
from ee_gym.errors import InputError
from ee_train.learning.checkpoint import read_tensors
from ee_train.learning.policies import policy_arguments
from ee_train.learning.run_folder import WEIGHTS, read_run

# A .zip does not name its algorithm. A2C's policy acts as PPO's does, and DDPG's as TD3's.
_ALGORITHM_BY_POLICY = {SACPolicy: "SAC", TD3Policy: "TD3", ActorCriticPolicy: "PPO"}


class Agent:
    """A trained policy. It always plays its mean action: the noise was for training."""

    def __init__(self, network: Any) -> None:
        self.network = network

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[NDArray[np.float32], Any]:
        """Return the actions for one observation or a batch, and `state` unchanged."""
        observations, wanted = np.asarray(observation, dtype=np.float32), self.network.observation_space.shape
        if observations.ndim > 2 or observations.shape[-1:] != wanted:
            raise InputError(f"An observation must have shape {wanted} or (B, {wanted[0]}), got {observations.shape}.")
        if not np.isfinite(observations).all():
            raise InputError("The observation holds NaN or infinity.")
        return self.network.predict(observations, deterministic=True)[0], state


def load_agent(path: str | os.PathLike[str], task: Any) -> Agent:
    """Load a run folder, which runs no code, or an SB3 .zip, which unpickles and so does: load only one you trust.

    An agent with shared weights also plays other numbers of users and blocks than it was trained on.
    """
    path, task = Path(path), get_task(task)
    if not path.exists():
        raise InputError(f"There is no run folder or file {path}.")
    with torch.random.fork_rng(devices=[]):  # building a network draws weights; leave the caller's stream alone
        return Agent(_from_run_folder(path, task) if path.is_dir() else _from_zip(path, task))


def _spaces(task: Task) -> tuple[Any, Any]:
    face = task.interface
    if task.control == "central":
        return face.observation_space, face.action_space
    return face.agent_observation_space, face.agent_action_space


def _from_run_folder(folder: Path, task: Task) -> Any:
    run, face = read_run(folder), task.interface
    misfit = InputError(
        f"{folder} was trained on {run.task} ({run.control} control, K = {run.n_users}, N = {run.n_blocks}) and does "
        f"not fit {task.name} ({task.control} control, K = {face.n_users}, N = {face.n_blocks})."
    )
    if run.control != task.control:
        raise misfit
    policy_class, keywords = policy_arguments(run.recipe, face, task.control == "central")
    network: Any = policy_class(*_spaces(task), lambda _: 0.0, **keywords)
    weights, _ = read_tensors(folder / WEIGHTS)
    if "log_std" in weights:  # the one tensor whose size depends on K and N when weights are shared, and unused here
        weights["log_std"] = network.log_std
    try:
        network.load_state_dict(weights)
    except RuntimeError as error:
        if (run.n_users, run.n_blocks) == (face.n_users, face.n_blocks):
            raise InputError(f"{folder / WEIGHTS} does not hold the network that its record describes.") from error
        raise misfit from error
    return network


def _from_zip(path: Path, task: Task) -> Any:
    if not zipfile.is_zipfile(path):
        raise InputError(f"{path} is neither a run folder nor a whole Stable-Baselines3 .zip file.")
    try:
        data: Any = load_from_zip_file(path, device="cpu")[0]
        if not data or "policy_class" not in data:
            raise ValueError("it holds no policy")
        names = [name for base, name in _ALGORITHM_BY_POLICY.items() if issubclass(data["policy_class"], base)]
        if not names or hasattr(data["policy_class"], "_process_sequence"):  # the latter is recurrent
            raise ValueError("only PPO, A2C, SAC, TD3 and DDPG load from a file; give others as module:attribute")
        # No seed, or SB3 would reseed the caller's generators; no replay buffer, which takes gigabytes.
        unused = {"seed": None, "buffer_size": 1}
        model = getattr(stable_baselines3, names[0]).load(path, device="cpu", custom_objects=unused)
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"Cannot load {path} as a Stable-Baselines3 model: {error}") from error
    found, wanted = (model.observation_space.shape, model.action_space.shape), tuple(s.shape for s in _spaces(task))
    if found != wanted:
        raise InputError(f"{path} has observation and action shapes {found}, but {task.name} needs {wanted}.")
    return model.policy
