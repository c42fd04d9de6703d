"""Stable-Baselines3's `VecNormalize`: the one that a model holds, and the signs of one that it has lost."""

from typing import Any

import numpy as np

from ee_baselines.tasks import Task
from ee_gym.formulas import Array

LOST_NORMALIZER = (
    "The model was trained behind VecNormalize, and is scored without its statistics. Unless only rewards were "
    "normalized, the score is wrong. Name the saved file with --normalizer or load_agent(..., normalizer=), or load "
    "the model with env=VecNormalize.load(...)."
)
_MAYBE_LOST = (
    "The model was given a new environment, which erased the sign of whether it was trained behind VecNormalize. If it "
    "was, the score is wrong. To settle that, load it without env=, or with env=VecNormalize.load(...)."
)
_FRESH_NORMALIZER = (
    "The model's VecNormalize has seen far fewer steps than the model, so its statistics are not those of training. "
    "Load the saved ones, with VecNormalize.load(...) or --normalizer."
)
_SAMPLE_COPIES, _SAMPLE_SLOTS = 16, 20
_CHANCE_MATCHES = 1e-3  # the share of two arrays' entries that may be equal by chance
_LEAST_SPREAD = 0.05  # of a feature, in units of its code
_SURE_BREACHES = 20


def normalizer_of(model: Any) -> Any:
    """Return the `VecNormalize` that a model holds, or None."""
    getter = getattr(model, "get_vec_normalize_env", None)
    return getter() if callable(getter) else None


def normalizer_cautions(model: Any, task: Task) -> tuple[str, ...]:
    """Warn if a model shows that it was trained behind other statistics than it has now.

    It keeps its last observation until it gets a new environment, and behind `VecNormalize` a raw one too. But an
    off-policy algorithm keeps a raw one in any case, so there the sign is that the last one has been standardized.
    """
    if (normalizer := normalizer_of(model)) is not None:
        return (_FRESH_NORMALIZER,) * _is_fresh(normalizer, getattr(model, "num_timesteps", 0))
    last, raw = getattr(model, "_last_obs", None), getattr(model, "_last_original_obs", None)
    if raw is None:
        return ()
    if not hasattr(model, "replay_buffer"):
        return (LOST_NORMALIZER,)
    return (_MAYBE_LOST,) if last is None else (LOST_NORMALIZER,) * _was_standardized(last, raw, task)


def _is_fresh(normalizer: Any, n_steps: int) -> bool:
    """Whether its statistics cannot be those of so many steps. One that was frozen on purpose may have seen few."""
    if not (n_steps and normalizer.norm_obs):
        return False
    statistics = normalizer.obs_rms
    seen = min(each.count for each in statistics.values()) if isinstance(statistics, dict) else statistics.count
    return bool(seen < 1 or (normalizer.training and seen < n_steps / 100))


def _was_standardized(last: Any, raw: Any, task: Task) -> bool:
    """In doubt the answer is yes."""
    if isinstance(last, dict):
        last, raw = (np.concatenate([np.ravel(part) for part in parts.values()]) for parts in (last, raw))
    if last.shape == raw.shape and np.mean((last == raw) & (raw != 0)) > _CHANCE_MATCHES:
        return False  # a feature that holds still reads the same in both
    space: Any = task.interface.spaces(task.control == "central")[0]
    if last.size % space.shape[0]:  # a wrapper made other features, of which nothing is known
        return True
    rows = last.reshape(-1, space.shape[0])
    return _looks_standardized(rows[rows.any(axis=-1)], _raw_sample(task), space)  # zeros pad a stack of frames


def _looks_standardized(rows: Array, sample: Array, space: Any) -> bool:
    def breaches(values: Array) -> Array:
        return ((values < space.low) | (values > space.high)).sum(axis=-1)

    mean, spread = sample.mean(axis=0), np.maximum(sample.std(axis=0), _LEAST_SPREAD)
    constant = np.ptp(sample, axis=0) == 0  # standardized, it becomes 0
    if breaches(rows).any() or (np.abs(rows) < np.abs(mean) / 2)[:, constant].any():
        return True
    if breaches((rows - mean) / spread).sum() >= _SURE_BREACHES:  # standardized, they would have left their bounds
        return False
    return _log_density(rows, 0.0, np.where(constant, _LEAST_SPREAD, 1.0)) > _log_density(rows, mean, spread)


def _log_density(rows: Array, mean: Array | float, spread: Array) -> float:
    """Of Cauchy laws, whose tails keep one odd feature from deciding."""
    return -float((np.log1p(((rows - mean) / spread) ** 2) + np.log(spread)).sum())


def _raw_sample(task: Task) -> Array:
    """The observations of a few episodes under random powers."""
    simulator, observations = task.simulator(_SAMPLE_COPIES, power_levels=None), []
    simulator.reset(list(range(_SAMPLE_COPIES)))
    shape = (min(_SAMPLE_SLOTS, simulator.episode_length), _SAMPLE_COPIES, *simulator.interface.action_space.shape)
    for actions in np.random.default_rng(0).uniform(-1, 1, shape):
        observations.append(simulator.observe() if task.control == "central" else simulator.observe_agents())
        simulator.step(actions)
    return np.array(observations, dtype=np.float64).reshape(-1, observations[0].shape[-1])
