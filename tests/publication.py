"""Which tasks have their tuned rules, shipped agents and rows on the published board."""

import pytest

from ee_baselines import TASKS

UNPUBLISHED = ("cellular-served-team-v0", "city-served-team-v0")
PUBLISHED = [name for name in TASKS if name not in UNPUBLISHED]

_LACKS_THEM = pytest.mark.xfail(reason="the task is not on the published board", raises=AssertionError, strict=True)
on_every_task = pytest.mark.parametrize(
    "name", [*PUBLISHED, *(pytest.param(n, marks=_LACKS_THEM) for n in UNPUBLISHED)]
)
