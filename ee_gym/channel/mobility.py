"""Moving users, whose path loss and shadowing follow them."""

import math

import numpy as np

from ee_gym.channel.state import ChannelState, Process
from ee_gym.errors import InputError, check_number
from ee_gym.scenario import Scenario
from ee_gym.streams import EpisodeStreams, Streams

_DECORRELATION_M = 50.0


class Mobility(Process):
    """Each user walks in a straight line, and turns back at the edge of the region that it was dropped in.

    The shadowing follows Gudmundson's model: its correlation is exp(−distance walked / `decorrelation_m`). Slot 0 is
    the drop that a user at rest would have.
    """

    def __init__(self, scenario: Scenario, speed_m_s: float, decorrelation_m: float | None) -> None:
        self._scenario, self._walk = scenario, scenario.describe_walk()
        if decorrelation_m is not None and self._walk.shadowing_db is None:
            raise InputError(f"decorrelation_m has no meaning for {type(scenario).__name__}: it has no such shadowing.")
        distance_m = _DECORRELATION_M if decorrelation_m is None else decorrelation_m
        self._stride_m = speed_m_s * scenario.slot_s
        self._keep = math.exp(-self._stride_m / check_number("decorrelation_m", distance_m, 0, above=True))

    def start(self, state: ChannelState, streams: EpisodeStreams) -> None:
        for name, values in self._scenario.large_scale(state.drop).items():
            if not np.allclose(values, state.drop[name], rtol=1e-9, atol=0):
                raise InputError(
                    f"With speed_m_s, {type(self._scenario).__name__}.large_scale must give the {name!r} that its drop "
                    "does. If you changed drop, change large_scale in the same way."
                )
        random = Streams(streams.walk)
        heading = random.uniform(0, 2 * np.pi, self._scenario.n_users)
        state.hidden["stride_m"] = self._stride_m * np.stack([np.cos(heading), np.sin(heading)], axis=-1)
        state.hidden["shadowing_stream"] = random.states

    def advance(self, state: ChannelState) -> None:
        drop, stride_m, walk = state.drop, state.hidden["stride_m"], self._walk
        ahead_m = drop[walk.positions] + stride_m
        allowed = self._scenario.may_stand(drop, ahead_m)
        drop[walk.positions][allowed] = ahead_m[allowed]
        stride_m[~allowed] *= -1
        if walk.shadowing_db:
            random, shadowing_db = Streams(state.hidden["shadowing_stream"]), drop["shadowing_db"]
            fresh_db = random.normal(0, walk.shadowing_db * math.sqrt(1 - self._keep**2), shadowing_db.shape[1:])
            shadowing_db[...] = self._keep * shadowing_db + fresh_db
        for name, values in self._scenario.large_scale(drop).items():
            drop[name][...] = values

    def turn_back(self, state: ChannelState, streams: EpisodeStreams) -> None:
        state.hidden["stride_m"] *= -1
        state.hidden["shadowing_stream"] = streams.past_walk
