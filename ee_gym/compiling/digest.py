"""A digest of all that Numba builds into a kernel.

Numba's cache notices edits to a function's own file only. It would keep a stale copy of a kernel that it calls, or of
a constant that it imports.
"""

import functools
import hashlib
import inspect
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numba.extending import is_jitted


def digest(function: Any, settings: str) -> str:
    """Cover the function's file, the compiler's settings, and what each name in that file stands for so far."""
    source = _source(function.__module__)
    names = _names_in(source) | set(function.__code__.co_names)
    parts = [_compiler_source(), source, settings.encode(), *_named(function.__globals__, names, with_modules=True)]
    parts += map(_content, inspect.getclosurevars(function).nonlocals.values() if function.__closure__ else ())
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:8]


def _named(scope: dict[str, Any], names: set[str], *, with_modules: bool = False) -> Iterator[bytes]:
    for name in sorted(names & scope.keys()):
        if with_modules and inspect.ismodule(scope[name]):
            yield from _named(vars(scope[name]), names)
        elif content := _content(scope[name]):
            yield name.encode() + content


def _content(value: Any) -> bytes:
    """Nothing for a value that a kernel cannot use."""
    if is_jitted(value):  # the name of one of our kernels holds its own digest
        return value.py_func.__qualname__.encode() + _content(value.py_func)
    if inspect.isfunction(value):
        return _source_digest(value.__module__)
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return f"{value.dtype}{value.shape}".encode() + value.tobytes()
    if isinstance(value, tuple):
        return _content(type(value)) + b",".join(map(_content, value))
    if isinstance(value, type) and issubclass(value, tuple):
        return repr((getattr(value, "_fields", ()), getattr(value, "_field_defaults", {}))).encode()
    return repr(value).encode() if isinstance(value, int | float | complex | str | bytes) else b""


@functools.cache
def _names_in(source: bytes) -> set[str]:
    return set(re.findall(r"\b(?!__)\w+", source.decode(errors="replace")))


@functools.cache
def _compiler_source() -> bytes:
    return b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))


@functools.cache
def _source_digest(module_name: str) -> bytes:
    return hashlib.sha256(_source(module_name)).digest()


@functools.cache
def _source(module_name: str) -> bytes:
    path = Path(getattr(sys.modules.get(module_name), "__file__", None) or "")
    return path.read_bytes() if path.is_file() else b""
