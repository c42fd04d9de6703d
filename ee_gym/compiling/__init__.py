"""The one way this project compiles a hot loop."""

import contextlib
import functools
import json
import os
import types
from collections.abc import Callable
from typing import Any, TypeVar

import numba

from ee_gym.compiling.digest import digest
from ee_gym.compiling.references import by_reference

__all__ = ["by_reference", "compiled", "compiled_with"]

# `kernel.py` reaches into Numba's compiler, so it serves the versions that it was tested with. Others compile
# the same kernels in Numba's own, slower way, as any version does with EE_GYM_PLAIN_NUMBA=1.
KNOWN_NUMBA = (0, 62) <= numba.version_info.short <= (0, 68) and os.environ.get("EE_GYM_PLAIN_NUMBA") != "1"

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile with Numba: no GIL, IEEE arithmetic, cached on disk where a folder is writable."""
    return _compile(function)


def compiled_with(**options: Any) -> Callable[[Function], Function]:
    """Like `compiled`, with more options for `numba.njit`, such as `fastmath` or `inline`.

    `shared=True` suits a long kernel of one signature that several others call: processes share its translation.
    """
    return functools.partial(_compile, **options)


def _compile(function: Any, *, shared: bool = False, **options: Any) -> Any:
    # Cache files are named after the function, so the name carries the digest.
    copy: Any = types.FunctionType(function.__code__, function.__globals__, function.__name__, function.__defaults__)
    copy.__doc__ = function.__doc__
    settings = json.dumps([KNOWN_NUMBA, options], sort_keys=True, default=sorted)  # a set has no fixed order
    copy.__qualname__ = f"{function.__qualname__}_{digest(function, settings)}"
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return copy
    if KNOWN_NUMBA:
        from ee_gym.compiling.kernel import Kernel

        kernel = Kernel(copy, {}, options)
    else:
        kernel = numba.njit(**options)(copy)
    with contextlib.suppress(RuntimeError):  # no writable cache folder: compile in each process instead
        kernel.enable_caching()
        if shared and KNOWN_NUMBA:
            kernel.cache_part()
    return kernel
