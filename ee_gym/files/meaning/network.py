"""From what was found in a file to a Network, and an account of how it was read."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError
from ee_gym.files.meaning import units
from ee_gym.files.meaning.ends import Ends, check_pairing, ends_of, serve
from ee_gym.files.meaning.extract import JOINS, Extract
from ee_gym.files.meaning.fields import GAIN_FIELDS, POWERS
from ee_gym.files.meaning.shapes import Axes, axes_of_fields, axes_of_gains, orders_of
from ee_gym.files.meaning.units import Arrays
from ee_gym.files.meaning.words import kind_of
from ee_gym.files.options import Options
from ee_gym.files.questions import Lacking, Question, listing
from ee_gym.files.stored import GAINS, Contents, Stored
from ee_gym.limits import check_size
from ee_gym.network import FIELD_AXES, Network

DEFAULT_CIRCUIT_POWER_W = 0.01  # the paper's 10 dBm, for a bare gain matrix only


@dataclass(frozen=True)
class Reading:
    """How a file was read.

    Attributes:
        source: The variable, sheet, lines or columns that held the gains, and the parts that were not used.
        receiver: Which axis or column was taken as the receiver, and why.
        unit: The unit of the numbers in the file, such as "loss in dB".
        n_users, n_blocks, n_slots: The numbers of users, sub-bands and time slots. A single network has one slot.
        users: Each user's label in the file, if it has labels.
        serving: If a `direction` applies, the index of each user's base station, of shape (K,) or (T, K).
        fields: The other fields of `Network` that the file gave.
        notes: Warnings about an uncertain interpretation or implausible gains.
        unused: The columns, rows, sheets and variables that were not used, apart from those named in `ignore`.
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
    unused: list[str] = field(default_factory=list)


def build_network(found: Extract, options: Options) -> tuple[Network, Reading]:
    """Build the Network that a file describes. The fields that keywords give replace the file's."""
    stored = {name: found.arrays[name] for name in found.arrays if name in {GAINS, *FIELD_AXES} - set(options.given)}
    for name in sorted(stored.keys() & {GAINS, "alpha", "omega"}):
        stored[name].check(name)
    ends, serving = ends_of(found, options), None
    axes, layout = _find_axes(stored, found, ends, options)
    loose_phi = stored.pop("phi", None) if found.workspace else None
    raw = {name: axes.arrange(name, stored.pop(name)) for name in (GAINS, *GAIN_FIELDS) if name in stored}
    fields, unit = units.linear_gains(raw, found, axes, ends.rows_transmit, options)
    if GAINS in fields:
        gains = fields.pop(GAINS)
        if ends.direction:
            gains, serving = serve(gains, ends.direction, found, options)
            axes = Axes(axes.sizes | {"K": serving.shape[-1], "J": serving.shape[-1]})
        else:
            check_pairing(gains, options)
        fields |= {"alpha": np.diagonal(gains, axis1=-3, axis2=-2).swapaxes(-1, -2), "omega": gains}
        for *slot, user, block in np.argwhere(fields["alpha"] == 0)[:1].tolist():
            place = "".join(f" in slot {at}" for at in slot) + f" on sub-band {block}" * (axes.sizes["N"] > 1)
            problem = f"each user needs a direct gain, but user {user}'s is 0 or was not heard{place}, counting from 0."
            raise Question(problem, [options.without(at) for at in sorted(options.log.names) if kind_of(at) == "T"])
        if loose_phi is not None:
            fields |= _workspace_phi(loose_phi, fields["alpha"], axes, unit, options)
        if "phi" in fields and (fields["phi"] > (0 if found.workspace else fields["alpha"])).any():
            options.note("phi is read as self-interference.", options.without("phi"))
    fields["omega"] = np.where(np.eye(axes.sizes["K"], dtype=bool)[..., None], 0.0, fields["omega"])
    from_file = [name for name in (*fields, *stored) if name not in ("alpha", "omega")]
    if found.workspace and "weights" in stored:
        options.note("weights is read as the weights of the minimum EE.", options.without("weights"))
    for name, variable in (stored | dict(options.given)).items():
        try:
            values = axes.arrange(name, variable)
        except InputError as error:  # in a workspace, it may only share the name
            offers = [options.without(name)] if found.workspace and name in stored else []
            raise Question(str(error), offers) from None
        fields[name] = values if any(values.strides) else np.asarray(values.flat[0])  # or Network would copy it out
    if GAINS in raw:
        fields.setdefault("circuit_power", np.asarray(DEFAULT_CIRCUIT_POWER_W))
    options.log.size = "K = {}, N = {}, T = {}".format(*axes.counts)
    _check_powers(fields)
    units.check_scale(fields["alpha"].real, np.abs(fields["noise"]).max(), unit, options)
    unused, users_are_columns = options.log.unused, ends.direction == ("downlink" if ends.rows_transmit else "uplink")
    source = found.source + (layout and f", {layout}") + (f"; not used: {listing(unused)}" if unused else "")
    users = [] if layout else list(found.names[users_are_columns])
    stations = None if serving is None else serving.tolist()
    return Network(**fields), Reading(source, ends.account, unit, *axes.counts, users, stations, from_file, [], unused)


