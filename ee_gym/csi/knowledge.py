"""What policies know of the channel: estimates, which may be outdated."""

import itertools
from collections import deque

from ee_gym.channel.channel import Channel, NewEpisodes, with_copies
from ee_gym.csi.estimates import NoisyEstimate, PerfectEstimate
from ee_gym.errors import check_integer, check_number
from ee_gym.formulas import Array
from ee_gym.limits import check_entries
from ee_gym.settings import Settings

MAX_CSI_DELAY = 10_000


class ChannelKnowledge:
    """The estimates of the last `csi_delay` slots wait in a queue. Observations read the channel only through this.

    Attributes:
        rows: the observed networks, packed.
        last_rows: those that were observed in the slot before, if there are neighbour reports to make of them.
    """

    def __init__(self, channel: Channel, n_copies: int, settings: Settings) -> None:
        self._channel, self._n_copies, self._keeps_last = channel, n_copies, bool(settings.neighbours)
        self._delay = check_integer("csi_delay", settings.csi_delay, 0, MAX_CSI_DELAY)
        check_entries(f"csi_delay={self._delay} with {n_copies} copies", self._delay * n_copies * channel.row_width)
        error = check_number("csi_error", settings.csi_error, 0, 1)
        self._estimate = NoisyEstimate(channel, error) if error else PerfectEstimate(channel)
        self.rows = self.last_rows = channel.rows
        self._waiting: deque[Array] = deque([channel.rows] * self._delay)

    def begin(self, new: NewEpisodes) -> None:
        """Estimate the first slot of new episodes, and the slots before it."""
        past = [
            self._estimate.of_past(state, new) for state in itertools.islice(self._channel.past_of(new), self._delay)
        ]
        estimates = zip([self.rows, *self._waiting], [*past[::-1], self._estimate.of_first_slot(new)], strict=True)
        self._waiting = deque(with_copies(old, new.copies, rows, self._n_copies) for old, rows in estimates)
        self.rows = self._waiting.popleft()
        if self._keeps_last and not len(self.last_rows):
            self.last_rows = self.rows  # unread until a slot has been played

    def advance(self) -> None:
        """Follow the channel into its next slot."""
        self._waiting.append(self._estimate.of_present())
        if self._keeps_last:
            self.last_rows = self.rows
        self.rows = self._waiting.popleft()
