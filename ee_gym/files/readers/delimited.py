"""CSV and other delimited text, as rows of cells."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from ee_gym.errors import InputError
from ee_gym.files.cells import Line, is_value
from ee_gym.files.readers.text import read_text
from ee_gym.files.stored import HEAD_LINES, Table

_SAMPLE_LINES = 40
_MAX_LINE_LENGTH = 2**25
_BULK_LENGTH = 2**19  # below it, importing pandas takes longer than parsing without it
_COMMENT_MARKS = ("# ", "%", "//", "```")
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?', re.IGNORECASE)
_SPACED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(?: \d{3})+(?:[.,]\d+)?")
_BROKEN_CELL = re.compile(r'(?<![^,;\t|\n])"[^"\n,;\t|][^"\n]*\n[^"]{0,200}"(?![^,;\t|\n]).*')
_OPENING = re.compile(r"\s*(?:\w+\s*=\s*)?(?:[\w.]*array\()?\[+\s*(?=[-+.\d]|$)")

_Text = tuple[int, str]  # a line's number, and the line before it is split


def read_delimited(path: Path) -> Table:
    """Return the file's table. Rows are split when they are asked for."""
    text = read_text(path)
    if len(text) <= _BULK_LENGTH:  # the line after a cell that is broken over two keeps its number
        text = _BROKEN_CELL.sub(lambda cell: cell[0].replace("\n", " ") + "\n" * cell[0].count("\n"), text)
    first_lines = list(islice(_lines(text), HEAD_LINES))
    pasted = any(_OPENING.match(line) for _, line in first_lines)

    def content(lines: Iterator[_Text]) -> Iterator[_Text]:
        return (_unwrapped(line) if pasted else line for line in lines if not _is_comment(line))

    last_lines = list(islice(content(_last_lines(text)), _SAMPLE_LINES))[::-1]
    declared = _DECLARED_DELIMITER.fullmatch(next(content(_lines(text)), (0, ""))[1])
    delimiter = declared[1] if declared else _delimiter(last_lines)

    def rows() -> Iterator[Line]:
        return (row for line in content(_lines(text)) if any((row := _split(line, delimiter)).cells))

    comments = [_split((line[0], line[1].lstrip("#%/ \t")), delimiter) for line in first_lines if _is_comment(line)]
    is_open = last_lines and text.endswith(last_lines[-1][1]) and not last_lines[-1][1][-1:].isspace()
    unfinished = [_split(line, delimiter) for line in last_lines if is_open]
    bulk = partial(_bulk, text, delimiter) if len(text) > _BULK_LENGTH else None
    return Table(rows, list(islice(rows(), HEAD_LINES)), delimiter, comments, unfinished, bulk)


def _lines(text: str) -> Iterator[_Text]:
    """The numbered lines that hold more than delimiters."""
    number, position = 1, 0
    for match in re.finditer(r"[^\n]+", text):
        number, position, line = number + text.count("\n", position, match.start()), match.start(), match[0]
        if len(line) > _MAX_LINE_LENGTH:
            raise InputError(f"line {number} has {len(line):,} characters; the limit is {_MAX_LINE_LENGTH:,}.")
        if line.strip(' \t,;|"'):
            yield number, line


def _last_lines(text: str) -> Iterator[_Text]:
    """The same from the end, and without numbers."""
    end = len(text)
    while end > 0:
        start = text.rfind("\n", 0, end) + 1
        yield from ((0, line) for _, line in _lines(text[start:end]))
        end = start - 1


def _is_comment(line: _Text) -> bool:
    return line[1].lstrip().startswith(_COMMENT_MARKS)


def _unwrapped(line: _Text) -> _Text:
    """Take the brackets off a matrix pasted from MATLAB or NumPy, whose edge cells would pass for labels."""
    number, text = line
    start = opening.end() if (opening := _OPENING.match(text)) else 0
    return number, text[start:].replace("])", "]").rstrip(" \t];,")


def _split(line: _Text, delimiter: str) -> Line:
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
    return Line(number, cells)


def _delimiter(last_lines: list[_Text]) -> str:
    """Semicolons, tabs and bars go first, because a comma or a space may also stand inside a cell."""
    sample = [(number, text[:2000]) for number, text in last_lines]
    values = {mark: [_split(line, mark).n_values for line in sample] for mark in ";\t|, "}
    for mark in ";\t|":
        used = any(mark in text and count for (_, text), count in zip(sample, values[mark], strict=True))
        if used and 3 * sum(values[mark]) >= sum(values[","]) and not any(f",{mark}" in text for _, text in sample):
            return mark
    if max(values[","], default=0) == 1 and any("," in text for _, text in sample):
        return "," if max(values[" "]) < 2 else " "
    scores = {mark: (sum(counts), any(mark in text for _, text in sample)) for mark, counts in values.items()}
    return max(scores, key=scores.__getitem__)


def _bulk(text: str, delimiter: str, first: Line, labels: list[int], numbers: list[int], decimal: str) -> Any:
    import pandas as pd

    file = io.BytesIO(text.encode())
    start = sum(len(file.readline()) for _ in range(first.number - 1))
    # Before pandas 3.1 the default parser drops digits, and all of them after 17 leading zeros.
    dialect = {} if [*map(int, pd.__version__.split(".")[:2])] >= [3, 1] else {"float_precision": "round_trip"}
    dialect |= {"sep": r"\s+" if delimiter == " " else delimiter, "decimal": decimal}
    texts, empty = [at for at in labels if not is_value(first.cells[at])], {at: [""] for at in numbers}
    for categories in (texts, labels):  # the second, if a column of labels only starts with numbers
        file.seek(start)
        types = dict.fromkeys(categories, "category") | dict.fromkeys(numbers, "float64")
        try:
            with warnings.catch_warnings(action="ignore"):  # of mixed types, in columns that are not used
                frame = pd.read_csv(file, header=None, dtype=types, keep_default_na=False, na_values=empty, **dialect)
        except (ValueError, OverflowError, TypeError):  # the last if the labels of two chunks differ in type
            return None
        if all(frame[column].dtype.kind in "iuf" for column in labels if column not in categories):
            break
    has_gaps = any(frame[column].hasnans for column in numbers)
    if has_gaps and (delimiter == " " or file.getvalue().count(delimiter.encode(), start) != frame.size - len(frame)):
        return None  # pandas pads a short row with NaN, where only an empty cell is in order
    return None if any(frame[column].hasnans for column in labels) else frame
