"""Every link has its own transmitter and its own budget."""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ee_gym import formulas
from ee_gym.arrays import check_finite
from ee_gym.compiling import compiled, lean_kernel
from ee_gym.formulas import Array
from ee_gym.interface import Interface
from ee_gym.network import Network
from ee_gym.packing import ALPHA, MAX_POWER, NOISE, PHI, heard_at, link_at, omega_at, unpack, user_at
from ee_gym.slot import Slot
from ee_gym.threads import most_threads, on_slices
from ee_gym.transmitters.actions import share_for_action
from ee_gym.transmitters.base import Transmitters, groups_of

_share_for_action = compiled(share_for_action)
_sinr, _rate = compiled(formulas.sinr), compiled(formulas.rate)


class PerUserBudgets(Transmitters):
    """An action has one entry for each user and sub-band. A user that asks for more than its budget is scaled down."""

    def __init__(self, interface: Interface, n_copies: int) -> None:
        super().__init__(n_copies, interface.n_users, interface.n_blocks)
        self._interface, self._serving = interface, np.arange(interface.n_users)[None]
        self._most_threads = most_threads(n_copies, self.n_users**2 * self.n_blocks // 2)

    def transmit(self, actions: Array, rows: Array) -> Slot:
        interface, users = self._interface, (len(actions), self.n_users)
        if interface.power_levels:
            actions = interface.continuous("The action", actions)
        powers, rates, radiated_w = np.empty((*users, self.n_blocks)), np.empty(users), np.empty(users)
        scale = interface.full_power_w, interface.power_range_db, interface.off_action
        arrays = powers, rates, radiated_w, actions, rows
        if not all(
            on_slices(fill_powers_and_rates, arrays, scale, self._most_threads if len(actions) == len(rows) else 1)
        ):
            check_finite("The action", actions[0] if len(actions) == 1 else actions)
        return Slot(rows, self._serving, powers, rates, radiated_w)

    def tries(self, rows: Array, played_w: Array, tried_w: Array) -> Iterator[Slot]:
        size, n_users, n_blocks = played_w.shape
        _hear_without(without := np.empty((size, n_users, n_blocks, n_users)), rows, played_w)
        for own_w, users in itertools.product(tried_w, groups_of(n_users, size * n_users)):
            rates, radiated_w = np.empty((2, len(users) * size, n_users))
            _fill_rates_alone(rates, radiated_w, users.start, own_w, played_w, rows, without)
            powers = functools.partial(_with_one_changed, played_w, own_w, users)
            yield Slot(rows, self._serving, powers, rates, radiated_w)

    def network(self, rows: Array, copy: int | slice = slice(None)) -> Network:
        return unpack(rows[copy], self.n_users, self.n_blocks)

    def by_agent(self, values: Array) -> Array:
        return values

    def action_for(self, powers_w: Any, rows: Array) -> Any:
        return self._interface.action_for(powers_w)


def _with_one_changed(played_w: Array, own_w: Array, users: range) -> Array:
    is_changed = np.equal.outer(users, range(played_w.shape[1]))[:, None, :, None]
    return np.where(is_changed, own_w, played_w).reshape(-1, *played_w.shape[1:])


@lean_kernel
def fill_powers_and_rates(
    powers: Array,
    rates: Array,
    radiated_w: Array,
    actions: Array,
    rows: Array,
    full_power_w: Array,
    range_db: float,
    off: float,
) -> bool:
    """Return whether all actions were finite."""
    size, n_users, n_blocks = powers.shape
    for at in range(size):
        row = rows[at % len(rows)]
        for k in range(n_users):
            total_w = 0.0
            for n in range(n_blocks):
                action = actions[at, k * n_blocks + n]
                if not math.isfinite(action):
                    return False
                powers[at, k, n] = full_power_w[k] * _share_for_action(action, range_db, off)
                total_w += powers[at, k, n]
            budget_w = row[user_at(MAX_POWER, n_users, n_blocks, k)]
            if total_w > budget_w:
                for n in range(n_blocks):
                    powers[at, k, n] *= budget_w / total_w
        for k in range(n_users):
            rate = total_w = 0.0
            for n in range(n_blocks):
                if powers[at, k, n] > 0:
                    rate += _link_rate(row, n_users, n_blocks, k, n, powers[at, k, n], heard_at(row, powers[at], k, n))
                    total_w += powers[at, k, n]
            rates[at, k], radiated_w[at, k] = rate, total_w
    return True


@lean_kernel
def _fill_rates_alone(
    rates: Array, radiated_w: Array, first_user: int, own_w: Array, played_w: Array, rows: Array, without: Array
) -> None:
    size, n_users, n_blocks = played_w.shape
    for at in range(size):
        row, played = rows[at % len(rows)], played_w[at]
        for place in range(len(rates) // size):
            k = first_user + place
            rates_if, radiated_if, own, others = (
                rates[place * size + at],
                radiated_w[place * size + at],
                own_w[at, k],
                without[at, k],
            )
            for j in range(n_users):
                rate = total_w = 0.0
                for n in range(n_blocks):
                    power_w = own[n] if j == k else played[j, n]
                    if power_w > 0:
                        heard = others[n, j] + (own[n] and row[omega_at(n_users, n_blocks, j, k, n)] * own[n])
                        rate += _link_rate(row, n_users, n_blocks, j, n, power_w, heard)
                        total_w += power_w
                rates_if[j], radiated_if[j] = rate, total_w


@lean_kernel
def _hear_without(without: Array, rows: Array, played_w: Array) -> None:
    """Write the noise and interference [copy, k, n, j] at j from all but k. Subtracting k's would cancel digits."""
    size, n_users, n_blocks = played_w.shape
    for at in range(size):
        row, played, own = rows[at % len(rows)], played_w[at], without[at]
        for j in range(n_users):
            for n in range(n_blocks):
                before, after = row[link_at(NOISE, n_users, n_blocks, j, n)], 0.0
                for k in range(n_users):
                    own[k, n, j] = before
                    before += row[omega_at(n_users, n_blocks, j, k, n)] * played[k, n]
                for k in range(n_users - 1, -1, -1):
                    own[k, n, j] += after
                    after += row[omega_at(n_users, n_blocks, j, k, n)] * played[k, n]


@lean_kernel(forceinline=True)
def _link_rate(row: Array, n_users: int, n_blocks: int, user: int, block: int, power_w: float, heard: float) -> float:
    alpha, phi = row[link_at(ALPHA, n_users, n_blocks, user, block)], row[link_at(PHI, n_users, n_blocks, user, block)]
    return _rate(_sinr(alpha, phi, power_w, heard))
