"""What the team would get in a slot if one user alone sent otherwise. Difference rewards are made of this."""

import numpy as np

from ee_gym import formulas
from ee_gym.compiling import compiled, lean_kernel
from ee_gym.formulas import Array
from ee_gym.packing import ALPHA, NOISE, PHI, link_at, omega_at
from ee_gym.rewards import settle
from ee_gym.traffic.queues import hardware_of, slot_cost

CREDITS = ("team", "difference")
NO_DEBT = np.zeros((0, 0, 0))

_sinr, _rate = compiled(formulas.sinr), compiled(formulas.rate)


@compiled
def fill_rewards_alone(
    out: Array, tried: Array, played: Array, rows: Array, arrears_slots: Array, debt: Array, terms: tuple
) -> None:
    """Write the team's reward (B, K, G) when user k sends its try g of `tried` (G, B, K, N), and the rest `played`.

    `terms` are those of `settle`. B may be a multiple of `len(rows)`, as there. For `debt`, see `rewards_alone`.
    """
    n_copies, n_users, n_blocks = played.shape
    without, users, totals = np.empty((n_users, n_blocks, n_users)), np.empty((5, 1, n_users)), np.empty((4, 1))
    rates, radiated_w, grace_slots = users[0, 0], users[1, 0], terms[3]
    for copy in range(n_copies):
        row = copy % len(rows)
        _hear_without(without, played, copy, rows, row)
        for k in range(n_users):
            for attempt in range(len(tried)):
                _rates_if(rates, radiated_w, tried[attempt, copy, k], k, played[copy], without[k], rows[row])
                for j in range(n_users if grace_slots else 0):
                    users[4, 0, j] = arrears_slots[row, j]
                settle(users, totals, 0, rows, row, n_blocks, *terms)
                reward = totals[3, 0]
                for j in range(n_users if len(debt) else 0):
                    reward -= _interpolated(debt, row, j, users[4, 0, j] / grace_slots)
                out[copy, k, attempt] = reward


@compiled
def fill_costs_alone(
    out: Array, tried: Array, played: Array, rows: Array, due_bits: Array, silent_slots: Array, charges: tuple
) -> None:
    """The same for the team's cost in J with traffic. `due_bits` (B, K) are lost unless this slot sends them."""
    n_copies, n_users, n_blocks = played.shape
    without, rates, radiated_w = np.empty((n_users, n_blocks, n_users)), np.empty(n_users), np.empty(n_users)
    for copy in range(n_copies):
        row = copy % len(rows)
        _hear_without(without, played, copy, rows, row)
        for k in range(n_users):
            for attempt in range(len(tried)):
                _rates_if(rates, radiated_w, tried[attempt, copy, k], k, played[copy], without[k], rows[row])
                out[copy, k, attempt] = 0.0
                for j in range(n_users):
                    lost_bits = max(due_bits[row, j] - rates[j] * rows[row, -1] * charges[1], 0.0)
                    hardware = hardware_of(rows, row, n_users, n_blocks, j)
                    _, cost_j = slot_cost(radiated_w[j], silent_slots[row, j], lost_bits, *hardware, *charges)
                    out[copy, k, attempt] += cost_j


@lean_kernel
def _hear_without(without: Array, played: Array, copy: int, rows: Array, row: int) -> None:
    """Write the noise and interference [k, n, j] at j from all but k. Subtracting k's would cancel digits."""
    _, n_users, n_blocks = played.shape
    for j in range(n_users):
        for n in range(n_blocks):
            before, after = rows[row, link_at(NOISE, n_users, n_blocks, j, n)], 0.0
            for k in range(n_users):
                without[k, n, j] = before
                before += rows[row, omega_at(n_users, n_blocks, j, k, n)] * played[copy, k, n]
            for k in range(n_users - 1, -1, -1):
                without[k, n, j] += after
                after += rows[row, omega_at(n_users, n_blocks, j, k, n)] * played[copy, k, n]


@lean_kernel
def _rates_if(rates: Array, radiated_w: Array, own_w: Array, k: int, played: Array, without: Array, row: Array) -> None:
    n_users, n_blocks = played.shape
    for j in range(n_users):
        rate = total_w = 0.0
        for n in range(n_blocks):
            if (power_w := own_w[n] if j == k else played[j, n]) > 0:
                heard = without[n, j] + row[omega_at(n_users, n_blocks, j, k, n)] * own_w[n]
                alpha, phi = row[link_at(ALPHA, n_users, n_blocks, j, n)], row[link_at(PHI, n_users, n_blocks, j, n)]
                rate, total_w = rate + _rate(_sinr(alpha, phi, power_w, heard)), total_w + power_w
        rates[j], radiated_w[j] = rate, total_w


@lean_kernel
def _interpolated(table: Array, row: int, user: int, share: float) -> float:
    place = share * (table.shape[2] - 1)
    knot = min(int(place), table.shape[2] - 2)
    return table[row, user, knot] + (place - knot) * (table[row, user, knot + 1] - table[row, user, knot])
