"""Loading a trained agent, whoever trained it."""

import os
from pathlib import Path
from typing import Any

from ee_baselines import get_task
from ee_gym.errors import InputError
from ee_train.frameworks import benchmarl_policy
from ee_train.frameworks.files import benchmarl_checkpoint_at, zoo_model_in
from ee_train.frameworks.private_draws import private_draws
from ee_train.frameworks.sb3_files import load_saved_model
from ee_train.learning.agent import from_run_folder
from ee_train.learning.run_folder import RECORD


def load_agent(
    path: str | os.PathLike[str], task: Any, *, wrapper: Any = None, normalizer: str | os.PathLike[str] | None = None
) -> Any:
    """Load a run folder, which runs no code, or another framework's file, which unpickles and so does: trust it first.

    An agent with shared weights also plays other numbers of users and sub-bands than it was trained on.

    Args:
        path: a run folder, an SB3 .zip, a BenchMARL checkpoint, or the folder of an RL Zoo or BenchMARL run.
        task: what the agent must fit.
        wrapper: the one that `evaluate` will be given, behind which a .zip must fit the task.
        normalizer: the file of `VecNormalize.save`, which is unpickled too. RL Zoo's is found without it.
    """
    path, task = Path(path), get_task(task)
    if not path.exists():
        raise InputError(f"There is no run folder or file {path}.")
    checkpoint = benchmarl_checkpoint_at(path)
    if not checkpoint and (path.is_file() or (not (path / RECORD).exists() and zoo_model_in(path))):
        return load_saved_model(path, task, wrapper, normalizer)
    if normalizer is not None:
        raise InputError(f"A normalizer goes with a Stable-Baselines3 .zip, and {path} is none.")
    if checkpoint:
        return benchmarl_policy(checkpoint)
    with private_draws():
        return from_run_folder(path, task)
