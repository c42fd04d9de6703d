"""What the caller says about a file."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ee_gym.errors import InputError, check_choice, check_number, unknown_name
from ee_gym.files.questions import Log, Offer, listing, offering

AXES = ("KK", "KKN", "KKT", "KKNT")  # that gains may have, in any order


@dataclass(frozen=True)
class Options:
    """The options of `load_network`, then the fields that keywords give, what is being read, and the log."""

    db: bool = False
    path_loss: bool = False
    amplitude: bool = False
    transpose: bool = False
    axes: str | None = None
    variable: str | None = None
    decimal: str | None = None
    tx_power: Any = None
    direction: str | None = None
    columns: Sequence[str] = ()
    ignore: Sequence[str] = ()
    add: Sequence[str] = ()
    nan_unheard: bool = False
    unheard: float | None = None
    given: Mapping[str, Any] = field(default_factory=dict)
    radio_map: bool = False
    log: Log = field(default_factory=Log)

    def __post_init__(self) -> None:
        if self.amplitude and self.in_db:
            raise InputError("amplitude cannot go with db or path_loss: 20 log10 |h| is the power gain in dB already.")
        if self.decimal is not None:
            check_choice("decimal mark", self.decimal, ".,")
        if self.direction is not None:
            check_choice("direction", self.direction, ("uplink", "downlink"))
        if self.unheard is not None:
            check_number("unheard", self.unheard)
        if self.axes is not None:
            letters = re.sub(r"(?<=\w),(?=\w)", "", str(self.axes).upper())
            if "".join(sorted(letters)) not in AXES:
                rule = "with K twice for the users and at most one N for sub-bands and one T for time, such as 'KKT'"
                raise InputError(f"axes must name the axes of omega or the gains in order, {rule}; got {self.axes!r}.")
            object.__setattr__(self, "axes", self.axes.upper())
        for name in ("columns", "ignore", "add"):
            names = getattr(self, name) or ()
            names = names.split(",") if isinstance(names, str) else names
            if not isinstance(names, Collection) or not all(isinstance(each, str) for each in names):
                raise InputError(f"{name} must be names, in a list or between commas, got {names!r}.")
            object.__setattr__(self, name, [each.strip() for each in names if each.strip() or name == "columns"])

    @property
    def in_db(self) -> bool:
        """Whether the gains are on a dB scale, of either sign."""
        return self.db or self.path_loss

    @property
    def stations(self) -> bool:
        """Whether the gains are between users and stations, so that their matrix need not be square."""
        return self.radio_map or self.direction is not None

    def note(self, text: str, *others: Offer) -> None:
        """Tell the caller about a reading that is likely but not certain, and how to get the others."""
        if (text := offering(text, others)) not in self.log.notes:
            self.log.notes.append(text)

    def leave_out(self, names: Collection[str], why: str = "", offers: Iterable[Offer] = (), warn: bool = True) -> None:
        """Account for what is not used. Only what cannot bear on the network, such as a total, needs no warning."""
        self.log.unused.extend(name for name in names if name not in self.log.unused)
        if names and warn:
            self.note(f"not used: {listing(names)}. {why}".strip(), *offers)

    def ignored(self, names: Collection[str]) -> set[str]:
        """Those of the names that `ignore` leaves out."""
        self.log.names.update(filter(None, names))
        return {name for wanted in self.ignore for name in matching(wanted, names)}

    def without(self, *names: str) -> Offer:
        """The offer to leave these out as well."""
        return f"the file without {listing(names)}", {"ignore": joined([*self.ignore, *names])}


def matching(wanted: str, names: Collection[str]) -> list[str]:
    """The name itself, or else those that differ in case, separators or a unit in brackets."""
    if wanted in names:
        return [wanted]
    letters = letters_of(wanted)
    return [name for name in names if letters and letters in map(letters_of, (name, re.sub(r"[(\[].*", "", name)))]


def named(kind: str, wanted: str, names: Collection[str]) -> str:
    """The name that an option means, which must be there."""
    if found := matching(wanted, names):
        return found[0]
    raise unknown_name(kind, wanted, sorted(names)[:100])


def joined(names: Iterable[str]) -> str:
    """Names as one option takes them."""
    return ",".join(name.replace(",", " ") for name in names)


def letters_of(name: str) -> str:
    """A name without its case and separators."""
    return re.sub(r"[\W_]", "", name).casefold()
