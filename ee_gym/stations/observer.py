"""Putting together the observations of base stations. Only mean gains are read from the true channel."""

import collections
import math
from typing import Any

import numpy as np

from ee_gym.arrays import Floats, Indices
from ee_gym.channel.channel import Channel, NewEpisodes
from ee_gym.compiling import compiled, lean_kernel
from ee_gym.csi.knowledge import ChannelKnowledge
from ee_gym.formulas import Array
from ee_gym.observations.codes import encode_one
from ee_gym.power.station_sleep import StationSleep
from ee_gym.qos.base import BACKLOG, LEFT_OVER, PACE, URGENCY, QoS
from ee_gym.stations.interface import AMOUNT_CODE, RATIO_CODE, StationInterface, StationView
from ee_gym.threads import most_threads, on_slices
from ee_gym.transmitters.stations import StationBudgets, heard_by

# Where each part of a station's observation starts.
Columns: Any = collections.namedtuple("Columns", StationView._fields)  # type: ignore[misc]
_RATIO, _AMOUNT = tuple(RATIO_CODE), tuple(AMOUNT_CODE)
_COUPLING_GAIN = 10.0  # a neighbour 10 dB below a user's own station counts as much as the logarithm's 1


class StationObserver:
    """A station's neighbours are fixed for an episode: those whose mean gains couple it most, in both directions."""

    def __init__(
        self,
        interface: StationInterface,
        channel: Channel,
        csi: ChannelKnowledge,
        stations: StationBudgets,
        sleep: StationSleep,
        qos: QoS,
    ) -> None:
        self._interface, self._channel, self._csi = interface, channel, csi
        self._stations, self._sleep, self._qos = stations, sleep, qos
        self._columns: Any = Columns._make(place.start for place, _ in interface.agent_slices.values())
        self._shape = (len(stations.serving), interface.n_agents, *interface.agent_observation_space.shape)
        self.neighbours = np.zeros((*self._shape[:2], interface.neighbours), np.int64)
        self._most_threads = most_threads(self._shape[0], 2 * math.prod(self._shape[1:]))

    def reset(self, new: NewEpisodes) -> None:
        """Choose the neighbours of new episodes."""
        self.neighbours[new.copies] = _most_coupled(
            new.state.drop["gain"], new.state.drop["serving"], self._interface.neighbours
        )

    def agents(self) -> Floats:
        """(B, stations, d)."""
        return self._agents_and_candidates()[0]

    def central(self) -> Floats:
        """(B, D)."""
        agents, candidates = self._agents_and_candidates()
        shape = self._channel.scenario.fading_shape
        snr = self._csi.rows[:, : math.prod(shape)].reshape(-1, *shape)[
            np.arange(len(agents))[:, None, None], candidates
        ]
        gains = RATIO_CODE.encode(snr * (candidates >= 0)[..., None, None])
        return np.concatenate([each.reshape(len(agents), -1) for each in (agents, gains)], axis=1, dtype=np.float32)

    def reporting_neighbours(self) -> Indices:
        """(B, stations, M), the station behind each neighbour report, or −1."""
        return self.neighbours.copy()

    def _agents_and_candidates(self) -> tuple[Floats, Indices]:
        stations, csi, out = self._stations, self._csi, np.zeros(self._shape, np.float32)
        scenario: Any = self._channel.scenario
        candidates = stations.candidates(demand := self._qos.demand(csi.rows))
        gains = csi.rows, csi.last_rows if self._interface.neighbours else csi.rows, self._channel.state.drop["gain"]
        arrays = out, candidates, demand, self.neighbours, stations.serving, stations.last_powers, *gains
        rest = self._columns, tuple(self._interface.power_code), scenario.budget_w, scenario.noise_w
        on_slices(_fill, arrays, rest, self._most_threads)
        self._sleep.observe(out.reshape(len(out), -1), {"silent": (self._columns.silent_slots, self._shape[2])})
        return out, candidates


@compiled
def _most_coupled(gains: Array, serving: Indices, count: int) -> Indices:
    n_copies, n_users, n_stations = gains.shape
    chosen = np.full((n_copies, n_stations, count), -1)
    for copy in range(n_copies):
        coupling = np.zeros((n_stations, n_stations))
        for k in range(n_users):
            own = serving[copy, k]
            for other in range(n_stations):
                harm = math.log1p(_COUPLING_GAIN * gains[copy, k, other] / gains[copy, k, own])
                coupling[own, other] += harm
                coupling[other, own] += harm
        for station in range(n_stations):
            coupling[station, station] = -1.0
            for place in range(min(count, n_stations - 1)):
                chosen[copy, station, place] = other = coupling[station].argmax()
                coupling[station, other] = -1.0
    return chosen


