"""Finding the gains and the other fields of a Network among the variables of a file."""

import re
from dataclasses import replace

from ee_gym.errors import InputError, unknown_name
from ee_gym.files.meaning.fields import Field, check_misspelt, field_of, letters_of
from ee_gym.files.meaning.found import AXIS_MEANINGS, Found, picks, stack, stacking_axis
from ee_gym.files.meaning.link_arrays import links_in
from ee_gym.files.meaning.words import OPPOSITE, Unit, axis_of, joint_unit, kind_of, natural_order, unit_of
from ee_gym.files.options import Options, matching
from ee_gym.files.questions import Offer, Question, listing
from ee_gym.files.stored import FORMAT_VERSION, GAINS, VERSION_NAME, Contents, Stored
from ee_gym.network import FIELD_AXES

_NAMES = {name.replace("_", ""): name for name in (*FIELD_AXES, GAINS, VERSION_NAME)}
_GAIN_FIELD = re.compile(r"(alpha|omega|phi)[(\[]?(db|linear)?[)\]]?")


def find_in_variables(contents: Contents, options: Options) -> Found:
    """Return `gains` or else `alpha` and `omega`, and the other fields."""
    if not contents:
        raise InputError("the file is empty: it holds no variables.")
    _check_version(contents)
    contents = _without_ignored(contents, options)
    links, contents = links_in(contents, options)
    contents, chosen = (contents, None) if links else _narrow(contents, options.variable)
    contents, unit = _without_gain_units(contents)
    fields = _fields_in(contents)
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
    return f"{name.rpartition('.')[2]} {stored.unit * (stored.unit not in ('linear', '1', '-'))}".strip()


def _without_gain_units(contents: Contents) -> tuple[Contents, Unit]:
    """Take a unit off the names of alpha, omega and phi, which must share it."""
    matches = {name: _GAIN_FIELD.fullmatch(letters_of(_label(name, stored))) for name, stored in contents.items()}
    bare = {match[1] for name, match in matches.items() if match and match[1] == letters_of(name)}
    spelt = {
        name: match
        for name, match in matches.items()
        if match and (match[1] == letters_of(name) or match[1] not in bare)
    }
    if not {"alpha", "omega"} <= {match[1] for match in spelt.values()}:
        return contents, Unit()
    in_db = [name for name, match in spelt.items() if match[2] == "db"]
    if 0 < len(in_db) < len(spelt):
        raise InputError(f"alpha, omega and phi must share a unit, but only {listing(in_db)} is in dB.")
    names = {name: name[: name.rfind(".") + 1] + match[1] for name, match in spelt.items() if match[1] not in bare}
    unit = Unit("gain", "db", label=listing(in_db)) if in_db else Unit()
    return {names.get(name, name): stored for name, stored in contents.items()}, unit


def _fields_in(contents: Contents) -> dict[str, Field]:
    """The field that each variable spells. An alias such as pmax needs its unit, and gives way to the plain name."""
    fields: dict[str, Field] = {}
    plain = {name: _NAMES.get(letters_of(name)) for name in contents}
    for name, stored in contents.items():
        field = field_of(_label(name, stored))
        if exact := plain[name]:
            field = field if field_of(exact) else Field(exact, "")
        else:
            field = field or field_of(name.rpartition(".")[2])  # the unit may stand in both places
            is_alias = field and field.name in FIELD_AXES and field.unit != "" and field.name not in plain.values()
            field = field if is_alias else None
        fields |= {name: field} if field else {}
    return fields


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
