"""What the caller says about a file."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

from ee_gym.errors import InputError, check_choice

_MAX_LISTED = 12


@dataclass(frozen=True)
class Options:
    """The options of `load_network`, and the notes that reading leaves for the caller."""

    db: bool = False
    path_loss: bool = False
    amplitude: bool = False
    transpose: bool = False
    axes: str | None = None
    variable: str | None = None
    decimal: str | None = None
    tx_power: Any = None
    direction: str | None = None
    columns: str | Sequence[str] | None = None
    ignore: str | Sequence[str] = ()
    nan_unheard: bool = False
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.amplitude and self.in_db:
            raise InputError("amplitude cannot go with db or path_loss: 20 log10 |h| is the power gain in dB already.")
        if self.decimal is not None:
            check_choice("decimal mark", self.decimal, ".,")
        if self.direction is not None:
            check_choice("direction", self.direction, ("uplink", "downlink"))
        if self.axes is not None:
            letters = re.sub(r"(?<=\w),(?=\w)", "", str(self.axes).upper())
            if "".join(sorted(letters)) not in ("KK", "KKN", "KKT", "KKNT"):
                raise InputError(
                    f"axes must name the axes of omega or the gains in order, with K twice for the users and at most "
                    f"one N for blocks and one T for time, such as 'KKT'; got {self.axes!r}."
                )
            object.__setattr__(self, "axes", self.axes.upper())
        for name in ("columns", "ignore"):
            names = getattr(self, name) or ()
            names = names.split(",") if isinstance(names, str) else names
            if not isinstance(names, Collection) or not all(isinstance(each, str) for each in names):
                raise InputError(f"{name} must be names, in a list or between commas, got {names!r}.")
            object.__setattr__(self, name, [each.strip() for each in names])

    @property
    def in_db(self) -> bool:
        """Whether the gains are on a dB scale, of either sign."""
        return self.db or self.path_loss

    def note(self, text: str) -> None:
        """Tell the caller about a reading that is likely but not certain."""
        if text not in self.notes:
            self.notes.append(text)


def option(name: str, value: object = True) -> str:
    """Spell an option for both Python and the command line."""
    flag = "--" + name.replace("_", "-")
    return f"{name}=True ({flag})" if value is True else f"{name}={value!r} ({flag} {value})"


def listing(names: Collection[str]) -> str:
    """Join names for a message, the first few only."""
    shown = [name[:60] if name.isprintable() else repr(name[:60]) for name in list(names)[:_MAX_LISTED]]
    return ", ".join(shown) + (", …" if len(names) > _MAX_LISTED else "")
