"""Which tasks have their shipped agents and rows on the published board."""

import pytest

from ee_baselines import TASKS

UNPUBLISHED = ("cellular-served-team-v0", "city-served-team-v0")
PUBLISHED = [name for name in TASKS if name not in UNPUBLISHED]

_UNTRAINED = {(name, "ppo-mlp") for name in UNPUBLISHED}
_LACKS_SEEDS = pytest.mark.xfail(reason="fewer than three seeds ship", raises=AssertionError, strict=True)
with_every_agent = pytest.mark.parametrize(
    ("name", "algo"),
    [
        pytest.param(name, algo, marks=[_LACKS_SEEDS] * ((name, algo) in _UNTRAINED))
        for name in TASKS
        for algo in ("ppo", "ppo-mlp")
    ],
)
