"""From what was found in a file to a Network, and an account of how it was read."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError
from ee_gym.files.cells import NAN_HINT
from ee_gym.files.meaning import units
from ee_gym.files.meaning.ends import Ends, check_pairing, ends_of, serve
from ee_gym.files.meaning.found import TX_POWER, Found
from ee_gym.files.meaning.shapes import AXES_HINT, Axes, axes_of_fields, axes_of_gains
from ee_gym.files.meaning.units import Arrays, first_marked
from ee_gym.files.options import Options, option
from ee_gym.files.stored import GAINS, Contents, Stored
from ee_gym.network import Network

DEFAULT_CIRCUIT_POWER_W = 0.01  # the paper's 10 dBm, for a bare gain matrix only
_POWERS = ("noise", "max_power", "circuit_power")
_PHI_USED = f"phi is read as self-interference. If it is something else, pass {option('ignore', 'phi')}."
_PHI_UNUSED = "not used: phi. Self-interference would have a value for each user, below that user's own gain."


@dataclass(frozen=True)
class Reading:
    """How a file was read.

    Attributes:
        source: the variable, sheet, lines or columns that held the gains.
        receiver: which axis or column is the receiver, and what said so.
        unit: of the numbers in the file, such as "loss in dB".
        n_users, n_blocks, n_slots: K, N and T. One network has T = 1.
        users: each user's label in the file, if it has labels.
        serving: with a `direction`, the index of each user's station: (K,), or (T, K) in a sequence.
        fields: the other fields of `Network` that the file gave.
        notes: readings that are likely but not certain.
    """

    source: str
    receiver: str
    unit: str
    n_users: int
    n_blocks: int
    n_slots: int
    users: list[str]
    serving: list[Any] | None
    fields: list[str]
    notes: list[str]


def build_network(found: Found, given: Contents, options: Options) -> tuple[Network, Reading]:
    """Build the Network that a file describes. The fields in `given` replace the file's."""
    stored = {name: variable for name, variable in found.arrays.items() if name not in given}
    for name in sorted(stored.keys() & {GAINS, "alpha", "omega"}):
        stored[name].check(name)
    ends, serving = ends_of(found, options), None
    axes, layout = _find_axes(stored, found, ends, options)
    loose_phi = _workspace_phi(stored.pop("phi"), axes, options) if found.workspace and "phi" in stored else {}
    raw = {name: axes.arrange(name, stored.pop(name)) for name in (GAINS, "alpha", "omega", "phi") if name in stored}
    fields, unit = _power_gains(raw, stored.pop(TX_POWER, None), axes, found, ends, options)
    if GAINS not in fields:
        fields["omega"] = _off_diagonal(fields["omega"])
    else:
        gains = fields.pop(GAINS)
        if ends.direction:
            gains, serving = serve(gains, ends.direction)
            axes = Axes(axes.sizes | {"K": serving.shape[-1], "J": serving.shape[-1]})
        fields |= _split(gains)
        check_pairing(gains, options)
    fields |= _self_interference(loose_phi, raw, fields, unit, options)
    fields |= {name: _arranged(name, variable, axes, found) for name, variable in stored.items()}
    from_file = [name for name in fields if name not in ("alpha", "omega")]
    if found.workspace and "weights" in from_file:
        options.note(
            f"weights is read as the weights of the minimum EE. If it is not, pass {option('ignore', 'weights')}."
        )
    fields |= {name: axes.arrange(name, variable) for name, variable in given.items()}
    if GAINS in raw:
        fields.setdefault("circuit_power", np.asarray(DEFAULT_CIRCUIT_POWER_W))
    _check_powers(fields)
    units.check_scale(raw.get(GAINS, raw.get("alpha", np.ones(1))), fields, unit, options)
    net = Network(
        **{name: values if name in ("alpha", "omega") else _compact(values) for name, values in fields.items()}
    )
    users_are_columns = ends.direction == ("downlink" if ends.rows_transmit else "uplink")
    return net, Reading(
        source=found.source + (f", {layout}" if layout else ""),
        receiver=ends.account,
        unit=unit,
        n_users=net.n_users,
        n_blocks=net.n_blocks,
        n_slots=math.prod(net.batch_shape),
        users=[] if layout else list(found.names[users_are_columns]),
        serving=None if serving is None else serving.tolist(),
        fields=from_file,
        notes=options.notes,
    )


def _power_gains(
    raw: Arrays, sent: Stored | None, axes: Axes, found: Found, ends: Ends, options: Options
) -> tuple[Arrays, str]:
    """The linear gains with the receiver first, and the unit that they had."""
    unit = units.choose_unit(found.unit, raw, options, knows_tx_power=(sent or options.tx_power) is not None)
    gains = _without_gaps(units.power_gains(raw, unit, options), found, options)
    if unit in units.RECEIVED.values():
        gains[GAINS] = gains[GAINS] / _sent_w(axes, sent, ends.rows_transmit, options)
    if ends.rows_transmit:
        gains |= {name: gains[name].swapaxes(-3, -2) for name in (GAINS, "omega") if name in gains}
    return gains, unit


