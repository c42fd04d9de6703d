"""How a slot's channel is estimated."""

import math

import numpy as np

from ee_gym.channel.channel import Channel, NewEpisodes
from ee_gym.channel.fading import PART_STD
from ee_gym.channel.state import ChannelState
from ee_gym.formulas import Array
from ee_gym.streams import Words, blend_normals


class PerfectEstimate:
    """The true channel."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel

    def of_present(self) -> Array:
        """The estimated networks of the channel's present slot."""
        return self._channel.rows

    def of_first_slot(self, new: NewEpisodes) -> Array:
        """The same for new episodes, which are about to begin."""
        return new.rows

    def of_past(self, state: ChannelState, new: NewEpisodes) -> Array:
        """The same for a slot before them."""
        return self._channel.rows_of(state, state.fading)


class NoisyEstimate(PerfectEstimate):
    """ĥ = √(1 − ε) h + √ε w, with w drawn anew in each slot. Path loss and shadowing are known."""

    def __init__(self, channel: Channel, csi_error: float) -> None:
        super().__init__(channel)
        channel.scenario.require_fast_fading("csi_error")
        self._shares = math.sqrt(1 - csi_error), PART_STD * math.sqrt(csi_error)
        self._streams = np.zeros(len(channel.state.slot), np.uint64)

    def of_present(self) -> Array:
        return self._estimate(self._channel.state, self._streams)

    def of_first_slot(self, new: NewEpisodes) -> Array:
        rows = self._estimate(new.state, new.streams.csi_error)
        self._streams[new.copies] = new.streams.csi_error
        return rows

    def of_past(self, state: ChannelState, new: NewEpisodes) -> Array:
        return self._estimate(state, new.streams.past_csi_error)

    def _estimate(self, state: ChannelState, streams: Words) -> Array:
        blend_normals(streams, fading := state.fading.copy(), *self._shares)
        return self._channel.rows_of(state, fading)
