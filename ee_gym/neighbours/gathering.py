"""Choosing each link's neighbours, and writing their reports."""

import numpy as np

from ee_gym import formulas
from ee_gym.arrays import Floats, Indices
from ee_gym.compiling import compiled, lean_kernel
from ee_gym.formulas import Array
from ee_gym.observations.codes import code_at, encode_one
from ee_gym.packing import ALPHA, NOISE, PHI, heard_at, link_at, omega_at
from ee_gym.streams import Words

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
    slot: Indices,
    qos_reports: Array,
    full_power_w: Array,
    n_neighbours: int,
    codes: Array,
    blank: Floats,
) -> None:
    """`rows` and `powers` are the last slot's, and `qos_reports` (B, K, F) are added to each link's report."""
    n_copies, n_users, n_blocks = powers.shape
    reports, chosen = np.empty((n_users + 1, len(blank)), np.float32), np.empty((n_users, 2 * n_neighbours), np.int64)
    for part in range(len(blank)):
        reports[-1, part] = blank[part]  # what the link −1 reports
    for copy in range(n_copies):
        if slot[copy] > 0:
            heard = choose_neighbours(chosen, rows[copy], powers[copy], full_power_w)
            _report_links(reports, rows[copy], powers[copy], heard, qos_reports[copy], full_power_w, codes)
        else:
            chosen.fill(-1)
        _hand_out(out[copy, first_column:], user_step, chosen, reports, rows[copy], n_blocks, full_power_w, codes)


@compiled
def fill_neighbours(chosen: Indices, rows: Array, powers: Array, slot: Indices, full_power_w: Array) -> None:
    """Write into `chosen` (B, K, 2n) the links whose reports `fill_news` hands out."""
    for copy in range(len(chosen)):
        if slot[copy] > 0:
            choose_neighbours(chosen[copy], rows[copy], powers[copy], full_power_w)


@lean_kernel
def _hand_out(
    out: Floats,
    user_step: int,
    chosen: Indices,
    reports: Floats,
    row: Array,
    n_blocks: int,
    full_power_w: Array,
    codes: Array,
) -> None:
    """Give each link its neighbours' reports, and add the cross gains between the two."""
    (n_users, n_places), size, leak_code = chosen.shape, reports.shape[1], code_at(codes, _LEAK_IN)
    for k in range(n_users):
        for place in range(n_places):
            report, at = reports[chosen[k, place]], k * user_step + place * size
            for part in range(size):
                out[np.uint64(at + part)] = report[part]
    for n in range(n_blocks):
        for k in range(n_users):
            noise_here = row[link_at(NOISE, n_users, n_blocks, k, n)]
            for place in range(n_places):
                j, at = chosen[k, place], k * user_step + place * size + n
                if j >= 0:
                    here = row[omega_at(n_users, n_blocks, k, j, n)] * full_power_w[j] / noise_here
                    there = row[omega_at(n_users, n_blocks, j, k, n)] * full_power_w[k]
                    there /= row[link_at(NOISE, n_users, n_blocks, j, n)]
                    out[np.uint64(at + _LEAK_IN * n_blocks)] = encode_one(here, *leak_code)
                    out[np.uint64(at + _LEAK_OUT * n_blocks)] = encode_one(there, *leak_code)


@compiled
def choose_neighbours(chosen: Indices, row: Array, powers: Array, full_power_w: Array) -> Array:
    """Write into `chosen` (K, 2n) the n links that disturb each link most, then the n that it disturbs most.

    A place without a link gets −1. Return the noise and interference (N, K) at each link.
    """
    (n_users, n_blocks), n_neighbours = powers.shape, chosen.shape[1] // 2
    heard, made, suffered = np.empty((n_blocks, n_users)), np.empty((n_blocks, n_users)), np.empty((n_blocks, n_users))
    for k in range(n_users):
        for n in range(n_blocks):
            heard[n, k] = heard_at(row, powers, k, n)
            made[n, k] = powers[k, n] if powers[k, n] > 0 else _SILENT * full_power_w[k]
            suffered[n, k] = (1.0 if powers[k, n] > 0 else _SILENT) / heard[n, k]
    merits, spare = np.zeros((n_users, 2 * n_users)), np.zeros((2, n_neighbours + 1, 2 * n_users))
    _fill_merits(merits, row, made, suffered)
    _choose(chosen, _greatest(merits, spare[0], spare[1]), merits, np.empty(n_users + 1, np.uint64))
    return heard


@lean_kernel
def _fill_merits(merits: Array, row: Array, made: Array, suffered: Array) -> None:
    """Column k gets how much each link disturbs link k, and column K + k how much link k disturbs each.

    `made` and `suffered` (N, K) turn a cross gain into the interference that a link makes, and the harm it takes.
    """
    n_blocks, n_users = made.shape
    for j in range(n_users):
        line = merits[j]
        for n in range(n_blocks):
            makes, suffers = made[n, j], suffered[n, j]
            for k in range(n_users):
                line[k] += row[omega_at(n_users, n_blocks, k, j, n)] * makes
                line[np.uint64(n_users + k)] += row[omega_at(n_users, n_blocks, j, k, n)] * suffers
        line[j] = line[n_users + j] = -1.0


@compiled
def _greatest(merits: Array, old: Array, new: Array) -> Array:
    """Return each column's n greatest merits, in rows 1 to n of one of two arrays of zeros.

    All columns are sorted at once and without a branch. Going from one array to the other lets the loop be vectorized.
    """
    old[0].fill(np.inf)
    new[0].fill(np.inf)
    for j in range(len(merits)):
        for place in range(1, len(old)):
            for at in range(merits.shape[1]):
                merit, held, most = merits[j, at], old[place, at], old[place - 1, at]
                best = merit if merit > held else held
                new[place, at] = best if best < most else most
        old, new = new, old
    return old


@lean_kernel
def _choose(chosen: Indices, greatest: Array, merits: Array, shortlist: Words) -> None:
    """Find the links that have the `greatest` merits. Among equals the first wins."""
    n_users, n = len(chosen), len(greatest) - 1
    chosen.fill(-1)
    for column in range(2 * n_users):
        places = chosen[column] if column < n_users else chosen[column - n_users, n:]
        count, floor = np.uint64(0), greatest[n, column]
        for j in range(n_users):
            shortlist[count] = j
            count += np.uint64(merits[j, column] >= floor)
        for entry in range(count):
            link, place = shortlist[entry], 0
            for rank in range(1, n + 1):
                place += greatest[rank, column] > merits[link, column]
            while place < n and places[place] >= 0:
                place += 1
            if place < n:
                places[place] = link


@lean_kernel
def _report_links(
    reports: Floats, row: Array, powers: Array, heard: Array, qos_reports: Array, full_power_w: Array, codes: Array
) -> None:
    """Encode what each link tells of itself."""
    n_users, n_blocks = powers.shape
    for k in range(n_users):
        for n in range(n_blocks):
            alpha, phi = row[link_at(ALPHA, n_users, n_blocks, k, n)], row[link_at(PHI, n_users, n_blocks, k, n)]
            noise, full_w, power_w = row[link_at(NOISE, n_users, n_blocks, k, n)], full_power_w[k], powers[k, n]
            sinr = _sinr(alpha, phi, power_w, heard[n, k])
            ratios = alpha / noise * full_w, alpha / heard[n, k] * full_w, power_w / full_w, sinr
            for part in range(_LEAK_IN):
                reports[k, part * n_blocks + n] = encode_one(ratios[part], *code_at(codes, part))
        for part in range(qos_reports.shape[1]):
            reports[k, LINK_PARTS * n_blocks + part] = qos_reports[k, part]
