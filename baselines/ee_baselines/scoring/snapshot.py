"""Putting a policy's memory and random generators back as they were, without its help."""

import abc
import contextlib
import copy
import functools
import random
import sys
import types
from collections import OrderedDict, defaultdict, deque
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from gymnasium import Space

_MAX_OBJECTS = 2_000
_MAX_ARRAY_BYTES = 2**23
_CONTAINERS = (dict, defaultdict, OrderedDict, set, list, deque)
_LIBRARIES = {*sys.stdlib_module_names, "ee_gym", "ee_baselines", "ee_train"} - {"__main__"}


class Snapshot:
    """The global generators of Python, NumPy and PyTorch, and what the user's code can reach from `roots`.

    It follows attributes, containers, closures and the globals that a function names. It does not look inside
    libraries, nor at very large arrays, so it may miss state: whoever uses it must not rely on it alone.
    """

    def __init__(self, *roots: object) -> None:
        self._memory: list[Callable[[], object]] = []
        self._generators: list[Callable[[], object]] = []
        self._keep_generator(random.setstate, random.getstate())
        self._keep_generator(np.random.set_state, np.random.get_state())  # noqa: NPY002
        self._torch = sys.modules.get("torch")
        if self._torch:
            self._keep_generator(self._torch.set_rng_state, self._torch.get_rng_state())
        waiting, seen = deque(roots), dict[int, object]()
        while waiting and len(seen) < _MAX_OBJECTS:
            if id(item := waiting.popleft()) not in seen:
                seen[id(item)] = item
                waiting.extend(self._save(item, is_root=len(seen) <= len(roots)))

    def restore(self, *, memory: bool = True, generators: bool = True) -> None:
        """Put back, in place, the random generators and all else. This may be done many times."""
        for undo in self._memory * memory + self._generators * generators:
            undo()

    def _keep(self, function: Callable[..., object], *arguments: object) -> None:
        self._memory.append(functools.partial(function, *arguments))

    def _keep_generator(self, function: Callable[..., object], *arguments: object) -> None:
        self._generators.append(functools.partial(function, *arguments))

    def _save(self, item: Any, *, is_root: bool) -> Iterable[object]:
        """Remember what can change in one object, and return the objects that it holds."""
        kind = type(item)
        if kind is np.random.Generator:
            self._keep_generator(setattr, item.bit_generator, "state", item.bit_generator.state)
        elif kind is np.random.RandomState or (self._torch and kind is self._torch.Generator):
            self._keep_generator(item.set_state, item.get_state())
        elif kind is random.Random:
            self._keep_generator(item.setstate, item.getstate())
        elif kind is np.ndarray:
            if item.flags.writeable and item.nbytes <= _MAX_ARRAY_BYTES:
                self._keep(np.copyto, item, item.copy())
        elif self._torch and kind is self._torch.Tensor:  # not its subclass Parameter: weights stay as they are
            is_plain = item.layout == self._torch.strided and not item.is_inference()
            if is_plain and item.is_contiguous() and item.nbytes <= _MAX_ARRAY_BYTES:
                self._keep(item.data.copy_, item.data.clone())
        elif isinstance(item, Space):
            return (item.np_random,)
        elif kind in _CONTAINERS:
            self._keep(_refill, item, copy.copy(item))
            return item.values() if isinstance(item, dict) else item
        elif kind is tuple:
            return item
        elif kind is types.MethodType:
            return item.__self__, item.__func__
        elif kind is functools.partial:
            return item.func, item.args, item.keywords
        elif kind is types.FunctionType:
            return self._save_function(item) if _is_users(item.__module__) else ()
        elif isinstance(item, type):
            return self._save_class(item) if _is_users(item.__module__) else ()
        elif is_root or kind is types.SimpleNamespace or _is_users(kind.__module__):
            return getattr(item, "__dict__", None), kind, *self._save_slots(item)
        return ()

    def _save_slots(self, item: object) -> Iterable[object]:
        for kind in type(item).__mro__:
            for member in vars(kind).values() if "__slots__" in vars(kind) else ():
                if isinstance(member, types.MemberDescriptorType):
                    try:
                        self._keep(member.__set__, item, value := member.__get__(item))
                        yield value
                    except AttributeError:
                        self._keep(_unset, member, item)

    def _save_class(self, kind: type) -> Iterable[object]:
        for name, value in vars(kind).items():
            if not name.startswith("__") and not hasattr(value, "__get__") and type(kind) in (type, abc.ABCMeta):
                self._keep(setattr, kind, name, value)
        return [*vars(kind).values(), *kind.__bases__]

    def _save_function(self, function: types.FunctionType) -> Iterable[object]:
        scope = function.__globals__
        named = {name: scope[name] for name in function.__code__.co_names if name in scope}
        self._keep(scope.update, named)
        held = [*named.values(), function.__defaults__, vars(function)]
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # an empty cell
                self._keep(setattr, cell, "cell_contents", cell.cell_contents)
                held.append(cell.cell_contents)
        return held


def _refill(container: Any, content: Any) -> None:
    container.clear()
    (container.extend if isinstance(container, list | deque) else container.update)(content)


def _unset(slot: types.MemberDescriptorType, item: object) -> None:
    with contextlib.suppress(AttributeError):
        slot.__delete__(item)


def _is_users(module_name: str | None) -> bool:
    file = getattr(sys.modules.get(module_name or ""), "__file__", None) or ""
    return (module_name or "").partition(".")[0] not in _LIBRARIES and "-packages" not in file
