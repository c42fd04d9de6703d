"""From the numbers of a file to power gains, by what its labels and the options say of their unit."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError
from ee_gym.files.meaning.words import Unit
from ee_gym.files.options import Options, option
from ee_gym.files.stored import GAINS
from ee_gym.formulas import dbm_to_watts

Arrays = dict[str, NDArray[Any]]

LINEAR, DB, LOSS_DB, LINEAR_LOSS = "linear gain", "gain in dB", "loss in dB", "linear loss"
AMPLITUDE, COMPLEX = "amplitude", "complex channel"
RECEIVED = {scale.lower(): f"received power in {scale}" for scale in ("dBm", "dBW", "W", "mW")}
_LIKELY_LOSS_DB, _MOST_LOSS_DB = 30.0, 300.0
_LIKELY_LINEAR = 0.01
_UNHEARD_OF_SNR = 1e12
_MOST_NOISE_W = 1e-6  # above it, gains are relative to something and may well pass 1
_POWER_NAME = re.compile(r"(?:(noise)(?:power)?|(max|circuit|tx|transmit)power|p(max|tx))(dbm|dbw|mw|w)?")


def field_in(label: str) -> tuple[str | None, str | None]:
    """The power that a label such as "Noise (dBm)" names, and its scale."""
    match = _POWER_NAME.fullmatch(re.sub(r"[\W_]", "", label.lower()))
    if match is None:
        return None, None
    return match[1] or f"{match[2] or match[3]}_power".replace("transmit", "tx"), match[4]


def to_watts(values: NDArray[Any], scale: str | None) -> NDArray[Any]:
    """Convert from dBm, dBW or mW."""
    if scale in ("dbm", "dbw"):
        with np.errstate(over="ignore"):
            return dbm_to_watts(values + (30.0 if scale == "dbw" else 0.0))
    return values / 1e3 if scale == "mw" else values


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
    linear = said.scale in ("linear", "w", "mw") or (said.quantity == "amplitude" and said.scale is None)
    received = said.quantity == "received" or options.tx_power is not None
    for name, wrong in {
        "tx_power": options.tx_power is not None and said.quantity in ("gain", "loss", "amplitude"),
        "amplitude": options.amplitude and (received or said.scale == "db"),
        "path_loss": options.path_loss and (received or linear),
        "db": options.db and (linear or (said.quantity == "loss" and not negative and not options.path_loss)),
    }.items():
        if wrong:
            against = f"the file's {said.label!r}" if said.label else "tx_power"
            raise InputError(f"{name} (--{name.replace('_', '-')}) contradicts {against}. Leave it out.")
    if received:
        if not knows_tx_power:
            raise InputError(
                f"by {said.label!r}, the numbers are received powers and not gains. "
                "Pass the power that was sent: tx_power= in W (--tx-power-dbm)."
            )
        return RECEIVED.get(said.scale or "", RECEIVED["dbm" if options.db or negative or said.scale == "db" else "w"])
    if options.amplitude or (said.quantity == "amplitude" and linear):
        return AMPLITUDE
    if options.path_loss:
        if said.quantity == "gain" and not negative:
            options.note(f"the numbers are read as losses, as path_loss says, although the file says {said.label!r}.")
        return LOSS_DB
    if options.db:
        return DB
    if said.quantity == "loss":
        if negative and not linear:
            options.note(f"the losses of {said.label!r} are negative, so they are read as gains in dB.")
            return DB
        if said.scale == "db" or (not linear and 1 < least < _MOST_LOSS_DB):
            return LOSS_DB
        return LINEAR_LOSS if least > 1 else LINEAR
    if said.scale == "db" and said.quantity is None and not negative:
        raise InputError(
            f"by {said.label!r}, the numbers are in dB, but they may be gains or losses. "
            f"Pass {option('db')} for gains, or {option('path_loss')} for losses."
        )
    return DB if said.scale == "db" else LINEAR


def power_gains(gains: Arrays, unit: str, options: Options) -> Arrays:
    """Convert to linear gains, or to received powers in W. NaN stays."""
    if unit in (AMPLITUDE, COMPLEX):
        # Beside complex channels, a real phi is a gain already.
        kept = "phi" if unit == COMPLEX and not np.iscomplexobj(gains.get("phi", 0.0)) else None
        with np.errstate(over="ignore"):
            return {name: values if name == kept else np.abs(values) ** 2 for name, values in gains.items()}
    if unit in (DB, LOSS_DB):
        return _from_db(gains, unit == LOSS_DB, options)
    if scale := next((scale for scale, name in RECEIVED.items() if name == unit), None):
        gains = gains | {GAINS: to_watts(gains[GAINS], scale)}
    for name, values in gains.items():
        if (values < 0).any():
            raise InputError(
                f"{first_marked(name, values < 0)} is negative ({values[values < 0][0]:g}). For gains in dB, pass "
                f"{option('db')}; for real channel amplitudes, {option('amplitude')}."
            )
    with np.errstate(divide="ignore"):
        return gains | {GAINS: 1 / gains[GAINS]} if unit == LINEAR_LOSS else gains


def check_scale(stored: NDArray[Any], fields: Arrays, unit: str, options: Options) -> None:
    """Numbers on the wrong scale are valid gains too, but beside a noise in W they give no real link's SNR."""
    least, most, noise = fields["alpha"].min(), fields["alpha"].max(), np.abs(fields["noise"]).max()
    if unit == LINEAR and least > _LIKELY_LOSS_DB and most < _MOST_LOSS_DB and noise * _UNHEARD_OF_SNR < least:
        options.note(f"gains from {least:g} to {most:g} look like losses in dB. If so, pass {option('path_loss')}.")
    if unit == LOSS_DB and least > 1 and _mostly_negative(stored):
        doubt = (
            "the losses have a negative sign, so every link would amplify. If −100 means a loss of 100 dB, pass "
            f"{option('db')} in place of path_loss."
        )
        if noise < _MOST_NOISE_W:
            raise InputError(doubt)
        options.note(doubt)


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
    raise InputError(
        f"{cause}, so it is unclear whether the file holds channels h or gains |h|². "
        f"For channels, pass {option('amplitude')}; for gains, save real numbers."
    )


