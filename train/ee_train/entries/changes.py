"""Changes to a task's keywords, as --set and --vary give them, and the name of the changed task."""

import ast
import itertools
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ee_baselines import Task
from ee_gym.errors import InputError
from ee_train.entries.held import Held

_WITH = " with "
_WORDS = {"none": None, "null": None, "true": True, "false": False}
_KEY = re.compile(r"[^\W\d]\w*(\.\w+)?")
_PAY_A_LEARNER = ("credit", "interference_price_j_per_bit")
_SHAPE_THE_REWARD = ("penalty", "reward_scale")


class Change(NamedTuple):
    """A new value for a keyword, kept as text so that it can be stored. `held` has a value that text cannot spell."""

    key: str
    text: str
    held: Held | None = None

    @property
    def value(self) -> Any:
        """What the environment gets."""
        return self.held.value if self.held else _parsed(self.text)

    def __str__(self) -> str:
        return f"{self.key}={self.text}"


Changes = tuple[Change, ...]


def change_of(key: str, value: Any) -> Change:
    """Describe a Python value. Equal values of one type get the same text, however they were written."""
    if not isinstance(key, str) or not _KEY.fullmatch(key):
        raise InputError(f"{key!r} is not a keyword. A keyword looks like min_rate or traffic.packets_per_s.")
    value = _plain(value)
    for text in [value] * (isinstance(value, str) and bool(re.fullmatch(r"[\w./-]+", value))) + [repr(value)]:
        if type(parsed := _parsed(text)) is type(value) and parsed == value:
            return Change(key, text)
    return Change(key, str(getattr(value, "name", None) or repr(value)), Held(value))


def changes_from_flags(texts: Iterable[str] | None) -> Changes:
    """Read the values of --set."""
    pairs = (_key_and_text("--set", text) for text in texts or ())
    return combined(change_of(key, _parsed(text)) for key, text in pairs)


def points_from_flag(text: str) -> list[Change]:
    """Read the value of --vary."""
    key, listed = _key_and_text("--vary", text)
    if not all(values := _split_at_commas(listed)):
        raise InputError(f"--vary {text} has an empty value. Write KEY=A,B,C.")
    return [change_of(key, _parsed(value)) for value in values]


def combined(changes: Iterable[Change]) -> Changes:
    """Sort changes by keyword, so that their order does not alter a task's name, and refuse any that overlap."""
    ordered = tuple(sorted(changes, key=lambda change: change.key))
    for first, second in itertools.pairwise(ordered):
        if first.key in (second.key, second.key.partition(".")[0]):
            raise InputError(f"{first} and {second} both set {first.key}, so one would have no effect. Give only one.")
    return ordered


def set_flags(changes: Changes) -> list[str]:
    """Return the words that give these changes on the command line."""
    return [word for change in changes for word in ("--set", str(change))]


def changed_name(name: str, changes: Changes) -> str:
    """Return a name such as `d2d-gee-v0 with min_rate=2`, which cannot be taken for the unchanged task's."""
    return f"{name}{_WITH}{', '.join(map(str, changes))}" if changes else name


def split_changed_name(name: str) -> tuple[str, Changes]:
    """Undo `changed_name`."""
    original, _, listed = name.partition(_WITH)
    with suppress(InputError):
        return original, changes_from_flags(_split_at_commas(listed))
    return name, ()


def changed_task(task: Task, changes: Changes) -> Task:
    """Return the task with its keywords changed, having checked that it runs and that each change has an effect."""
    if not changes:
        return task
    keywords = {change.key: change.value for change in changes if "." not in change.key}
    traffic = {change.key.partition(".")[2]: change.value for change in changes if "." in change.key}
    try:
        if nested := [change.key for change in changes if "." in change.key and not change.key.startswith("traffic.")]:
            raise InputError(f"{nested[0]} is not a keyword: only traffic has nested ones, as in traffic.deadline_s.")
        if "name" in keywords or "self" in keywords:
            raise InputError("name and self are not keywords of an environment.")
        changed = task.replace(changed_name(task.name, changes), **keywords | ({"traffic": traffic} if traffic else {}))
        changed.simulator(1).reset([0])
        _refuse_unscored(changed, keywords)
    except InputError as error:
        raise InputError(f"Cannot set {', '.join(map(str, changes))} on {task.name}: {error}") from error
    return changed


def _refuse_unscored(task: Task, keys: Iterable[str]) -> None:
    for key in keys:
        if key == "power_levels":
            raise InputError("power levels belong to a policy. Give them with --power-levels, or in a training recipe.")
        if key in _PAY_A_LEARNER or (key in _SHAPE_THE_REWARD and not task.has_grace):
            raise InputError(
                f"{key} would have no effect: no score depends on it, and in training the recipe sets the reward."
            )


def _key_and_text(flag: str, text: str) -> tuple[str, str]:
    key, _, value = map(str.strip, text.partition("="))
    if not (key and value):
        raise InputError(f"{flag} takes KEY={'A,B,C' if flag == '--vary' else 'VALUE'}, got {text!r}.")
    return key, value


def _parsed(text: str) -> Any:
    """Read a number, None, a truth value or a Python literal. Anything else is a name, such as `jakes`."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    for read in int, float, ast.literal_eval:
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return read(text)
    return text


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return type(value)(map(_plain, value)) if type(value) in (list, tuple) else value


def _split_at_commas(text: str) -> list[str]:
    """Commas inside brackets or quotes belong to a value."""
    parts, depth = [""], 0
    for token in re.findall(r"""'[^']*'|"[^"]*"|.""", text, re.DOTALL):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == "," and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]
