"""Building networks without drawing from PyTorch's global generator."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch.overrides import TorchFunctionMode

# The functions of `torch.nn.init` pass on a `generator` keyword. These take one too, but their callers leave it out.
_DRAWING = {torch.rand, torch.randn, torch.randint, torch.randperm, torch.normal, torch.bernoulli, torch.multinomial}
_DRAWING |= {getattr(torch.Tensor, name) for name in ("uniform_", "normal_", "bernoulli_", "random_", "exponential_")}


@contextlib.contextmanager
def private_draws() -> Iterator[None]:
    """Build on the CPU, with a generator for this thread alone. `fork_rng` would rewind other threads' draws too."""
    with torch.device("cpu"), _OwnGenerator():
        yield


class _OwnGenerator(TorchFunctionMode):
    def __init__(self) -> None:
        super().__init__()
        self._generator = torch.Generator()

    def __torch_function__(self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if (func in _DRAWING or "generator" in kwargs) and kwargs.get("generator") is None:
            kwargs = kwargs | {"generator": self._generator}
        return func(*args, **kwargs)
