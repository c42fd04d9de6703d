"""A matrix of gains among whatever titles surround it, and what its labels say of its rows and its unit."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import product, takewhile

import numpy as np

from ee_gym.errors import InputError
from ee_gym.files.cells import Row, check_last_number, count_values, is_value, parse_rows
from ee_gym.files.meaning.fields import COORDINATES, field_of
from ee_gym.files.meaning.found import Found
from ee_gym.files.meaning.grid import Grid, grid_of
from ee_gym.files.meaning.numbering import is_corner
from ee_gym.files.meaning.words import OPPOSITE, Unit, clash, ends_named, joint_unit, kind_of, meanings, unit_of
from ee_gym.files.options import Options
from ee_gym.files.questions import Question, listing
from ee_gym.files.stored import GAINS, Contents, Stored, Table

_NEARLY_A_NUMBER = re.compile(r"[+-]?\d+[.,]\d")
_LINK_LABEL = re.compile(r"(\D*)(?:(\d+)(\D+)(\d+)|(\d)()(\d))(\D*)")
_END_FIRST = re.compile(r"(tx|transmitter)s?\b", re.IGNORECASE)
_SENTENCE = re.compile(r"\b(row|col)(?:umn)?s?\W+(?:(?:is|are|the|a|an|index)\W+)*([a-z]+)", re.IGNORECASE)
_PROSE = re.compile(r"\W*(path|channel|in|on|of|by|the|matrix|dbm?)\W*|.*[,:]", re.IGNORECASE)


def matrix_in(rows: list[Row], table: Table, options: Options) -> Found:
    """Return the numbers of the rows as one array, which need not be square."""
    first, last = _body(rows, options)
    header = rows[first - 1] if first and not is_sentence(rows[first - 1], table) else None
    flat = header is not None and link_places(header.cells) is not None
    square = not (flat or options.stations) and re.fullmatch(r"|KK\w*", options.axes or "") is not None
    grid = grid_of(header, rows[first : last + 1], options, square=square)
    body, columns, across = grid.body, grid.columns, grid.across
    if table.unfinished and rows[last].cells == table.unfinished[-1].cells:
        check_last_number(table.unfinished[-min(3, len(body)) :], columns, options)
    values = parse_rows(body, columns, table.delimiter, options)
    if len(body) != len(columns) or options.stations:
        above = [] if grid.corner and is_corner(grid.corner) else rows[:first][-1:]
        _check_edges([*above, *rows[last + 1 :][:1]], columns)
    titles = [row.cells for row in (*table.comments, *reversed(rows[:first]), *rows[last + 1 :])]
    source = f"lines {body[0].line} to {body[-1].line}" + (f", columns {listing(across)}" if across else "")
    unit, (said, said_by), axes = _unit(grid, titles, options), _rows_said(grid, titles), None
    understood = is_corner(grid.corner) or is_value(grid.corner) or grid.corner in said_by or unit_of(grid.corner).label
    is_title = any(map(_PROSE.fullmatch, re.findall(r"\w+", grid.corner)[1:-1]))
    if "?" in meanings(grid.corner) and not (understood or is_title):
        options.note(f"{grid.corner!r} is taken for the name of the rows' labels, and is not understood.")
    if unit.scale == "watts" and across:  # each column may have a prefix of its own
        values = values * [
            10.0 ** (each.exponent - unit.exponent) if each.scale else 1 for each in map(_column_unit, across)
        ]
    if flat and (places := link_places(across)):
        (order, said), said_by, axes = places, across[0], "NKK" if "N" in (options.axes or "") else "TKK"
        options.leave_out([label for place, label in enumerate(across) if place not in order])
        values = values[:, order].reshape(len(body), math.isqrt(len(order)), -1)
        source += ", a matrix each"
    elif len(body) == len(columns) and not options.stations and "," not in (options.axes or ""):
        order = _pairing(grid.down, across) or list(range(len(columns)))
        values, across = values[:, order], [across[place] for place in order] if across else []
        for user in np.flatnonzero(np.isnan(values.diagonal()))[:1]:
            cell = body[user].cells[column := columns[order[user]]]
            raise InputError(
                f"line {body[user].line}, column {column + 1} {f'holds {cell!r}' if cell else 'is empty'}, "
                "but it is on the diagonal, which holds each user's own gain."
            )
    arrays = {GAINS: replace(Stored.of(values), has_gaps=True)} | _coordinates(grid, table, options)
    return Found(arrays, source, unit, said, said_by, axes, ((), ()) if axes else (grid.down, across))


def is_sentence(row: Row, table: Table) -> bool:
    """Whether spaces have cut a title such as "Path loss in dB" into what looks like a header."""
    return table.delimiter == " " and any(map(_PROSE.fullmatch, row.cells))


def mostly_values(row: Row, widest: int) -> bool:
    """Whether a row is one of numbers and not a title, in a table whose widest row has `widest` values."""
    count = count_values(row)
    return 2 * count > widest or count == sum(map(bool, row.cells))


def link_places(labels: Sequence[str]) -> tuple[list[int], frozenset[str]] | None:
    """For headers that each name a link, as h12 or tx1_rx2 do: their order in a matrix, and what its rows are."""
    links = {place: match for place, label in enumerate(labels) if (match := _LINK_LABEL.fullmatch(label[:60]))}
    pairs = {place: (int(match[2] or match[5]), int(match[4] or match[7])) for place, match in links.items()}
    users = sorted({first for first, _ in pairs.values()})
    if len(users) < 2 or len(pairs) != len(users) ** 2 or sorted(pairs.values()) != list(product(users, users)):
        return None
    said, link = {meanings(match[1]) for match in links.values()}, next(iter(links.values()))
    if len(said) > 1 or not link[1] or {"?", "user", "station", "other"} & set(words := said.pop()):
        return None
    ends = frozenset({"tx", "rx"} & set(words[-1:]) if {"tx", "rx"} & set(meanings(link[3] or "")) else ())
    if {"tx", "rx"} & set(words) and not ends:  # Rx11 is one user
        return None
    return sorted(pairs, key=pairs.__getitem__), ends


def _body(rows: list[Row], options: Options) -> tuple[int, int]:
    """The first and the last row of numbers."""
    counts = [count_values(row) for row in rows]
    if not any(counts):
        last_cell = f"; its last cell is {next(filter(None, reversed(rows[-1].cells)))[:40]!r}" if rows else ""
        raise InputError(f"the file holds no numbers{last_cell}.")
    widest = max(counts)
    inside = [place for place, row in enumerate(rows) if 2 * counts[place] > widest or mostly_values(row, widest)]
    first, last = inside[0], inside[-1]
    # Where links were not heard, a labelled row may have as few numbers as a title.
    texts = [column for column, cell in enumerate(rows[last].cells) if cell and not is_value(cell)]
    n_labels = texts[-1] + 1 if texts else 0

    def is_sparse(row: Row) -> bool:
        cells = row.cells[n_labels:]
        return len(row.cells) >= len(rows[last].cells) and any(cells) and all(map(is_value, filter(None, cells)))

    def shape(top: int, bottom: int) -> tuple[int, int]:
        cells = (cell for row in rows[top : bottom + 1] for cell in enumerate(row.cells))
        return bottom - top + 1, len({column for column, cell in cells if is_value(cell)})

    top = first - len(list(takewhile(is_sparse, reversed(rows[:first]))))
    bottom = last + len(list(takewhile(is_sparse, rows[last + 1 :])))
    if (top, bottom) == (first, last):
        return first, last
    (height, width), (_, wider) = shape(first, last), shape(top, bottom)
    whole_already = height == width == wider and not options.stations and (options.axes or "KK").startswith("KK")
    return (first, last) if whole_already else (top, bottom)


def _check_edges(beside: list[Row], columns: list[int]) -> None:
    """Where no square shape tells that a row is lacking, a row with a typing error must not pass for a title."""
    for line, cells in beside:
        if len(cells) > columns[-1] and not any(cells[columns[-1] + 1 :]) and all(cells[column] for column in columns):
            texts = [column for column in columns if not is_value(cells[column])]
            if texts and (len(texts) < len(columns) or all(_NEARLY_A_NUMBER.match(cells[column]) for column in texts)):
                raise InputError(
                    f"line {line}, column {texts[0] + 1} holds {cells[texts[0]][:40]!r}, which is not a number."
                )


def _coordinates(grid: Grid, table: Table, options: Options) -> Contents:
    """A map's x and y. Any other column beside the gains is not used."""
    fields = {column: field_of(name) for column, name in grid.others.items() if options.radio_map}
    places = {field.name: (column, field) for column, field in fields.items() if field and field.name in COORDINATES}
    used = dict(places.values()) if len(places) == len(COORDINATES) else {}
    options.leave_out([name for column, name in grid.others.items() if column not in used])
    return {
        field.name: Stored.of(field.convert(parse_rows(grid.body, [column], table.delimiter, options).real[:, 0]))
        for column, field in used.items()
    }


