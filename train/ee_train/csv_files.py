"""CSV text in which a user's words stay text."""

import csv
import io
from collections.abc import Mapping, Sequence

from ee_train.terminal import printable


def csv_text(rows: Sequence[Mapping[str, object]]) -> str:
    """Return a line of headings, which are the first row's keys, and a line for each row."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _inert(value) for name, value in row.items()} for row in rows)
    return text.getvalue()


def _inert(value: object) -> object:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
