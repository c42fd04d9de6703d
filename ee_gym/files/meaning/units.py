"""From the numbers of a file to power gains, by what its labels and the options say of their unit."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError
from ee_gym.files.meaning.fields import TX_POWER, Field
from ee_gym.files.meaning.words import Unit
from ee_gym.files.options import Options
from ee_gym.files.questions import Lacking, Offer, Question, spelt
from ee_gym.files.stored import GAINS

Arrays = dict[str, NDArray[Any]]

LINEAR, DB, LOSS_DB, LINEAR_LOSS = "linear gain", "gain in dB", "loss in dB", "linear loss"
AMPLITUDE, COMPLEX = "amplitude", "complex channel"
_WATTS = {-15: "fW", -12: "pW", -9: "nW", -6: "µW", -3: "mW", 0: "W", 3: "kW", 6: "MW"}
RECEIVED = {f"received power in {name}": unit for unit, name in (_WATTS | {"dbm": "dBm", "dbw": "dBW"}).items()}
AS_GAINS: Offer = ("gains in dB", {"db": True})
AS_LOSSES: Offer = ("losses in dB", {"path_loss": True})
_AS_AMPLITUDES: Offer = ("channel amplitudes", {"amplitude": True})
_LIKELY_LOSS_DB, _MOST_LOSS_DB = 30.0, 300.0
_LIKELY_LINEAR = 0.01
_UNHEARD_OF_SNR = 1e12
_MOST_NOISE_W = 1e-6  # above it, gains are relative to something and may well pass 1


def choose_unit(said: Unit, gains: Arrays, options: Options, *, knows_tx_power: bool) -> str:
    """Weigh the labels against the options and the numbers."""
    if not options.amplitude and _are_channels(gains, options.in_db):
        return COMPLEX
    values = gains.get(GAINS, gains.get("alpha", np.ones(1))).real
    sizes = np.abs(values[np.isfinite(values) & (values != 0)]) if said.quantity or said.scale else np.ones(1)
    least, most = sizes.min(initial=np.inf), sizes.max(initial=0)
    negative = bool(said.quantity or said.scale or options.tx_power is not None) and _mostly_negative(values)
    if said.scale in ("db", "dbm") and most <= 1 and not negative and not options.in_db:
        options.note(f"{said.label!r} mentions dB, but the gains are all from 0 to 1 and are read as linear.")
        said = Unit()
    linear = said.scale in ("linear", "watts") or (said.quantity == "amplitude" and said.scale is None)
    received = said.quantity == "received" or options.tx_power is not None
    for name, wrong in {
        TX_POWER: options.tx_power is not None and said.quantity in ("gain", "loss", "amplitude"),
        "amplitude": options.amplitude and (received or said.scale == "db"),
        "path_loss": options.path_loss and (received or linear),
        "db": options.db and (linear or (said.quantity == "loss" and not negative and not options.path_loss)),
    }.items():
        if wrong:
            against = f"the file's {said.label!r}" if said.label else TX_POWER
            offer = ("what the file says", {name: None if name == TX_POWER else False})
            raise Question(f"{name} (--{name.replace('_', '-')}) contradicts {against}.", [offer])
    if received:
        return _received_unit(said, options.db or negative or said.scale == "db", options, knows_tx_power)
    if options.amplitude or (said.quantity == "amplitude" and linear):
        return AMPLITUDE
    if options.path_loss and said.quantity == "gain" and not negative:
        options.note(f"the numbers are read as losses, as path_loss says, although the file says {said.label!r}.")
    if options.in_db:
        return LOSS_DB if options.path_loss else DB
    if said.scale == "db" and said.quantity is None and not negative:
        problem = f"by {said.label!r}, the numbers are in dB, but nothing says if gains (--db) or losses."
        raise Question(problem, [AS_LOSSES, AS_GAINS])
    unit = DB if said.scale == "db" else LINEAR
    if said.quantity == "loss" and negative and not linear:
        options.note(f"the losses of {said.label!r} are negative, so they are read as gains in dB.")
        unit = DB
    elif said.quantity == "loss":
        in_db = said.scale == "db" or (not linear and 1 < least < _MOST_LOSS_DB)
        unit = LOSS_DB if in_db else LINEAR_LOSS if least > 1 else LINEAR
    if said.vague:
        options.note(f"{said.label!r} is not understood in full, and is read as {unit}.")
    return unit


def _received_unit(said: Unit, in_db: bool, options: Options, knows_tx_power: bool) -> str:
    if not knows_tx_power:
        raise Lacking(
            f"by {said.label!r}, the numbers are received powers and not gains. "
            "Pass the power that was sent: tx_power= in W (--tx-power-dbm)."
        )
    unit = said.exponent if said.scale == "watts" else said.scale if said.scale in ("dbm", "dbw") else None
    if unit is None and said.vague and said.quantity and (said.scale or not in_db):
        raise InputError(f"the unit of {said.label!r} is not known. Name dBm, dBW, or W with any prefix in the label.")
    if unit is None and not in_db:
        options.note("the received powers have no unit and are not negative, so they are read in W.")
    return {scale: name for name, scale in RECEIVED.items()}[("dbm" if in_db else 0) if unit is None else unit]


def power_gains(gains: Arrays, unit: str, options: Options) -> Arrays:
    """Convert to linear gains, or to received powers in W. NaN stays."""
    if unit in (AMPLITUDE, COMPLEX):
        # Beside complex channels, a real phi is a gain already.
        kept = "phi" if unit == COMPLEX and not np.iscomplexobj(gains.get("phi", 0.0)) else None
        with np.errstate(over="ignore"):
            return {name: values if name == kept else np.abs(values) ** 2 for name, values in gains.items()}
    if unit in (DB, LOSS_DB):
        return _from_db(gains, unit == LOSS_DB, options)
    if unit in RECEIVED:
        if isinstance(RECEIVED[unit], str) and (mark := _placeholder(gains[GAINS], options)) is not None:
            problem = (
                f"a received power of {mark:g} stands far above all others, and may mark a link that was not heard."
            )
            raise Question(problem, [_unheard(mark), ("a power, as only NaN marks that", {"nan_unheard": True})])
        gains = gains | {GAINS: Field(GAINS, RECEIVED[unit]).convert(gains[GAINS])}  # type: ignore[arg-type]
    for name, values in gains.items():
        if (negatives := values[values < 0]).size:
            marks = [_unheard(negatives[0])] if np.ptp(negatives) == 0 and negatives[0].is_integer() else []
            in_db = [AS_GAINS, _AS_AMPLITUDES][:: 1 if negatives.min() < -1 else -1]
            offers = in_db if _mostly_negative(values) else marks + in_db[::-1] if marks else in_db
            raise Question(f"{first_marked(name, values < 0)} is negative ({negatives[0]:g}).", offers)
    with np.errstate(divide="ignore"):
        return gains | {GAINS: 1 / gains[GAINS]} if unit == LINEAR_LOSS else gains


def check_scale(stored: NDArray[Any], fields: Arrays, unit: str, options: Options) -> None:
    """Numbers on the wrong scale are valid gains too, but beside a noise in W they give no real link's SNR."""
    least, most, noise = fields["alpha"].min(), fields["alpha"].max(), np.abs(fields["noise"]).max()
    if unit == LINEAR and least > _LIKELY_LOSS_DB and most < _MOST_LOSS_DB and noise * _UNHEARD_OF_SNR < least:
        options.note(f"gains from {least:g} to {most:g} look like losses in dB. If so, pass {spelt(path_loss=True)}.")
        options.log.remedies.append(AS_LOSSES)
    options.log.misfits += bool(noise < _MOST_NOISE_W and most > 1)
    if unit == LOSS_DB and least > 1 and _mostly_negative(stored):
        doubt = Question(
            "the losses have a negative sign, so every link would amplify.",
            [("−100 as a loss of 100 dB", {"path_loss": False, "db": True})],
        )
        if noise < _MOST_NOISE_W:
            raise doubt
        options.note(str(doubt))


