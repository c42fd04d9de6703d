"""A run folder as a policy."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ee_baselines import Task
from ee_gym.errors import InputError
from ee_train.learning.arrears.policy import ArrearsPolicy
from ee_train.learning.checkpoint import read_tensors
from ee_train.learning.gnn.policy import GnnPolicy
from ee_train.learning.per_link.policy import LinkPolicy
from ee_train.learning.plain_actor import PlainActor
from ee_train.learning.policies import policy_arguments
from ee_train.learning.run_folder import WEIGHTS, observed_parts, read_run
from ee_train.learning.settings import BenchmarlRecipe, GnnRecipe, PerLinkRecipe, VirtualQueueRecipe
from ee_train.learning.settings.sb3 import Sb3Recipe


class Agent:
    """A trained policy. It always plays its mean action: the noise was for training."""

    ships_with_ee_gym = True  # its memory is in `state`, and its actions are in the environment's encoding

    def __init__(self, network: Any, power_levels: int | None = None, scoring_cautions: tuple[str, ...] = ()) -> None:
        self.network, self.power_levels, self.scoring_cautions = network, power_levels, scoring_cautions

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


def from_run_folder(folder: Path, task: Task) -> Agent:
    """Load an agent, if it fits the task. This runs no code."""
    run, interface = read_run(folder), task.interface
    recipe, central = run.recipe, task.control == "central"
    misfit = InputError(
        f"{folder} was trained on {run.task} ({run.control} control, K = {run.n_users}, N = {run.n_blocks}) and does "
        f"not fit {task.name} ({task.control} control, K = {interface.n_users}, N = {interface.n_blocks})."
    )
    if run.control != task.control:
        raise misfit
    trained, parts = (run.deadline_slots, run.neighbours, run.grace_slots), observed_parts(interface)
    deadline_slots, neighbours, grace_slots = parts
    neighbours_fit = neighbours == run.neighbours or isinstance(recipe, GnnRecipe)  # a GNN reads no reports
    targets_fit = bool(grace_slots) == bool(run.grace_slots)  # a virtual queue is observed as a share of any limit
    traffic_fits = deadline_slots == run.deadline_slots
    if run.candidates and task.has_stations:
        traffic_fits = bool(deadline_slots) == bool(run.deadline_slots)  # urgency is a share of any deadline
        if run.candidates != interface.n_candidates:
            raise InputError(
                f"{folder} was trained with candidates={run.candidates}, and does not fit {task.name}, "
                f"which has candidates={interface.n_candidates}."
            )
    if not (traffic_fits and neighbours_fit and targets_fit):
        raise InputError(
            f"{folder} was trained with {_described(*trained)}, and does not fit "
            f"{task.name}, which has {_described(*parts)}."
        )
    if (recipe.power_levels or recipe.network in ("arrears", "graph")) and interface.n_blocks > 1:
        raise misfit
    if recipe.power_levels:
        task = task.replace(task.name, power_levels=recipe.power_levels)
    network: Any
    if isinstance(recipe, PerLinkRecipe):
        network = LinkPolicy(task, recipe)
    elif isinstance(recipe, BenchmarlRecipe):
        network = PlainActor(task.interface, recipe)
    elif isinstance(recipe, VirtualQueueRecipe):
        network = ArrearsPolicy(task, recipe)
    elif isinstance(recipe, GnnRecipe):
        network = GnnPolicy(task, recipe)
    else:
        assert isinstance(recipe, Sb3Recipe)
        policy_class, keywords = policy_arguments(recipe, task.interface, central)
        network = policy_class(*task.interface.spaces(central), lambda _: 0.0, **keywords)
    weights, _ = read_tensors(folder / WEIGHTS)
    if "log_std" in weights:  # the one tensor whose size depends on K and N when weights are shared, and unused here
        weights["log_std"] = network.log_std
    try:
        network.load_state_dict(weights)
    except RuntimeError as error:
        if (run.n_users, run.n_blocks) == (interface.n_users, interface.n_blocks):
            raise InputError(f"{folder / WEIGHTS} does not hold the network that its record describes.") from error
        raise misfit from error
    unfinished = (
        f"The run in {folder} is unfinished: its weights have had {run.steps:,} of {recipe.steps:,} slots of training. "
        "Its command with --resume goes on."
    )
    return Agent(network, recipe.power_levels or None, () if run.finished else (unfinished,))


def _described(deadline_slots: int, neighbours: int, grace_slots: int) -> str:
    traffic = f"traffic with a deadline of {deadline_slots} slots" if deadline_slots else "no traffic"
    grace = f", grace_slots={grace_slots}" if grace_slots else ""
    return f"{traffic}{grace} and neighbours={neighbours}"
