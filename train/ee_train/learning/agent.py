"""Trained agents as policies: our run folders, and users' Stable-Baselines3 .zip files."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray

from ee_baselines import Task, get_task
from ee_gym.errors import InputError
from ee_train.learning.arrears.policy import ArrearsPolicy
from ee_train.learning.checkpoint import read_tensors
from ee_train.learning.per_link.policy import LinkPolicy
from ee_train.learning.policies import policy_arguments
from ee_train.learning.recipe import PER_LINK_NETWORKS
from ee_train.learning.run_folder import RECORD, WEIGHTS, observed_parts, read_run


class Agent:
    """A trained policy. It always plays its mean action: the noise was for training."""

    def __init__(self, network: Any, power_levels: int | None = None) -> None:
        self.network, self.power_levels = network, power_levels

    def predict(
        self, observation: ArrayLike, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[NDArray[np.float32], Any]:
        """Return the actions for one observation or a batch, and the state to pass to the next call."""
        observations = checked_observations(observation, self.network.observation_space.shape)
        return self.network.predict(observations, state, episode_start, deterministic=True)


def checked_observations(observation: ArrayLike, wanted: tuple[int, ...]) -> NDArray[np.float32]:
    """Return one flat observation or a batch as an array, if it is finite and of the wanted shape."""
    observations = np.asarray(observation, dtype=np.float32)
    if observations.ndim > 2 or observations.shape[-1:] != wanted:
        raise InputError(f"An observation must have shape {wanted} or (B, {wanted[0]}), got {observations.shape}.")
    if not np.isfinite(observations).all():
        raise InputError("The observation holds NaN or infinity.")
    return observations


def load_agent(
    path: str | os.PathLike[str], task: Any, *, wrapper: Any = None, normalizer: str | os.PathLike[str] | None = None
) -> Agent:
    """Load a run folder, which runs no code, or an SB3 .zip, which unpickles and so does: load only one you trust.

    An agent with shared weights also plays other numbers of users and blocks than it was trained on.

    Args:
        path: a run folder, a .zip, or the folder of an RL Zoo run.
        task: what the agent must fit.
        wrapper: the one that `evaluate` will be given, behind which a .zip must fit the task.
        normalizer: the file of `VecNormalize.save`, which is unpickled too. RL Zoo's is found without it.
    """
    from ee_train.learning.sb3_files import load_saved_model, zoo_model_in

    path, task = Path(path), get_task(task)
    if not path.exists():
        raise InputError(f"There is no run folder or file {path}.")
    with torch.random.fork_rng(devices=[]):  # building a network draws weights; leave the caller's stream alone
        if path.is_file() or (not (path / RECORD).exists() and zoo_model_in(path)):
            return load_saved_model(path, task, wrapper, normalizer)
        if normalizer is not None:
            raise InputError(f"A normalizer goes with a Stable-Baselines3 .zip, and {path} is a folder.")
        return _from_run_folder(path, task)


def _spaces(task: Task) -> tuple[Any, Any]:
    face = task.interface
    if task.control == "central":
        return face.observation_space, face.action_space
    return face.agent_observation_space, face.agent_action_space


def _from_run_folder(folder: Path, task: Task) -> Agent:
    run, face = read_run(folder), task.interface
    recipe, central = run.recipe, task.control == "central"
    misfit = InputError(
        f"{folder} was trained on {run.task} ({run.control} control, K = {run.n_users}, N = {run.n_blocks}) and does "
        f"not fit {task.name} ({task.control} control, K = {face.n_users}, N = {face.n_blocks})."
    )
    if run.control != task.control:
        raise misfit
    trained, parts = (run.deadline_slots, run.neighbours, run.grace_slots), observed_parts(face)
    if trained[:2] != parts[:2] or bool(trained[2]) != bool(parts[2]):  # arrears are a share of any grace
        raise InputError(
            f"{folder} was trained with {_described(*trained)}, and does not fit "
            f"{task.name}, which has {_described(*parts)}."
        )
    if (recipe.power_levels or recipe.network == "arrears") and face.n_blocks > 1:
        raise misfit
    if recipe.power_levels:
        task = task.replace(task.name, power_levels=recipe.power_levels)
    network: Any
    if recipe.network in PER_LINK_NETWORKS:
        network = LinkPolicy(task, recipe)
    elif recipe.network == "arrears":
        network = ArrearsPolicy(task, recipe)
    else:
        policy_class, keywords = policy_arguments(recipe, face, central)
        network = policy_class(*_spaces(task), lambda _: 0.0, **keywords)
    weights, _ = read_tensors(folder / WEIGHTS)
    if "log_std" in weights:  # the one tensor whose size depends on K and N when weights are shared, and unused here
        weights["log_std"] = network.log_std
    try:
        network.load_state_dict(weights)
    except RuntimeError as error:
        if (run.n_users, run.n_blocks) == (face.n_users, face.n_blocks):
            raise InputError(f"{folder / WEIGHTS} does not hold the network that its record describes.") from error
        raise misfit from error
    return Agent(network, recipe.power_levels or None)


def _described(deadline_slots: int, neighbours: int, grace_slots: int) -> str:
    traffic = f"traffic with a deadline of {deadline_slots} slots" if deadline_slots else "no traffic"
    grace = f", a grace of {grace_slots} slots" if grace_slots else ""
    return f"{traffic}{grace} and neighbours={neighbours}"