def _mostly_negative(values: NDArray[Any]) -> bool:
    return bool(np.count_nonzero(values < 0) > np.count_nonzero((values > 0) & (values < np.inf)))


def _are_channels(gains: Arrays, in_db: bool) -> bool:
    """Whether the values are complex channels h, whose gains are |h|²."""
    complex_names = [name for name, values in gains.items() if np.iscomplexobj(values)]
    if not complex_names:
        return False
    if in_db:
        raise InputError(f"{complex_names[0]} is complex, so it cannot be in dB.")
    real_names = [name for name in gains if name not in (*complex_names, "phi") and gains[name].any()]
    if real_names:
        cause = f"{complex_names[0]} is complex but {real_names[0]} is real"
    elif not any((np.abs(gains[name].imag) > 1e-6 * np.abs(gains[name])).any() for name in complex_names):
        cause = f"{complex_names[0]} is stored as complex but has no imaginary part beyond rounding"
    else:
        return True
    raise Question(f"{cause}, so the file may hold channels h or gains |h|². Save gains as real.", [_AS_AMPLITUDES])


def _unheard(mark: float) -> Offer:
    return f"{mark:g} as a link that was not heard", {"unheard": int(mark) if mark.is_integer() else float(mark)}


def _placeholder(levels_db: NDArray[Any], options: Options) -> float | None:
    """A whole number from 0 up that is far above all the others, as 0 or 100 is among powers in dBm."""
    top = np.fmax.reduce(levels_db, axis=None)
    if options.nan_unheard or options.unheard is not None or not (top >= 0 and top.is_integer()):
        return None
    return top if -np.inf < levels_db.max(where=levels_db < top, initial=-np.inf) < -_LIKELY_LOSS_DB else None


