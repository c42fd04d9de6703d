"""A central scheduler for base stations: coordinate ascent on the weighted rates less the stations' costs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ee_baselines.solvers.batching import map_chunks
from ee_gym import formulas
from ee_gym.compiling import compiled, lean_kernel
from ee_gym.formulas import Array

_LEVEL_STEP_DB, _MOST_SWEEPS = 3.0, 6
_sinr, _rate = compiled(formulas.sinr), compiled(formulas.rate)


class Worth(NamedTuple):
    """What a schedule earns and costs, for B networks of S stations with C candidates, in any one unit.

    Attributes:
        of_rate: (B, S, C), of 1 bit/s/Hz; 0 for an empty place.
        most_rate: (B, S, C), the rate that empties the user's queue.
        finish_bonus: for reaching it.
        awake_cost: (B, S), of sending at all.
        load_cost: (B,), of sending the whole budget.
    """

    of_rate: Array
    most_rate: Array
    finish_bonus: float
    awake_cost: Array
    load_cost: Array


def schedule_stations(gains: Array, worth: Worth, max_sinr: float, range_db: float) -> tuple[Array, Array]:
    """Return the shares of the budget (B, S, C, N), and what their rates earn (B,).

    Starting from silence, each station in turn takes the candidate and the power, in steps of 3 dB, that are best for
    the whole network, until none moves. That is a local optimum. Each sub-band is scheduled by itself, with an even
    share of the budget, of the queues and of the costs. `gains` (B, S, C, S, N) are SNRs at the whole budget.
    """
    n_blocks, (shares, earned) = gains.shape[-1], (np.zeros(gains.shape[:3] + gains.shape[4:]), np.zeros(len(gains)))
    levels = 10 ** (-np.arange(0, range_db - 10 * np.log10(n_blocks) + 1e-9, _LEVEL_STEP_DB) / 10) / n_blocks
    of_rate, most_rate, awake_cost = (
        np.ascontiguousarray(each) for each in (worth.of_rate, worth.most_rate / n_blocks, worth.awake_cost / n_blocks)
    )

    def solve(rows: slice) -> None:
        for n in range(n_blocks):
            of_block = np.ascontiguousarray(gains[rows, ..., n]), of_rate[rows], most_rate[rows], awake_cost[rows]
            terms = worth.load_cost[rows], worth.finish_bonus / n_blocks, levels, float(max_sinr)
            shares[rows, ..., n], value = _schedule(*of_block, *terms)
            earned[rows] += value

    map_chunks(solve, len(gains), 64)
    return shares, earned


@compiled
def _schedule(
    gains: Array,
    of_rate: Array,
    most_rate: Array,
    awake_cost: Array,
    load_cost: Array,
    bonus: float,
    levels: Array,
    max_sinr: float,
) -> tuple[Array, Array]:
    size, n_stations, _ = of_rate.shape
    chosen, earned = np.zeros(of_rate.shape), np.zeros(size)
    places, shares, heard = np.empty(n_stations, np.int64), np.empty(n_stations), np.empty(n_stations)
    for at in range(size):
        places.fill(0)
        shares.fill(0.0)
        order = np.argsort(-of_rate[at, :, 0], kind="mergesort")  # the most urgent choose first
        terms = gains[at], of_rate[at], most_rate[at], bonus, max_sinr
        for _ in range(_MOST_SWEEPS):
            moved = False
            for station in order:
                moved |= _respond(
                    station, places, shares, heard, awake_cost[at, station], load_cost[at], levels, *terms
                )
            if not moved:
                break
        _listen(heard, places, shares, gains[at])
        for station in range(n_stations):
            chosen[at, station, places[station]] = shares[station]
            earned[at] += _earned(station, places[station], shares[station], heard[station], *terms)
    return chosen, earned


@lean_kernel
def _respond(
    station: int,
    places: NDArray[np.int64],
    shares: Array,
    heard: Array,
    awake_cost: float,
    load_cost: float,
    levels: Array,
    gains: Array,
    of_rate: Array,
    most_rate: Array,
    bonus: float,
    max_sinr: float,
) -> bool:
    """Give one station its best choice for the network, and return whether that is a new one."""
    if of_rate[station, 0] == 0:
        return False
    before, terms = (places[station], shares[station]), (gains, of_rate, most_rate, bonus, max_sinr)
    shares[station], best, choice = 0.0, -np.inf, (0, 0.0)
    _listen(heard, places, shares, gains)
    for level in range(-1, len(levels)):
        share, value, place = 0.0 if level < 0 else levels[level], 0.0, 0
        if share > 0:
            for candidate in range(of_rate.shape[1]):
                if of_rate[station, candidate] > 0:
                    own = _earned(station, candidate, share, _heard_by(station, candidate, shares, gains), *terms)
                    value, place = (own, candidate) if own > value else (value, place)
            value -= awake_cost + load_cost * share
        for other in range(len(shares)):
            if shares[other] > 0:
                disturbed = heard[other] + gains[other, places[other], station] * share
                value += _earned(other, places[other], shares[other], disturbed, *terms)
        if value > best:
            best, choice = value, (place, share)
    places[station], shares[station] = choice
    return choice != before


@lean_kernel
def _listen(heard: Array, places: NDArray[np.int64], shares: Array, gains: Array) -> None:
    for station in range(len(shares)):
        heard[station] = _heard_by(station, places[station], shares, gains) if shares[station] > 0 else 1.0


@lean_kernel
def _heard_by(station: int, place: int, shares: Array, gains: Array) -> float:
    heard = 1.0
    for other in range(len(shares)):
        heard += 0.0 if other == station else gains[station, place, other] * shares[other]
    return heard


@lean_kernel
def _earned(
    station: int,
    place: int,
    share: float,
    heard: float,
    gains: Array,
    of_rate: Array,
    most_rate: Array,
    bonus: float,
    max_sinr: float,
) -> float:
    snr, most = gains[station, place, station], most_rate[station, place]
    rate = _rate(_sinr(snr, snr / max_sinr, share, heard))
    return of_rate[station, place] * min(rate, most) + (bonus if rate >= most > 0 else 0.0)