def _column_unit(label: str) -> Unit:
    """The number in a header such as "BS1 (dB)" is no setting."""
    unit = unit_of(re.sub(r"\d+", " ", label))
    return unit._replace(label=label) if unit.label else unit


def _unit(grid: Grid, titles: list[list[str]], options: Options) -> Unit:
    """What the cells, the corner, the headers and the titles say, in that order."""
    cells = (row.cells[column] for row in grid.body for column in grid.columns)
    suffixes = {cell[-3:].strip(" .,0123456789") for cell in cells if cell[-1:] in ("b", "B", "m", "M")}
    units = [unit for unit in map(_column_unit, grid.across) if unit.label]
    if labels := clash(unit._replace(exponent=0) for unit in units):
        groups = {unit[:2]: [other.label for other in units if other[:2] != unit[:2]] for unit in units}
        offers = [(f"the gains without {listing(names)}", options.ignoring(*names)) for names in groups.values()]
        raise Question(f"the columns differ in unit: {labels}.", offers)
    clauses = [clause for cells in titles[:64] for clause in re.split(r"[,;]|\. ", " ".join(filter(None, cells)))]
    headers = units if 2 * len(units) >= len(grid.across) else []
    return joint_unit(
        [
            *map(unit_of, [*sorted(suffixes), grid.corner]),
            *headers[:1],
            *(unit_of(clause, title=True) for clause in clauses),
        ]
    )