def _find_axes(stored: Contents, found: Extract, ends: Ends, options: Options) -> tuple[Axes, str]:
    """The axes, and how matrices were folded into a table if they were. It leaves `stored` fit for those axes."""
    if GAINS in stored:
        axes, stored[GAINS], layout = axes_of_gains(found, options, square=ends.direction is None)
        check_size(*axes.counts)
        return axes, layout
    if options.direction or options.tx_power is not None:
        raise InputError("direction and tx_power go with a gain matrix, but the file holds alpha and omega.")
    fitting = axes_of_fields(stored["alpha"], stored["omega"], options.axes)
    check_size(*fitting[0].counts)
    omega = stored["omega"] = stored["omega"].in_memory("omega")
    # (3, 3, 3) may be three blocks or three slots; only one reading has omega's zeros on the diagonal.
    diagonals = ((axes, np.diagonal(axes.arrange("omega", omega), axis1=-3, axis2=-2)) for axes in fitting)
    sound = [axes for axes, own in diagonals if ((own == 0) | np.isnan(own) | (np.isinf(own) & options.in_db)).all()]
    if not sound:
        offers = [*orders_of(omega), ("omega as the whole gain matrix", {"variable": "omega"})]
        raise Question("omega must have a zero diagonal: self-interference belongs in phi.", offers)
    sizes = sound[0].sizes
    if len(omega.shape) < len(sizes) and sizes.get("t0", 1) > 1 and not omega.per_slot:
        options.note(f"omega, of shape {omega.shape}, is read as {sizes['t0']} slots of one block.", *JOINS[::-1])
    return sound[0], ""


def _workspace_phi(phi: Stored, alpha: NDArray[Any], axes: Axes, unit: str, options: Options) -> Arrays:
    """A workspace's phi may be an angle. It is self-interference only if it is below each user's own gain."""
    with suppress(InputError):
        values = units.power_gains({GAINS: alpha, "phi": axes.arrange("phi", phi)}, unit)["phi"]
        if values.shape == alpha.shape and np.isrealobj(values) and (values < alpha).all():
            return {"phi": values}
    options.leave_out(["phi"], "Self-interference would have a value for each user, below that user's own gain.")
    return {}


def _check_powers(fields: Arrays) -> None:
    if missing := [name for name in POWERS if name not in fields]:
        keywords = " and ".join(f"{name}=" for name in missing)
        flags = " and ".join(f"--{name.replace('_', '-')}-dbm" for name in missing)
        subject = f"{' and '.join(missing)} {'is' if len(missing) == 1 else 'are'}"
        raise Lacking(f"{subject} missing from the file. Pass {keywords} in W ({flags}).")
    for name in POWERS:
        if not np.iscomplexobj(fields[name]) and (fields[name] < 0).any():
            raise InputError(f"{name} is negative ({fields[name].min():g}); it must be in W, not in dBm or dBW.")
