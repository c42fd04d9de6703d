"""Putting together the observations of links."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ee_gym.arrays import Floats, Indices
from ee_gym.channel.channel import Channel, NewEpisodes
from ee_gym.csi.knowledge import ChannelKnowledge
from ee_gym.formulas import Array
from ee_gym.interface import Interface
from ee_gym.neighbours.gathering import fill_neighbours
from ee_gym.qos.base import QoS
from ee_gym.slot import Component, Places
from ee_gym.threads import most_threads, on_slices
from ee_gym.transmitters.base import Transmitters


class _Form(NamedTuple):
    shape: tuple[int, ...]
    places: Places
    most_threads: int


class LinkObserver:
    """The links' own entries, then those of each component, then the neighbour reports. No true gain is read here."""

    def __init__(
        self,
        interface: Interface,
        channel: Channel,
        csi: ChannelKnowledge,
        transmitters: Transmitters,
        power_model: Component,
        qos: QoS,
    ) -> None:
        self._interface, self._channel, self._csi = interface, channel, csi
        self._transmitters, self._qos = transmitters, qos
        self._stateful = [component for component in (power_model, qos) if component.has_state]
        n_copies = len(transmitters.last_powers)
        central, agents = (
            (n_copies, *interface.observation_space.shape),
            (n_copies, interface.n_users, *interface.agent_observation_space.shape),
        )
        self._central = _Form(central, interface.central_places, most_threads(n_copies, math.prod(central[1:])))
        self._agents = _Form(agents, interface.agent_places, most_threads(n_copies, math.prod(agents[1:])))

    def reset(self, new: NewEpisodes) -> None:
        """Links choose their neighbours anew in each slot, so there is nothing to do."""

    def central(self) -> Floats:
        """(B, D)."""
        return self._observe(self._interface.encode_central, *self._central)

    def agents(self) -> Floats:
        """(B, K, d)."""
        return self._observe(self._interface.encode_agents, *self._agents)

    def reporting_neighbours(self) -> Indices:
        """(B, K, 2n), the link behind each neighbour report, or −1."""
        interface, powers_w = self._interface, self._transmitters.last_powers
        chosen = np.full((*powers_w.shape[:2], 2 * interface.neighbours), -1)
        if interface.neighbours:
            fill_neighbours(chosen, self._csi.last_rows, powers_w, self._channel.state.slot, interface.full_power_w)
        return chosen

    def _observe(self, encode: Callable[..., Floats], shape: tuple[int, ...], places: Places, most: int) -> Floats:
        csi, powers_w, out = self._csi, self._transmitters.last_powers, np.empty(shape, np.float32)
        flat = out if len(shape) == 2 else out.reshape(len(out), -1)
        if self._interface.neighbours:
            last_slot = csi.last_rows, powers_w, self._channel.state.slot, self._qos.reports(powers_w)
            on_slices(self._encode_with_reports, (csi.rows, out, flat, *last_slot), (encode, places["news"]), most)
        elif most > 1:
            on_slices(encode, (csi.rows, powers_w, out), (), most)
        else:  # a single small environment, where every call counts
            encode(csi.rows, powers_w, out)
        for component in self._stateful:
            component.observe(flat, places)
        return out

    def _encode_with_reports(self, rows: Array, out: Floats, flat: Floats, *rest: Any) -> None:
        last_rows, powers_w, slot, qos_reports, encode, place = rest
        encode(rows, powers_w, out)
        news: Any = self._interface.news_code
        news.fill(flat, place, self._interface.full_power_w, last_rows, powers_w, slot, qos_reports)
