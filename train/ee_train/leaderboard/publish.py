"""A leaderboard as a terminal table, Markdown, CSV and HTML. In each, users' names stay text."""

import base64
import csv
import html
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from rich.console import Console
from rich.text import Text

from ee_baselines import TASKS
from ee_baselines.scoring.figures import FIGURES
from ee_gym.atomic import write_text
from ee_train import SHIPPED_AGENT
from ee_train.leaderboard import cells
from ee_train.leaderboard.board import FORMAT_VERSION, Board, Row
from ee_train.terminal import printable, text_table

_HEADLINE_AGENTS = (SHIPPED_AGENT, "ppo-mlp")
_FIGURES_BEFORE_CAUTIONS = 6  # in the CSV, whose columns keep their places


def print_board(board: Board) -> None:
    """Print the overview, then a table for each task."""
    console = Console(highlight=False)
    for overview in board.overview:
        title = f"Overview: {cells.overview_title(overview)}"
        console.print(text_table(*cells.overview_table(overview), title=title, figures=True), "")
    if board.overview:
        console.print(Text(cells.OVERVIEW_MEANING), "\n")
    for task, rows in board.by_task().items():
        console.print(text_table(*cells.task_table(rows), title=task, figures=True))
        for line in filter(None, [cells.task_caption(rows, board.episodes), *_remark_lines(rows, with_method=False)]):
            console.print(Text(printable(line)), soft_wrap=True)
        console.print()
    console.print(Text(f"{cells.SCORE_MEANING} {cells.run_summary(board)}"))


def write_board(board: Board, folder: Path) -> None:
    """Write leaderboard.json, .md, .csv, .html and .png, and headline.md."""
    from ee_train.leaderboard.plots import save_overview

    write_text(folder / "leaderboard.json", board.to_json())
    write_text(folder / "leaderboard.md", to_markdown(board))
    write_text(folder / "leaderboard.csv", to_csv(board))
    write_text(folder / "leaderboard.html", to_html(board))
    write_text(folder / "headline.md", to_headline(board))
    save_overview(board, folder / "leaderboard.png")


def to_markdown(board: Board) -> str:
    """Return the whole leaderboard as Markdown."""
    parts = ["# ee-gym leaderboard", _escaped(cells.run_summary(board)), cells.SCORE_MEANING]
    parts += [f"Made by {_code(board.command)}."] if board.command else []
    parts += ["## Overview", cells.OVERVIEW_MEANING] if board.overview else []
    for overview in board.overview:
        headings, table = cells.overview_table(overview)
        parts += [f"### {_escaped(cells.overview_title(overview))}", _escaped(", ".join(overview.tasks))]
        parts.append(_markdown_table(headings, [list(map(_escaped, texts)) for texts in table]))
    for task, rows in board.by_task().items():
        headings, table = cells.task_table(rows)
        lines = [
            [*map(_escaped, texts), cells.training_steps(row), _code(row.command)]
            for row, texts in zip(rows, table, strict=True)
        ]
        parts += [f"## {_escaped(task)}", _escaped(_task_text(board, task, rows))]
        parts.append(_markdown_table([*headings, "Training steps", "Command"], lines))
        notes = [f"- Row {_escaped(line)}" for line in _remark_lines(rows)]
        notes += [f"- Trained by {_code(run.command)}" for row in rows for run in row.training]
        parts.append("\n".join(notes))
    return "\n\n".join(filter(None, parts)) + "\n"


def to_headline(board: Board) -> str:
    """Return a Markdown table with one line a task, for a README."""
    lines = []
    for task, rows in board.by_task().items():
        best = next((row for row in rows if row.ranked and row.kind == "analytic"), None)
        learned = {row.policy: row for row in rows if row.ranked and row.kind == "learned"}
        versus = learned[SHIPPED_AGENT].versus if SHIPPED_AGENT in learned else None
        lines.append(
            [
                _code(task),
                f"{_code(best.policy)} {_score_cell(best)}" if best else "",
                *(_score_cell(learned[name]) if name in learned else "" for name in _HEADLINE_AGENTS),
                cells.difference_cell(versus) if versus else "",
            ]
        )
    headings = ["Task", "Best rule", *(f"{_code(name)} (range over seeds)" for name in _HEADLINE_AGENTS)]
    return _markdown_table([*headings, f"{_code(SHIPPED_AGENT)} − best rule (95% interval)"], lines) + "\n"


