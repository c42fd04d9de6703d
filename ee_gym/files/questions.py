"""Asking which of several readings is meant. Each is tried before it is offered."""

import shlex
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from ee_gym.errors import InputError

Keywords = dict[str, Any]
Offer = tuple[str, Keywords]  # what a reading takes the file for, and the options that change for it

_MAX_LISTED = 12


class Question(InputError):
    """The file cannot be read as told. `offers` are the ways in which it can, the likeliest first."""

    def __init__(self, problem: str, offers: Iterable[Offer] = ()) -> None:
        super().__init__(problem)
        self.offers = list(offers)

    def __str__(self) -> str:
        return offering(self.args[0], self.offers)


class Lacking(InputError):
    """The file is understood, but a number is needed that only the caller has."""


@dataclass
class Log:
    """What one attempt at a file has met."""

    notes: list[str] = field(default_factory=list)  # the warnings
    unused: list[str] = field(default_factory=list)  # the parts of the file that were left out, but not by `ignore`
    names: set[str] = field(default_factory=set)  # all that `ignore` could have named
    misfits: int = 0  # how many things speak against the reading; they only rank the offers
    remedies: list[Offer] = field(default_factory=list)  # offers that must follow, as this one alone makes no sense
    size: str = ""  # of the result, in words


def tried(question: Question, attempt: Callable[[Keywords, Log], object], n_trials: int) -> InputError:
    """The question with the offers that work, each with the answers to any further question. Trials may run out."""
    waiting, seen, failures = question.offers[::-1], [], []
    working: list[tuple[int, Offer]] = []
    while waiting and len(working) < _MAX_LISTED:
        (meaning, changes), log = waiting.pop(), Log()
        if changes in seen:
            continue
        seen.append(changes)
        try:
            if len(seen) <= n_trials:
                attempt(changes, log)
        except Lacking:
            pass
        except InputError as error:
            log.remedies = error.offers if isinstance(error, Question) else []
            failures.append(str(error.args[0]).partition(": ")[2])
            if not log.remedies:
                continue
        for more, further in reversed(log.remedies):
            if further.keys() & changes.keys() <= {"columns", "ignore"}:
                waiting.append((f"{meaning}, {more}", changes | further))
        if not log.remedies:
            working.append((log.misfits, (f"{meaning} ({log.size})" if log.size else meaning, changes)))
    if working:
        return Question(question.args[0], [offer for _, offer in sorted(working, key=lambda ranked: ranked[0])])
    return InputError(question.args[0] + (f" Read another way, it fails too: {failures[0]}" if failures else ""))


@contextmanager
def blaming(place: str) -> Iterator[None]:
    """Name the file or the sheet in an InputError."""
    try:
        yield
    except InputError as error:
        error.args = (f"{place}: {error.args[0]}",)
        raise


def offering(text: str, offers: Iterable[Offer]) -> str:
    """End a question or a warning with the options for each reading."""
    ways = "; or ".join(f"{_spelt(changes)} for {meaning}" for meaning, changes in offers)
    return f"{text} Pass {ways}." if ways else text


def _spelt(options: Keywords) -> str:
    """Spell options for both Python and the command line. None or False takes one back."""
    flags = []
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        absent = value is None or value is False
        flags.append(f"no {flag}" if absent else flag if value is True else f"{flag} {shlex.quote(str(value))}")
    return f"{', '.join(f'{name}={value!r}' for name, value in options.items())} ({' '.join(flags)})"


def listing(names: Collection[str]) -> str:
    """Join names for a message, the first few only."""
    shown = [name[:60] if name.isprintable() else repr(name[:60]) for name in list(names)[:_MAX_LISTED]]
    return ", ".join(shown) + (", …" if len(names) > _MAX_LISTED else "")