def _from_db(gains: Arrays, losses: bool, options: Options) -> Arrays:
    if "phi" in gains and not gains["phi"].any():
        raise InputError("phi is 0, which is ambiguous in dB. For no self-interference, leave it out.")
    direct_db = gains["alpha"] if "alpha" in gains else gains[GAINS]
    least, most = np.fmin.reduce(direct_db, axis=None), np.fmax.reduce(direct_db, axis=None)
    if (strongest := -least if losses else most) > _MOST_LOSS_DB and np.isfinite(strongest) and least * most < 0:
        raise InputError(
            f"{-strongest if losses else strongest:g} would be a gain of over {_MOST_LOSS_DB:g} dB. If it marks a link "
            "that was not heard, leave the cell empty, or write an infinite loss."
        )
    if not losses and least > _LIKELY_LOSS_DB:
        options.note(f"the gains are all above {_LIKELY_LOSS_DB:g} dB. If they are losses, pass {option('path_loss')}.")
    if least >= 0 and 0 < most < _LIKELY_LINEAR:
        options.note(f"the gains are all from 0 to {most:g} dB, so they may be linear and not in dB.")
    elif GAINS in gains and (zeros := gains[GAINS] == 0).any():
        options.note(f"{first_marked(GAINS, zeros)} is 0 dB, a gain of 1. Write no coupling as an infinite loss.")
    with np.errstate(over="ignore"):
        return {name: 10.0 ** (values / (-10.0 if losses else 10.0)) for name, values in gains.items()}


def first_marked(name: str, where: NDArray[np.bool_]) -> str:
    """Name the first entry marked, without the block in a plain gain matrix."""
    place = np.argwhere(where)[0].tolist()
    return f"{name}{place[:-1] if name == GAINS and where.shape[-1] == 1 else place}"
