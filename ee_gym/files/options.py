"""What the caller says about a file."""

from dataclasses import dataclass, field

from ee_gym.errors import InputError, check_choice


@dataclass(frozen=True)
class Options:
    """The options of `load_network`, and the notes that reading leaves for the caller."""

    db: bool
    path_loss: bool
    amplitude: bool
    transpose: bool
    axes: str | None
    variable: str | None
    decimal: str | None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.amplitude and self.in_db:
            raise InputError("amplitude cannot go with db or path_loss: 20 log10 |h| is the power gain in dB already.")
        if self.decimal is not None:
            check_choice("decimal mark", self.decimal, ".,")
        if self.axes is not None and "".join(sorted(str(self.axes).upper())) not in ("KK", "KKN", "KKT", "KKNT"):
            raise InputError(
                f"axes must name the axes of omega or the gains in order, with K twice for the users and at most "
                f"one N for blocks and one T for time, such as 'KKT'; got {self.axes!r}."
            )

    @property
    def in_db(self) -> bool:
        """Whether the gains are on a dB scale, of either sign."""
        return self.db or self.path_loss

    def note(self, text: str) -> None:
        """Tell the caller about a reading that is likely but not certain."""
        self.notes.append(text)
