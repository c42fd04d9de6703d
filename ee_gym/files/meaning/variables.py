"""Finding the fields of a Network among the variables of a file."""

import difflib
import re
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

from ee_gym.errors import InputError, unknown_name
from ee_gym.files.meaning.found import Found, stack, stacking_axis
from ee_gym.files.meaning.links import links_in_arrays
from ee_gym.files.meaning.units import field_in, to_watts
from ee_gym.files.meaning.words import OPPOSITE, axis_of, joint_unit, natural_order, role_of, unit_of
from ee_gym.files.options import Options, listing, option
from ee_gym.files.stored import FORMAT_VERSION, GAINS, VERSION_NAME, Contents
from ee_gym.network import FIELD_AXES

_NAMES = {name.replace("_", ""): name for name in (*FIELD_AXES, GAINS, VERSION_NAME)}


def canonical(name: str) -> str | None:
    """Return the field that a variable's name spells, whatever its struct, case and separators."""
    return _NAMES.get(_letters(name))


def find_in_variables(contents: Contents, given: Collection[str], options: Options) -> Found:
    """Return `gains` or else `alpha` and `omega`, and the other fields. Those `given` need no variable."""
    if not contents:
        raise InputError("the file is empty: it holds no variables.")
    _check_version(contents)
    if options.columns:
        raise InputError("columns goes with a text table or a sheet, but this file holds arrays. Leave it out.")
    contents = {name: stored for name, stored in contents.items() if not _is_ignored(name, options)}
    if links := links_in_arrays(contents, options):
        return links
    contents, chosen = _narrow(contents, options.variable)
    contents = _with_powers_in_watts(contents)
    # In a workspace, a lone alpha or omega is an exponent or a frequency.
    fields = [(canonical(name), stored) for name, stored in contents.items()]
    named = any(field == GAINS or (field in ("alpha", "omega") and stored.size > 1) for field, stored in fields)
    matrices = [chosen] if chosen else [] if named else _matrices(contents, options)
    passed_over = (GAINS, "alpha", "omega", "phi") if chosen else ("alpha", "omega") if matrices else ()
    names: dict[str, str] = {}
    for name in contents:
        if (field := canonical(name)) in (None, VERSION_NAME, *given, *passed_over) or name in matrices:
            continue
        if names.setdefault(str(field), name) != name:
            advice = f"Pick a struct with {option('variable', name.rpartition('.')[0])}" if "." in name else "Keep one"
            raise InputError(f"both {names[str(field)]!r} and {name!r} could be {field}. {advice}.")
    if GAINS in names and names.keys() & {"alpha", "omega"}:
        raise InputError(
            f"it holds both gains and alpha or omega. Keep one, or pass {option('variable', names[GAINS])}."
        )
    used = {*names.values(), *matrices}
    unused = [name for name in contents if name not in used and canonical(name) not in (VERSION_NAME, *given)]
    _check_unused(contents, unused, [field for field in FIELD_AXES if field not in (*names, *given)], matrices, options)
    arrays = {field: contents[name] for field, name in names.items()}
    if matrices or GAINS in names:
        found = _gains_in({name: contents[name] for name in matrices or [names[GAINS]]}, options)
        return replace(found, arrays=arrays | found.arrays, workspace=bool(matrices))
    if missing := [name for name in ("alpha", "omega") if name not in names]:
        raise InputError(
            f"{' and '.join(missing)} {'is' if len(missing) == 1 else 'are'} missing; the file holds "
            f"{listing(contents)}. If one is a whole gain matrix, name it, as with {option('variable', 'NAME')}."
        )
    return Found(arrays, f"variables {names['alpha']!r} and {names['omega']!r}")


