"""A leaderboard in the terminal."""

from rich.console import Console
from rich.text import Text

from ee_train.leaderboard import cells
from ee_train.leaderboard.board import Board, Row
from ee_train.leaderboard.standing import Standing, standings, trained_kinds
from ee_train.terminal import printable, text_table


def print_board(board: Board, *, tables: bool = True) -> None:
    """Print the overview and a table for each task, if asked, and then the summary."""
    console = Console(highlight=False)
    if tables:
        _print_tables(console, board)
    for line in summary_lines(board):
        console.print(Text(line), soft_wrap=True)
    origin = cells.run_summary(board) if tables else f"{cells.run_summary(board, brief=True)} --tables shows all rows."
    for line in filter(None, [cells.comparability(board), origin]):
        console.print(Text(printable(line)))


def summary_lines(board: Board) -> list[str]:
    """A line a task: the best heuristic, the best shipped agent and any user's, each with its lead."""
    found = standings(board)
    kinds = trained_kinds(found)
    lines = [
        ["Task", "Best heuristic", "", *(cell for kind in kinds for cell in (cells.KIND_HEADINGS[kind], "", "Lead"))]
    ]
    for each in found:
        lines.append([each.task + "°" * (not each.room), *_named_score(each.best("analytic"))])
        for kind in kinds:
            lines[-1] += [*_named_score(each.best(kind)), _lead(each, kind)]
    lines = [[printable(cell) for cell in line] for line in lines]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    meanings = {"*": "its 95% interval excludes 0", "¹": "one training seed", "°": "solved: a sanity check"}
    meanings["†"] = "nearest equilibrium"
    key = [f"{mark} {text}" for mark, text in meanings.items() if any(c.endswith(mark) for line in lines for c in line)]
    return [" ".join(map(str.ljust, line, widths)).rstrip() for line in lines] + ["; ".join(key)] * bool(key)


def _named_score(row: Row | None) -> tuple[str, str]:
    return (cells.row_label(row) + "†" * (row.deviation_gain is not None), f"{row.score:.3f}") if row else ("", "")


def _lead(standing: Standing, kind: str) -> str:
    row, lead = standing.best(kind), standing.lead(kind)
    if not (row and lead):
        return ""
    low, high = lead.interval
    return f"{lead.difference:+.3f}" + ("¹" if len(row.training) == 1 else "*" * (0 < low < high or low < high < 0))


def _print_tables(console: Console, board: Board) -> None:
    for overview in board.overview:
        title = f"Overview: {cells.overview_title(overview)}"
        console.print(text_table(*cells.overview_table(overview), title=title, figures=True), "")
    if board.overview:
        console.print(Text(cells.OVERVIEW_MEANING), "\n")
    for task, rows in standings(board):
        console.print(text_table(*cells.task_table(rows), title=task, figures=True))
        for line in filter(
            None, [cells.task_caption(rows, board.episodes), *cells.remark_lines(rows, with_method=False)]
        ):
            console.print(Text(printable(line)), soft_wrap=True)
        console.print()
    console.print(Text(cells.SCORE_MEANING), "\n")
