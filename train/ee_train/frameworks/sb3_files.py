"""Users' Stable-Baselines3 files: a model's .zip, a saved `VecNormalize`, and RL Zoo's folders. All are unpickled."""

import importlib
import os
import pickle
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from ee_baselines import Task
from ee_baselines.scoring.models import same_space
from ee_baselines.scoring.player import Player
from ee_gym.errors import InputError
from ee_train.frameworks.files import zoo_model_in
from ee_train.frameworks.private_draws import private_draws
from ee_train.learning.agent import Agent, checked_observations

# A .zip does not name its algorithm. A2C's and TRPO's policies act as PPO's does, and DDPG's as TD3's.
_ALGORITHM_BY_POLICY = {
    "RecurrentActorCriticPolicy": "sb3_contrib.RecurrentPPO",
    "TQCPolicy": "sb3_contrib.TQC",
    "QRDQNPolicy": "sb3_contrib.QRDQN",
    "ActorCriticPolicy": "stable_baselines3.PPO",
    "SACPolicy": "stable_baselines3.SAC",
    "TD3Policy": "stable_baselines3.TD3",
    "DQNPolicy": "stable_baselines3.DQN",
}
_CHECKPOINT = re.compile(r"(?P<prefix>.+)_(?P<steps>\d+_steps)")


class SavedModel(Agent):
    """A model from a .zip, with its normalizer. Scoring reads the same attributes of it as of a live model."""

    ships_with_ee_gym = False

    def __init__(self, model: Any, normalizer: VecNormalize | None, scoring_cautions: tuple[str, ...]) -> None:
        super().__init__(model.policy, None, scoring_cautions)
        self.observation_space, self.action_space = model.observation_space, model.action_space
        self._normalizer = normalizer
        self._normalizes = normalizer is not None and same_space(model.observation_space, normalizer.observation_space)
        if normalizer is None:
            signs = ("_last_obs", "_last_original_obs", "replay_buffer")
            vars(self).update({name: value for name, value in vars(model).items() if name in signs})

    def get_vec_normalize_env(self) -> VecNormalize | None:
        """Return the normalizer if it belongs inside a wrapper, where `predict` cannot apply it."""
        return None if self._normalizes else self._normalizer

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """Return the mean actions for raw observations, and a recurrent model's next state."""
        if len(self.observation_space.shape or ()) == 1:
            observation = checked_observations(observation, self.observation_space.shape)
        if self._normalizer is not None and self._normalizes:
            observation = self._normalizer.normalize_obs(observation)
        return self.network.predict(observation, state, episode_start, deterministic=True)


def load_saved_model(path: Path, task: Task, wrapper: Any, normalizer: str | os.PathLike[str] | None) -> SavedModel:
    """Load a .zip, or the final model of an RL Zoo folder. Refuse one that does not fit `task` behind `wrapper`."""
    path = (zoo_model_in(path) or path) if path.is_dir() else path
    model, zoo = _read_model(path), _zoo_settings_beside(path)
    ran_without = model._last_obs is not None and model._last_original_obs is None
    if normalizer is not None and ran_without:
        raise InputError(f"{path} was not trained behind VecNormalize: leave the normalizer out.")
    found = normalizer or (None if ran_without else _normalizer_beside(path, zoo))
    cautions = []
    if zoo and not zoo_model_in(zoo.parent):
        cautions.append(f"The run in {zoo.parent} is unfinished: it has no final model.")
    if zoo and wrapper is None and b"env_wrapper" in _bytes_or_nothing(zoo / "config.yml"):
        cautions.append(
            f"{zoo / 'config.yml'} names wrappers, and the model is scored without. Pass them with --wrapper."
        )
    saved = SavedModel(model, _read_normalizer(Path(found)) if found else None, tuple(cautions))
    try:
        player = Player(saved, task, wrapper)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from error
    for caution in player.cautions:
        warnings.warn(caution, stacklevel=3)
    return saved


def _zoo_settings_beside(model: Path) -> Path | None:
    if model.with_suffix("").is_dir():
        return model.with_suffix("")
    runs = [path.parent for path in model.parent.glob("*/args.yml")]  # the final model may not be there yet
    runs = runs or [final.with_suffix("") for final in [zoo_model_in(model.parent)] if final]
    is_of_the_run = model.stem == "best_model" or _CHECKPOINT.fullmatch(model.stem)
    return runs[0] if len(runs) == 1 and is_of_the_run else None


def _normalizer_beside(model: Path, zoo: Path | None) -> Path | None:
    """Look where SB3's `CheckpointCallback` saves one, and then where RL Zoo does."""
    places = [zoo / "vecnormalize.pkl"] if zoo else []
    if checkpoint := _CHECKPOINT.fullmatch(model.stem):
        places.insert(0, model.with_name("{prefix}_vecnormalize_{steps}.pkl".format(**checkpoint.groupdict())))
    return next((place for place in places if place.is_file()), None)


def _bytes_or_nothing(path: Path) -> bytes:
    return path.read_bytes() if path.is_file() else b""


def _read_model(path: Path) -> Any:
    if not zipfile.is_zipfile(path):
        raise InputError(f"{path} is neither a run folder nor a whole Stable-Baselines3 .zip file.")
    try:
        with warnings.catch_warnings():  # SB3 would go on without them, and build another network
            warnings.filterwarnings("error", "Could not deserialize object policy_kwargs")
            data: Any = load_from_zip_file(path, device="cpu")[0]
        if not data or "policy_class" not in data:
            raise ValueError("it holds no policy")
        kinds = [kind.__name__ for kind in data["policy_class"].__mro__ if kind.__name__ in _ALGORITHM_BY_POLICY]
        if not kinds:
            raise ValueError(f"its {data['policy_class'].__name__} is not known; give the model as module:attribute")
        library, name = _ALGORITHM_BY_POLICY[kinds[0]].split(".")
        # No seed, or SB3 would reseed the caller's generators; no replay buffer, which takes gigabytes.
        unused = {"seed": None, "buffer_size": 1}
        algorithm = getattr(importlib.import_module(library), name)
        with private_draws():
            return algorithm.load(path, device="cpu", custom_objects=unused)
    except Exception as error:  # unpickling can raise anything
        raise InputError(f"Cannot load {path} as a Stable-Baselines3 model: {error}") from error


def _read_normalizer(path: Path) -> VecNormalize:
    try:
        normalizer = pickle.loads(path.read_bytes())
    except Exception as error:
        raise InputError(f"Cannot load {path} as a saved VecNormalize: {type(error).__name__}: {error}") from error
    if not isinstance(normalizer, VecNormalize):
        raise InputError(f"{path} holds a {type(normalizer).__name__}, not what VecNormalize.save writes.")
    return normalizer
