"""Base stations that choose one user on each sub-band, and share one budget among the sub-bands."""

import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from gymnasium.error import ResetNeeded

from ee_gym import formulas
from ee_gym.arrays import Indices, check_finite, real_array
from ee_gym.channel.channel import NewEpisodes
from ee_gym.compiling import compiled, lean_kernel
from ee_gym.errors import InputError
from ee_gym.formulas import Array
from ee_gym.network import Network
from ee_gym.qos.base import BACKLOG, URGENCY, QoS
from ee_gym.slot import Slot
from ee_gym.stations.interface import StationInterface
from ee_gym.transmitters.actions import share_for_action
from ee_gym.transmitters.base import Transmitters, groups_of

if TYPE_CHECKING:
    from ee_gym.scenarios import BaseStations

_share_for_action = compiled(share_for_action)
_sinr, _rate = compiled(formulas.sinr), compiled(formulas.rate)


class StationBudgets(Transmitters):
    """An action has an entry for each candidate and sub-band. On a sub-band the greatest wins, and sets the power.

    Attributes:
        serving: (B, K), each user's station.
    """

    def __init__(self, scenario: "BaseStations", interface: StationInterface, qos: QoS, n_copies: int) -> None:
        super().__init__(n_copies, scenario.n_users, scenario.n_blocks)
        self._scenario, self._interface, self._qos = scenario, interface, qos
        self.serving, self._waited_slots = np.zeros((2, n_copies, scenario.n_users), np.int64)

    def candidates(self, demand: Array) -> Indices:
        """The users (B, stations, C) that each station chooses among, given their `QoS.demand`; −1 is none."""
        chosen = np.full((len(demand), self._interface.n_agents, self._interface.n_candidates), -1)
        _choose(chosen, demand, self._waited_slots, self.serving)
        return chosen

    def transmit(self, actions: Array, rows: Array) -> Slot:
        interface, size = self._interface, len(actions)
        entries = interface.continuous("The action", actions[0] if size == 1 else actions)
        entries = entries.reshape(size, interface.n_agents, interface.n_candidates, self.n_blocks)
        powers, scale = np.zeros((size, self.n_users, self.n_blocks)), (interface.power_range_db, interface.off_action)
        _schedule(powers, entries, self.candidates(self._qos.demand(rows)), self._scenario.budget_w, *scale)
        return Slot(rows, self.serving, powers, *self._rates(rows, powers, powers, range(-1, 0)))

    def tries(self, rows: Array, played_w: Array, tried_w: Array) -> Iterator[Slot]:
        for own_w in tried_w:
            for stations in groups_of(self._interface.n_agents, played_w[..., 0].size):
                powers = functools.partial(self._with_one_changed, played_w, own_w, stations)
                yield Slot(rows, self.serving, powers, *self._rates(rows, played_w, own_w, stations))

    def network(self, rows: Array, copy: int | slice = slice(None)) -> Network:
        return self._scenario.network_of_rows(rows[copy], self.serving[copy])

    def by_agent(self, values: Array) -> Array:
        totals = np.zeros((len(values), self._interface.n_agents, values[0, 0].size))
        _add_up(totals, np.ascontiguousarray(values, np.float64).reshape(*values.shape[:2], -1), self.serving)
        return totals.reshape(totals.shape[:2] + values.shape[2:])

    def action_for(self, powers_w: Array, rows: Array) -> Array:
        if not len(rows):
            raise ResetNeeded("Call reset() first: a station's action depends on its candidates.")
        candidates = self.candidates(self._qos.demand(rows))
        wanted = real_array("powers", powers_w, self.last_powers.shape[1:], batched=True)
        each = np.broadcast_to(check_finite("powers", wanted), self.last_powers.shape)
        by_place = each[np.arange(len(each))[:, None, None], candidates] * (candidates >= 0)[..., None]
        if np.count_nonzero(by_place) < np.count_nonzero(each):
            raise InputError("Only a station's candidates can be given power: see env.unwrapped.candidates.")
        actions = self._interface.action_for(by_place)
        return actions[0] if wanted.ndim == 2 and len(actions) == 1 else actions

    def commit(self, slot: Slot) -> None:
        super().commit(slot)
        self._waited_slots = (self._waited_slots + 1) * (slot.rates == 0)

    def reset(self, new: NewEpisodes) -> None:
        super().reset(new)
        self.serving[new.copies], self._waited_slots[new.copies] = new.state.drop["serving"], 0

    def _rates(self, rows: Array, played_w: Array, own_w: Array, changed: range) -> tuple[Array, Array]:
        size, scenario = len(changed) * len(played_w), self._scenario
        rates, radiated_w = np.zeros((size, self.n_users)), np.zeros((size, scenario.n_stations))
        limits = scenario.budget_w, scenario.max_sinr
        _fill_rates(rates, radiated_w, changed.start, played_w, own_w, rows, self.serving, *limits)
        return rates, radiated_w

    def _with_one_changed(self, played_w: Array, own_w: Array, stations: range) -> Array:
        serving = np.tile(self.serving, (len(played_w) // len(self.serving), 1))
        return np.where(np.equal.outer(stations, serving)[..., None], own_w, played_w).reshape(-1, *played_w.shape[1:])


@lean_kernel
def _choose(chosen: Indices, demand: Array, waited_slots: Indices, serving: Indices) -> None:
    for copy in range(len(chosen)):
        urgency, waited = demand[copy, URGENCY], waited_slots[copy]
        for k in range(len(urgency)):
            if demand[copy, BACKLOG, k] == 0:
                continue
            places, place = chosen[copy, serving[copy, k]], chosen.shape[2]
            while place > 0:
                other = places[place - 1]
                if other >= 0 and (urgency[other], waited[other]) >= (urgency[k], waited[k]):
                    break
                if place < len(places):
                    places[place] = other
                place -= 1
            if place < len(places):
                places[place] = k


@lean_kernel
def _schedule(powers: Array, entries: Array, candidates: Indices, budget_w: float, range_db: float, off: float) -> None:
    size, n_stations, n_places, n_blocks = entries.shape
    for at in range(size):
        for station in range(n_stations):
            users, total = candidates[at % len(candidates), station], 0.0
            for n in range(n_blocks):
                user, best = -1, off
                for place in range(n_places):
                    if users[place] >= 0 and entries[at, station, place, n] > best:
                        user, best = users[place], entries[at, station, place, n]
                if user >= 0:
                    share = _share_for_action(best, range_db, off)
                    powers[at, user, n], total = budget_w * share, total + share
            for place in range(n_places if total > 1 else 0):
                for n in range(n_blocks if users[place] >= 0 else 0):
                    powers[at, users[place], n] /= total


@compiled
def _fill_rates(
    rates: Array,
    radiated_w: Array,
    first_changed: int,
    played_w: Array,
    own_w: Array,
    rows: Array,
    serving: Indices,
    budget_w: float,
    max_sinr: float,
) -> None:
    """In try i, station `first_changed` + i sends `own_w` and the others `played_w`. Station −1 changes nothing."""
    (size, n_users, n_blocks), n_stations = played_w.shape, radiated_w.shape[1]
    shares, active = np.empty(n_stations), np.empty(n_users, np.int64)
    for at in range(size):
        row, served_by = rows[at % len(rows)], serving[at % len(rows)]
        for n in range(n_blocks):
            n_active = 0
            for k in range(n_users):
                active[n_active] = k
                n_active += played_w[at, k, n] > 0 or own_w[at, k, n] > 0
            for attempt in range(len(rates) // size):
                out, changed = attempt * size + at, first_changed + attempt
                shares.fill(0.0)
                for k in active[:n_active]:
                    power_w = own_w[at, k, n] if served_by[k] == changed else played_w[at, k, n]
                    shares[served_by[k]] += power_w / budget_w
                    radiated_w[out, served_by[k]] += power_w
                for k in active[:n_active]:
                    station = served_by[k]
                    share = (own_w[at, k, n] if station == changed else played_w[at, k, n]) / budget_w
                    if share > 0:
                        snr = row[(k * n_stations + station) * n_blocks + n]
                        heard = heard_by(row, k, n, n_blocks, shares, station) + snr * (shares[station] - share)
                        rates[out, k] += _rate(_sinr(snr, snr / max_sinr, share, heard))


@lean_kernel(forceinline=True)
def heard_by(row: Array, user: int, block: int, n_blocks: int, shares: Array, own_station: int) -> float:
    """The noise and the other stations' interference at a user, over the noise, for their `shares` of the budget."""
    heard = 1.0
    for station in range(len(shares)):
        snr = row[np.uint64((user * len(shares) + station) * n_blocks + block)]
        heard += snr * (0.0 if station == own_station else shares[station])
    return heard


@lean_kernel
def _add_up(totals: Array, values: Array, serving: Indices) -> None:
    for at in range(len(values)):
        for k in range(values.shape[1]):
            for part in range(values.shape[2]):
                totals[at, serving[at % len(serving), k], part] += values[at, k, part]
