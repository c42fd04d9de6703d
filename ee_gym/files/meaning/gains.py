"""Linear gains from the arrays that were found: unit, added losses, links not heard, and the power that was sent."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError
from ee_gym.files.cells import NAN_OFFER
from ee_gym.files.meaning import units
from ee_gym.files.meaning.fields import TX_POWER
from ee_gym.files.meaning.found import ADDED_LOSS_DB, Found
from ee_gym.files.meaning.shapes import Axes
from ee_gym.files.meaning.units import Arrays, first_marked
from ee_gym.files.options import Options
from ee_gym.files.questions import Question, listing
from ee_gym.files.stored import GAINS, Stored


def linear_gains(raw: Arrays, found: Found, axes: Axes, rows_transmit: bool, options: Options) -> tuple[Arrays, str]:
    """The gains with the receiver first, and the unit that they had."""
    marked = {name: values == options.unheard for name, values in raw.items() if options.unheard is not None}
    raw = raw | {name: np.where(marked[name], np.nan, raw[name]) for name in marked.keys() & {GAINS, "omega"}}
    sent = found.arrays.get(TX_POWER)
    unit = units.choose_unit(found.unit, raw, options, knows_tx_power=(sent or options.tx_power) is not None)
    gains = dict(units.power_gains(raw, unit, options))
    if found.added:
        added_db = _beside(gains[GAINS], axes.arrange(GAINS, found.arrays[ADDED_LOSS_DB]), listing(found.added))
        gains[GAINS] = gains[GAINS] * 10.0 ** (added_db / -10.0)
        if unit != units.LOSS_DB:
            options.note(
                f"beside a {unit}, a positive number in {listing(found.added)} is a loss, unless named a gain."
            )
    if unit in units.RECEIVED:
        sent_w = (
            _beside(gains[GAINS], axes.arrange(GAINS, sent), TX_POWER)
            if sent
            else _sent_w(axes, rows_transmit, options)
        )
        if np.iscomplexobj(sent_w) or not ((sent_w > 0) & (sent_w < np.inf)).all():
            raise InputError("tx_power must be positive and finite, in W.")
        gains[GAINS] = gains[GAINS] / sent_w
    for name, values in gains.items():
        if (gaps := np.isnan(values)).any():
            _check_gaps(name, gaps & ~marked.get(name, np.False_), found, options)
            gains[name] = np.where(gaps, 0.0, values)
    if rows_transmit:
        gains |= {name: gains[name].swapaxes(-3, -2) for name in (GAINS, "omega") if name in gains}
    if GAINS in gains and not np.isfinite(gains[GAINS]).all():
        raise InputError(f"{first_marked(GAINS, ~np.isfinite(gains[GAINS]))} is infinite.")
    return gains, unit


def _check_gaps(name: str, gaps: NDArray[np.bool_], found: Found, options: Options) -> None:
    may_be_unheard = name in (GAINS, "omega")
    if not gaps.any() or (may_be_unheard and options.nan_unheard):
        return
    if not (may_be_unheard and found.arrays[name].has_gaps):
        raise Question(f"{first_marked(name, gaps)} is NaN.", [NAN_OFFER] * may_be_unheard)
    options.note(f"{np.count_nonzero(gaps):,} of {gaps.size:,} links have no value, and are taken as not heard.")


def _beside(gains: NDArray[Any], column: NDArray[Any], name: str) -> NDArray[Any]:
    """Another column of the links, which needs a value wherever the gains have one."""
    if (lacking := np.isnan(column) & ~np.isnan(gains)).any():
        raise InputError(f"{first_marked(GAINS, lacking)} has no value in {name}.")
    return np.where(np.isnan(column), 1.0, column)


def _sent_w(axes: Axes, rows_transmit: bool, options: Options) -> NDArray[Any]:
    """The option `tx_power`, in the layout of the gains."""
    sent_w, count = Stored.of(options.tx_power).read(TX_POWER).ravel(), axes.sizes["K" if rows_transmit else "J"]
    if len(sent_w) not in (1, count):
        raise InputError(f"tx_power must be one number, or one for each of {count} transmitters; got {len(sent_w)}.")
    return sent_w[:, None, None] if rows_transmit else sent_w[:, None]
