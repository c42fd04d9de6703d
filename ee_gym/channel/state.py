"""What a channel is made of at one slot, and what moves it on."""

from collections.abc import Callable
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ee_gym.arrays import Floats, Indices
from ee_gym.scenario import Drop
from ee_gym.streams import EpisodeStreams


class ChannelState(NamedTuple):
    """Some copies at one slot. Every array has a leading axis of copies, and is changed in place.

    Attributes:
        slot: slots since each copy's reset.
        drop: the scenario's drop, with the users where they are now.
        fading: the real and imaginary parts of the CN(0, 1) coefficients, side by side.
        hidden: what the processes keep for themselves.
    """

    slot: Indices
    drop: Drop
    fading: Floats
    hidden: dict[str, NDArray[Any]]

    def map(self, function: Callable[[Any], Any]) -> "ChannelState":
        """Apply a function to every array, such as one that copies or slices."""
        drop, hidden = ({name: function(values) for name, values in each.items()} for each in (self.drop, self.hidden))
        return ChannelState(function(self.slot), drop, function(self.fading), hidden)

    def assign(self, copies: Indices, other: "ChannelState") -> None:
        """Overwrite some copies with those of `other`."""
        self.slot[copies], self.fading[copies] = other.slot, other.fading
        for mine, theirs in (self.drop, other.drop), (self.hidden, other.hidden):
            for name, values in theirs.items():
                mine[name][copies] = values


class Process:
    """A random process of the channel. It is stationary and reversible, so it also gives the slots before a reset."""

    def start(self, state: ChannelState, streams: EpisodeStreams) -> None:
        """Draw slot 0."""
        raise NotImplementedError

    def advance(self, state: ChannelState) -> None:
        """Move on to `state.slot`, which is one step from the last."""
        raise NotImplementedError

    def turn_back(self, state: ChannelState, streams: EpisodeStreams) -> None:
        """Prepare a copy of slot 0 for steps into the past."""