def _from_db(gains: Arrays, losses: bool, options: Options) -> Arrays:
    if "phi" in gains and not gains["phi"].any():
        raise InputError("phi is 0, which is ambiguous in dB. For no self-interference, leave it out.")
    direct_db, sign = gains["alpha"] if "alpha" in gains else gains[GAINS], -1.0 if losses else 1.0
    least, most = np.fmin.reduce(direct_db, axis=None), np.fmax.reduce(direct_db, axis=None)
    strongest = least if losses else most
    if _MOST_LOSS_DB < sign * strongest < np.inf and least * most < 0:
        raise Question(f"{strongest:g} would be a gain of over {_MOST_LOSS_DB:g} dB.", [_unheard(strongest)])
    if not losses and least > _LIKELY_LOSS_DB:
        options.note(
            f"the gains are all above {_LIKELY_LOSS_DB:g} dB. If they are losses, pass {spelt(path_loss=True)}."
        )
    if least >= 0 and 0 < most < _LIKELY_LINEAR:
        options.note(f"the gains are all from 0 to {most:g} dB, so they may be linear and not in dB.")
    elif GAINS in gains and sign * strongest >= 0:
        mark = 0.0 if (direct_db == 0).any() else strongest
        if mark == 0 or _placeholder(sign * direct_db, options) is not None:
            entry = (
                f"{first_marked(GAINS, direct_db == mark)} is {mark:g} dB, a gain of {10 ** (sign * mark / 10):.3g}."
            )
            options.note(str(Question(entry, [_unheard(mark)])))
    with np.errstate(over="ignore"):
        return {name: 10.0 ** (values / (10.0 * sign)) for name, values in gains.items()}


def first_marked(name: str, where: NDArray[np.bool_]) -> str:
    """Name the first entry marked, without the block in a plain gain matrix."""
    place = np.argwhere(where)[0].tolist()
    return f"{name}{place[:-1] if name == GAINS and where.shape[-1] == 1 else place}"
