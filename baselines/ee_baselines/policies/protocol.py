"""What counts as a policy."""

import inspect
from collections.abc import Callable
from typing import Any, Protocol

from ee_gym.errors import InputError

_OPTIONAL_MEMBERS = ("reseed", "warm_up", "reset", "power_levels")


class Policy(Protocol):
    """Maps a batch of observations to actions, with the signature of Stable-Baselines3.

    Before each group of episodes, scoring calls these if they exist, on a callable object too: `reseed(seeds)`, with
    one seed an episode; `warm_up(observations)`, with the rows of one whole episode, off the clock; and `reset()`.
    """

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Any, Any]:
        """Return (actions, state)."""


class PolicyError(InputError):
    """A policy raised, or returned something that is not an action."""


class _FunctionPolicy:
    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function
        vars(self).update({name: getattr(function, name) for name in _OPTIONAL_MEMBERS if hasattr(function, name)})

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Any, Any]:
        return self.function(observation), state


def as_policy(candidate: Any) -> Policy:
    """Return an object with `predict` as it is, and wrap a function from observations to actions."""
    if inspect.isclass(candidate):
        raise InputError(f"The policy is the class {candidate.__name__}; pass an instance of it.")
    if callable(getattr(candidate, "predict", None)):
        return candidate
    if callable(candidate):
        return _FunctionPolicy(candidate)
    raise InputError(
        "A policy is a built-in name, an object with a predict method, or a function from observations to actions; "
        f"got {type(candidate).__name__}."
    )
