"""What each column of a matrix is used for: gains, the rows' labels, a count of slots or blocks, or nothing."""

import re
from collections import Counter, defaultdict

from ee_gym.errors import InputError
from ee_gym.files.cells import Line, whole_number
from ee_gym.files.meaning.grid import TOTAL, Grid, are_user_numbers, distinct_ids, first_count
from ee_gym.files.meaning.words import OPPOSITE, ROW_NUMBERS, ends_named, family, is_corner, kind_of, link_places
from ee_gym.files.options import Options
from ee_gym.files.questions import Question, listing

_MAY_BE_GAINS = ("free", "gain", "real", "imaginary")
_LETTER = re.compile(r"\b[a-wA-W]\b")


def matrix_columns(grid: Grid, options: Options) -> tuple[list[list[Line]], str, int | None, list[int], dict[int, str]]:
    """Return each matrix's lines, the name of the slots' column, and the columns of row labels, gains and the rest."""
    names, labels, ignored = grid.names, grid.labels, options.ignored(grid.labels)
    places = [place for place, name in enumerate(labels) if name not in ignored and not TOTAL.match(name)]
    key, parts = next((place for place in places if _is_key(grid, place)), None), [grid.body]
    if key is not None:
        places.remove(key)
        groups = defaultdict(list)
        for line in grid.body:
            if line.cells != names:
                groups[line.cells[key]].append(line)
        parts = list(groups.values()) or parts
        is_stacked = any(part[1:] for part in parts)  # or each line is a matrix
        grid = grid._replace(body=parts[0] if is_stacked else grid.body, square=is_stacked and not options.stations)
    numeric = sorted(set(grid.numeric) & set(places))
    numbered = _numbering(grid._replace(numeric=numeric), options) if numeric[1:] else []
    if not (gains := [place for place in numeric if place not in numbered]):
        raise InputError(f"none of the columns {listing([names[place] for place in places])} holds gains.")
    full = [place for place in places if place not in gains and all(grid.column(place))]
    full.sort(key=lambda at: (kind_of(names[at]) not in OPPOSITE, at > gains[0], abs(at - gains[0])))
    side = full[0] if full else None
    if side is not None and (dropped := _dropped_rows(grid.column(side), options)):
        body, *parts = ([line for line in part if line.cells[side] not in dropped] for part in (grid.body, *parts))
        grid, parts = grid._replace(body=body), list(filter(None, parts))
    if is_named := all(names[place] for place in gains):
        down = [""] * len(grid.body) if side is None else grid.column(side)
        members = _members([names[place] for place in gains], down, options, square=grid.square)
        gains = [place for place in gains if names[place] in members]
    if not grid.square:
        _doubt_labels(grid._replace(numeric=gains), is_named, options)
    others = {
        place: labels[place]
        for place in sorted(set(places) - {side, *gains})
        if not (place in numbered and ROW_NUMBERS.fullmatch(names[place]))
        if (is_named and names[place]) or any(grid.column(place))
    }
    return parts, "" if key is None else names[key], side, gains, others


def _is_key(grid: Grid, place: int) -> bool:
    """In a square table, a word for slots or blocks is a user's name or the corner, unless its column repeats."""
    if kind_of(grid.names[place]) not in ("T", "N") or sum(map(bool, grid.names)) < len(grid.numeric) - 1:
        return False
    cells, users = grid.column(place), ends_named(grid.names[1:]) == {"user"}
    square = len(grid.names) - len(cells) in (0, 1) and not link_places(grid.names)
    return not square or cells[1:2] == cells[:1] or (users and cells[0] not in grid.names)


def _numbering(grid: Grid, options: Options) -> list[int]:
    """The columns of whole numbers that name or count the rows."""
    (first, *rest), names, height = grid.numeric, grid.names, len(grid.body)
    fits, spare = (grid.square and len(grid.numeric) == height + extra for extra in (0, 1))
    start = first_count(down := grid.column(first))
    counts = start in (0, 1) and height > 2 and not fits
    if not all(names[place] for place in rest):
        if spare and are_user_numbers(down, grid._replace(numeric=rest), f"column {first + 1}", options):
            return [first]
        if counts:
            options.note(f"column {first + 1} is taken for row numbers, not gains.")
        return [first] if counts else []
    stems, ids = Counter(family(names[place]) for place in rest), distinct_ids([names[place] for place in rest])
    series = any(stem and size > 1 for stem, size in stems.items())
    if fits and not series and start not in (0, 1):  # they are the users' names
        return []
    corners = [at for at in grid.numeric if is_corner(names[at]) and not _LETTER.search(names[at], 1)]  # as in "AP G"
    labels = [at for at in corners if None not in map(whole_number, grid.column(at))]
    apart = family(names[first]) not in stems.keys() - {""} and kind_of(names[first]) in _MAY_BE_GAINS
    listed = distinct_ids(down) and (distinct_ids(down) == ids or (series and kind_of(names[first]) == "gain"))
    if not labels and apart and (counts or listed or (spare and start is not None and height > 1)):
        return [first]
    return labels


