"""A leaderboard as Markdown, CSV and HTML. In each, users' names stay text."""

import base64
import html
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from ee_baselines import TASKS
from ee_baselines.scoring.figures import FIGURES, UNBOUNDED, plain_interval
from ee_gym.atomic import write_text
from ee_train.csv_files import csv_text
from ee_train.leaderboard import cells
from ee_train.leaderboard.board import FORMAT_VERSION, Board, Row
from ee_train.leaderboard.latex import to_latex
from ee_train.leaderboard.standing import SOLVED_MEANING, Standing, standings, trained_kinds
from ee_train.terminal import printable

# The CSV's columns keep their places, so these stand where they were added, and any others come last.
_BEFORE_CAUTIONS = ("local", "delivered_bit_per_j", "lost_share", "mean_delay_s", "link_rate", "served_share")
_AFTER_COMMIT = ("reward", "reference_reward", "shortfall", "rate_5th_percentile", "never_served_share", "cost")


def write_board(board: Board, folder: Path) -> None:
    """Write leaderboard.json, .md, .csv, .html, .tex and .png, and headline.md."""
    from ee_train.leaderboard.plots import save_overview

    write_text(folder / "leaderboard.json", board.to_json())
    write_text(folder / "leaderboard.md", to_markdown(board))
    write_text(folder / "leaderboard.csv", to_csv(board))
    write_text(folder / "leaderboard.html", to_html(board))
    write_text(folder / "leaderboard.tex", to_latex(board))
    write_text(folder / "headline.md", to_headline(board))
    save_overview(board, folder / "leaderboard.png")


def to_markdown(board: Board) -> str:
    """Return the whole leaderboard as Markdown."""
    parts = [
        "# ee-gym leaderboard",
        _escaped(cells.run_summary(board)),
        cells.comparability(board),
        cells.SCORE_MEANING,
    ]
    parts += [f"Made by {_code(board.command)}."] if board.command else []
    parts += ["## Overview", cells.OVERVIEW_MEANING] if board.overview else []
    for overview in board.overview:
        headings, table = cells.overview_table(overview)
        parts += [f"### {_escaped(cells.overview_title(overview))}", _escaped(", ".join(overview.tasks))]
        parts.append(markdown_table(headings, [list(map(_escaped, texts)) for texts in table]))
    for standing in standings(board):
        task, rows = standing
        headings, table = cells.task_table(rows)
        lines = [
            [*map(_escaped, texts), cells.training_steps(row), _code(cells.row_command(board, row))]
            for row, texts in zip(rows, table, strict=True)
        ]
        parts += [f"## {_escaped(task)}", _escaped(_task_text(board, standing))]
        parts.append(markdown_table([*headings, "Training steps", "Command"], lines))
        notes = [f"- Row {_escaped(line)}" for line in cells.remark_lines(rows)]
        notes += [f"- Trained by {_code(run.command)}" for row in rows for run in row.training if run.command]
        parts.append("\n".join(notes))
    if described := cells.descriptions(board):
        lines = [[_code(name), text] for name, text in described.items()]
        parts += ["## Policies", markdown_table(["Policy", "What it is"], lines)]
    return "\n\n".join(filter(None, [*parts, "## How to cite", _escaped(cells.citation(board))])) + "\n"


def to_headline(board: Board) -> str:
    """Return a short Markdown table of the unsolved tasks, or of all if there are none, for a README."""
    found, lines = standings(board), []
    kinds = trained_kinds(found)
    for standing in [each for each in found if each.room] or found:
        lines.append([_code(standing.task), _named(standing.best("analytic"))])
        for kind in kinds:
            lines[-1] += [_named(standing.best(kind)), cells.lead_cell(standing, kind)]
    headings = [heading for kind in kinds for heading in (cells.KIND_HEADINGS[kind], "Its lead (95% interval)")]
    table = markdown_table(["Task", "Best heuristic", *headings], lines)
    return "\n\n".join(filter(None, [table, cells.comparability(board)])) + "\n"


