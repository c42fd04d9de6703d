"""The one way this project compiles a hot loop."""

import contextlib
import json
import os
import types
from collections.abc import Callable
from typing import Any, TypeVar, overload

import numba

from ee_gym.compiling.digest import digest
from ee_gym.compiling.references import by_reference

__all__ = ["by_reference", "compiled", "inner_kernel", "lean_kernel"]

# `kernel.py` reaches into Numba's compiler, so it serves the versions that it was tested with. Others compile
# the same kernels in Numba's own, slower way, as any version does with EE_GYM_PLAIN_NUMBA=1.
KNOWN_NUMBA = (0, 62) <= numba.version_info.short <= (0, 68) and os.environ.get("EE_GYM_PLAIN_NUMBA") != "1"

Function = TypeVar("Function", bound=Callable[..., Any])


class _Decorator:
    """Compiles a function, as `@name` or, with more options for `numba.njit`, as `@name(option=...)`.

    The option `shared=True` suits a long kernel of one signature that several others call: processes share its
    translation.
    """

    def __init__(self, **options: Any) -> None:
        self._options = options

    @overload
    def __call__(self, function: Function) -> Function: ...
    @overload
    def __call__(self, **options: Any) -> "_Decorator": ...
    def __call__(self, function: Any = None, **options: Any) -> Any:
        options = self._options | options
        return _Decorator(**options) if function is None else _compile(function, **options)


# No GIL, IEEE arithmetic, and cached on disk where a folder is writable.
compiled = _Decorator()
# For a kernel that allocates nothing. Without reference counts it compiles and runs faster.
lean_kernel = compiled(_nrt=False)
# For a lean kernel of a solver that only kernels call. Its sums may be reordered, so the simulator has none.
inner_kernel = lean_kernel(no_cpython_wrapper=True, fastmath={"reassoc", "contract"})
compiled_with = compiled  # its released name


def _compile(function: Any, *, shared: bool = False, **options: Any) -> Any:
    # Cache files are named after the function, so the name carries the digest.
    copy: Any = types.FunctionType(
        function.__code__, function.__globals__, function.__name__, function.__defaults__, function.__closure__
    )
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
