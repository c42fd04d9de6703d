"""The optional installs, and the error that names a missing one. Nothing here imports them."""

import importlib.util
import sys

from ee_gym.errors import InputError

# {extra: (its modules, its name in messages)}
_EXTRAS = {
    "train": (("torch", "stable_baselines3", "safetensors"), "PyTorch and Stable-Baselines3"),
    "torchrl": (("torch", "torchrl"), "TorchRL"),
    "marl": (("torch", "benchmarl"), "BenchMARL"),
}


class MissingExtraError(InputError, ModuleNotFoundError):
    """An optional library is not installed."""


def installed(extra: str) -> bool:
    """Whether the libraries for `train`, `torchrl` or `marl` are there."""
    return all(importlib.util.find_spec(name) for name in _EXTRAS[extra][0])


def how_to_install(extra: str) -> str:
    """Return the advice, as the end of a sentence."""
    if extra == "marl" and sys.version_info >= (3, 14):
        return "it cannot be installed on Python 3.14, so use Python 3.11 to 3.13"
    return f'run pip install ".[{extra}]" in the ee-gym checkout'


def require(extra: str, what: str) -> None:
    """Raise unless `installed`. `what` is the subject of the message."""
    if not installed(extra):
        raise MissingExtraError(f"{what} needs {_EXTRAS[extra][1]}: {how_to_install(extra)}.")
