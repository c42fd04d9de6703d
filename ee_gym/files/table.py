"""A gain matrix in CSV or other delimited text, among whatever titles and labels surround it."""

import csv
import math
import re
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError
from ee_gym.files.cells import Row, decimal_mark, is_value, parse_cell
from ee_gym.files.labels import strip_labels
from ee_gym.files.options import Options
from ee_gym.files.stored import GAINS, Contents, Stored
from ee_gym.files.text import read_text
from ee_gym.limits import MAX_USERS

_MAX_CELLS_ACROSS = MAX_USERS + 64  # or down: room for titles and labels
_SAMPLE_LINES = 40
_TYPED_TAIL = len(".00e-00")  # numbers that all have one longer form were written by a program
_COMMENT_MARKS = ("# ", "%", "//")
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?', re.IGNORECASE)
_SPACED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(?: \d{3})+(?:[.,]\d+)?")
_OPENING = re.compile(r"\s*(?:\w+\s*=\s*)?(?:[\w.]*array\()?\[+\s*(?=[-+.\d]|$)")

Line = tuple[int, str]


def read_table(path: Path, options: Options) -> Contents:
    """Return the file's square matrix, as the gains."""
    text = read_text(path)
    lines = _without_brackets(_lines(text))
    declared = _DECLARED_DELIMITER.fullmatch(lines[0][1]) if lines else None
    delimiter = declared[1] if declared else _delimiter(lines)
    rows = [row for line in lines if any((row := _split(line, delimiter)).cells)]
    header, body = _header_and_body(rows)
    body, columns = strip_labels(header, body, options)
    if len(body) != len(columns):
        hint = " The file may be cut off." if len(body) < len(columns) else ""
        if hint and header is not None and any(map(is_value, header.cells)):
            label = next(cell for cell in header.cells if cell and not is_value(cell))
            hint = f" Line {header.line} is left out because {label[:40]!r} is not a number."
        if len(columns) == 3 and math.isqrt(len(body)) ** 2 == len(body) > 1:
            hint = " If each line is a receiver, a transmitter and a gain, pivot it to one row a receiver."
        raise InputError(
            f"the gain matrix must be square, but lines {body[0].line} to {body[-1].line} give "
            f"{len(body)} × {len(columns)} numbers (rows × columns).{hint}"
        )
    if body[-1].line == text.count("\n") + 1 and text.endswith(body[-1].cells[columns[-1]]):
        _check_last_number([row.cells[column] for row in body[-3:] for column in columns], options)
    return {GAINS: Stored.of(_numbers(body, columns, delimiter, options))}


def _check_last_number(cells: list[str], options: Options) -> None:
    """With no line end after it, 9.5e-10 may have been cut to 9.5e-1. Only the look of the other numbers can tell."""
    *others, last = (re.sub(r"\d", "0", cell.lstrip("+-0123456789")).lower().replace("+", "-") for cell in cells)
    doubt = f"it stops at {cells[-1][:40]!r}, which is shorter than the other numbers. If it is whole, end the line."
    if len(set(others)) == 1 and len(others[0]) > max(len(last), _TYPED_TAIL) and others[0].startswith(last):
        raise InputError(f"the file seems cut off: {doubt}")
    if others and len(last.partition("e")[2]) < min(len(tail.partition("e")[2]) for tail in others):
        options.note(f"the file may be cut off: {doubt}")


def _lines(text: str) -> list[Line]:
    """The numbered lines that hold more than delimiters or a comment."""
    lines: list[Line] = []
    number, position = 1, 0
    for match in re.finditer(r"[^\n]+", text):
        number, position, line = number + text.count("\n", position, match.start()), match.start(), match[0]
        if line.strip(' \t,;|"') and not line.lstrip().startswith(_COMMENT_MARKS):
            lines.append((number, line))
        if len(lines) > _MAX_CELLS_ACROSS or len(line) > 128 * _MAX_CELLS_ACROSS:
            raise InputError(f"the table is too large at line {number}: the limit is {MAX_USERS:,} users.")
    return lines


def _without_brackets(lines: list[Line]) -> list[Line]:
    """Unwrap a matrix pasted from MATLAB or NumPy, whose edge cells would otherwise pass for labels."""
    if not any(_OPENING.match(text) for _, text in lines):
        return lines
    starts = [opening.end() if (opening := _OPENING.match(text)) else 0 for _, text in lines]
    return [
        (number, text[start:].replace("])", "]").rstrip(" \t];,"))
        for (number, text), start in zip(lines, starts, strict=True)
    ]


def _split(line: Line, delimiter: str) -> Row:
    number, text = line
    if delimiter == " ":
        # Numbers are padded with any amount of space, and so are the two parts of a complex one.
        text = re.sub(r"(?<=\d) ([+-]) +(?=\d)", r"\1", " ".join(text.split())).removesuffix(";")
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"line {number} cannot be split into cells: {error}.") from error
    cells = [cell.strip().strip("'") for cell in cells]
    if len(cells) > 1:  # in a line of one cell, a space may be the true delimiter
        cells = [cell.replace(" ", "") if _SPACED_THOUSANDS.fullmatch(cell) else cell for cell in cells]
    return Row(number, cells)


def _delimiter(lines: list[Line]) -> str:
    """Semicolons, tabs and bars go first, because a comma or a space may also stand inside a cell."""
    sample = [(number, text[:2000]) for number, text in islice(reversed(lines), _SAMPLE_LINES)]
    values = {mark: [_count_values(_split(line, mark)) for line in sample] for mark in ";\t|, "}
    for mark in ";\t|":
        used = any(mark in text and count for (_, text), count in zip(sample, values[mark], strict=True))
        if used and 3 * sum(values[mark]) >= sum(values[","]) and not any(f",{mark}" in text for _, text in sample):
            return mark
    if max(values[","], default=0) == 1 and any("," in text for _, text in sample):
        return "," if max(values[" "]) < 2 else " "
    scores = {mark: (sum(counts), any(mark in text for _, text in sample)) for mark, counts in values.items()}
    return max(scores, key=scores.__getitem__)


def _count_values(row: Row) -> int:
    return sum(map(is_value, row.cells))


def _header_and_body(rows: list[Row]) -> tuple[Row | None, list[Row]]:
    """Cut off the rows above and below that are mostly text. The last one above is the header."""
    rows = [row for row in rows if not set("".join(row.cells)) <= set("-=:")]  # rules, and units that are none
    counts = [_count_values(row) for row in rows]
    if not any(counts):
        last = f"; its last cell is {next(filter(None, reversed(rows[-1].cells)))[:40]!r}" if rows else ""
        raise InputError(f"the file holds no numbers{last}.")
    widest = max(counts)
    inside = [
        index
        for index, (row, count) in enumerate(zip(rows, counts, strict=True))
        if 2 * count > widest or count == sum(map(bool, row.cells))
    ]
    return rows[inside[0] - 1] if inside[0] else None, rows[inside[0] : inside[-1] + 1]


def _numbers(body: list[Row], columns: list[int], delimiter: str, options: Options) -> NDArray[Any]:
    rows = [Row(row.line, [row.cells[column] for column in columns]) for row in body]
    decimal = options.decimal or decimal_mark(rows, delimiter)
    matrix = []
    for line, cells in rows:
        values = []
        for column, cell in zip(columns, cells, strict=True):
            try:
                values.append(parse_cell(cell, decimal, db=options.in_db))
            except ValueError as error:
                raise InputError(f"line {line}, column {column + 1} {error}.") from None
        matrix.append(np.array(values))
    return np.array(matrix)