def _members(labels: list[str], opposite: list[str], options: Options, *, square: bool) -> set[str]:
    """Which labels are the matrix's: a series such as BS1, BS2, or those that the other axis repeats, or else all."""
    if (repeated := set(labels) & set(opposite)) == set(labels):
        return repeated
    stems = {label: _LETTER.sub("", label) for label in labels}  # after "cell C", "cell D" is no distance
    plain = {stems[label] for label in labels if kind_of(label) in (*_MAY_BE_GAINS, *OPPOSITE) or label in repeated}
    known = [label for label in labels if stems[label] in plain] or labels
    if not plain and not square and not all(map(family, labels)):
        options.note(f"{listing(labels)} is read as gains, although it is named as something else.")
    sizes = Counter(filter(None, map(family, known)))
    likely = [stem for stem, size in sizes.items() if size > 1 or kind_of(stem) == "gain"]
    main = max(likely, key=lambda stem: (bool(ends_named([stem])), kind_of(stem) == "gain", sizes[stem]), default=None)
    series = [label for label in known if family(label) == main]
    chosen = list(filter(family, known)) if series[1:] else known
    if square:  # a word that is not known must not break a matrix that is whole
        whole = [label for label in labels if label in known or family(label) or not series]
        chosen = next((each for each in (series or list(repeated), known, whole) if len(each) == len(opposite)), chosen)
    elif len(series) == 1 < len(chosen) and options.axes is None:
        rivals = [label for label in chosen if label not in series]
        offers = [options.without(*rivals), ("gains in all", {"axes": "KK"})]
        raise Question(f"{series[0]!r} names gains, and {listing(rivals)} may hold gains or not.", offers)
    marked = [name for name in known if name in repeated or name.isdecimal() or (family(name) and ends_named([name]))]
    if len(series) != 1 or any(opposite):  # or a title has a comma
        _doubt_names(chosen, series if series[1:] else marked or known, options)
    return set(chosen)


def _dropped_rows(labels: list[str], options: Options) -> set[str]:
    """Among a series of rows, one that is named otherwise may be a user still, unless its name says that it is not."""
    ignored = options.ignored(labels)
    if not (labels := [label for label in labels if label not in ignored]):
        raise InputError("ignore leaves no row of numbers.")
    if not options.stations or 2 * len(series := list(filter(family, labels))) <= len(labels):
        return ignored
    others = [label for label in labels if not family(label) and kind_of(label) in ("other", "field")]
    options.leave_out(others)
    _doubt_names([label for label in labels if label not in others], series, options)
    return ignored | set(others)


def _doubt_names(labels: list[str], sure: list[str], options: Options) -> None:
    if odd := sorted(set(labels) - set(sure)):
        options.note(f"{listing(odd)} is read as gains, but is not named like {sure[0]!r}.", options.without(*odd))


def _doubt_labels(grid: Grid, is_named: bool, options: Options) -> None:
    """Where no square shape tells, labels may pass for gains. They count, or they alone are whole numbers."""
    stems = [family(grid.names[place]) for place in grid.numeric]
    if stems[1:] and len(set(stems)) == 1 and stems[0]:
        return
    edges = {f"column {grid.names[at] if is_named else at + 1!r}": grid.column(at) for at in grid.numeric}
    edges |= {} if is_named else {f"line {grid.body[0].number}": [grid.body[0].cells[at] for at in grid.numeric]}
    for name, cells in edges.items():
        whole = all(map(str.isdecimal, cells)) and set(cells) != {"0"}
        if whole and ((grid.body[1:] and grid.has_fractions()) or (cells[1:] and first_count(cells) is not None)):
            options.note(f"{name} is read as gains, although its whole numbers look like labels.")
