"""Excel workbooks, a table a sheet. Formulas give the values saved with them: none is run, and no link followed."""

import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl

from ee_gym.errors import InputError
from ee_gym.files.cells import Line
from ee_gym.files.readers.text import plain_characters
from ee_gym.files.stored import HEAD_LINES, MAX_CELLS, Table, damage

MAX_INFLATED_BYTES = 2**28  # room for the largest matrix, or a full sheet of links
_MAX_ROWS = 2**20  # Excel's own limit


def read_workbook(path: Path, archive: zipfile.ZipFile, decimal: str, open_files: ExitStack) -> dict[str, Table]:
    """Return the visible sheets by name, with numbers spelt with the mark `decimal`."""
    if (size_bytes := sum(member.file_size for member in archive.infolist())) > MAX_INFLATED_BYTES:
        raise InputError(f"the workbook inflates to {size_bytes:,} bytes; the limit is {MAX_INFLATED_BYTES:,}.")
    open_files.enter_context(warnings.catch_warnings())
    warnings.filterwarnings("ignore", module="openpyxl")  # of styles and extensions, which are not read

    @cache
    def book(saved_values: bool) -> Any:
        file = open_files.enter_context(path.open("rb"))
        opened = openpyxl.load_workbook(file, read_only=True, data_only=saved_values, keep_links=False)
        return open_files.enter_context(closing(opened))

    names = [sheet.title for sheet in book(False).worksheets if sheet.sheet_state == "visible"]
    readers = {name: partial(_rows, book, name, decimal) for name in names}
    return {name: Table(rows, list(islice(rows(), HEAD_LINES))) for name, rows in readers.items()}


def _rows(book: Callable[[bool], Any], name: str, decimal: str) -> Iterator[Line]:
    def cells_from(first_line: int, saved_values: bool) -> Iterator[Any]:
        with damage():
            sheet = book(saved_values)[name]
            sheet.reset_dimensions()  # writers declare them wrongly
            yield from sheet.iter_rows(min_row=first_line)

    saved_rows, count = None, 0
    for line, cells in enumerate(cells_from(1, False), start=1):
        if (count := count + len(cells)) > MAX_CELLS or line > _MAX_ROWS:
            raise InputError(f"the sheet is too large at line {line}: the limit is {MAX_CELLS:,} cells. Use .npz.")
        if saved_rows is None and any(cell.data_type == "f" for cell in cells):
            saved_rows = cells_from(line, True)
        saved = next(saved_rows) if saved_rows else cells
        for cell, value in zip(cells, saved, strict=True):
            if cell.data_type == "f" and value.value is None and value.data_type == "n":
                advice = "Formulas are not run. Open the workbook in a spreadsheet program and save it."
                raise InputError(f"cell {cell.coordinate} holds a formula with no saved value. {advice}")
        if any(texts := [_text(cell.value, decimal) for cell in saved]):
            yield Line(line, texts)


def _text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    return "" if value is None else plain_characters(str(value)).strip()
