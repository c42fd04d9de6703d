"""The one way this project compiles a hot loop."""

import contextlib
import functools
import hashlib
import inspect
import json
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from ee_gym.compiling.references import by_reference

__all__ = ["by_reference", "compiled", "compiled_with"]

# `kernel.py` reaches into Numba's compiler, so it serves the versions that it was tested with. Others compile
# the same kernels in Numba's own, slower way.
KNOWN_NUMBA = (0, 62) <= numba.version_info.short <= (0, 68)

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
    # Numba's cache notices edits to a function's own file only, and would keep a stale copy of what it
    # calls. Cache files are named after the function, so the name carries a digest of the callees' files.
    copy: Any = types.FunctionType(function.__code__, function.__globals__, function.__name__, function.__defaults__)
    copy.__doc__ = function.__doc__
    settings = json.dumps(options, sort_keys=True, default=sorted)  # a set's order differs between processes
    copy.__qualname__ = f"{function.__qualname__}_{_digest(function.__module__, settings)}"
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


@functools.cache
def _digest(module_name: str, options: str) -> str:
    sources = b"".join(_source(name) for name in sorted(_compiled_modules(module_name, set())))
    return hashlib.sha256(_own_source() + sources + options.encode()).hexdigest()[:8]


@functools.cache
def _own_source() -> bytes:
    return b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))


@functools.cache
def _source(module_name: str) -> bytes:
    path = Path(getattr(sys.modules[module_name], "__file__", None) or "")
    return path.read_bytes() if path.is_file() else b""


def _compiled_modules(module_name: str, found: set[str]) -> set[str]:
    """Collect the modules whose compiled functions `module_name` imports, directly or not."""
    found.add(module_name)
    for value in list(vars(sys.modules[module_name]).values()):
        if isinstance(value, numba.core.dispatcher.Dispatcher):
            name = cast(Any, value).py_func.__module__
        elif inspect.ismodule(value) and value.__name__ == "ee_gym.formulas":
            name = value.__name__
        else:
            continue
        if name not in found:
            _compiled_modules(name, found)
    return found
