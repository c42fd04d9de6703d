"""Checks that the gains, once they are read, could come from a real radio channel. They need no labels."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_gym.files.meaning.extract import Extract
from ee_gym.files.meaning.words import ends_named
from ee_gym.files.options import Options
from ee_gym.files.questions import Question, listing

STRONGEST_GAIN = 5e-4  # free space loses more over its first metre, from 1.1 GHz up; also −3 dBm received
_ORDINARY_GAIN = 1e-6
_ODDS = 200  # a pattern is reported if chance gives it less often than once in so many tables


def check_columns(levels: NDArray[Any], found: Extract, options: Options) -> None:
    """Ask about columns that are far too strong beside the others, as zones, ids or coordinates are when read as dB."""
    table = np.fmax.reduce(levels, axis=(*range(levels.ndim - 3), -1))
    odd = (table >= STRONGEST_GAIN).sum(axis=0) > np.maximum((table > 0).sum(axis=0) / 2, 1)
    strong, rest = (part[part > 0] for part in (table[:, odd], table[:, ~odd]))
    if not (odd.any() and rest.size and np.median(rest) < _ORDINARY_GAIN and strong.min() > rest.max()):
        return
    is_table = len(found.headers) == len(odd)
    names = [found.headers[at] if is_table else f"column {at + 1}" for at in np.flatnonzero(odd).tolist()]
    problem = f"{listing(names)} may hold labels: read as gains, it is stronger than any radio path, in most rows."
    offers = [options.without(*names)] * is_table
    if is_table and not options.axes:
        raise Question(f"{problem} If it does hold gains, add --axes {found.axes or 'KK'}.", offers)
    options.note(problem, *offers)
    options.log.remedies += offers


def excess_median(gain: NDArray[Any]) -> tuple[float, str]:
    """Return the median of the direct gains and a warning if most of them are implausibly high, else 0 and ""."""
    if 2 * np.count_nonzero(gain > STRONGEST_GAIN) <= np.count_nonzero(gain):
        return 0.0, ""
    median = float(np.median(gain[gain > 0]))
    return median, f"the median path gain is {10 * math.log10(median):.0f} dB, implausibly high. Check the unit."


def station_doubts(gain: NDArray[Any], labels: Sequence[str] = ()) -> list[str]:
    """Return warnings about linear gains of shape (users, stations) whose columns may not be stations."""
    doubts, (n_users, n_stations) = [], gain.shape
    # It takes more evidence if the labels say stations, if one of two may just be nearer, or if the weakest is first.
    are_stations = "station" in ends_named(labels) or "".join(labels).isdecimal()
    falling_odds = _ODDS**2 if are_stations or n_stations == 2 else _ODDS
    for ordered, odds in (gain, falling_odds), (gain[:, ::-1], _ODDS**2):
        log_orders = sum(math.lgamma(len(set(row)) + 1) for row in ordered[:_ODDS].tolist())
        if log_orders > math.log(odds) and (ordered[:, :-1] >= ordered[:, 1:]).all():
            doubts.append("the gains are sorted in every row. If the columns are ranks, each needs its station's id.")
    full = gain.all(axis=0)
    spreads_db = 1 + 10 * (np.log10(gain.max(axis=0)[full]) - np.log10(gain.min(axis=0)[full]))  # 1 dB for rounding
    for station, spread_db in zip(np.flatnonzero(full), spreads_db, strict=True):
        by_chance = n_users * (spread_db / spreads_db.max()) ** (n_users - 1) * (_ODDS if spread_db > 1 else 1)
        if spread_db <= 4 and by_chance * _ODDS < 1 and (gain.argmax(axis=1) == station).any():
            doubts.append(f"every user hears station {station} equally well, so its column may hold something else.")
    return doubts