def to_csv(board: Board) -> str:
    """Return one line a row, in base units and at full precision."""
    return csv_text([_flat(board, row) for row in board.rows])


def to_html(board: Board) -> str:
    """Return one page that loads nothing and runs no script."""
    import jinja2

    from ee_train.leaderboard.plots import COLOURS, curves_svgs, task_svg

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
            "name": each.task,
            "standing": each,
            "text": _task_text(board, each),
            "rows": each.rows,
            "table": cells.task_table(each.rows),
            "svg": base64.b64encode(task_svg(each.rows)).decode(),
            "curves": [(row, base64.b64encode(svg).decode()) for row, svg in curves_svgs(each.rows)],
        }
        for each in standings(board)
    ]
    names = {"board": board, "tasks": tasks, "cells": cells, "colours": COLOURS, "solved": SOLVED_MEANING}
    return environment.from_string(page).render(names, kinds=trained_kinds(standings(board))) + "\n"


def _task_text(board: Board, standing: Standing) -> str:
    question = f"{TASKS[standing.task].description}. " if standing.task in TASKS else ""
    solved = "Solved: it serves as a sanity check. " * (not standing.room)
    return question + solved + cells.task_caption(standing.rows, board.episodes)


def _named(row: Row | None) -> str:
    if row is None:
        return ""
    remarks = [value] if (value := cells.objective_cell(row)) else []
    shares = {
        "{:.0%} of the energy saved": row.energy_saved_share,
        "{:.0%} of users at target": row.at_target_share,
        "a deviator gains {:.1%}": row.deviation_gain,
    }
    remarks += [text.format(share) for text, share in shares.items() if share is not None]
    return f"{_code(row.policy)}{cells.marks(row)} {row.score:.3f}" + f" ({', '.join(remarks)})" * bool(remarks)


def markdown_table(headings: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    """Join cells that are Markdown already."""
    return "\n".join(f"| {' | '.join(line)} |" for line in [headings, ["---"] * len(headings), *lines])


def _escaped(text: str) -> str:
    return re.sub(r"[\\`*_\[\]|~$#]", r"\\\g<0>", html.escape(printable(text), quote=False))


def _code(text: str) -> str:
    """Markdown dialects disagree on | and ` inside a code span, so anything unusual is escaped text instead."""
    return f"`{text}`" if re.fullmatch(r"[\w ./:=,'-]+", text) else _escaped(text)


def _flat(board: Board, row: Row) -> dict[str, object]:
    own, versus = row.training[0] if row.training else None, row.versus
    figures = cells.row_figures(vars(row))
    mean = row.as_method()
    later = {name: figures.pop(name) for name in dict.fromkeys((*_AFTER_COMMIT, "local", *FIGURES, "tuned_on"))}
    return {
        "task": row.task,
        "policy": row.policy,
        "kind": row.kind,
        "score": figures.pop("score"),
        **_ends("score", figures.pop("interval")),
        **figures,
        "versus": versus and versus.policy,
        "difference": versus and versus.difference,
        **_ends("difference", versus and versus.interval),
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
        **{name: later.pop(name) for name in _BEFORE_CAUTIONS},
        "cautions": " ".join(row.cautions),
        "mean_score": mean.score,
        **_ends("mean_score", mean.interval),
        "mean_difference": mean.versus and mean.versus.difference,
        **_ends("mean_difference", mean.versus and mean.versus.interval),
        "digests": " ".join(run.digest for run in row.training if run.digest),
        "ee_gym_version": board.ee_gym_version,
        "commit": board.commit,
        **later,
    }


def _ends(name: str, interval: Any) -> dict[str, float | None]:
    return dict(zip((f"{name}_low", f"{name}_high"), plain_interval(interval or UNBOUNDED), strict=True))
