"""The leaderboard's --policy flags, and those that go with them, sorted into rows."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ee_baselines import policy_names
from ee_gym.errors import InputError, check_integer
from ee_train import SHIPPED_AGENTS
from ee_train.entries.held import Held
from ee_train.entries.resolve import Extras
from ee_train.frameworks.files import benchmarl_checkpoint_at, zoo_model_in
from ee_train.learning.run_folder import RECORD
from ee_train.running.progress import note
from ee_train.terminal import printable


class Seeds(NamedTuple):
    """One of a user's rows: a policy's text and its extras for each training seed."""

    name: str
    seeds: tuple[tuple[str | Held, Extras], ...]
    training_steps: int | None = None


def rows_from_flags(
    policies: Sequence[str],
    wrappers: Sequence[str] = (),
    normalizers: Sequence[str] = (),
    levels: Sequence[str] = (),
    steps: Sequence[str] = (),
) -> list[Seeds]:
    """Policies of one name are the seeds of one row, and so are those in a folder.

    The other flags hold for every row, or with NAME= in front for one. A normalizer belongs to one seed, so a row takes
    as many as it has seeds, in their order.
    """
    texts: dict[str, list[str]] = {}
    for name, text in map(split_name, dict.fromkeys(policies)):
        if not text.strip():
            raise InputError(f"--policy {name + '=' * bool(name)!r} names no policy.")
        texts.setdefault(name, []).extend(seeds_in(text))
    wrapper, normalizer, level, step = (
        _by_row(flag, values, list(texts))
        for flag, values in (
            ("wrapper", wrappers),
            ("normalizer", normalizers),
            ("power-levels", levels),
            ("training-steps", steps),
        )
    )
    rows = []
    for name, seeds in texts.items():
        if len(normalizer[name]) not in (0, len(seeds)):
            raise InputError(
                f"The row {name} has {len(seeds)} --policy and {len(normalizer[name])} --normalizer. Give each policy "
                "its own, in the same order and with NAME= in front."
            )
        shared = _only("wrapper", wrapper, name), _whole("power-levels", _only("power-levels", level, name), 2)
        extras = [Extras(shared[0], own, shared[1]) for own in normalizer[name] or [None] * len(seeds)]
        stated = _whole("training-steps", _only("training-steps", step, name), 0)
        rows.append(Seeds(name, tuple(zip(seeds, extras, strict=True)), stated))
    return rows


def split_name(text: str) -> tuple[str, str]:
    """Split `NAME=POLICY` into its parts; without a name, the policy's text is its name. Both may hold `=`."""
    if os.path.exists(text):
        return text, text
    splits = [(text[:at], text[at + 1 :]) for at, letter in enumerate(text) if letter == "=" and at > 0]
    for name, source in splits:
        if os.path.exists(source):
            return name, source
    for name, source in reversed(splits):
        if ":" in source or source in (*policy_names(), *SHIPPED_AGENTS):
            return name, source
    return splits[-1] if splits and ":" not in text else (text, text)


def seeds_in(text: str) -> list[str]:
    """Return the agents in a folder of seeds, or else the text itself."""
    path = Path(text)
    if text in (*policy_names(), *SHIPPED_AGENTS) or not path.is_dir() or _is_agent(path):
        return [text]
    agents = [each for each in sorted(path.iterdir()) if _is_agent(each)]
    if agents and (others := sorted(each.name for each in path.iterdir() if each.is_dir() and each not in agents)):
        note(printable(f"Leaving out the folders of {text} that hold no agent: {', '.join(others)}."))
    return list(map(str, agents)) or [text]


def _is_agent(path: Path) -> bool:
    if path.is_dir():
        return bool((path / RECORD).is_file() or zoo_model_in(path) or benchmarl_checkpoint_at(path))
    return path.suffix == ".zip"


def _by_row(flag: str, texts: Sequence[str], names: list[str]) -> dict[str, list[Any]]:
    given: dict[str, list[Any]] = {name: [] for name in names}
    for text in dict.fromkeys(texts):
        named = max((name for name in names if text.startswith(f"{name}=")), key=len, default=None)
        if not names or (named is None and "=" in text and not os.path.exists(text)):
            raise InputError(f"--{flag} {text} names no row of --policy.")
        for name in names if named is None else [named]:
            given[name].append(text if named is None else text[len(named) + 1 :])
    return given


def _only(flag: str, given: dict[str, list[str]], name: str) -> str | None:
    if len(set(given[name])) > 1:
        raise InputError(f"The row {name} is given --{flag} twice. Put NAME= in front of each.")
    return next(iter(given[name]), None)


def _whole(flag: str, text: str | None, least: int) -> int | None:
    digits = (text or "").replace("_", "")
    return None if text is None else check_integer(f"--{flag}", int(digits) if digits.isdecimal() else text, least)