def _gains_in(matrices: Contents, options: Options) -> Found:
    parts = []
    for name, stored in matrices.items():
        unit = joint_unit([unit_of(stored.unit), unit_of(name.rpartition(".")[2])])
        roles = [role_of(label) for label in stored.axis_names]
        axes = "".join("K" if role in OPPOSITE else role or "?" for role in roles)
        labelled = len(axes) == len(stored.shape) and "".join(sorted(axes)) in ("KK", "KKN", "KKT", "KKNT")
        rows = frozenset([str(roles[axes.index("K")])] if labelled and len(set(roles)) == len(roles) else [])
        said = (rows, ", ".join(stored.axis_names), axes) if labelled else ()
        parts.append(Found({GAINS: stored}, f"variable {name!r}", unit, *said))
    if len(parts) == 1:
        return parts[0]
    what = f"the variables {listing(matrices)}"
    axis = stacking_axis(what, list(matrices), options)
    return stack(parts, axis, what, (options.axes or "").replace(axis, "").strip(","))


def _is_ignored(name: str, options: Options) -> bool:
    return any(f".{other.strip('/').replace('/', '.')}." in f".{name}." for other in options.ignore)


def _with_powers_in_watts(contents: Contents) -> Contents:
    """Turn noise_dbm into noise, and so on, unless the file has that too."""
    present, converted = set(map(canonical, contents)), {}

    def in_watts(name: str, scale: str) -> Any:
        return to_watts(contents[name].read(name), scale)

    for name, stored in contents.items():
        field, scale = field_in(f"{name.rpartition('.')[2]} {stored.unit}")
        if scale and field in FIELD_AXES and (field not in present or field == canonical(name)):
            outer, dot, _ = name.rpartition(".")
            converted[f"{outer}{dot}{field}"] = replace(stored, load=partial(in_watts, name, scale))
        else:
            converted[name] = stored
    return converted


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
    if (variable := variable.strip("/").replace("/", ".")) in contents:  # a path, as HDF5 spells it
        return contents, variable
    if members := {name: stored for name, stored in contents.items() if name.startswith(f"{variable}.")}:
        return members, None
    raise unknown_name("variable", variable, contents)


def _matrices(contents: Contents, options: Options) -> list[str]:
    """The name of the one array that can be a gain matrix, whatever it is called, or those of a numbered series."""
    unknown = {name: stored for name, stored in contents.items() if canonical(name) is None}
    if len(contents) == 1 and unknown:
        return list(unknown)
    matrices = [name for name, stored in unknown.items() if sum(size > 1 for size in stored.shape) >= 2]
    plain = [name for name in matrices if not unknown[name].stacked]
    if len(plain) == 1 and len(set(shape := unknown[plain[0]].shape)) < len(shape):
        return plain  # a square array goes before cell arrays
    is_series = len({(re.sub(r"\d+", "0", name), unknown[name].shape) for name in matrices}) == 1
    if len(matrices) > 1 and not (is_series and (options.axes or axis_of(matrices))):
        join = f" To join them, pass {option('axes', 'NKK')} for blocks or {option('axes', 'TKK')} for a sequence."
        raise InputError(
            f"alpha and omega are missing, and any of {listing(matrices)} could be a gain matrix. "
            f"Pick one, as with {option('variable', matrices[0])}.{join if is_series else ''}"
        )
    return sorted(matrices, key=natural_order)


def _check_unused(contents: Contents, unused: list[str], absent: list[str], gains: list[str], options: Options) -> None:
    """A misspelt field must not fall back on its default unnoticed."""
    absent_by_letters = {_letters(field): field for field in absent}
    for name in unused:
        letters = _letters(name)
        near = difflib.get_close_matches(letters, absent_by_letters, n=1, cutoff=0.8)
        near += [start for start in absent_by_letters if len(start) > 3 and letters.startswith(start)]
        if near and canonical(name) is None and not (gains and near[0] in ("alpha", "omega")):
            raise InputError(
                f"it has {name!r} but no {absent_by_letters[near[0]]}. Rename it if that is meant (powers are in W, "
                f"rates in bit/s/Hz, the bandwidth in Hz), or else pass {option('ignore', name)}."
            )
    if numeric := [name for name in unused if contents[name].holds is None]:
        options.note(f"not used: {listing(numeric)}.")