def _rows_said(grid: Grid, titles: list[list[str]]) -> tuple[frozenset[str], str]:
    """What the rows are (tx or rx, user or station), and the label that says so."""
    down, across = (ends_named(labels if len(labels) > 1 else []) for labels in (grid.down, grid.across))
    # Some files name rows and columns alike; only labels that differ say which is which.
    claims = [(down - across, grid.down), ({OPPOSITE[kind] for kind in across - down}, grid.across)]
    claims.append((_corner_says(grid.corner), [grid.corner]))
    for cells in titles:
        for sentence in _SENTENCE.finditer(" ".join(cells)):
            if (kind := kind_of(sentence[2])) in OPPOSITE and sentence[2].lower() not in ("to", "from"):
                claims.append(({kind if sentence[1].lower() == "row" else OPPOSITE[kind]}, [sentence[0]]))
    rows: set[str] = set()
    said_by = []
    for kinds, labels in claims:
        if new := {kind for kind in kinds if OPPOSITE[kind] not in rows | kinds} - rows:
            rows |= new
            said_by.append(labels[0])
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
    down_ids, across_ids = [_user_id(label) for label in down], [_user_id(label) for label in across]
    if sorted(down) == sorted(across):
        down_ids, across_ids = list(down), list(across)
    if across_ids == down_ids or sorted(across_ids) != sorted(down_ids):
        return None
    if len(set(down_ids)) < len(down_ids) or "station" in ends_named(down) ^ ends_named(across):
        place = next(index for index, label in enumerate(across_ids) if label != down_ids[index])
        raise InputError(
            f"rows and columns list the users in different orders ({down[place]!r} meets {across[place]!r} on the "
            "diagonal, which holds each user's own gain). Sort them alike, or remove the labels if that is meant."
        )
    places = {label: place for place, label in enumerate(across_ids)}
    return [places[label] for label in down_ids]


def _user_id(label: str) -> str:
    number = re.search(r"\d+", label)
    return number[0].lstrip("0") if number else label.casefold()
