"""Measurement reports, as drive tests log them: a row lists the stations heard, each as an id and a level."""

import re
from collections import Counter

import numpy as np

from ee_gym.errors import InputError
from ee_gym.files.cells import Line, check_last_number, is_missing, is_value, parse_lines, whole_number
from ee_gym.files.meaning.grid import Grid
from ee_gym.files.meaning.link_columns import renaming
from ee_gym.files.meaning.shapes import DIRECTIONS
from ee_gym.files.meaning.words import family, kind_of, meanings, natural_order, unit_of
from ee_gym.files.options import Options
from ee_gym.files.questions import Question, listing
from ee_gym.files.stored import HEAD_LINES, MAX_CELLS, Table

_WORD = re.compile(r"dB[mW]?|[µmunp]W|[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+")


def by_station(grid: Grid, table: Table, options: Options) -> Grid | None:
    """Return the same table with a column for each station, or None if its rows are not measurement reports."""
    levels, label, choices = _pairs(grid, options)
    if not choices:
        return None
    values = parse_lines(grid.body, levels, table.delimiter, options).real
    values[(values == options.unheard) | np.isinf(values)] = np.nan
    heard, cells, readings = ~np.isnan(values), np.array([line.cells for line in grid.body], dtype=object), []
    for places in choices:
        ids = np.where(heard, np.vectorize(_id, [object])(cells[:, places]), "")
        faulty = [line for line, row, n in zip(grid.body, ids, heard.sum(1), strict=True) if len(set(row) - {""}) < n]
        if 2 * len(faulty) <= len(ids) and heard.any():
            readings.append((_moving_share(ids), places, ids, faulty))
    if not readings:
        return None
    moving_share, places, ids, faulty = max(readings, key=lambda reading: reading[0])
    stations, names = sorted(set(ids.flat) - {""}, key=natural_order), [grid.labels[at] for at in places]
    fewer, more = sorted((sign * np.diff(values) > 0).sum() for sign in (1, -1))
    moving, ranked = moving_share >= 0.5, more > 3 * fewer  # not all steps: a serving cell need not be the strongest
    if set(map(kind_of, names)) != {"station"} and not (moving and ranked and _unrelated(ids[heard], values[heard])):
        if faulty or not (moving or ranked):
            return None
        paired = renaming(grid.names, dict.fromkeys(places, "cell") | dict.fromkeys(levels, label or "value"))
        offers = [("pairs of a station's id and its level", paired), options.without(*names)]
        raise Question(f"{listing(names)} may name the stations that each row heard.", offers)
    if faulty:
        advice = "If a number marks a level that was not heard, pass it as unheard (--unheard)."
        raise InputError(f"line {faulty[0].number} names a station twice, or gives a level without one. {advice}")
    if not options.stations:
        raise Question("the rows list the stations that users heard, but nothing says who transmits.", DIRECTIONS)
    if len(ids) * len(stations) > MAX_CELLS:
        raise InputError(f"{len(ids):,} rows × {len(stations):,} stations pass the limit of {MAX_CELLS:,} cells.")
    check_last_number(table.unfinished, levels, options)
    rest = {at: name for at, name in enumerate(grid.labels) if at not in (*levels, *places)}
    kept, body = [at for at, name in rest.items() if not family(name)], []  # the others go by rank too, as rsrq_1 does
    options.leave_out([name for name in rest.values() if family(name) and not options.ignored([name])])
    for line, row, texts in zip(grid.body, ids, cells, strict=True):
        level_of = dict(zip(row, texts[levels], strict=True))
        body.append(Line(line.number, [*texts[kept], *(level_of.get(station, "") for station in stations)]))
    suffixes = stations if "".join(stations).isdecimal() else range(len(stations))
    header = [grid.labels[at] for at in kept] + [f"BS{suffix} {label}".strip() for suffix in suffixes]
    numeric = [at for at in range(len(header)) if at >= len(kept) or kept[at] in grid.numeric]
    return grid._replace(body=body, names=header, numeric=numeric)


def _pairs(grid: Grid, options: Options) -> tuple[list[int], str, list[list[int]]]:
    """The columns of levels, the words that they share, and each set of columns that could hold their ids."""
    ignored, head = options.ignored(grid.labels), grid._replace(body=grid.body[:HEAD_LINES])
    words = {at: _WORD.findall(name) for at, name in enumerate(grid.names) if grid.labels[at] not in ignored}
    filled = {at: [cell for cell in head.column(at) if _id(cell)] for at in words}
    negative = [at for at in words if options.stations and {cell[0] for cell in filled[at]} == {"-"}]
    groups = Counter(word for at in words for word in words[at] or [""] if at in negative or unit_of(word).quantity)
    main = max(groups, key=lambda word: (bool(unit_of(word).quantity), groups[word]), default=None)
    levels = [at for at in words if main in words[at] or (main == "" and at in negative)]
    if len(levels) < 2 or options.variable or options.add:
        return [], "", []
    may_name = {at for at in words if kind_of(grid.names[at]) in ("free", "station", "other")} - set(levels)
    may_name = {at for at in may_name if not any(is_value(cell) and whole_number(cell) is None for cell in filled[at])}
    otherwise, choices = {at for at in may_name if {"other", "sight"} & set(meanings(grid.names[at]))}, []
    for places in ([at - levels[0] + first for at in levels] for first in sorted(may_name)):
        if may_name >= set(places) and len(otherwise & set(places)) < 2:  # "serving" may be one of them
            series = {at for at in words if family(grid.names[at]) == family(grid.names[places[-1]]) != ""}
            alternate = abs(places[0] - levels[0]) < levels[1] - levels[0]
            alike = set.intersection(*(set(words[at]) for at in places)) or kind_of(grid.names[places[0]]) == "station"
            if series <= set(places) and (alternate or alike):
                choices.append(places)
    label = " ".join(word for word in words[levels[0]] if all(word in words[at] for at in levels))
    return levels, re.sub(r"(?i)\b(rx|received?)\b", "RSS", label), choices  # "BS1 rx" would mean the uplink


def _id(cell: str) -> str:
    return "" if is_missing(cell) or cell == "-1" else cell if (number := whole_number(cell)) is None else str(number)


def _moving_share(ids: np.ndarray) -> float:
    """The share of the ids that stand in more than one column, as a station does when its rank changes."""
    n_columns = Counter(name for column in ids.T for name in set(column) - {""})
    return sum(count > 1 for count in n_columns.values()) / max(len(n_columns), 1)


def _unrelated(ids: np.ndarray, levels: np.ndarray) -> bool:
    """A second measurement, such as an SNR, rises and falls with the level. An id does not."""
    return not "".join(ids).isdecimal() or abs(np.corrcoef(ids.astype(float), levels)[0, 1]) < 0.6
