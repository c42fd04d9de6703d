"""The gains of a matrix, and what its labels and titles say of its rows and its unit."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from statistics import mode

from ee_gym.errors import InputError
from ee_gym.files.cells import Line, check_last_number, is_value, parse_lines
from ee_gym.files.meaning.extract import Extract
from ee_gym.files.meaning.fields import COORDINATES, WATTS, field_of, to_si
from ee_gym.files.meaning.grid import PROSE, Grid
from ee_gym.files.meaning.matrix_columns import matrix_columns
from ee_gym.files.meaning.units import column_unit, matrix_unit
from ee_gym.files.meaning.words import OPPOSITE, ends_named, is_corner, kind_of, link_places, meanings, unit_of
from ee_gym.files.options import Options, joined
from ee_gym.files.questions import Question, listing
from ee_gym.files.stored import GAINS, Contents, Stored, Table

_NEARLY_A_NUMBER = re.compile(r"[+-]?\d+[.,]\d")
_END_FIRST = re.compile(r"(tx|transmitter)s?\b", re.IGNORECASE)
_SENTENCE = re.compile(r"\b(row|col)(?:umn)?s?\W+(?:(?:is|are|the|a|an|index)\W+)*([a-z]+)", re.IGNORECASE)


def matrix_in(grid: Grid, table: Table, options: Options) -> Extract:
    """Return the numbers as one array, which need not be square."""
    parts, key, side, columns, others = matrix_columns(grid, options)
    body, height = [line for part in parts for line in part], len(parts[0])
    down = [] if side is None else [line.cells[side] for line in body]
    if len(body) != height * len(parts) or (height > 1 and down != down[:height] * len(parts)):
        is_cut = parts[2:] and down == (down[:height] * len(parts))[: len(down)] and len(set(map(len, parts[:-1]))) == 1
        problem = f"the lines of each {key!r} are read as one matrix, but these matrices differ in their users."
        hint = " The file may be cut off." if is_cut and len(parts[-1]) < height else ""
        raise Question(problem + hint, [options.without(key)])
    if key and side is not None and len(set(down)) > height and kind_of(grid.names[side]) not in ("T", "N", "other"):
        options.note(f"each line is read as one {key}, although {grid.labels[side]!r} differs.", options.without(key))
    across = [grid.names[place] for place in columns]
    is_header = 2 * sum(map(bool, across)) > len(across)  # or the line is a title
    corner = grid.index_name or (grid.names[side] if is_header and side is not None else "")
    names = down, across = down[:height], across if all(across) else []
    is_square = height == len(columns) and not options.stations
    above = [] if corner and is_corner(corner) else grid.above[-1:]
    _check_edges(body[:1] if is_square else [body[0], *above, *grid.below[:1]], columns, options)
    if not grid.below:
        check_last_number(table.unfinished[-min(3, len(body)) :], columns, options)

    titles = [" ".join(filter(None, line.cells)) for line in (*table.comments, *reversed(grid.above), *grid.below)]
    unit = matrix_unit([line.cells[at] for line in body for at in columns], corner, across, titles, options)
    values = parse_lines(body, columns, table.delimiter, options)
    if across and unit.scale in WATTS.values():  # each column may have a prefix of its own
        values = values * [to_si(1.0, column_unit(at).scale or unit.scale) / to_si(1.0, unit.scale) for at in across]
    rows, said_by = _rows_said(corner, down, across, titles, options)
    source = f"lines {body[0].number} to {body[-1].number}" + (f", columns {listing(across)}" if across else "")
    axes = f"{kind_of(key)}KK" if key else None
    if places := link_places(across):
        (order, rows), said_by, names = places, across[0], ([], [])
        options.leave_out([label for place, label in enumerate(across) if place not in order])
        values, source = values[:, order].reshape(len(body), math.isqrt(len(order)), -1), f"{source}, a matrix each"
        axes = axes or ("NKK" if "N" in (options.axes or "") else "TKK")
    elif key and height == 1 and ends_named(across) == {"station"} and "," not in (options.axes or ""):
        values, rows, said_by, names = values[:, None], frozenset({"user"}), across[0], (["the user"], across)
    elif key and height == 1 and (ends_named(across) == {"user"} or math.sqrt(len(columns)) % 1):
        values, rows, said_by, names = values[..., None], frozenset({"user"}), key, (across, ["the station"])
    elif key and height == 1:
        axes = f"{kind_of(key)},KK"
        if len(columns) > 1 and not options.axes:
            options.note("each line is read as a whole matrix, by rows.", ("that reading", {"axes": axes}))
    elif key:
        values, source = values.reshape(len(parts), height, -1), f"{source}, a matrix for each {key}"
    if options.direction and len(set(down)) < len(down):
        options.note(f"{mode(down)!r} labels several rows, each read as a new one. For slots, name one column time.")
    if is_square and not places and "," not in (axes or options.axes or ""):
        order = _pairing(down, across) or list(range(height))
        values, columns = values[..., order], [columns[place] for place in order]
        names = down, [across[place] for place in order if across]
    arrays = {GAINS: replace(Stored.of(values), has_gaps=True)} | _coordinates(others, body, table, options)
    return Extract(arrays, source, unit, rows, said_by, axes, names, headers=[grid.labels[at] for at in columns])


def _coordinates(others: dict[int, str], body: list[Line], table: Table, options: Options) -> Contents:
    """A map's x and y. Any other column beside the gains is not used."""
    fields = {place: field for place, name in others.items() if options.radio_map and (field := field_of(name))}
    used = dict({field.name: (at, field) for at, field in fields.items() if field.name in COORDINATES}.values())
    options.leave_out([name for place, name in others.items() if place not in used])
    values = {field: parse_lines(body, [place], table.delimiter, options).real[:, 0] for place, field in used.items()}
    return {name: Stored.of(to_si(column, unit)) for (name, unit), column in values.items()}


