"""Finding the fields of a Network among the variables of a file."""

import difflib
import re
from collections.abc import Collection

from ee_gym.errors import InputError, unknown_name
from ee_gym.files.options import Options
from ee_gym.files.stored import FORMAT_VERSION, GAINS, VERSION_NAME, Contents, option
from ee_gym.network import FIELD_AXES

_NAMES = {name.replace("_", ""): name for name in (*FIELD_AXES, GAINS, VERSION_NAME)}
_MAX_LISTED = 12


def canonical(name: str) -> str | None:
    """Return the field that a variable's name spells, whatever its struct, case and separators."""
    return _NAMES.get(_letters(name))


def pick_fields(contents: Contents, given: Collection[str], options: Options) -> Contents:
    """Return the variables to read, by field, with `gains` or else `alpha` and `omega`. `given` need no variable."""
    if not contents:
        raise InputError("the file is empty: it holds no variables.")
    _check_version(contents)
    contents, gains = _narrow(contents, options.variable)
    names: dict[str, str] = {}
    for name in contents:
        if (field := canonical(name)) in (None, VERSION_NAME, *given) or name == gains:
            continue
        if gains and field in (GAINS, "alpha", "omega", "phi"):  # in a workspace, likely an exponent or an angle
            continue
        if names.setdefault(str(field), name) != name:
            advice = f"Pick a struct with {option('variable', name.rpartition('.')[0])}" if "." in name else "Keep one"
            raise InputError(f"both {names[str(field)]!r} and {name!r} could be {field}. {advice}.")
    if gains is None and not names.keys() & {GAINS, "alpha", "omega"}:
        gains = _only_matrix(contents)
    if gains is not None:
        names[GAINS] = gains
    elif GAINS in names and names.keys() & {"alpha", "omega"}:
        raise InputError(
            f"it holds both gains and alpha or omega. Keep one, or pass {option('variable', names[GAINS])}."
        )
    unused = [name for name in contents if name not in names.values() and canonical(name) not in (VERSION_NAME, *given)]
    _check_unused(contents, unused, [field for field in FIELD_AXES if field not in (*names, *given)], options)
    return {field: contents[name] for field, name in names.items()}


def listing(names: Collection[str]) -> str:
    """Join names for a message, the first few only."""
    shown = [name if name.isprintable() else repr(name) for name in list(names)[:_MAX_LISTED]]
    return ", ".join(shown) + (", …" if len(names) > _MAX_LISTED else "")


def _letters(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.rpartition(".")[2]).lower()


def _check_version(contents: Contents) -> None:
    for name, stored in contents.items():
        if canonical(name) != VERSION_NAME:
            continue
        for version in stored.read(name).ravel():
            if version.real > FORMAT_VERSION:
                raise InputError(
                    f"it has format version {version:g}, and this ee-gym reads up to {FORMAT_VERSION}. Upgrade ee-gym."
                )
            if version not in range(1, FORMAT_VERSION + 1):
                raise InputError(f"{name} must be a whole number from 1, got {version:g}.")


def _narrow(contents: Contents, variable: str | None) -> tuple[Contents, str | None]:
    """Apply `variable`, which names a struct to look in or the array of gains."""
    if variable is None or variable in contents:
        return contents, variable
    if members := {name: stored for name, stored in contents.items() if name.startswith(f"{variable}.")}:
        return members, None
    raise unknown_name("variable", variable, contents)


def _only_matrix(contents: Contents) -> str | None:
    """The name of the one array that can be a gain matrix, whatever it is called."""
    unknown = {name: stored for name, stored in contents.items() if canonical(name) is None}
    if len(contents) == 1 and unknown:
        return next(iter(unknown))
    matrices = [name for name, stored in unknown.items() if sum(size > 1 for size in stored.shape) >= 2]
    if len(matrices) > 1:
        raise InputError(
            f"alpha and omega are missing, and any of {listing(matrices)} could be a gain matrix. "
            f"Pick one, as with {option('variable', matrices[0])}."
        )
    return matrices[0] if matrices else None


def _check_unused(contents: Contents, unused: list[str], absent: list[str], options: Options) -> None:
    """A misspelt field must not fall back on its default unnoticed."""
    absent_by_letters = {_letters(field): field for field in absent}
    for name in unused:
        letters = _letters(name)
        near = difflib.get_close_matches(letters, absent_by_letters, n=1, cutoff=0.8)
        near += [start for start in absent_by_letters if len(start) > 3 and letters.startswith(start)]
        if near and canonical(name) is None and not (options.variable in contents and near[0] in ("alpha", "omega")):
            raise InputError(
                f"it has {name!r} but no {absent_by_letters[near[0]]}. Rename it if that is meant (powers are in W, "
                "rates in bit/s/Hz, the bandwidth in Hz), or else remove it."
            )
    if numeric := [name for name in unused if contents[name].holds is None]:
        options.note(f"not used: {listing(numeric)}.")
