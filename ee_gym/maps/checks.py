"""Checks of a radio map's array: its size, its values and the order of its axes."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError
from ee_gym.limits import MAX_ENTRIES, MAX_STATIONS

_SAMPLE_CELLS = 128  # along each axis
_CLEARLY_ROUGHER = 1.5
_FEWEST_SAMPLES = 100  # in a smaller grid, one axis may be rougher by chance


def checked_gain(gain: NDArray[Any]) -> NDArray[Any]:
    """Return the gains with shape (points, stations), or raise an InputError that names what is wrong."""
    if gain.ndim not in (2, 3) or not gain.size:
        raise InputError(f"radio_map must have shape (points, stations) or (stations, y, x), got {gain.shape}.")
    n_stations = gain.shape[1] if gain.ndim == 2 else gain.shape[0]
    reading = f"radio_map of shape {gain.shape} is read as {n_stations:,} stations"
    if n_stations > MAX_STATIONS:
        raise InputError(f"{reading}; the limit is {MAX_STATIONS:,}. {_reordering(gain, -1)}")
    if gain.size > MAX_ENTRIES:
        raise InputError(f"radio_map has {gain.size:,} gains; the limit is {MAX_ENTRIES:,}. Use a coarser grid.")
    _check_values(gain)
    station_axis = _station_axis(gain) if gain.ndim == 3 else 0
    if n_stations > (n_points := gain.size // n_stations):
        doubt = f"{reading} and only {n_points:,} points."
        warnings.warn(f"{doubt} {_reordering(gain, station_axis or -1)}", stacklevel=2)
    elif station_axis:
        doubt = f"{reading}, but it looks like a map of {gain.shape[station_axis]:,}."
        warnings.warn(f"{doubt} {_reordering(gain, station_axis)}", stacklevel=2)
    return gain if gain.ndim == 2 else gain.reshape(n_stations, -1).T


def warn_if_implausible(gain: NDArray[Any]) -> None:
    """Give an array of shape (points, stations) the checks that a table gets when it is read."""
    from ee_gym.files.meaning.plausibility import excess_median, station_doubts

    for doubt in filter(None, [excess_median(gain.max(axis=1))[1], *station_doubts(gain)]):
        warnings.warn(f"radio_map: {doubt}", stacklevel=2)


def _check_values(gain: NDArray[Any]) -> None:
    for wrong, in_db in (
        (np.isnan(gain), ""),
        (gain < 0, "If the map is in dB, pass 10 ** (gain_db / 10)."),
        (gain > 1, "If the map holds path losses in dB, pass 10 ** (-loss_db / 10)."),
    ):
        if n_wrong := np.count_nonzero(wrong):
            place = np.unravel_index(wrong.argmax(), gain.shape)
            # A map in dB has next to no entry between 0 and 1, and −∞ is a gain of 0 in dB.
            is_in_db = n_wrong > 10 * np.count_nonzero((gain > 0) & (gain < 1)) or gain[place] == -np.inf
            few = f"This affects {n_wrong:,} of its {gain.size:,} entries. Write 0 where there is no ray."
            raise InputError(
                f"radio_map must hold linear gains from 0 to 1, but entry {list(map(int, place))} is "
                f"{f'{gain[place]:g}'.replace('nan', 'NaN')}. {in_db if in_db and is_in_db else few}"
            )


def _station_axis(grid: NDArray[Any]) -> int:
    """Path gain changes little from one cell to the next, and much from one station to the next."""
    if len(grid) == 1 or grid.size < _FEWEST_SAMPLES:
        return 0
    middle = grid[tuple(slice(max(size - _SAMPLE_CELLS, 0) // 2, (size + _SAMPLE_CELLS) // 2) for size in grid.shape)]
    levels = np.ma.log10(middle.astype(np.float64))  # masked where there is no ray
    steps = [np.abs(np.ma.diff(levels, axis=axis)).compressed() for axis in range(3)]
    roughness = [step.mean() if step.size else 0.0 for step in steps]
    *_, second, roughest = np.argsort(roughness)
    if roughness[roughest] > _CLEARLY_ROUGHER * roughness[second] > 0:
        return int(roughest) if roughest < 2 else -1
    return -1 if 2 * grid.shape[2] < min(grid.shape[:2]) else 0  # where fading hides that, the shape is all there is


def _reordering(gain: NDArray[Any], station_axis: int) -> str:
    if gain.ndim == 2:
        mesh = "For (stations, points), which a MeshRadioMap of Sionna RT gives, pass np.asarray(gain).T."
        return f"Its axes must be (points, stations). {mesh}"
    call = f"np.moveaxis(gain, {station_axis}, 0)"
    return f"Its axes must be (stations, y, x). If axis {station_axis} runs over the stations, pass {call}."
