"""Training with Stable-Baselines3. Names load on first use, as they need the `train` extra."""

import importlib
from typing import TYPE_CHECKING, Any

from ee_train.extras import require

if TYPE_CHECKING:
    from ee_train.frameworks.loading import load_agent as load_agent
    from ee_train.learning.objective import TorchNetwork as TorchNetwork
    from ee_train.learning.training import train as train
    from ee_train.learning.vec_env import TaskVecEnv as TaskVecEnv

_MODULE_BY_NAME = {
    "TaskVecEnv": "learning.vec_env",
    "TorchNetwork": "learning.objective",
    "load_agent": "frameworks.loading",
    "train": "learning.training",
}
__all__ = ["TaskVecEnv", "TorchNetwork", "load_agent", "train"]


def __getattr__(name: str) -> Any:
    if name not in _MODULE_BY_NAME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        return getattr(importlib.import_module(f"ee_train.{_MODULE_BY_NAME[name]}"), name)
    except ModuleNotFoundError:
        require("train", f"{__name__}.{name}")
        raise