def to_csv(board: Board) -> str:
    """Return one line a row, in base units and at full precision."""
    records = [_flat(board, row) for row in board.rows]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(records[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _inert(value) for name, value in record.items()} for record in records)
    return text.getvalue()


def to_html(board: Board) -> str:
    """Return one page that loads nothing and runs no script."""
    import jinja2

    from ee_train.leaderboard.plots import COLOURS, task_svg

    page = (Path(__file__).parent / "page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(str(value)),
    )
    tasks = [
        {
            "name": task,
            "text": _task_text(board, task, rows),
            "rows": rows,
            "table": cells.task_table(rows),
            "svg": base64.b64encode(task_svg(rows)).decode(),
        }
        for task, rows in board.by_task().items()
    ]
    return environment.from_string(page).render(board=board, tasks=tasks, cells=cells, colours=COLOURS) + "\n"


def _task_text(board: Board, task: str, rows: list[Row]) -> str:
    return (f"{TASKS[task].description}. " if task in TASKS else "") + cells.task_caption(rows, board.episodes)


def _remark_lines(rows: list[Row], *, with_method: bool = True) -> list[str]:
    return [f"{row.policy}: {remark}" for row in rows if (remark := cells.remarks(row, with_method=with_method))]


def _score_cell(row: Row) -> str:
    scores = [run.score for run in row.training]
    notes = [f"{min(scores):.3f}–{max(scores):.3f}"] if len(scores) > 1 else []
    notes += ["warm start"] if any(run.warm_start for run in row.training) else []
    notes += [] if row.deviation_gain is None else [f"a deviator gains {row.deviation_gain:.1%}"]
    return f"{row.score:.3f}" + (f" ({'; '.join(notes)})" if notes else "")


def _markdown_table(headings: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(line)} |" for line in [headings, ["---"] * len(headings), *lines])


def _escaped(text: str) -> str:
    return re.sub(r"[\\`*_\[\]|~$#]", r"\\\g<0>", html.escape(printable(text), quote=False))


def _code(text: str) -> str:
    """Markdown dialects disagree on | and ` inside a code span, so anything unusual is escaped text instead."""
    return f"`{text}`" if re.fullmatch(r"[\w ./:=,'-]+", text) else _escaped(text)


def _flat(board: Board, row: Row) -> dict[str, object]:
    own, versus = row.training[0] if row.training else None, row.versus
    figures = cells.figures_of(row)
    low, high = figures.pop("interval") or (None, None)
    later = {name: figures.pop(name) for name in ("local", *FIGURES)}  # last, so that no older column moves
    return {
        "task": row.task,
        "policy": row.policy,
        "kind": row.kind,
        "score": figures.pop("score"),
        "score_low": low,
        "score_high": high,
        **figures,
        "versus": versus and versus.policy,
        "difference": versus and versus.difference,
        "difference_low": versus and versus.interval[0],
        "difference_high": versus and versus.interval[1],
        "training_steps": own and own.steps,
        "reward_samples": own and own.reward_samples,
        "method": own and own.method,
        "warm_start": own and own.warm_start,
        "training_seeds": " ".join(str(run.seed) for run in row.training),
        "training_seed_scores": " ".join(repr(run.score) for run in row.training),
        "training_command": own and own.command,
        "episodes": row.episodes or board.episodes,
        "seed": board.seed,
        "command": row.command,
        "error": row.error,
        "format_version": FORMAT_VERSION,
        **{name: later.pop(name) for name in list(later)[:_FIGURES_BEFORE_CAUTIONS]},
        "cautions": " ".join(row.cautions),
        **later,
    }


def _inert(value: object) -> object:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
