"""Finding the gains and the other fields of a Network among the variables of a file."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from ee_gym.errors import InputError
from ee_gym.files.cells import Line
from ee_gym.files.meaning.extract import Extract, check_misspelt, picks, stack
from ee_gym.files.meaning.fields import GAIN_FIELDS, Field, field_of, to_si
from ee_gym.files.meaning.link_columns import MAX_LINK_COLUMNS, SAMPLE_LINKS, doubt_links, end_columns
from ee_gym.files.meaning.links import links_in
from ee_gym.files.meaning.words import OPPOSITE, Unit, joint_unit, kind_of, natural_order, unit_of, with_unit
from ee_gym.files.options import AXES, Options, letters_of, named
from ee_gym.files.questions import Question, listing
from ee_gym.files.stored import FORMAT_VERSION, GAINS, HEAD_LINES, VERSION_NAME, Contents, Stored, Table
from ee_gym.limits import check_entries
from ee_gym.network import FIELD_AXES

_NAMES = {letters_of(name): name for name in (*FIELD_AXES, GAINS, VERSION_NAME)}


def find_in_variables(contents: Contents, options: Options) -> Extract:
    """Return `gains` or else `alpha` and `omega`, and the other fields."""
    if not contents:
        raise InputError("the file is empty: it holds no variables.")
    contents = _without_ignored(_without_version(contents), options)
    vectors = {name: stored for name, stored in contents.items() if stored.size > 1}
    links = _links_in(vectors, options)
    contents, chosen = (contents, None) if links else _narrow(contents, options.variable)
    contents = {name: stored for name, stored in contents.items() if not (links and name in vectors)}
    fields = _fields_in(contents)
    # In a workspace, a lone alpha or omega is an exponent or a frequency.
    by_name = any(f.name == GAINS or (f.name in ("alpha", "omega") and n in vectors) for n, f in fields.items())
    matrices = [chosen] if chosen else [] if by_name or links else _matrices(contents, fields)
    passed_over = (GAINS, *GAIN_FIELDS) if chosen or links else ("alpha", "omega") if matrices else ()
    names: dict[str, str] = {}
    for name, (field, unit) in fields.items():
        by_chance = field in passed_over or (passed_over and unit == "dB") or name in matrices
        if not by_chance and field not in options.given and names.setdefault(field, name) != name:
            structs = [each.rpartition(".")[0] for each in (names[field], name)]
            offers = [(f"the fields of {struct!r}", {"variable": struct}) for struct in structs if struct]
            raise Question(f"both {names[field]!r} and {name!r} could be {field}.", offers)
    if GAINS in names and names.keys() & {"alpha", "omega"}:
        raise Question("it holds both gains and alpha or omega.", picks([names[GAINS]]))
    in_db = [name for name in names.values() if fields[name].unit == "dB"]
    if 0 < len(in_db) < len(names.keys() & {GAINS, *GAIN_FIELDS}):
        raise InputError(f"alpha, omega and phi must share a unit, but only {listing(in_db)} is in dB.")
    replaced = [name for name, field in fields.items() if field.name in options.given]
    unused = [name for name in contents if name not in (*names.values(), *matrices, *replaced)]
    labels = {name: _label(name, contents[name]) for name in unused if name not in fields}
    check_misspelt(labels, [*names, *(("alpha", "omega") if passed_over else ())], options)
    options.leave_out([name for name in unused if not contents[name].is_text or name.lower() in ("unit", "units")])
    options.leave_out(unused, warn=False)

    arrays = {field: _in_si(name, contents[name], fields[name].unit) for field, name in names.items()}
    own = [names[GAINS]] if GAINS in names else matrices
    if not links and len(own) == 1:
        links = _links_in_rows(own[0], contents[own[0]], options)
    if options.columns and not links:
        raise InputError("columns must name the columns of a table of links, both ends among them.")
    if links or own:
        found = links or stack("variables", own, lambda at, _: _gains_in(own[at], contents[own[at]]), options)
        return replace(found, arrays=arrays | found.arrays, workspace=bool(matrices))
    if missing := [name for name in ("alpha", "omega") if name not in names]:
        problem = f"{' and '.join(missing)} {'are' if missing[1:] else 'is'} missing; it holds {listing(contents)}."
        problem += " Links need an array for each column, or in JSON a list of objects." if missing[1:] else ""
        raise Question(problem, picks([name for name, stored in contents.items() if len(stored.shape) > 1]))
    said = Unit("gain", "dB", listing(in_db)) if in_db else Unit()
    return Extract(arrays, f"variables {names['alpha']!r} and {names['omega']!r}", said)


def _without_version(contents: Contents) -> Contents:
    names = [name for name in contents if _plain_name(name) == VERSION_NAME]
    for version in (version for name in names for version in contents[name].read(name).ravel()):
        if version not in range(1, FORMAT_VERSION + 1):
            advice = " Upgrade ee-gym." if version.real > FORMAT_VERSION else ""
            raise InputError(f"it has format version {version:g}, and this ee-gym reads 1 to {FORMAT_VERSION}.{advice}")
    return {name: stored for name, stored in contents.items() if name not in names}


def _without_ignored(contents: Contents, options: Options) -> Contents:
    """`ignore` may name a variable, a struct, or a member of any struct, also as HDF5 spells its path."""
    paths = {}
    for name in contents:
        parts = name.split(".")
        paths[name] = {".".join(parts[start:end]) for end in range(len(parts) + 1) for start in range(end)}
    ignored = options.ignored(set().union(*paths.values()))
    return {name: stored for name, stored in contents.items() if not paths[name] & ignored}


def _links_in(vectors: Contents, options: Options) -> Extract | None:
    """The gains, if the variables are the columns of a table of links, as a JSON list of links gives them."""
    names = list(options.columns) or [_label(name, stored) for name, stored in vectors.items()]
    lengths = {length for stored in vectors.values() for length in (stored.size, max(stored.shape))}
    if len(lengths) == 1 and len(names) == len(vectors) > 2 and "omega" not in map(_plain_name, vectors):
        check_entries("each column", n_links := lengths.pop())
        columns = [_column(name, stored) for name, stored in vectors.items()]

        def lines() -> Iterator[Line]:
            return (Line(at, list(map(str, cells))) for at, cells in enumerate(zip(*columns, strict=True), start=1))

        if end_columns(names, options):
            is_long = n_links > SAMPLE_LINKS and not any((column != column).any() for column in columns)  # nor has NaN
            table = Table(lines, list(islice(lines(), HEAD_LINES)), bulk=(lambda *_: columns) if is_long else None)
            return links_in(table, Line(0, names), options)
        doubt_links(names, [list(map(str, column[:SAMPLE_LINKS])) for column in columns], options)
    return None


def _links_in_rows(name: str, stored: Stored, options: Options) -> Extract | None:
    """A tall array may list links, as a text table without a header does."""
    if len(stored.shape) != 2 or not 2 < stored.shape[1] <= min(stored.shape[0] - 1, MAX_LINK_COLUMNS):
        return None
    columns = stored.read(name).T
    if options.columns:
        return _links_in({str(place): Stored.of(column) for place, column in enumerate(columns)}, options)
    doubt_links([""] * len(columns), columns[:, :SAMPLE_LINKS].astype(str).tolist(), options)
    return None


def _column(name: str, stored: Stored) -> Any:
    if stored.is_text:
        return np.resize(stored.load(), stored.size).astype(str)
    may_be_unused = stored.holds and kind_of(name) in ("free", "other", "field")
    return np.broadcast_to(str(stored.holds), stored.size) if may_be_unused else stored.read(name).ravel()


def _narrow(contents: Contents, variable: str | None) -> tuple[Contents, str | None]:
    """Apply `variable`, which names a struct to look in or the array of gains."""
    if variable is None or variable in contents:
        return contents, variable
    variable = variable.strip("/").replace("/", ".")  # a path, as HDF5 spells it
    if variable not in contents and (members := [name for name in contents if name.startswith(f"{variable}.")]):
        return {name: contents[name] for name in members}, None
    return contents, named("variable", variable, contents)


def _plain_name(name: str) -> str | None:
    return _NAMES.get(letters_of(name.rpartition(".")[2]))


def _label(name: str, stored: Stored) -> str:
    """A variable's name without its struct, and with its unit."""
    return with_unit(name.rpartition(".")[2], "" if stored.unit == "linear" else stored.unit)