def _find_axes(stored: Contents, found: Found, ends: Ends, options: Options) -> tuple[Axes, str]:
    """The axes, and how matrices were folded into a table if they were. It leaves `stored` fit for those axes."""
    if GAINS in stored:
        axes, stored[GAINS], layout = axes_of_gains(found, options.axes, square=ends.direction is None)
        axes.check_limits()
        return axes, layout
    if options.direction or options.tx_power is not None:
        raise InputError("direction and tx_power go with a gain matrix, but the file holds alpha and omega.")
    fitting = axes_of_fields(stored["alpha"], stored["omega"], options.axes)
    fitting[0].check_limits()
    omega = stored["omega"] = stored["omega"].in_memory("omega")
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
    return sound[0], ""


def _has_zero_diagonal(omega: NDArray[Any], options: Options) -> bool:
    diagonal = np.diagonal(omega, axis1=-3, axis2=-2)
    return bool(((diagonal == 0) | np.isnan(diagonal) | (np.isinf(diagonal) & options.in_db)).all())


def _without_gaps(gains: Arrays, found: Found, options: Options) -> Arrays:
    """Give the links that were not heard a gain of 0."""
    gains = dict(gains)
    for name, values in gains.items():
        if not (gaps := np.isnan(values)).any():
            continue
        may_be_unheard = name in (GAINS, "omega")
        if not may_be_unheard or not (found.has_gaps or options.nan_unheard):
            raise InputError(f"{first_marked(name, gaps)} is NaN.{f' {NAN_HINT}.' if may_be_unheard else ''}")
        if not options.nan_unheard:
            options.note(
                f"{np.count_nonzero(gaps):,} of {gaps.size:,} links have no value, and are taken as not heard."
            )
        gains[name] = np.where(gaps, 0.0, values)
    return gains


def _sent_w(axes: Axes, column: Stored | None, rows_transmit: bool, options: Options) -> NDArray[Any]:
    """The power behind each received one, in the layout of the gains."""
    if options.tx_power is None and column is not None:
        sent_w = axes.arrange(GAINS, column)
        sent_w = np.where(np.isnan(sent_w), 1.0, sent_w)  # as the links that were not heard
    else:
        sent_w, count = Stored.of(options.tx_power).read(TX_POWER).ravel(), axes.sizes["K" if rows_transmit else "J"]
        if len(sent_w) not in (1, count):
            raise InputError(
                f"tx_power must be one number, or one for each of {count} transmitters; got {len(sent_w)}."
            )
        sent_w = sent_w[:, None, None] if rows_transmit else sent_w[:, None]
    if np.iscomplexobj(sent_w) or not ((sent_w > 0) & (sent_w < np.inf)).all():
        raise InputError("tx_power must be positive and finite, in W.")
    return sent_w


def _workspace_phi(phi: Stored, axes: Axes, options: Options) -> Arrays:
    try:
        return {"phi": axes.arrange("phi", phi)}
    except InputError:
        options.note(_PHI_UNUSED)
        return {}


def _self_interference(phi: Arrays, raw: Arrays, fields: Arrays, unit: str, options: Options) -> Arrays:
    """A workspace's phi may be an angle. It is self-interference only if it is below each user's own gain."""
    if "phi" in fields and GAINS in raw and (fields["phi"] > fields["alpha"]).any():
        options.note(_PHI_USED)
    if not phi:
        return {}
    try:
        values = units.power_gains({GAINS: raw[GAINS]} | phi, unit, options)["phi"]
        fits = values.shape == fields["alpha"].shape and np.isrealobj(values) and (values < fields["alpha"]).all()
    except InputError:
        fits = False
    if not fits or values.any():
        options.note(_PHI_USED if fits else _PHI_UNUSED)
    return {"phi": values} if fits else {}


def _arranged(name: str, variable: Stored, axes: Axes, found: Found) -> NDArray[Any]:
    try:
        return axes.arrange(name, variable)
    except InputError as error:
        hint = f" If it only shares the name, pass {option('ignore', name)}." if found.workspace else ""
        raise InputError(f"{error}{hint}") from error.__cause__


def _split(gains: NDArray[Any]) -> Arrays:
    if not np.isfinite(gains).all():
        raise InputError(f"{first_marked(GAINS, ~np.isfinite(gains))} is infinite.")
    alpha = np.diagonal(gains, axis1=-3, axis2=-2).swapaxes(-1, -2)
    if not alpha.all():
        user = int(np.argwhere(alpha == 0)[0][-2])
        raise InputError(f"the diagonal holds each user's own gain and must be positive, but user {user}'s is 0.")
    return {"alpha": alpha, "omega": _off_diagonal(gains)}


def _off_diagonal(gains: NDArray[Any]) -> NDArray[Any]:
    return np.where(np.eye(gains.shape[-2], dtype=bool)[..., None], 0.0, gains)


def _check_powers(fields: Arrays) -> None:
    if missing := [name for name in _POWERS if name not in fields]:
        keywords = " and ".join(f"{name}=" for name in missing)
        flags = " and ".join(f"--{name.replace('_', '-')}-dbm" for name in missing)
        subject = f"{' and '.join(missing)} {'is' if len(missing) == 1 else 'are'}"
        raise InputError(f"{subject} missing from the file. Pass {keywords} in W ({flags}).")
    for name in _POWERS:
        if not np.iscomplexobj(fields[name]) and (fields[name] < 0).any():
            raise InputError(f"{name} is negative ({fields[name].min():g}); it must be in W, not in dBm or dBW.")


def _compact(values: NDArray[Any]) -> NDArray[Any]:
    """Give a value that is repeated along every axis once, so that Network does not copy it out."""
    return values if any(values.strides) else np.asarray(values.flat[0])
