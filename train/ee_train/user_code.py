"""Importing a user's `module:attribute`, and knowing which files it came from."""

import functools
import importlib
import os
import site
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ee_gym.errors import InputError, unknown_name
from ee_train.store import package_folders

_CACHE_SUFFIXES = {".pyc", ".nbi", ".nbc"}
_named_packages: set[str] = set()  # the user's wherever they are installed
_user_modules: set[str] = set()
_watchers: list[set[str]] = []


class UserCodeError(InputError):
    """The user's code was found, and raised."""


def cause_of(error: BaseException) -> str:
    """Describe an exception in one line. In place of a traceback, it names the user's line that raised."""
    text, place = " ".join(str(error).split()), place_in_user_code(error)
    if not isinstance(error, InputError):
        text = f"{type(error).__name__}: {text}".removesuffix(": ")
    return f"{text} ({place})" if place and place not in text else text


def place_in_user_code(error: BaseException) -> str | None:
    """Return the last line outside libraries that an exception, or else its cause, passed through."""
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        path = Path(frame.f_code.co_filename).resolve()
        if path.is_file() and not _in_library(path):
            return f"{path.name}, line {line}"
    return place_in_user_code(error.__cause__) if error.__cause__ else None


@contextmanager
def blaming_user_code() -> Iterator[None]:
    """Report what the user's code raises as bad input. A fault of ee-gym's own keeps its traceback."""
    try:
        yield
    except (Exception, SystemExit) as error:
        if not place_in_user_code(error):
            raise
        raise UserCodeError(cause_of(error)) from None


def import_attribute(text: str) -> Any:
    """Return the object named by `module:attribute` or `path/to/file.py:attribute`. The current folder is searched."""
    module_name, _, attribute = text.rpartition(":")
    folder = Path.cwd()
    if module_name.endswith(".py"):
        if not Path(module_name).is_file():
            raise InputError(f"{text}: there is no file {module_name}.")
        folder, module_name = Path(module_name).resolve().parent, Path(module_name).stem
    if not module_name or module_name.startswith(".") or not attribute:
        raise InputError(f"{text!r} must have the form module:attribute, such as my_policy:act.")
    found = _import_module(module_name, folder)
    for name in attribute.split("."):
        if not hasattr(found, name):
            raise unknown_name(f"attribute of {module_name}", name, (n for n in dir(found) if not n.startswith("_")))
        found = getattr(found, name)
    return found


def _import_module(name: str, folder: Path) -> Any:
    if str(folder) in sys.path:
        sys.path.remove(str(folder))
    sys.path.insert(0, str(folder))  # it stays, since the user's code may import its neighbours later
    importlib.invalidate_caches()
    package = name.partition(".")[0]
    if package not in sys.modules and package not in sys.stdlib_module_names:
        _named_packages.add(package)
    try:
        with watching():
            module = importlib.import_module(name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            nearby = [path.stem for path in folder.glob("*.py")]
            where = " Modules are looked for in the current folder and among the installed packages."
            raise InputError(f"{unknown_name('module', name, nearby)}{where}") from error
        raise UserCodeError(f"Importing {name} raised {cause_of(error)}") from error
    own_file, loaded = folder / f"{name}.py", getattr(module, "__file__", None)
    if own_file.is_file() and not (loaded and own_file.samefile(loaded)):
        raise InputError(f"{own_file.name} has the name of another module, which is already loaded. Rename the file.")
    return module


@contextmanager
def watching() -> Iterator[set[Path]]:
    """Yield a set that, after the block, holds the user's modules and the files outside libraries that it read."""
    _install_hook()
    before, opened, files = set(sys.modules), set[str](), set[Path]()
    _watchers.append(opened)
    try:
        yield files
    finally:
        _watchers.pop()
        for name in set(sys.modules) - before:
            source = _source_of(name)
            if source and (name.partition(".")[0] in _named_packages or not _in_library(source)):
                _user_modules.add(name)
        files.update(source for name in _user_modules if (source := _source_of(name)))
        read = (Path(name).resolve() for name in opened)
        files.update(p for p in read if p.suffix not in _CACHE_SUFFIXES and not _in_library(p) and p.is_file())


def forget_user_modules() -> None:
    """Have the next import read the user's modules afresh. A worker may outlive an edit to them."""
    while _user_modules:
        sys.modules.pop(_user_modules.pop(), None)


def _source_of(module_name: str) -> Path | None:
    file = getattr(sys.modules.get(module_name), "__dict__", {}).get("__file__")
    return Path(file).resolve() if isinstance(file, str) and file.endswith(".py") and os.path.isfile(file) else None


def _in_library(path: Path) -> bool:
    return any(path.is_relative_to(folder) for folder in _library_folders())


@functools.cache
def _library_folders() -> list[Path]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    # Clusters often provide libraries through PYTHONPATH. Taken for the user's code, they would be imported twice.
    folders += [folder for folder in sys.path if any(Path(folder).glob("*.dist-info"))]
    return [*package_folders(), *(Path(folder).resolve() for folder in [*folders, "/proc", "/sys", "/dev", "/etc"])]


@functools.cache
def _install_hook() -> None:
    def on_event(event: str, arguments: tuple[Any, ...]) -> None:
        if _watchers and event == "open" and not isinstance(arguments[0], int) and not arguments[2] & os.O_WRONLY:
            for opened in _watchers:
                opened.add(os.path.abspath(os.fsdecode(arguments[0])))

    sys.addaudithook(on_event)
