"""From the numbers of a file to power gains, by what its labels and the options say of their unit."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError
from ee_gym.files.cells import NAN_OFFER
from ee_gym.files.meaning.extract import Extract
from ee_gym.files.meaning.fields import ADDED_LOSS, POWER_SCALES, TX_POWER, WATTS, to_si
from ee_gym.files.meaning.plausibility import STRONGEST_GAIN, check_columns, excess_median
from ee_gym.files.meaning.shapes import Axes
from ee_gym.files.meaning.words import LOG_SCALES, Unit, joint_unit, unit_of
from ee_gym.files.options import Options
from ee_gym.files.questions import Lacking, Offer, Question, listing
from ee_gym.files.stored import GAINS, HEAD_LINES, Stored

Arrays = dict[str, NDArray[Any]]

LINEAR, DB, LOSS_DB, LINEAR_LOSS = "linear gain", "gain in dB", "loss in dB", "linear loss"
AMPLITUDE, COMPLEX, RECEIVED = "amplitude", "complex channel", "received power in "
AS_GAINS: Offer = ("gains in dB", {"db": True})
AS_LOSSES: Offer = ("losses in dB", {"path_loss": True})
OTHER_SIGN: Offer = ("−100 as a loss of 100 dB", {"path_loss": False, "db": True})
_AS_AMPLITUDES: Offer = ("channel amplitudes", {"amplitude": True})
_LINKS = (GAINS, "omega")  # the arrays whose entries may not have been heard
_LIKELY_LOSS_DB, _MOST_LOSS_DB = 30.0, 300.0
_LIKELY_LINEAR, _UNHEARD_OF_SNR = 0.01, 1e10
_MOST_NOISE_W = 1e-6  # above it, gains are relative to something and may well pass 1


def linear_gains(raw: Arrays, found: Extract, axes: Axes, rows_transmit: bool, options: Options) -> tuple[Arrays, str]:
    """The gains with the receiver first, 0 for the links that were not heard, and the unit that they had."""
    for name, values in raw.items():
        if (gaps := np.isnan(values)).any() and not (name in _LINKS and options.nan_unheard):
            if not (name in _LINKS and found.arrays[name].has_gaps):
                raise Question(f"{first_marked(name, gaps)} is NaN.", [NAN_OFFER] if name in _LINKS else [])
            options.note(f"{gaps.sum():,} of {gaps.size:,} links have no value, and are taken as not heard.")
    if options.unheard is not None:
        raw = raw | {name: np.where(raw[name] == options.unheard, np.nan, raw[name]) for name in raw.keys() & _LINKS}
    unit = COMPLEX if _are_channels(raw, options) else _choose_unit(found.unit, raw, options)
    if found.unit.vague and unit not in (COMPLEX, AMPLITUDE) and not options.in_db:
        options.note(f"{found.unit.label!r} is not understood in full, and is read as {unit}.")
    if GAINS in (gains := dict(power_gains(raw, unit))):
        check_columns(gains[GAINS], found, options)
    if unit.endswith(LOG_SCALES):
        _doubt_levels(raw, unit, options)
    if ADDED_LOSS in found.arrays:
        gains[GAINS] = gains[GAINS] / axes.arrange(GAINS, found.arrays[ADDED_LOSS])
        if unit != LOSS_DB:
            options.note(f"beside a {unit}, a positive number that is added is a loss, unless it is named a gain.")
    elif options.add:
        raise InputError("add goes with a table of links, whose further losses are columns.")
    if unit.startswith(RECEIVED):
        gains[GAINS] = gains[GAINS] / _sent_w(found, axes, rows_transmit, options)
    for name in gains.keys() & _LINKS:
        heard = np.where(gaps, 0.0, gains[name]) if (gaps := np.isnan(gains[name])).any() else gains[name]
        gains[name] = heard.swapaxes(-3, -2) if rows_transmit else heard
    if GAINS in gains and (infinite := np.isinf(gains[GAINS])).any():
        raise InputError(f"{first_marked(GAINS, infinite)} is infinite.")
    return gains, unit


def column_unit(label: str) -> Unit:
    """What a header says of the unit. The number in one such as "BS1 (dB)" is no setting."""
    return unit._replace(label=label) if (unit := unit_of(re.sub(r"\d+", " ", label))).label else unit


def matrix_unit(cells: list[str], corner: str, across: list[str], titles: list[str], options: Options) -> Unit:
    """What the cells, the corner, the headers and the titles say, in that order."""
    suffixes = {cell[-3:].strip(" .,0123456789") for cell in cells if cell[-1:] in ("b", "B", "m", "M")}
    units = [unit for unit in map(column_unit, across) if unit.label]
    kinds = {unit.label: (unit.quantity, "W" if unit.scale in WATTS.values() else unit.scale) for unit in units}
    if any(len(set(said) - {None}) > 1 for said in zip(*kinds.values(), strict=True)):
        rivals = ([label for label in kinds if kinds[label] != kind] for kind in dict.fromkeys(kinds.values()))
        raise Question(f"the columns differ in unit: {listing(kinds)}.", [options.without(*each) for each in rivals])
    clauses = [clause for title in titles[:HEAD_LINES] for clause in re.split(r"[,;]|\. ", title)]
    said = [*map(unit_of, [*sorted(suffixes), corner]), *units[: 2 * len(units) >= len(across)]]
    return joint_unit([*said, *(unit_of(clause, title=True) for clause in clauses)])


def _sent_w(found: Extract, axes: Axes, rows_transmit: bool, options: Options) -> NDArray[Any]:
    """The column or the option `tx_power`, in the layout of the gains."""
    if TX_POWER in found.arrays:
        sent_w = np.nan_to_num(axes.arrange(GAINS, found.arrays[TX_POWER]), nan=1.0, posinf=np.inf)
    elif options.tx_power is None:
        advice = "Pass the power that was sent: tx_power= in W (--tx-power-dbm)."
        raise Lacking(f"by {found.unit.label!r}, the numbers are received powers and not gains. {advice}")
    else:
        sent_w = Stored.of(options.tx_power).read(TX_POWER).reshape((-1, 1, 1) if rows_transmit else (-1, 1))
        if len(sent_w) not in (1, count := axes.sizes["K" if rows_transmit else "J"]):
            raise InputError(f"tx_power needs one number, or one for each of {count} transmitters; got {len(sent_w)}.")
    if np.iscomplexobj(sent_w) or not ((sent_w > 0) & (sent_w < np.inf)).all():
        raise InputError("tx_power must be positive and finite, in W.")
    return sent_w


def _choose_unit(said: Unit, gains: Arrays, options: Options) -> str:
    """Weigh the labels against the options and the numbers."""
    values = gains.get(GAINS, gains.get("alpha", np.ones(1))).real
    negative = _mostly_negative(values)
    if said.scale in ("dB", "dBm") and not (negative or options.in_db or (np.isfinite(values) & (values > 1)).any()):
        options.note(f"{said.label!r} mentions dB, but the gains are all from 0 to 1 and are read as linear.")
        said = Unit()
    linear = said.scale not in LOG_SCALES and (said.scale is not None or said.quantity == "amplitude")
    received = said.quantity == "received" or options.tx_power is not None
    for name, wrong in {
        TX_POWER: options.tx_power is not None and said.quantity in ("gain", "loss", "amplitude"),
        "amplitude": options.amplitude and (received or said.scale == "dB"),
        "path_loss": options.path_loss and (received or linear),
        "db": options.db and (linear or (said.quantity == "loss" and not negative and not options.path_loss)),
    }.items():
        if wrong:
            against = f"the file's {said.label!r}" if said.label else TX_POWER
            offer = ("what the file says", {name: None if name == TX_POWER else False})
            raise Question(f"{name} (--{name.replace('_', '-')}) contradicts {against}.", [offer])
    if received and said.scale in POWER_SCALES:
        return f"{RECEIVED}{said.scale}"
    if received:
        in_db = options.db or negative or said.scale == "dB"
        if said.vague and said.quantity and (said.scale or not in_db):
            raise InputError(f"the unit of {said.label!r} is not known. Name it as dBm, dBW, or W with any prefix.")
        if not in_db:
            options.note("the received powers have no unit and are not negative, so they are read in W.")
        return RECEIVED + ("dBm" if in_db else "W")
    if options.amplitude or (said.quantity == "amplitude" and linear):
        return AMPLITUDE
    if options.path_loss and said.quantity == "gain" and not negative:
        options.note(f"the numbers are read as losses, as path_loss says, although the file says {said.label!r}.")
    if options.in_db:
        return LOSS_DB if options.path_loss else DB
    if said.scale == "dB" and said.quantity is None and not negative:
        problem = f"by {said.label!r}, the numbers are in dB, but nothing says if gains (--db) or losses."
        raise Question(problem, [AS_LOSSES, AS_GAINS])
    unit = DB if said.scale == "dB" else LINEAR
    if said.quantity == "loss" and negative and not linear:
        options.note(f"the losses of {said.label!r} are negative, so they are read as gains in dB.")
        unit = DB
    elif said[:2] == ("loss", "dB"):
        unit = LOSS_DB
    elif said.quantity == "loss" and (least := np.abs(values[np.abs(values) > 0]).min(initial=np.inf)) > 1:
        unit = LOSS_DB if least < _MOST_LOSS_DB and not linear else LINEAR_LOSS
    return unit


def _are_channels(gains: Arrays, options: Options) -> bool:
    """Whether the values are complex channels h, whose gains are |h|²."""
    if options.amplitude or not (names := [name for name, values in gains.items() if np.iscomplexobj(values)]):
        return False
    if options.in_db:
        raise InputError(f"{names[0]} is complex, so it cannot be in dB.")
    if real_names := [name for name in gains if name not in (*names, "phi") and gains[name].any()]:
        cause = f"{names[0]} is complex but {real_names[0]} is real"
    elif not any((np.abs(gains[name].imag) > 1e-6 * np.abs(gains[name])).any() for name in names):
        cause = f"{names[0]} is stored as complex but has no imaginary part beyond rounding"
    else:
        return True
    raise Question(f"{cause}, so the file may hold channels h or gains |h|². Save gains as real.", [_AS_AMPLITUDES])


@np.errstate(over="ignore", divide="ignore")
def power_gains(gains: Arrays, unit: str) -> Arrays:
    """Convert to linear gains, or to received powers in W. NaN stays."""
    if unit in (AMPLITUDE, COMPLEX):  # beside complex channels, a real phi is a gain already
        kept = "phi" if unit == COMPLEX and not np.iscomplexobj(gains.get("phi", 0.0)) else None
        return {name: values if name == kept else np.abs(values) ** 2 for name, values in gains.items()}
    if unit.endswith(LOG_SCALES) and "phi" in gains and not gains["phi"].any():
        raise InputError("phi is 0, which is ambiguous in dB. For no self-interference, leave it out.")
    if unit in (DB, LOSS_DB):
        return {name: 10.0 ** (values / (10.0 if unit == DB else -10.0)) for name, values in gains.items()}
    if unit.startswith(RECEIVED):
        gains = gains | {GAINS: to_si(gains[GAINS], unit.removeprefix(RECEIVED))}
    for name, values in gains.items():
        if (negatives := values[values < 0]).size:
            is_mark = np.ptp(negatives) == 0 and negatives[0].is_integer() and not _mostly_negative(values)
            signed = [AS_GAINS, _AS_AMPLITUDES][:: 1 if negatives.min() < -1 else -1]
            offers = [_unheard(negatives[0]), *signed] if is_mark else signed
            raise Question(f"{first_marked(name, values < 0)} is negative ({negatives[0]:g}).", offers)
    return gains | {GAINS: 1 / gains[GAINS]} if unit == LINEAR_LOSS else gains


def _doubt_levels(gains: Arrays, unit: str, options: Options) -> None:
    """Numbers in dB may be linear after all, and one such as 0 or −999 may mark a link that was not heard."""
    sign, values = -1.0 if unit == LOSS_DB else 1.0, gains["alpha"] if "alpha" in gains else gains[GAINS]
    least, most = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    top = least if unit == LOSS_DB else most
    if unit in (DB, LOSS_DB) and least >= 0 and 0 < most < _LIKELY_LINEAR:
        options.note(f"the gains are all from 0 to {most:g} dB, so they may be linear and not in dB.")
    elif _MOST_LOSS_DB < sign * top < np.inf and least * most < 0:
        raise Question(f"{top:g} would be a gain of over {_MOST_LOSS_DB:g} dB.", [_unheard(top)])
    elif GAINS in gains and sign * top >= 0:
        second = np.fmax.reduce(sign * values[values != top], initial=-np.inf)
        apart = top.is_integer() and -np.inf < second < -_LIKELY_LOSS_DB
        if unit in (DB, LOSS_DB) and (values == (mark := top if apart else 0.0)).any():
            entry = f"{first_marked(GAINS, values == mark)} is {mark:g} dB, a gain of {10 ** (sign * mark / 10):.3g}."
            options.note(entry, _unheard(mark))
        elif apart and not options.nan_unheard and options.unheard is None:
            problem = f"a received power of {top:g} is far above all others, and may mark a link that was not heard."
            raise Question(problem, [_unheard(top), ("a power, as only NaN marks that", {"nan_unheard": True})])


def check_scale(gain: NDArray[Any], noise_w: float, unit: str, options: Options) -> None:
    """Numbers on the wrong scale are valid gains too, but beside a noise in W they give no real link's SNR."""
    options.log.misfits += bool(noise_w < _MOST_NOISE_W and gain.max() > 1)
    (median, doubt), offers = excess_median(gain), []
    if median > 1 and unit == LOSS_DB:
        doubt, offers = f"{doubt} The losses have a negative sign.", [OTHER_SIGN]
    elif median > 1 and (unit == DB or (unit == LINEAR and _LIKELY_LOSS_DB < median < _MOST_LOSS_DB)):
        doubt, offers = f"{doubt} The numbers look like losses in dB.", [AS_LOSSES]
    if (options.radio_map and median > 1) or (unit == LOSS_DB and gain.min() > 1 and noise_w < _MOST_NOISE_W):
        raise Question(doubt, offers)
    too_strong = median > noise_w * _UNHEARD_OF_SNR or (offers and unit != LINEAR and median > 1 / STRONGEST_GAIN)
    if too_strong and (offers or gain.shape[-2] > 1):  # a single link may be measured over a cable
        options.note(doubt, *offers)
        options.log.remedies += offers if unit == LINEAR else []


def _mostly_negative(values: NDArray[Any]) -> bool:
    return bool(np.count_nonzero(values < 0) > np.count_nonzero((values > 0) & (values < np.inf)))


def _unheard(mark: float) -> Offer:
    return f"{mark:g} as a link that was not heard", {"unheard": int(mark) if mark.is_integer() else float(mark)}


def first_marked(name: str, where: NDArray[np.bool_]) -> str:
    """Name the first entry marked, without the block in a plain gain matrix."""
    place = np.argwhere(where)[0].tolist()
    return f"{name}{place[:-1] if name == GAINS and where.shape[-1] == 1 else place}"
