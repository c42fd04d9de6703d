"""From a file's variables to a Network: axes, units and orientation."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError
from ee_gym.files.naming import listing, pick_fields
from ee_gym.files.options import Options
from ee_gym.files.shapes import AXES_HINT, Axes, axes_of_fields, axes_of_gains
from ee_gym.files.stored import GAINS, Contents, Stored, option
from ee_gym.network import Network

DEFAULT_CIRCUIT_POWER_W = 0.01  # the paper's 10 dBm, for a bare gain matrix only
_POWERS = ("noise", "max_power", "circuit_power")
_GAIN_FIELDS = (GAINS, "alpha", "omega", "phi")
_LIKELY_LOSS_DB, _MOST_LOSS_DB = 30.0, 300.0
_LIKELY_LINEAR = 0.01
_UNHEARD_OF_SNR = 1e12

Arrays = dict[str, NDArray[Any]]


def build_network(contents: Contents, given: Contents, options: Options) -> Network:
    """Build the Network that a file describes. The fields in `given` replace the file's."""
    stored = pick_fields(contents, given, options)
    if missing := [name for name in ("alpha", "omega") if name not in stored and GAINS not in stored]:
        raise InputError(
            f"{_are_missing(missing)}; the file holds {listing(contents)}. "
            f"If one of these is a whole gain matrix, name it, as with {option('variable', 'NAME')}."
        )
    for name, variable in stored.items():
        variable.check(name)
    axes = _find_axes(stored, options)
    gains = _power_gains({name: axes.arrange(name, stored[name]) for name in _GAIN_FIELDS if name in stored}, options)
    others = {name: variable for name, variable in stored.items() if name not in gains} | given
    fields = gains | {name: axes.arrange(name, variable) for name, variable in others.items()}
    if options.transpose:
        fields |= {name: fields[name].swapaxes(-3, -2) for name in (GAINS, "omega") if name in fields}
    if GAINS in fields:
        fields |= _split(fields[GAINS])
        _check_pairing(fields.pop(GAINS), options)
        fields.setdefault("circuit_power", np.asarray(DEFAULT_CIRCUIT_POWER_W))
    _check_powers(fields)
    if not options.in_db:
        _check_scale(fields, options)
    return Network(
        **{name: _compact(values) for name, values in fields.items() if name not in ("alpha", "omega")},
        alpha=fields["alpha"],
        omega=fields["omega"],
    )


def _find_axes(stored: Contents, options: Options) -> Axes:
    if GAINS in stored:
        axes = axes_of_gains(stored[GAINS], options.axes)
        axes.check_limits()
        return axes
    fitting = axes_of_fields(stored["alpha"], stored["omega"], options.axes)
    fitting[0].check_limits()
    omega = stored["omega"] = _in_memory(stored["omega"])
    # (3, 3, 3) may be three blocks or three slots; only one reading has omega's zeros on the diagonal.
    sound = [axes for axes in fitting if _has_zero_diagonal(axes.arrange("omega", omega), options)]
    if not sound:
        raise InputError(
            "omega must have a zero diagonal: a user's leak into itself belongs in phi. If it is the whole gain "
            f"matrix, pass {option('variable', 'omega')}.{AXES_HINT if len(omega.shape) > 2 else ''}"
        )
    sizes = sound[0].sizes
    if len(omega.shape) < len(sizes) and sizes.get("t0", 1) > 1 and not omega.per_slot:
        options.note(
            f"omega, of shape {omega.shape}, is read as {sizes['t0']} slots of one block. "
            f"Say so with {option('axes', 'TKK')}, or if they are blocks, pass {option('axes', 'NKK')}."
        )
    return sound[0]


def _in_memory(omega: Stored) -> Stored:
    values = omega.read("omega")
    return Stored(omega.shape, lambda: values, per_slot=omega.per_slot)


def _has_zero_diagonal(omega: NDArray[Any], options: Options) -> bool:
    diagonal = np.diagonal(omega, axis1=-3, axis2=-2)
    return bool(((diagonal == 0) | np.isnan(diagonal) | (np.isinf(diagonal) & options.in_db)).all())


def _power_gains(gains: Arrays, options: Options) -> Arrays:
    """Convert from dB, amplitudes or complex channels."""
    for name, values in gains.items():
        if np.isnan(values).any():
            raise InputError(f"{_first(name, np.isnan(values))} is NaN.")
    if options.amplitude or _are_channels(gains, options):
        # Beside complex channels, a real phi is a gain already.
        kept = "phi" if not options.amplitude and not np.iscomplexobj(gains.get("phi", 0.0)) else None
        with np.errstate(over="ignore"):
            return {name: values if name == kept else np.abs(values) ** 2 for name, values in gains.items()}
    if options.in_db:
        return _from_db(gains, options)
    for name, values in gains.items():
        if (values < 0).any():
            raise InputError(
                f"{_first(name, values < 0)} is negative ({values[values < 0][0]:g}). For gains in dB, pass "
                f"{option('db')}; for real channel amplitudes, {option('amplitude')}."
            )
    return gains


