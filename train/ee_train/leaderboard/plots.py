"""Scores as bars with their intervals: one panel a task."""

import io
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ee_train.leaderboard.board import Board, Row
from ee_train.leaderboard.cells import marks
from ee_train.plotting import BLUE, GREEN, ORANGE, plot_style, save_png
from ee_train.terminal import printable

COLOURS = {"analytic": BLUE, "learned": ORANGE, "user": GREEN}
_LONGEST_LABEL = 24
_LOWEST_SHOWN = -0.2  # a longer bar runs off the edge, and its label gives the score
_SEED_MARK = {"marker": "o", "markersize": 3.5, "color": "black", "markerfacecolor": "white", "linestyle": ""}


def save_overview(board: Board, path: Path) -> None:
    """Write a PNG with every task."""
    tasks = sorted(board.by_task().items(), key=lambda task: -len(task[1]))  # panels of like height share a line
    columns = min(3, len(tasks))
    bars_by_line = [len(rows) for _, rows in tasks[::columns]]
    with plot_style():
        figure = Figure(figsize=(max(5.5, 3.3 * columns), 0.5 + sum(0.55 + 0.16 * bars for bars in bars_by_line)))
        grid = figure.add_gridspec(len(bars_by_line), columns, height_ratios=bars_by_line)
        for place, (task, rows) in enumerate(tasks):
            axes = figure.add_subplot(grid[place])
            _draw(axes, rows, bars_by_line[place // columns])
            axes.set_title(_label(task), fontweight="bold")
        kinds = {row.kind for row in board.rows}
        keys: list[Patch | Line2D] = [Patch(color=COLOURS[kind], label=kind) for kind in COLOURS if kind in kinds]
        keys.append(Line2D([], [], color="black", linewidth=1, label="95% interval"))
        if any(len(row.training) > 1 for row in board.rows):
            keys.append(Line2D([], [], label="other training seeds", **_SEED_MARK))  # type: ignore[arg-type]
        title = "Score, where 1 is the task's reference"
        figure.legend(handles=keys, title=title, loc="outside lower center", ncols=len(keys), columnspacing=1)
        save_png(figure, path)


def task_svg(rows: list[Row]) -> bytes:
    """Return one task's panel."""
    with plot_style():
        figure, image = Figure(figsize=(4.2, 0.55 + 0.26 * len(rows))), io.BytesIO()
        _draw(figure.add_subplot(xlabel="Score"), rows, len(rows))
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None, "Type": None})
    return image.getvalue()


def _draw(axes: Axes, rows: list[Row], bars: int) -> None:
    widest, lowest = 1.0, min(0.0, *(row.score or 0.0 for row in rows))
    for place, row in enumerate(rows):
        score = row.score or 0.0
        low, high = row.interval or (score, score)
        other_seeds = [run.score for run in row.training[1:]]
        end = max(0.0, score, high, *other_seeds)
        widest = max(widest, end)
        axes.barh(place, score, height=0.72, color=COLOURS[row.kind], alpha=1.0 if row.ranked else 0.35)
        axes.plot([low, high], [place, place], color="black", linewidth=1)
        axes.plot(other_seeds, [place] * len(other_seeds), **_SEED_MARK)  # type: ignore[arg-type]
        text = "failed" if row.error else f"{score:.2f}"
        axes.annotate(text, (end, place), xytext=(4, 0), textcoords="offset points", va="center", fontsize=8)
    axes.set_yticks(range(len(rows)), [_label(row.policy) + marks(row) for row in rows])
    axes.set(xlim=(max(lowest, _LOWEST_SHOWN), widest * 1.2), ylim=(bars - 0.4, -0.6))
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x")


def _label(name: str) -> str:
    text = printable(name)
    return text if len(text) <= _LONGEST_LABEL else f"…{text[1 - _LONGEST_LABEL :]}"