@compiled
def _fill(
    out: Floats,
    candidates: Indices,
    demand: Array,
    neighbours: Indices,
    serving: Indices,
    last_powers: Array,
    rows: Array,
    last_rows: Array,
    mean_gains: Array,
    at: Any,
    power_code: tuple,
    budget_w: float,
    noise_w: float,
) -> None:
    n_stations, n_blocks = out.shape[1], last_powers.shape[2]
    shares, served = np.empty((n_blocks, n_stations)), np.empty((n_blocks, n_stations), np.int64)
    totals = np.empty((4, n_stations))
    for copy in range(len(out)):
        lines, near = out[copy], neighbours[copy]
        _last_slot(shares, served, last_powers[copy], serving[copy], budget_w)
        _own_state(lines, totals, demand[copy], serving[copy], shares, at, power_code)
        _candidates(
            lines, candidates[copy], demand[copy], near, shares, rows[copy], mean_gains[copy], noise_w / budget_w, at
        )
        _reports(lines, near, shares, served, last_rows[copy], totals[2], totals[3], at)


@lean_kernel
def _last_slot(shares: Array, served: Indices, powers_w: Array, serving: Indices, budget_w: float) -> None:
    shares.fill(0.0)
    for k in range(len(serving)):
        for n in range(len(shares)):
            if powers_w[k, n] > 0:
                shares[n, serving[k]], served[n, serving[k]] = powers_w[k, n] / budget_w, k


@lean_kernel
def _own_state(
    lines: Floats, totals: Array, demand: Array, serving: Indices, shares: Array, at: Any, power_code: tuple
) -> None:
    totals.fill(0.0)
    waiting, backlog, left_urgency, left_over = totals[0], totals[1], totals[2], totals[3]
    for k in range(len(serving)):
        if demand[BACKLOG, k] > 0:
            station = serving[k]
            waiting[station], backlog[station] = waiting[station] + 1, backlog[station] + demand[BACKLOG, k]
            if demand[LEFT_OVER, k] > 0:
                left_urgency[station] = max(left_urgency[station], demand[URGENCY, k])
                left_over[station] += demand[LEFT_OVER, k]
    for station in range(len(lines)):
        if waiting[station] > 0:
            lines[station, at.waiting] = encode_one(waiting[station], *_AMOUNT)
            lines[station, at.total_backlog] = encode_one(backlog[station], *_AMOUNT)
        for n in range(len(shares)):
            if shares[n, station] > 0:
                lines[station, at.last_share + n] = encode_one(shares[n, station], *power_code)


@lean_kernel
def _candidates(
    lines: Floats,
    candidates: Indices,
    demand: Array,
    neighbours: Indices,
    shares: Array,
    row: Array,
    mean_gains: Array,
    noise_over_budget: float,
    at: Any,
) -> None:
    (n_blocks, n_stations), n_neighbours = shares.shape, neighbours.shape[1]
    for station in range(n_stations):
        line = lines[station]
        for place in range(candidates.shape[1]):
            k = candidates[station, place]
            if k < 0:
                break
            line[at.present + place], line[at.urgency + place] = 1.0, demand[URGENCY, k]
            line[at.backlog + place] = encode_one(demand[BACKLOG, k], *_AMOUNT)
            line[at.pace + place] = encode_one(demand[PACE, k], *_AMOUNT)
            others = noise_over_budget
            for other in range(n_stations):
                others += 0.0 if other == station else mean_gains[k, other]
            line[at.geometry + place] = encode_one(mean_gains[k, station] / others, *_RATIO)
            for n in range(n_blocks):
                snr, heard = (
                    row[(k * n_stations + station) * n_blocks + n],
                    heard_by(row, k, n, n_blocks, shares[n], station),
                )
                line[at.snr + place * n_blocks + n] = encode_one(snr, *_RATIO)
                line[at.sinr + place * n_blocks + n] = encode_one(snr / heard, *_RATIO)
            for which in range(min(n_neighbours, n_stations - 1)):
                first = (k * n_stations + neighbours[station, which]) * n_blocks
                line[at.cross_snr + place * n_neighbours + which] = encode_one(
                    row[first : first + n_blocks].sum() / n_blocks, *_RATIO
                )


@lean_kernel
def _reports(
    lines: Floats,
    neighbours: Indices,
    shares: Array,
    served: Indices,
    last_row: Array,
    left_urgency: Array,
    left_over: Array,
    at: Any,
) -> None:
    n_blocks, n_stations = shares.shape
    for station in range(n_stations):
        line = lines[station]
        for which in range(min(neighbours.shape[1], n_stations - 1)):
            other = neighbours[station, which]
            if left_over[other] > 0:
                line[at.neighbour_urgency + which] = left_urgency[other]
                line[at.neighbour_backlog + which] = encode_one(left_over[other], *_AMOUNT)
            for n in range(n_blocks):
                if shares[n, other] > 0:
                    k, entry = served[n, other], which * n_blocks + n
                    heard = heard_by(last_row, k, n, n_blocks, shares[n], other)
                    signal = last_row[(k * n_stations + other) * n_blocks + n] * shares[n, other]
                    mine = last_row[(k * n_stations + station) * n_blocks + n]
                    line[at.neighbour_share + entry] = lines[other, at.last_share + n]
                    line[at.neighbour_sinr + entry] = encode_one(signal / heard, *_RATIO)
                    line[at.neighbour_harm + entry] = encode_one(
                        mine / max(heard - mine * shares[n, station], 1.0), *_RATIO
                    )
