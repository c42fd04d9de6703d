"""Importing a user's `module:attribute`."""

import importlib
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from ee_gym.errors import InputError, unknown_name
from ee_train.entries.blame import UserCodeError, blaming_user_code, cause_of

_folders: set[Path] = set()  # those that the task, the policy and its wrapper came from


@contextmanager
def running_user_code() -> Iterator[None]:
    """Import and run one task and one policy in this block. What they print is no part of the result."""
    _folders.clear()
    try:
        with redirect_stdout(sys.stderr), blaming_user_code():
            yield
    finally:
        _refuse_namesakes()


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
    _folders.add(folder)
    try:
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


def _refuse_namesakes() -> None:
    """A process holds one module of a name, so one of two folders that both have it would get the other's."""
    if len(_folders) < 2:
        return
    names = Counter(
        name for folder in _folders for name in {path.name.removesuffix(".py") for path in folder.glob("*")}
    )
    for name, count in names.items():
        module = vars(sys.modules[name]) if count > 1 and name in sys.modules else {}
        places = [module.get("__file__") or "", *module.get("__path__", ())]
        if any(place and Path(place).parent in _folders for place in places):
            folders = " and ".join(sorted(map(str, _folders)))
            raise UserCodeError(f"{folders} each have a module {name}, and one row cannot use both. Rename one.")
