"""Choosing each link's neighbours, and writing their news."""

import numpy as np
from numpy.typing import NDArray

from ee_gym import formulas
from ee_gym.actions import Floats
from ee_gym.compiling import compiled
from ee_gym.formulas import Array
from ee_gym.observations import code_at, encode_one
from ee_gym.packing import ALPHA, NOISE, PHI, link_at, omega_at

LINK_PARTS, QUEUE_PARTS = 6, 3
_GAIN, _MU, _POWER, _SINR, _LEAK_IN, _LEAK_OUT = range(LINK_PARTS)
_SILENT = 1e-100  # the weight of a silent link: after all that sent, and among its like by the gain between the two
_sinr = compiled(formulas.sinr)


@compiled
def fill_news(
    out: Floats,
    first_column: int,
    user_step: int,
    rows: Array,
    powers: Array,
    slot: NDArray[np.int64],
    full_power_w: Array,
    queued_bits: Array,
    arrears_slots: Array,
    n_neighbours: int,
    codes: Array,
    blank: Floats,
    unit_bits: float,
    grace_slots: float,
) -> None:
    """`rows` and `powers` are the last slot's. Of `queued_bits` it reads only what was there before this slot."""
    n_copies, n_users, n_blocks = powers.shape
    size, leak_code = len(blank), code_at(codes, _LEAK_IN)
    reports = np.empty((n_users, size))
    weights, ranks = np.empty((2, n_users, n_blocks)), np.empty((2 * n_neighbours,))
    chosen = np.empty(2 * n_neighbours, np.int64)
    for copy in range(n_copies):
        if slot[copy] > 0:
            _report_links(reports, weights, rows[copy], powers[copy], full_power_w, codes)
            if unit_bits:
                _report_queues(reports, queued_bits[copy], powers[copy], unit_bits)
            for k in range(n_users if grace_slots else 0):
                reports[k, -1] = arrears_slots[copy, k] / grace_slots
        for k in range(n_users):
            for place in range(2 * n_neighbours):
                chosen[place], ranks[place] = -1, -1.0
            for j in range(n_users if slot[copy] > 0 else 0):
                heard = harm = 0.0
                for n in range(n_blocks):
                    heard += rows[copy, omega_at(n_users, n_blocks, k, j, n)] * weights[0, j, n]
                    harm += rows[copy, omega_at(n_users, n_blocks, j, k, n)] * weights[1, j, n]
                if j != k and heard > ranks[n_neighbours - 1]:
                    _insert(chosen, ranks, 0, n_neighbours - 1, j, heard)
                if j != k and harm > ranks[2 * n_neighbours - 1]:
                    _insert(chosen, ranks, n_neighbours, 2 * n_neighbours - 1, j, harm)
            for place in range(2 * n_neighbours):
                j, at = chosen[place], first_column + k * user_step + place * size
                for part in range(size):
                    out[copy, at + part] = blank[part] if j < 0 else reports[j, part]
                for n in range(0 if j < 0 else n_blocks):
                    here = rows[copy, omega_at(n_users, n_blocks, k, j, n)] * full_power_w[j]
                    there = rows[copy, omega_at(n_users, n_blocks, j, k, n)] * full_power_w[k]
                    here /= rows[copy, link_at(NOISE, n_users, n_blocks, k, n)]
                    there /= rows[copy, link_at(NOISE, n_users, n_blocks, j, n)]
                    out[copy, at + _LEAK_IN * n_blocks + n] = encode_one(here, *leak_code)
                    out[copy, at + _LEAK_OUT * n_blocks + n] = encode_one(there, *leak_code)


@compiled
def _report_links(reports: Array, weights: Array, row: Array, powers: Array, full_power_w: Array, codes: Array) -> None:
    """Encode what each link tells of itself. `weights` turn a gain into interference made, and into harm suffered."""
    n_users, n_blocks = powers.shape
    for k in range(n_users):
        for n in range(n_blocks):
            alpha, phi = row[link_at(ALPHA, n_users, n_blocks, k, n)], row[link_at(PHI, n_users, n_blocks, k, n)]
            heard = noise = row[link_at(NOISE, n_users, n_blocks, k, n)]
            for j in range(n_users):
                heard += row[omega_at(n_users, n_blocks, k, j, n)] * powers[j, n]
            full_w, power_w = full_power_w[k], powers[k, n]
            ratios = (
                alpha / noise * full_w,
                alpha / heard * full_w,
                power_w / full_w,
                _sinr(alpha, phi, power_w, heard),
            )
            for part in range(_LEAK_IN):
                reports[k, part * n_blocks + n] = encode_one(ratios[part], *code_at(codes, part))
            weights[0, k, n] = power_w if power_w > 0 else _SILENT * full_w
            weights[1, k, n] = (1.0 if power_w > 0 else _SILENT) / heard


@compiled
def _report_queues(reports: Array, queued_bits: Array, powers: Array, unit_bits: float) -> None:
    for k in range(len(powers)):
        backlog = pace = awake = 0.0
        for left in range(queued_bits.shape[1] - 1):  # the last entry is this slot's arrivals
            backlog += queued_bits[k, left] / unit_bits
            pace = max(pace, backlog / (left + 1))
        for n in range(powers.shape[1]):
            awake = 1.0 if powers[k, n] > 0 else awake
        reports[k, -3], reports[k, -2], reports[k, -1] = backlog, pace, awake


@compiled
def _insert(chosen: NDArray[np.int64], ranks: Array, first: int, place: int, link: int, rank: float) -> None:
    """Put a link into a list in falling order that runs from `first` to `place`, whose last entry drops out."""
    while place > first and rank > ranks[place - 1]:
        chosen[place], ranks[place] = chosen[place - 1], ranks[place - 1]
        place -= 1
    chosen[place], ranks[place] = link, rank
