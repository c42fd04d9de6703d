"""What a trained model tells of its training, and whether that fits how it is about to be scored.

Stable-Baselines3's objects are recognized by their attributes, since this package does not depend on it.
"""

from collections.abc import Iterator
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete, Space

from ee_baselines.policies.protocol import PolicyError
from ee_baselines.scoring.wrapped import layers_of

_HARMLESS_VEC_WRAPPERS = {"VecNormalize", "VecMonitor", "VecCheckNan", "VecVideoRecorder", "VecFrameStack"}
_CHANGING_WRAPPERS = (gymnasium.ObservationWrapper, gymnasium.ActionWrapper)
_HOW_TO_WRAP = "wrapper= (--wrapper on the command line), a function that wraps one Gymnasium environment"


class MisfitError(PolicyError):
    """A model was trained on other observations or actions than it would be scored on."""


def levels_of(space: object) -> int | None:
    """Return n if every entry of an action is one of the same n choices."""
    sizes = [space.n] if isinstance(space, Discrete) else space.nvec.ravel() if isinstance(space, MultiDiscrete) else []
    return int(sizes[0]) if len(set(sizes)) == 1 else None


def same_space(own: Any, given: Space[Any]) -> bool:
    """Whether a model's space is `given`. A policy that names none fits any."""
    if not isinstance(own, Space) or own == given:
        return True
    # SB3's VecFrameStack gives each entry of a flat stack another entry's bounds.
    if isinstance(own, Box) and isinstance(given, Box) and own.shape == given.shape and len(own.shape) == 1:
        own_bounds, bounds = np.array([own.low, own.high]), np.array([given.low, given.high])
        depths = (depth for depth in range(2, own.shape[0]) if own.shape[0] % depth == 0)
        return any(np.array_equal(np.tile(own_bounds[:, ::depth], depth), bounds) for depth in depths)
    return False


def check_spaces(model: object, env: gymnasium.Env[Any, Any], task_name: str, rows_an_episode: int) -> None:
    """Refuse a model whose spaces, with their bounds, are not those of `env`."""
    wrapped = isinstance(env, gymnasium.Wrapper)
    where = f"{task_name} behind this wrapper" if wrapped else task_name
    advice = (
        "The wrapper must be the one that it was trained behind, and the task the same."
        if wrapped
        else f"If it was trained on this task behind wrappers, pass them as {_HOW_TO_WRAP}."
    )
    for kind in ("observation", "action"):
        own, given = getattr(model, f"{kind}_space", None), getattr(env, f"{kind}_space")
        if not same_space(own, given):
            batch = f" ({kind}s of shape {(rows_an_episode, *given.shape)} an episode)" if given.shape else ""
            raise MisfitError(
                f"The model has the {kind} space {_brief(own)}, but {where} needs {_brief(given)}"
                f"{_difference(own, given) or batch}. {advice}"
            )


def _difference(own: Any, given: Any) -> str:
    """Name what tells apart two boxes of one shape, which may look alike in brief."""
    if not (isinstance(own, Box) and isinstance(given, Box) and own.shape == given.shape):
        return ""
    differs = ~(np.isclose(own.low, given.low) & np.isclose(own.high, given.high))
    if not differs.any():
        return f": its numbers are {own.dtype}, not {given.dtype}"
    place = np.unravel_index(differs.argmax(), differs.shape)
    theirs, ours = (f"from {space.low[place]:.6g} to {space.high[place]:.6g}" for space in (own, given))
    return (
        f": the bounds of {differs.sum()} of its {differs.size} entries differ. Entry {', '.join(map(str, place))} "
        f"runs {theirs} for the model, and here {ours}. Bounds follow the scenario, its power range and its traffic"
    )


def _brief(space: Any) -> str:
    if isinstance(space, Box):
        return f"Box({space.low.min():g}, {space.high.max():g}, {space.shape}, {space.dtype})"
    return " ".join(str(space).split())[:200]


def wrapper_cautions(model: Any, env: gymnasium.Env[Any, Any]) -> Iterator[str]:
    """Name the wrappers of a live model's own environment that scoring in `env` would leave out."""
    used = list(layers_of(env))
    if any(isinstance(each, gymnasium.wrappers.NormalizeObservation) and each.update_running_mean for each in used):
        yield (
            "NormalizeObservation has no statistics, and starts anew in each episode. Let the wrapper set its obs_rms "
            "to those of training."
        )
    missing, venv = [], model.get_env() if callable(getattr(model, "get_env", None)) else None
    while "venv" in getattr(venv, "__dict__", ()):
        if not ({kind.__name__ for kind in type(venv).__mro__} & _HARMLESS_VEC_WRAPPERS):
            missing.append(type(venv).__name__)
        venv = vars(venv)["venv"]
    for own in getattr(venv, "envs", [])[:1]:
        missing += [type(layer).__name__ for layer in layers_of(own) if isinstance(layer, _CHANGING_WRAPPERS)]
    if missing and not used:
        yield f"The model's environment has {', '.join(missing)}, and it is scored without. Pass {_HOW_TO_WRAP}."
