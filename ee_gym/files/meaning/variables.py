"""Finding the gains and the other fields of a Network among the variables of a file."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from ee_gym.errors import InputError, unknown_name
from ee_gym.files.cells import NAN_OFFER
from ee_gym.files.meaning.fields import Field, check_misspelt, field_of, letters_of
from ee_gym.files.meaning.found import AXIS_MEANINGS, Found, picks, stack, stacking_axis
from ee_gym.files.meaning.link_columns import end_columns, kinds_of, plan_for
from ee_gym.files.meaning.link_ends import MAX_LINK_COLUMNS, name_ends
from ee_gym.files.meaning.links import pivot
from ee_gym.files.meaning.words import OPPOSITE, Unit, axis_of, joint_unit, kind_of, natural_order, unit_of
from ee_gym.files.options import Options, matching
from ee_gym.files.questions import Offer, Question, listing
from ee_gym.files.stored import FORMAT_VERSION, GAINS, VERSION_NAME, Column, Contents, Stored
from ee_gym.limits import check_entries
from ee_gym.network import FIELD_AXES

_NAMES = {name.replace("_", ""): name for name in (*FIELD_AXES, GAINS, VERSION_NAME)}
_GAIN_WITH_UNIT = re.compile(r"(alpha|omega|phi)[(\[]?(db|linear)[)\]]?")
_SAMPLE_LINKS = 4096


def find_in_variables(contents: Contents, options: Options) -> Found:
    """Return `gains` or else `alpha` and `omega`, and the other fields."""
    if not contents:
        raise InputError("the file is empty: it holds no variables.")
    _check_version(contents)
    contents = _without_ignored(contents, options)
    links, contents = _links_in(contents, options)
    contents, chosen = (contents, None) if links else _narrow(contents, options.variable)
    fields, unit = _fields_in(contents)
    # In a workspace, a lone alpha or omega is an exponent or a frequency.
    named = any(f.name == GAINS or (f.name in ("alpha", "omega") and contents[n].size > 1) for n, f in fields.items())
    matrices = [chosen] if chosen else [] if named or links else _matrices(contents, fields, options)
    passed_over = (GAINS, "alpha", "omega", "phi") if chosen or links else ("alpha", "omega") if matrices else ()
    names: dict[str, str] = {}
    for name, (field, _) in fields.items():
        wanted = field not in (VERSION_NAME, *options.given, *passed_over) and name not in matrices
        if wanted and names.setdefault(field, name) != name:
            structs = [each.rpartition(".")[0] for each in (names[field], name)]
            offers = [(f"the fields of {struct!r}", {"variable": struct}) for struct in structs if struct]
            raise Question(f"both {names[field]!r} and {name!r} could be {field}.", offers)
    if GAINS in names and names.keys() & {"alpha", "omega"}:
        raise Question("it holds both gains and alpha or omega.", picks([names[GAINS]]))
    replaced = [name for name, field in fields.items() if field.name in (VERSION_NAME, *options.given)]
    unused = [name for name in contents if name not in (*names.values(), *matrices, *replaced)]
    labels = {name: _label(name, contents[name]) for name in unused if name not in fields and not options.radio_map}
    check_misspelt(labels, [*names, *(("alpha", "omega") if passed_over else ())], options)
    options.leave_out([name for name in unused if not contents[name].is_text])
    options.leave_out(unused, warn=False)

    arrays = {field: _converted(contents[name], fields[name], name) for field, name in names.items()}
    if links or matrices or GAINS in names:
        found = links or _gains_in({name: contents[name] for name in matrices or [names[GAINS]]}, options)
        return replace(found, arrays=arrays | found.arrays, workspace=bool(matrices))
    if missing := [name for name in ("alpha", "omega") if name not in names]:
        problem = (
            f"{' and '.join(missing)} {'are' if missing[1:] else 'is'} missing; the file holds {listing(contents)}."
        )
        raise Question(problem, picks([name for name, stored in contents.items() if len(stored.shape) > 1]))
    return Found(arrays, f"variables {names['alpha']!r} and {names['omega']!r}", unit)


def _check_version(contents: Contents) -> None:
    for name, stored in contents.items():
        for version in stored.read(name).ravel() if _NAMES.get(letters_of(name)) == VERSION_NAME else ():
            if version.real > FORMAT_VERSION:
                raise InputError(
                    f"it has format version {version:g}, and this ee-gym reads up to {FORMAT_VERSION}. Upgrade ee-gym."
                )
            if version not in range(1, FORMAT_VERSION + 1):
                raise InputError(f"{name} must be a whole number from 1, got {version:g}.")


def _without_ignored(contents: Contents, options: Options) -> Contents:
    """`ignore` may name a variable, a struct, or a member of any struct, also as HDF5 spells its path."""
    paths = {}
    for name in contents:
        parts = name.split(".")
        paths[name] = {".".join(parts[start:end]) for end in range(len(parts) + 1) for start in range(end)}
    ignored = options.ignored(set().union(*paths.values()))
    return {name: stored for name, stored in contents.items() if not paths[name] & ignored}


def _links_in(contents: Contents, options: Options) -> tuple[Found | None, Contents]:
    """The gains, if the variables are the columns of a table of links, as a JSON list gives them; and the rest."""
    vectors = {name: stored for name, stored in contents.items() if stored.size > 1}
    names, arrays = list(options.columns) or [name.rpartition(".")[2] for name in vectors], list(vectors.values())
    is_table = len({(stored.size, max(stored.shape)) for stored in arrays}) == 1 and len(names) == len(arrays) > 2
    is_table = is_table and arrays[0].size == max(arrays[0].shape) and "omega" not in map(letters_of, names)
    if is_table and not end_columns(kinds_of(names, options)):
        few = len(names) <= MAX_LINK_COLUMNS and all(stored.is_text or not stored.holds for stored in arrays)
        cells = [[str(cell) for cell in _values(*each)[:_SAMPLE_LINKS]] for each in vectors.items() if few]
        is_table = bool(names := (few and name_ends(names, cells, options)) or [])
    if not is_table:
        if options.columns:
            raise InputError("columns must name the columns of a table of links, both ends among them.")
        return None, contents
    names = [f"{name} ({stored.unit})" if stored.unit else name for name, stored in zip(names, arrays, strict=True)]
    plan = plan_for(names, Unit(), options)
    columns: dict[int, Column] = {}
    for place in (*plan.labels, *plan.numbers):
        name, stored = names[place], arrays[place]
        if stored.is_text and place in plan.labels:
            columns[place] = np.unique(_values(name, stored), return_inverse=True)
        elif np.isnan(values := stored.read(name).ravel()).any() and not (
            place in plan.gain and (options.nan_unheard or stored.has_gaps)
        ):
            raise Question(f"{name}[{np.isnan(values).argmax()}] is NaN.", [NAN_OFFER] * (place in plan.gain))
        else:
            columns[place] = values, None
    return pivot(columns, plan, options), {name: stored for name, stored in contents.items() if name not in vectors}


def _values(name: str, stored: Stored) -> Any:
    check_entries(name, stored.size)
    return np.ravel(stored.load()).astype(str) if stored.is_text else stored.read(name).ravel()


def _narrow(contents: Contents, variable: str | None) -> tuple[Contents, str | None]:
    """Apply `variable`, which names a struct to look in or the array of gains."""
    if variable is None or variable in contents:
        return contents, variable
    variable = variable.strip("/").replace("/", ".")  # a path, as HDF5 spells it
    if variable not in contents and (members := [name for name in contents if name.startswith(f"{variable}.")]):
        return {name: contents[name] for name in members}, None
    if len(found := matching(variable, contents)) == 1:
        return contents, found[0]
    raise unknown_name("variable", variable, contents)


def _label(name: str, stored: Stored) -> str:
    return f"{name.rpartition('.')[2]} {stored.unit}".strip()


def _fields_in(contents: Contents) -> tuple[dict[str, Field], Unit]:
    """The field that each variable spells, and the unit of alpha and omega. An alias such as pmax needs its unit."""
    fields, gain_units = {}, {}
    bare = {_NAMES.get(letters_of(name)) for name in contents}
    for name, stored in contents.items():
        exact, field = _NAMES.get(letters_of(name)), field_of(_label(name, stored))
        field = field or (None if exact else field_of(name.rpartition(".")[2]))  # the unit is in the name as well
        if field and field.name in FIELD_AXES and (exact or (field.unit != "" and field.name not in bare)):
            fields[name] = field
        elif (match := _GAIN_WITH_UNIT.fullmatch(letters_of(_label(name, stored)))) and (exact or match[1] not in bare):
            gain_units[name] = match
        elif exact and (not stored.unit or field_of(exact) is None):
            fields[name] = Field(exact, "")
    units = {match[2] for match in gain_units.values()} | {
        "linear" for f in fields.values() if f.name in ("alpha", "omega", "phi")
    }
    spelt = {match[1] for match in gain_units.values()} | bare
    if {"alpha", "omega"} <= spelt and len(units) > 1:
        raise InputError(f"alpha, omega and phi must share a unit, but only {listing(gain_units)} have it in dB.")
    fields |= {n: Field(m[1], "") for n, m in gain_units.items() if m[1] in bare or {"alpha", "omega"} <= spelt}
    return fields, Unit("gain", "db", label=listing(gain_units)) if units == {"db"} else Unit()


def _converted(stored: Stored, field: Field, name: str) -> Stored:
    return replace(stored, load=lambda: field.convert(stored.read(name))) if field.unit else stored


def _matrices(contents: Contents, fields: dict[str, Field], options: Options) -> list[str]:
    """The name of the one array that can be a gain matrix, whatever it is called, or those of a numbered series."""
    unknown = {name: stored for name, stored in contents.items() if name not in fields}
    if len(contents) == 1 and unknown:
        return list(unknown)
    matrices = [
        name for name, stored in unknown.items() if sum(size > 1 for size in stored.shape) >= 2 and not stored.is_text
    ]
    plain = [name for name in matrices if not unknown[name].stacked]
    if len(plain) == 1 and len(set(shape := unknown[plain[0]].shape)) < len(shape):
        return plain  # a square array goes before cell arrays
    is_series = len({(re.sub(r"\d+", "0", name), unknown[name].shape) for name in matrices}) == 1
    if len(matrices) > 1 and not (is_series and (options.axes or axis_of(matrices))):
        joins: list[Offer] = [(text, {"axes": f"{axis}KK"}) for axis, text in AXIS_MEANINGS.items() if is_series]
        problem = f"alpha and omega are missing, and any of {listing(matrices)} could be a gain matrix."
        raise Question(problem, joins + picks(matrices))
    return sorted(matrices, key=natural_order)


def _gains_in(matrices: Contents, options: Options) -> Found:
    parts = []
    for name, stored in matrices.items():
        unit = joint_unit([unit_of(stored.unit), unit_of(name.rpartition(".")[2])])
        roles = [kind_of(label) for label in stored.axis_names]
        axes = "".join("K" if role in OPPOSITE else role for role in roles)
        labelled = len(axes) == len(stored.shape) and "".join(sorted(axes)) in ("KK", "KKN", "KKT", "KKNT")
        rows = frozenset([roles[axes.index("K")]] if labelled and len(set(roles)) == len(roles) else [])
        said = (rows, ", ".join(stored.axis_names), axes) if labelled else ()
        parts.append(Found({GAINS: stored}, f"variable {name!r}", unit, *said))
    if len(parts) == 1:
        return parts[0]
    what = f"the variables {listing(matrices)}"
    axis = stacking_axis(what, list(matrices), options)
    return stack(parts, axis, what, (options.axes or "").replace(axis, "").strip(","))