def _are_channels(gains: Arrays, options: Options) -> bool:
    """Whether the values are complex channels h, whose gains are |h|²."""
    complex_names = [name for name, values in gains.items() if np.iscomplexobj(values)]
    if not complex_names:
        return False
    if options.in_db:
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


def _from_db(gains: Arrays, options: Options) -> Arrays:
    if "phi" in gains and not gains["phi"].any():
        raise InputError("phi is 0, which is ambiguous in dB. For no self-interference, leave it out.")
    direct_db = gains["alpha"] if "alpha" in gains else gains[GAINS]
    if not options.path_loss and direct_db.min() > _LIKELY_LOSS_DB:
        options.note(f"the gains are all above {_LIKELY_LOSS_DB:g} dB. If they are losses, pass {option('path_loss')}.")
    if direct_db.min() >= 0 and 0 < direct_db.max() < _LIKELY_LINEAR:
        options.note(f"the gains are all from 0 to {direct_db.max():g} dB, so they may be linear and not in dB.")
    elif GAINS in gains and (gains[GAINS] == 0).any():
        options.note(f"{_first(GAINS, gains[GAINS] == 0)} is 0 dB, a gain of 1. Write no coupling as an infinite loss.")
    with np.errstate(over="ignore"):
        linear = {name: 10.0 ** (values / (-10.0 if options.path_loss else 10.0)) for name, values in gains.items()}
    if "omega" in linear:
        linear["omega"] = _off_diagonal(linear["omega"])
    return linear


def _split(gains: NDArray[Any]) -> Arrays:
    if not np.isfinite(gains).all():
        raise InputError(f"{_first(GAINS, ~np.isfinite(gains))} is infinite.")
    alpha = np.diagonal(gains, axis1=-3, axis2=-2).swapaxes(-1, -2)
    if not alpha.all():
        user = int(np.argwhere(alpha == 0)[0][-2])
        raise InputError(f"the diagonal holds each user's own gain and must be positive, but user {user}'s is 0.")
    return {"alpha": alpha, "omega": _off_diagonal(gains)}


def _check_pairing(gains: NDArray[Any], options: Options) -> None:
    """Columns in another order give a valid matrix too, whose strong links lie off the diagonal."""
    totals = gains.sum(axis=(*range(gains.ndim - 3), -1))
    strongest, strayed = totals.argmax(axis=1), totals.max(axis=1) > 10 * totals.diagonal()
    if len(set(strongest)) == len(strongest) and strayed.sum() >= 2:
        user = int(strayed.argmax())
        options.note(
            f"receiver {user} hears transmitter {strongest[user]} far better than its own, and others do likewise. "
            "Check that rows and columns list the users in the same order."
        )


def _off_diagonal(gains: NDArray[Any]) -> NDArray[Any]:
    return np.where(np.eye(gains.shape[-2], dtype=bool)[..., None], 0.0, gains)


def _check_powers(fields: Arrays) -> None:
    if missing := [name for name in _POWERS if name not in fields]:
        keywords = " and ".join(f"{name}=" for name in missing)
        flags = " and ".join(f"--{name.replace('_', '-')}-dbm" for name in missing)
        raise InputError(f"{_are_missing(missing)} from the file. Pass {keywords} in W ({flags}).")
    for name in _POWERS:
        if not np.iscomplexobj(fields[name]) and (fields[name] < 0).any():
            raise InputError(f"{name} is negative ({fields[name].min():g}); it must be in W, not in dBm or dBW.")


def _check_scale(fields: Arrays, options: Options) -> None:
    """Losses in dB are valid linear gains too, but beside a noise in W they give no real link's SNR."""
    least, most = fields["alpha"].min(), fields["alpha"].max()
    if least > _LIKELY_LOSS_DB and most < _MOST_LOSS_DB and np.abs(fields["noise"]).max() * _UNHEARD_OF_SNR < least:
        options.note(f"gains from {least:g} to {most:g} look like losses in dB. If so, pass {option('path_loss')}.")


def _compact(values: NDArray[Any]) -> NDArray[Any]:
    """Give a value that is repeated along every axis once, so that Network does not copy it out."""
    return values if any(values.strides) else np.asarray(values.flat[0])


def _first(name: str, where: NDArray[np.bool_]) -> str:
    """Name the first entry marked, without the block in a plain gain matrix."""
    place = np.argwhere(where)[0].tolist()
    return f"{name}{place[:-1] if name == GAINS and where.shape[-1] == 1 else place}"


def _are_missing(names: list[str]) -> str:
    return f"{' and '.join(names)} {'is' if len(names) == 1 else 'are'} missing"
