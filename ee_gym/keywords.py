"""Combining the keywords that a user gives with those of a task or a registered id, so that each takes effect."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ee_gym.traffic import Traffic

# Two ways to say one thing. A value for the first leaves the second unread.
ALTERNATIVES = {"min_rate": "rate_fraction", "correlation": "doppler_hz"}
# Gymnasium overwrites an id's keywords with the user's before we see them, so an id also carries these under this name.
REGISTERED = "registered_defaults"
_REMEMBERED = ("traffic", "episode_length", *ALTERNATIVES, *ALTERNATIVES.values())


def merged(defaults: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return `defaults` overridden by `given`. A dict of traffic settings changes only the settings that it names."""
    keywords = {**defaults, **given}
    for first, second in ALTERNATIVES.items():
        if given.get(first) is not None and second not in given:
            keywords.pop(second, None)
        elif second in given and first not in given and first in defaults:
            keywords[first] = None
    before, traffic = defaults.get("traffic"), given.get("traffic")
    if isinstance(traffic, Mapping) and isinstance(before, Mapping | Traffic):
        keywords["traffic"] = {**(before if isinstance(before, Mapping) else dataclasses.asdict(before)), **traffic}
    return keywords


def with_registered(defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords of an id's `EnvSpec`."""
    remembered = {name: defaults[name] for name in _REMEMBERED if name in defaults}
    return {**defaults, REGISTERED: remembered} if remembered else dict(defaults)


def split_registered(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Tell an id's remembered defaults from the rest of what `gymnasium.make` hands over."""
    given = dict(keywords)
    defaults = given.pop(REGISTERED, {})
    unchanged = [name for name in defaults if name in given and np.array_equal(given[name], defaults[name])]
    return defaults, {name: value for name, value in given.items() if name not in unchanged}
