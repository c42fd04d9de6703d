"""Scores as bars with their intervals, one panel a task, and learning curves."""

import io
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter

from ee_baselines.scoring.figures import UNBOUNDED
from ee_train.leaderboard.board import Board, Row
from ee_train.leaderboard.cells import comparability, marks, run_summary
from ee_train.leaderboard.standing import standings
from ee_train.plotting import BLUE, GREEN, ORANGE, plot_style, save_png
from ee_train.terminal import printable

COLOURS = {"analytic": BLUE, "learned": ORANGE, "user": GREEN}
_LONGEST_LABEL = 24
_LOWEST_SHOWN = -0.2  # a longer bar runs off the edge, and its label gives the score
_SEED_MARK = {"marker": "o", "markersize": 3.5, "color": "black", "markerfacecolor": "white", "linestyle": ""}


def save_overview(board: Board, path: Path) -> None:
    """Write a PNG with every task."""
    tasks = standings(board)
    columns = min(3, len(tasks))
    bars_by_line = [max(len(rows) for _, rows in tasks[at : at + columns]) for at in range(0, len(tasks), columns)]
    with plot_style():
        figure = Figure(figsize=(max(5.5, 3.9 * columns), 0.7 + sum(0.7 + 0.16 * bars for bars in bars_by_line)))
        grid = figure.add_gridspec(len(bars_by_line), columns, height_ratios=bars_by_line)
        for place, standing in enumerate(tasks):
            task, rows = standing
            axes = figure.add_subplot(grid[place])
            _draw(axes, rows, bars_by_line[place // columns])
            remark = f"{rows[0].episodes or board.episodes:,} test episodes" + ", solved" * (not standing.room)
            axes.set_title(f"{_label(task)}\n{remark}", fontsize=9)
        kinds = {row.kind for row in board.rows}
        keys: list[Patch | Line2D] = [Patch(color=COLOURS[kind], label=kind) for kind in COLOURS if kind in kinds]
        keys.append(Line2D([], [], color="black", linewidth=1, label="95% interval"))
        if any(len(row.training) > 1 for row in board.rows):
            keys.append(Line2D([], [], label="training seeds", **_SEED_MARK))  # type: ignore[arg-type]
        title = f"Score, where higher is better. {run_summary(board, brief=True)}\n{comparability(board)}".strip()
        figure.legend(handles=keys, title=title, loc="outside lower center", ncols=len(keys), columnspacing=1)
        save_png(figure, path)


def task_svg(rows: list[Row]) -> bytes:
    """Return one task's panel."""
    with plot_style():
        figure = Figure(figsize=(4.2, 0.55 + 0.26 * len(rows)))
        _draw(figure.add_subplot(xlabel="Score"), rows, len(rows))
        return _svg(figure)


def curves_svgs(rows: list[Row]) -> list[tuple[Row, bytes]]:
    """Return the learning curves of the rows that have any, all on one scale of scores."""
    trained = [row for row in rows if any(len(run.curve) > 1 for run in row.training)]
    runs = [run for row in trained for run in row.training]
    levels = [score for run in runs for _, score in run.curve[1:]]  # an untrained agent may be far below
    levels += [run.rule_on_curve for run in runs if run.rule_on_curve is not None]
    return [(row, _curves_svg(row, min(levels), max(levels))) for row in trained]


def _curves_svg(row: Row, lowest: float, highest: float) -> bytes:
    """One curve a seed, and the best heuristic on the same tuning episodes."""
    runs, span = [run for run in row.training if run.curve], max(highest - lowest, 0.02)
    with plot_style():
        figure = Figure(figsize=(2.9, 2.1))
        axes = figure.add_subplot(title=_label(row.policy), xlabel="Training slots", ylabel="Tuning score")
        for run in runs:
            axes.plot(*zip(*run.curve, strict=True), color=COLOURS[row.kind], linewidth=1, marker=".", markersize=4)
        if row.versus and (level := runs[0].rule_on_curve) is not None:
            axes.axhline(level, color=COLOURS["analytic"], linestyle="--", linewidth=1, label=row.versus.policy)
            axes.legend(fontsize=8)
        axes.set(xlim=(0, None), ylim=(lowest - 0.15 * span, highest + 0.1 * span))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        return _svg(figure)


def _svg(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None, "Type": None})
    return image.getvalue()


def _draw(axes: Axes, rows: list[Row], bars: int) -> None:
    widest, lowest = 1.0, min(0.0, *(row.score or 0.0 for row in rows))
    for place, row in enumerate(rows):
        score = row.score or 0.0
        low, high = row.interval if row.interval and row.interval != UNBOUNDED else (score, score)
        seeds = [run.score for run in row.training] if len(row.training) > 1 else []
        end = max(0.0, score, high, *seeds)
        widest = max(widest, end)
        axes.barh(place, score, height=0.72, color=COLOURS[row.kind], alpha=1.0 if row.ranked else 0.35)
        axes.plot([low, high], [place, place], color="black", linewidth=1)
        axes.plot(seeds, [place] * len(seeds), **_SEED_MARK)  # type: ignore[arg-type]
        text = "failed" if row.error else f"{score:.2f}"
        if row.deviation_gain is not None:
            text += f", deviator +{row.deviation_gain:,.0%}"
        axes.annotate(text, (end, place), xytext=(4, 0), textcoords="offset points", va="center", fontsize=8)
    room = 1.2 if rows[0].deviation_gain is None else 1.9  # for the labels
    axes.set_yticks(range(len(rows)), [_label(row.policy) + marks(row) for row in rows])
    axes.set(xlim=(max(lowest, _LOWEST_SHOWN), widest * room), ylim=(bars - 0.4, -0.6))
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x")


def _label(name: str) -> str:
    text = printable(name)
    return text if len(text) <= _LONGEST_LABEL else f"…{text[1 - _LONGEST_LABEL :]}"
