"""From a table of points × stations to a radio map."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError
from ee_gym.files.meaning import units
from ee_gym.files.meaning.extract import Extract
from ee_gym.files.meaning.fields import COORDINATES
from ee_gym.files.meaning.plausibility import station_doubts
from ee_gym.files.meaning.shapes import Axes
from ee_gym.files.meaning.words import family
from ee_gym.files.options import Options
from ee_gym.files.questions import Question, listing
from ee_gym.files.stored import GAINS


def build_radio_map(found: Extract, options: Options) -> dict[str, NDArray[Any]]:
    """Return "gain" (points, stations), and "points_m" (points, 2) if the table has coordinates."""
    stored = found.arrays.get(GAINS)
    if stored is None or len(stored.shape) != 2 or (found.axes or options.axes or "KK") != "KK":
        raise InputError("a radio map is one table of points × stations, without slots or blocks.")
    said = "station" in found.rows or ("tx" in found.rows and "user" not in found.rows)
    if options.transpose and found.rows and (found.columns or not said):
        raise Question(f"transpose contradicts {found.rows_said_by!r}.", [("what the file says", {"transpose": False})])
    rows_are_stations = said or options.transpose
    if len(set(stations := found.names[not rows_are_stations])) < len(stations):
        raise InputError("a station is named twice. With one link a line, the points need a column of their own.")
    axes = Axes({"K": stored.shape[0], "J": stored.shape[1], "N": 1})
    gains, unit = units.linear_gains({GAINS: axes.arrange(GAINS, stored)}, found, axes, rows_are_stations, options)
    gain = np.array(gains[GAINS][..., 0], order="C")
    units.check_scale(gain.max(axis=1, keepdims=True), 0.0, unit, options)
    options.log.notes += station_doubts(gain, stations)
    if gain.max() > 1:
        options.note(f"as {unit}, {units.first_marked('gain', gain > 1)} is over 1, which no path gives.")
    options.log.size = f"{gain.shape[0]} points, {gain.shape[1]} stations"
    coordinates = [found.arrays[axis].read(axis) for axis in COORDINATES if axis in found.arrays]
    if len(coordinates) < len(COORDINATES) or (rows_are_stations and not found.columns):
        options.leave_out(sorted(found.arrays.keys() & COORDINATES))
        if not found.columns and not all(map(family, stations)):  # nothing else would show coordinates among them
            options.note(f"{listing(stations)} are all read as stations. Coordinates are named x and y.")
        return {"gain": gain}
    if not np.isfinite(points_m := np.column_stack(coordinates)).all():
        raise InputError(f"point {np.argwhere(~np.isfinite(points_m))[0, 0]} has no coordinates.")
    return {"gain": gain, "points_m": points_m}
