"""Telling the labels of a table from its gains, and checking what the labels say about the matrix."""

import re

from ee_gym.errors import InputError
from ee_gym.files.cells import Row, is_value
from ee_gym.files.options import Options
from ee_gym.files.stored import option

_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average)\b", re.IGNORECASE)
_TRANSMITTER = re.compile(r"(tx|transmitter)[ _-]?\d+", re.IGNORECASE)
_RECEIVER = re.compile(r"(rx|receiver)[ _-]?\d+", re.IGNORECASE)
_WHOLE = re.compile(r"([0-9]{1,9})(?:[.,]0+)?")
_CORNER = re.compile(r"|user|ue|link|id|index|(rx|tx|receiver|transmitter)(\W.*)?", re.IGNORECASE)
_DB = re.compile(r"(?<![a-z])db(?![a-z])", re.IGNORECASE)


def strip_labels(header: Row | None, body: list[Row], options: Options) -> tuple[list[Row], list[int]]:
    """Return the rows of gains, padded to one length, and the columns that hold gains."""
    width = max(len(row.cells) for row in body)
    for row in [*body, *([header] if header else [])]:
        row.cells.extend([""] * (width - len(row.cells)))
    columns = [column for column in range(width) if any(is_value(row.cells[column]) for row in body)]
    _check_row_lengths(body, columns)
    if header is not None:
        columns = [column for column in columns if not _SUMMARY.match(header.cells[column])] or columns
    body = [row for row in body if not any(map(_SUMMARY.match, row.cells[: columns[0] + 1]))] or body

    numbered_across, numbered_down = _numbered(header, body, columns, options)
    if numbered_across:
        header, body = body[0], body[1:]
    columns = columns[1:] if numbered_down else columns
    if header is not None and len(body) == len(columns):
        beside = ([row.cells[c] for row in body] for c in (columns[0] - 1, columns[-1] + 1) if 0 <= c < width)
        _check_labels(header, next(filter(all, beside), []), columns, options)
    return body, columns


def _check_row_lengths(body: list[Row], columns: list[int]) -> None:
    for row in body:
        if not any(row.cells[columns[-1] :]):
            widest = next(other for other in body if other.cells[columns[-1]])
            hint = " The file may be cut off." if row is body[-1] else ""
            raise InputError(
                f"line {row.line} has nothing in column {columns[-1] + 1}, but line {widest.line} has "
                f"{widest.cells[columns[-1]][:40]!r}: the rows differ in length.{hint}"
            )


def _numbered(header: Row | None, body: list[Row], columns: list[int], options: Options) -> tuple[bool, bool]:
    """Whether the first row and the first column hold user numbers, such as 0, 1, 2."""
    across, down = [body[0].cells[column] for column in columns], [row.cells[columns[0]] for row in body]
    if len(down) == len(across):
        marked = _has_numbered_edges(across, down, f"line {body[0].line} and column {columns[0] + 1}")
        return marked, marked
    if len(down) == len(across) + 1 and _first_count(across) is not None:
        labels, rest, place = across, [row.cells[c] for row in body[1:] for c in columns], f"line {body[0].line}"
    elif len(across) == len(down) + 1 and _first_count(down) is not None:
        labels, rest, place = down, [row.cells[c] for row in body for c in columns[1:]], f"column {columns[0] + 1}"
    else:
        return False, False
    if labels is across:
        corner = body[0].cells[columns[0] - 1] if columns[0] and body[1].cells[columns[0] - 1] else None
    else:
        corner = header.cells[columns[0]] if header and header.cells[columns[1]] else None
    marked = corner is not None and _CORNER.fullmatch(corner) is not None
    if not marked and (labels[0] != "0" or options.in_db):  # no direct gain is 0
        if len(labels) == 1 or all(map(str.isdecimal, rest)):
            return False, False
        options.note(f"{place} is taken for user numbers, not gains.")
    return labels is across, labels is down


def _has_numbered_edges(across: list[str], down: list[str], place: str) -> bool:
    """In a square table both edges are user numbers or neither is, and the corner tells which."""
    corner, firsts = across[0], {_first_count(across[1:]), _first_count(down[1:])}
    alike = None not in firsts and (firsts <= {0, 1} or (len(firsts) == 1 and len(across) > 2))
    if alike and corner == "0" and len(across) > 2:
        raise InputError(
            f"{place} may hold user numbers or gains. If they are user numbers, clear the 0 in the corner; "
            "if they are gains, write it as 0.0."
        )
    if alike and (not is_value(corner) or (corner.lower() == "nan" and len(across) > 2)):
        return True
    if corner and not is_value(corner):
        raise InputError(
            f"{place} meet at {corner[:40]!r}, which is not a number. If they hold labels, number the users "
            "1, 2, 3, … on both, or name them."
        )
    return False


def _first_count(cells: list[str]) -> int | None:
    """The least of the cells if they are consecutive whole numbers, in any order."""
    matches = [_WHOLE.fullmatch(cell) for cell in cells]
    numbers = sorted(int(match[1]) for match in matches if match)
    return numbers[0] if numbers and numbers == list(range(numbers[0], numbers[0] + len(cells))) else None


def _check_labels(header: Row, down: list[str], columns: list[int], options: Options) -> None:
    across = [header.cells[column] for column in columns]
    if not options.in_db and any(map(_DB.search, header.cells)):
        options.note(f"line {header.line} mentions dB, but the gains are read as linear; see {option('db')}.")
    # Some files name rows and columns alike; only labels that differ say which end is which.
    for labels, others, wrong_end in ((across, down, not options.transpose), (down, across, options.transpose)):
        pattern = _RECEIVER if wrong_end else _TRANSMITTER
        if len(labels) > 1 and all(map(pattern.fullmatch, labels)) and not any(map(pattern.fullmatch, others)):
            rows, advice = ("receivers", "leave out") if options.transpose else ("transmitters", "pass")
            raise InputError(f"by labels such as {labels[0]!r}, the rows are {rows}: {advice} {option('transpose')}.")
    across_ids, down_ids = [_user_id(label) for label in across], [_user_id(label) for label in down]
    if across_ids != down_ids and sorted(across_ids) == sorted(down_ids):
        place = next(index for index, label in enumerate(across_ids) if label != down_ids[index])
        raise InputError(
            f"rows and columns list the users in different orders ({down[place]!r} meets {across[place]!r} on the "
            "diagonal, which holds each user's own gain). Sort them alike, or remove the labels if that is meant."
        )


def _user_id(label: str) -> str:
    number = re.search(r"\d+", label)
    return number[0].lstrip("0") if number else label.casefold()
