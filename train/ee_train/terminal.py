"""Tables for the terminal, in which any text stays text."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.table import Table
from rich.text import Text


def printable(text: str) -> str:
    """Spell out line breaks, escape codes and the like, which would otherwise act on a terminal or a table."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def text_table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], *, title: str | None = None, figures: bool = False
) -> Table:
    """Build a table whose first column holds names; with `figures` the others align right. No cell is cut short."""
    table = Table(
        title=Text(printable(title), "bold") if title else None,
        title_justify="left",
        box=box.SIMPLE_HEAD,
        show_edge=False,
        padding=(0, 1, 0, 0),
        pad_edge=False,
    )
    rows = list(rows)
    longest_name = max((len(row[0]) for row in rows), default=0)
    table.add_column(headings[0], overflow="fold", no_wrap=longest_name <= 28)
    for heading in headings[1:]:
        table.add_column(heading, overflow="fold", justify="right" if figures else "left")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table
