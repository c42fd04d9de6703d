"""A matrix of gains among whatever titles and labels surround it."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from itertools import combinations, product, takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError
from ee_gym.files.cells import Row, check_last_number, count_values, is_value, parse_rows
from ee_gym.files.meaning.found import Found
from ee_gym.files.meaning.labels import Grid, pairing, rows_said, strip_labels
from ee_gym.files.meaning.words import Unit, joint_unit, meanings, unit_of
from ee_gym.files.options import Options, option
from ee_gym.files.stored import GAINS, Stored, Table

_LINKS_HINT = f"If each line is one link, name the columns in order, as with {option('columns', 'tx,rx,gain')}"
_NEARLY_A_NUMBER = re.compile(r"[+-]?\d+[.,]\d")
_LINK_LABEL = re.compile(r"(\D*)(?:(\d+)(\D+)(\d+)|(\d)()(\d))(\D*)")


def matrix_in(rows: list[Row], table: Table, options: Options) -> Found:
    """Return the numbers of the rows as one array, which need not be square."""
    first, last = _body(rows, options)
    header = rows[first - 1] if first else None
    places = link_places(header.cells) if header else None
    grid = strip_labels(header, rows[first : last + 1], options, flat=places is not None)
    body, columns = grid.body, grid.columns
    if table.unfinished and rows[last].cells == table.unfinished[-1].cells:
        check_last_number(table.unfinished[-min(3, len(body)) :], columns, options)
    values = parse_rows(body, columns, table.delimiter, options)
    if len(body) != len(columns) or options.direction:
        _check_edges([*rows[:first][-1:], *rows[last + 1 :][:1]], columns)
    titles = [row.cells for row in (*table.comments, *reversed(rows[:first]), *rows[last + 1 :])]
    source, unit = f"lines {body[0].line} to {body[-1].line}", _unit(grid, titles)
    if places and (places := link_places(grid.across)):
        order, said = places
        n_users = math.isqrt(len(order))
        gains = Stored.of(values[:, order].reshape(-1, n_users, n_users))
        axes = "NKK" if "N" in (options.axes or "") else "TKK"
        return Found({GAINS: gains}, f"{source}, a matrix each", unit, said, grid.across[0], axes, has_gaps=True)
    across = grid.across
    if len(body) == len(columns) and not options.direction and "," not in (options.axes or ""):
        if options.axes is None and _lists_links(values):
            raise InputError(
                f"{source} may be a matrix or a list of links. {_LINKS_HINT}; else pass {option('axes', 'KK')}."
            )
        order = pairing(grid.down, across) or list(range(len(columns)))
        values, across = values[:, order], [across[place] for place in order] if across else []
        for user in np.flatnonzero(np.isnan(values.diagonal()))[:1]:
            cell = body[user].cells[column := columns[order[user]]]
            raise InputError(
                f"line {body[user].line}, column {column + 1} {f'holds {cell!r}' if cell else 'is empty'}, "
                "but it is on the diagonal, which holds each user's own gain."
            )
    said, said_by = rows_said(grid, titles)
    names = (tuple(grid.down), tuple(across))
    return Found({GAINS: Stored.of(values)}, source, unit, said, said_by, None, names, True, hint=_hint(grid))


def mostly_values(row: Row, widest: int) -> bool:
    """Whether a row is one of numbers and not a title, in a table whose widest row has `widest` values."""
    count = count_values(row)
    return 2 * count > widest or count == sum(map(bool, row.cells))


def link_places(labels: Sequence[str]) -> tuple[list[int], frozenset[str]] | None:
    """For headers that each name a link, as h12 or tx1_rx2 do: their order in a matrix, and what its rows are."""
    links = [match for label in labels if (match := _LINK_LABEL.fullmatch(label[:60]))]
    pairs = [(int(match[2] or match[5]), int(match[4] or match[7])) for match in links]
    users = sorted({first for first, _ in pairs})
    if len(users) < 2 or len(pairs) != len(users) ** 2 or sorted(pairs) != list(product(users, users)):
        return None
    said = {meanings(match[1]) for match in links}
    if len(said) > 1 or not links[0][1] or {"?", "user", "station", "other"} & set(words := said.pop()):
        return None
    ends = frozenset({"tx", "rx"} & set(words[-1:]) if {"tx", "rx"} & set(meanings(links[0][3] or "")) else ())
    if {"tx", "rx"} & set(words) and not ends:  # Rx11 is one user
        return None
    return sorted(range(len(pairs)), key=pairs.__getitem__), ends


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
    whole_already = height == width == wider and not options.direction and (options.axes or "KK").startswith("KK")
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


def _unit(grid: Grid, titles: list[list[str]]) -> Unit:
    """What the cells, the corner, the headers and the titles say, in that order."""
    cells = (row.cells[column] for row in grid.body for column in grid.columns)
    suffixes = {cell[-3:].strip(" .,0123456789") for cell in cells if cell[-1:] in ("b", "B", "m", "M")}
    across = {unit_of(label)[:2] for label in grid.across}
    clauses = [clause for cells in titles[:64] for clause in re.split(r"[,;]|\. ", " ".join(filter(None, cells)))]
    return joint_unit(
        [
            *map(unit_of, sorted(suffixes)),
            unit_of(grid.corner),
            *([unit_of(grid.across[0])] if len(across) == 1 else []),
            *(unit_of(clause, title=True) for clause in clauses),
        ]
    )


def _lists_links(values: NDArray[Any]) -> bool:
    """Whether two of the first columns run evenly through all pairs of some whole numbers, as a link's ends do."""
    whole = [column.tolist() for column in values.real.T[:10] if (column == column.round()).all()]
    for left, right in combinations(whole, 2):
        users, pairs = set(left), Counter(zip(left, right, strict=True))
        if len(pairs) == len(users) ** 2 > 1 and set(right) == users and len(set(pairs.values())) == 1:
            return len(np.unique(values)) > len(users) + 1  # or it is a pattern of a few gains
    return False


def _hint(grid: Grid) -> str:
    if len(grid.body) < len(grid.columns):
        return " The file may be cut off."
    return f" {_LINKS_HINT}." if len(grid.columns) <= 8 else ""