def _check_edges(lines: list[Line], columns: list[int], options: Options) -> None:
    """A line at the edge with a word among its numbers may be a header, or a row with a typing error."""
    for number, cells in lines:
        if cells[columns[-1] :] and all(cells[column] for column in columns) and cells != options.columns:
            texts = [column for column in columns if not is_value(cells[column])]
            if texts and (len(texts) < len(columns) or all(_NEARLY_A_NUMBER.match(cells[column]) for column in texts)):
                problem = f"line {number}, column {texts[0] + 1} holds {cells[texts[0]][:40]!r}, which is not a number."
                raise Question(problem, [(f"line {number} as the header", {"columns": joined(cells)})])


def _rows_said(
    corner: str, down: list[str], across: list[str], titles: list[str], options: Options
) -> tuple[frozenset[str], str]:
    """What the rows are (tx or rx, user or station), and the labels that say so."""
    mine, theirs = (ends_named(labels if len(labels) > 1 else []) for labels in (down, across))
    # Some files name rows and columns alike; only labels that differ say which is which.
    claims = [(mine - theirs, down), ({OPPOSITE[kind] for kind in theirs - mine}, across)]
    claims.append((_corner_says(corner), [corner]))
    for sentence in _SENTENCE.finditer(". ".join(titles)):
        if (kind := kind_of(sentence[2])) in OPPOSITE and sentence[2].lower() not in ("to", "from"):
            claims.append(({kind if sentence[1].lower() == "row" else OPPOSITE[kind]}, [sentence[0]]))
    rows: set[str] = set()
    said_by = []
    for kinds, labels in claims:
        if new := {kind for kind in kinds if OPPOSITE[kind] not in rows | kinds} - rows:
            rows |= new
            said_by.append(labels[0])
    understood = is_corner(corner) or is_value(corner) or corner in said_by or unit_of(corner).label
    if "?" in meanings(corner) and not (understood or any(map(PROSE.fullmatch, re.findall(r"\w+", corner)[1:-1]))):
        options.note(f"{corner!r} is taken for the name of the rows' labels, and is not understood.")
    return frozenset(rows), ", ".join(said_by)


def _corner_says(corner: str) -> set[str]:
    r"""A corner names the rows first, as in Tx\Rx, unless it points along the columns or describes the numbers."""
    first, *others = re.split(r"[\\/|]", re.sub(r"(?<=\w)\s*[(\[].*?[)\]]", "", corner))
    said = meanings(first)
    kinds = [kind for kind in said if kind in OPPOSITE]
    plain = len(kinds) == len(said) or (others and not unit_of(first).quantity and set(said) <= {*kinds, "?", "#"})
    if not (plain or (_END_FIRST.match(first) and set(said[1:]) == {"?"})):
        return set()
    pointed = re.search(r"→|->", first) and (others or len(kinds) == 1)
    return {OPPOSITE[kind] if pointed else kind for kind in kinds[:1]}


def _pairing(down: Sequence[str], across: Sequence[str]) -> list[int] | None:
    """The order of the columns that puts each user's own gain on the diagonal, if it is another."""
    mine, theirs = (list(each if sorted(down) == sorted(across) else map(_user_id, each)) for each in (down, across))
    if mine == theirs or sorted(mine) != sorted(theirs):
        return None
    if len(set(mine)) < len(mine) or "station" in ends_named(down) ^ ends_named(across):
        place = next(place for place, label in enumerate(theirs) if label != mine[place])
        problem = f"{down[place]!r} meets {across[place]!r} on the diagonal, which holds each user's own gain"
        advice = "Sort them alike, or remove the labels if that is meant."
        raise InputError(f"rows and columns list the users in different orders: {problem}. {advice}")
    return list(map(theirs.index, mine))


def _user_id(label: str) -> str:
    return number[0].lstrip("0") if (number := re.search(r"\d+", label)) else label.casefold()
