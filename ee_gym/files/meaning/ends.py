"""Which end of a link each axis is, and which station serves each user."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ee_gym.files.meaning.extract import Extract
from ee_gym.files.meaning.plausibility import station_doubts
from ee_gym.files.meaning.shapes import DIRECTIONS
from ee_gym.files.meaning.words import OPPOSITE
from ee_gym.files.options import Options
from ee_gym.files.questions import Question
from ee_gym.files.stored import GAINS
from ee_gym.limits import check_size

_PLURALS = {"rx": "receivers", "tx": "transmitters", "user": "users", "station": "stations"}


class Ends(NamedTuple):
    """Whether the first axis of users is the transmitter; uplink or downlink if stations serve; the same in words."""

    rows_transmit: bool
    direction: str | None
    account: str


def ends_of(found: Extract, options: Options) -> Ends:
    """Weigh the labels against `transpose` and `direction`."""
    end, kind = (next(iter(found.rows & pair), None) for pair in ({"tx", "rx"}, {"user", "station"}))
    labels, direction = f"by {found.rows_said_by!r}", options.direction
    oblong = GAINS in found.arrays and all(found.names) and len(found.names[0]) != len(found.names[1])
    if end and kind:
        implied = "uplink" if (end == "tx") == (kind == "user") else "downlink"
        if direction not in (None, implied):
            problem = f"direction={direction!r} contradicts the file: {labels}, it is the {implied}."
            raise Question(problem, [(f"the {implied}", {"direction": implied})])
        direction = implied if oblong and (found.columns or not options.axes) else direction
    if direction is None and kind and not end and (found.columns or (oblong and not options.axes)):
        raise Question(f"{labels}, these are users and stations, but nothing says who transmits.", DIRECTIONS)
    if direction and not end:
        rows = kind or ("station" if options.transpose else "user")
        end = "tx" if (rows == "user") == (direction == "uplink") else "rx"
        contradicted = rows == "user"
    else:
        rows = end = end or ("tx" if options.transpose else "rx")
        contradicted = end == "rx"
    if options.transpose and (contradicted or found.columns):
        said = "its columns name both ends" if found.columns else f"{labels}, the rows are {_PLURALS[rows]}"
        raise Question(f"transpose (--transpose) contradicts the file: {said}.", [("that", {"transpose": False})])
    if found.columns:
        account = f"column {found.columns[end == 'tx']!r}"
    else:
        account = "a column" if end == "tx" else "a row"
        why = labels if rows in found.rows else "as transpose says" if options.transpose else "by default"
        account += f" (rows are {_PLURALS[rows]} and columns {_PLURALS[OPPOSITE[rows]]}, {why})"
    return Ends(end == "tx", direction, account + (f"; {direction}, by the strongest station" if direction else ""))


def serve(gains: NDArray[Any], direction: str, found: Extract, options: Options) -> tuple[NDArray[Any], NDArray[Any]]:
    """From receivers by transmitters to users by users, each served by its strongest station over all blocks."""
    by_station = gains if direction == "uplink" else gains.swapaxes(-3, -2)
    serving = by_station.sum(axis=-1).argmax(axis=-2)
    options.log.misfits += int(by_station.shape[-3] > 1 and np.ptp(serving) == 0)  # the other stations are idle
    options.log.notes += station_doubts(by_station.mean(axis=(*range(gains.ndim - 3), -1)).T, found.names[1])
    check_size(serving.shape[-1], gains.shape[-1], serving.size // serving.shape[-1])
    by_user = np.take_along_axis(by_station, serving[..., None, None], axis=-3)
    return by_user if direction == "uplink" else by_user.swapaxes(-3, -2), serving


def check_pairing(gains: NDArray[Any], options: Options) -> None:
    """Columns in another order give a valid matrix too, whose strong links lie off the diagonal."""
    totals = gains.sum(axis=(*range(gains.ndim - 3), -1))
    strongest, strayed = totals.argmax(axis=1), totals.max(axis=1) > 10 * totals.diagonal()
    options.log.misfits += int(2 * (totals.max(axis=1) > totals.diagonal()).sum() > len(totals))
    options.log.misfits += int(np.count_nonzero(totals) == len(totals) > 1)  # no interference at all
    if len(set(strongest)) == len(strongest) and strayed.sum() >= 2:
        user = int(strayed.argmax())
        problem = f"receiver {user} hears transmitter {strongest[user]} far better than its own, and is not alone."
        options.note(f"{problem} Check that rows and columns list the users in the same order.")
