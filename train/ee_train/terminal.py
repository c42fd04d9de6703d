"""Tables for the terminal, in which any text stays text."""

import textwrap
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

_GAP = 2  # between columns
_LEAST_NAME_WIDTH = 12


def printable(text: str) -> str:
    """Spell out line breaks, escape codes and the like, which would otherwise act on a terminal or a table."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def text_table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], *, title: str | None = None, figures: bool = False
) -> Table | Group:
    """Build a table whose first column holds names; with `figures` the others align right. No cell is cut short.

    Figures that do not fit side by side go on in a second table.
    """
    lines = [[printable(cell) for cell in row] for row in rows]
    headings, terminal_width = [printable(heading) for heading in headings], Console().width
    name_width, *widths = (max(map(len, column)) for column in zip(headings, *lines, strict=True))
    if figures and name_width + sum(widths) + _GAP * len(widths) > terminal_width:  # wrap headings before numbers
        widths = [max(map(len, [*words.split(), *cells])) for words, *cells in zip(headings, *lines, strict=True)][1:]
        if len(widths) > 1 and _LEAST_NAME_WIDTH + sum(widths) + _GAP * len(widths) > terminal_width:
            cut = 1 + len(widths) // 2
            left, right = (
                [line[:cut] for line in (headings, *lines)],
                [[line[0], *line[cut:]] for line in (headings, *lines)],
            )
            return Group(
                text_table(left[0], left[1:], title=title, figures=True),
                "",
                text_table(right[0], right[1:], figures=True),
            )
        headings[1:] = map(textwrap.fill, headings[1:], widths)
    table = Table(
        title=Text(printable(title), "bold") if title else None,
        title_justify="left",
        box=box.SIMPLE_HEAD,
        show_edge=False,
        padding=(0, 1, 0, 0),
        pad_edge=False,
    )
    whole_figures = figures and _LEAST_NAME_WIDTH + sum(widths) + _GAP * len(widths) <= terminal_width
    table.add_column(Text(headings[0]), overflow="fold", no_wrap=not figures and name_width <= 28)
    for heading in headings[1:]:
        table.add_column(Text(heading), overflow="fold", justify="right" if figures else "left", no_wrap=whole_figures)
    for line in lines:
        table.add_row(*map(Text, line))
    return table
