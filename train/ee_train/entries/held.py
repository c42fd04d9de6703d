"""A Python object that a program gives in place of a name."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Held:
    """Makes any object hashable, by identity. Unless it `is_data`, it stays in this process, and is never stored."""

    value: Any
    is_data: bool = False
