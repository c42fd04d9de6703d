"""Telling the errors of a user's code from ee-gym's own."""

import functools
import site
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ee_gym.errors import InputError
from ee_train.running.store import package_folders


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


def _in_library(path: Path) -> bool:
    return any(path.is_relative_to(folder) for folder in _library_folders())


@functools.cache
def _library_folders() -> list[Path]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    folders += [folder for folder in sys.path if any(Path(folder).glob("*.dist-info"))]  # as clusters provide them
    return [*package_folders(), *(Path(folder).resolve() for folder in folders)]