def _fields_in(contents: Contents) -> dict[str, Field]:
    """The field that each variable spells. An alias such as pmax needs its unit, and gives way to the plain name."""
    plain, fields = {name: _plain_name(name) for name in contents}, {}
    for name, stored in contents.items():
        field, exact = field_of(_label(name, stored)), plain[name]
        if exact in (GAINS, *GAIN_FIELDS):
            fields[name] = field or Field(str(exact))
        elif field and (exact or (field.unit is not None and field.name in FIELD_AXES.keys() - set(plain.values()))):
            fields[name] = field
    return fields


def _in_si(name: str, stored: Stored, unit: str | None) -> Stored:
    return replace(stored, load=lambda: to_si(stored.read(name), unit)) if unit else stored


def _matrices(contents: Contents, fields: dict[str, Field]) -> list[str]:
    """The name of the one array that can be a gain matrix, whatever it is called, or those of a numbered series."""
    unknown = {name: stored for name, stored in contents.items() if name not in fields}
    if len(contents) == 1 and unknown:
        return list(unknown)
    matrices = [name for name, each in unknown.items() if sum(size > 1 for size in each.shape) > 1 and not each.is_text]
    plain = [name for name in matrices if not unknown[name].stacked]
    if len(plain) == 1 and len(set(shape := unknown[plain[0]].shape)) < len(shape):
        return plain  # a square array goes before cell arrays
    if len({(re.sub(r"\d+", "0", name), unknown[name].shape) for name in matrices}) > 1:
        problem = f"alpha and omega are missing, and any of {listing(matrices)} could be a gain matrix."
        raise Question(problem, picks(matrices))
    return sorted(matrices, key=natural_order)


def _gains_in(name: str, stored: Stored) -> Extract:
    label = "" if name == GAINS and not stored.unit else name.rpartition(".")[2]  # what a bare array is called, too
    unit = joint_unit([unit_of(f"({stored.unit})"), unit_of(label)])
    roles = [kind_of(label) for label in stored.axis_names]
    axes = "".join("K" if role in OPPOSITE else role for role in roles)
    if len(axes) != len(stored.shape) or "".join(sorted(axes)) not in AXES:
        return Extract({GAINS: stored}, f"variable {name!r}", unit)
    rows = frozenset([roles[axes.index("K")]] if len(set(roles)) == len(roles) else [])
    return Extract({GAINS: stored}, f"variable {name!r}", unit, rows, ", ".join(stored.axis_names), axes)
