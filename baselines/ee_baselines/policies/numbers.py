"""The two kinds of parameter. A policy's numbers are all of one kind, which decides how they are tuned."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class FreeNumber:
    """A number on a grid: its value on an untuned task, the values that tuning tries, and those allowed."""

    default: float
    grid: tuple[float, ...]
    low: float = -math.inf
    high: float = math.inf
    needs_blocks: bool = False  # it has no effect with one block


@dataclass(frozen=True)
class ContinuousNumber:
    """A number without a grid. The search starts within a few `spread` of `default`, and may go anywhere allowed."""

    default: float
    spread: float
    low: float = -math.inf
    high: float = math.inf
    needs_blocks: bool = False


Number = FreeNumber | ContinuousNumber
