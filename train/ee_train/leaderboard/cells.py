"""A row's figures as text: the one place that decides columns, units and rounding."""

from collections.abc import Mapping
from typing import Any

from ee_train.leaderboard.board import Board, Difference, Row

FIGURES = ("score", "interval", "objective", "unit", "outage", "infeasible_share", "decision_time_s", "deviation_gain")
SCORE_MEANING = (
    "Score: the objective summed over the slots that meet every rate target, as a share of the reference's. "
    "Outage: the share of slots that miss a target."
)


def figures_of(result: object) -> dict[str, Any]:
    """Pick the figures that an `ee_baselines.Result` and a `Row` have in common."""
    return {name: getattr(result, name) for name in FIGURES}


def figure_cells(figures: Mapping[str, Any]) -> dict[str, str]:
    """Format the figures under their headings, leaving out those that are None."""
    formats = {
        "score": ("Score", lambda score: f"{score:.3f}"),
        "interval": ("95% interval", lambda ends: f"{ends[0]:.3f}–{ends[1]:.3f}"),
        "objective": ("Objective", lambda value: _with_prefix(value, figures["unit"])),
        "outage": ("Outage", lambda share: f"{share:.1%}"),
        "decision_time_s": ("Time per decision", lambda seconds: _with_prefix(seconds, "s")),
        "deviation_gain": ("Deviator's gain", _gain),
        "infeasible_share": ("Infeasible slots", lambda share: f"{share:.1%}"),
    }
    return {heading: show(figures[name]) for name, (heading, show) in formats.items() if figures[name] is not None}


def task_table(rows: list[Row]) -> tuple[list[str], list[list[str]]]:
    """Return the headings and the cells of one task's table."""
    cells = [
        {"Policy": row.policy} | ({"Score": "failed"} if row.error else figure_cells(figures_of(row))) for row in rows
    ]
    headings = [heading for heading in max(cells, key=len) if heading != "Infeasible slots"]
    return headings, [[row.get(heading, "") for heading in headings] for row in cells]


def task_caption(rows: list[Row]) -> str:
    """Say what share of a task's slots counts for nobody, and how to read the scores of a game."""
    scored = next((row for row in rows if row.infeasible_share is not None), None)
    if scored is None:
        return ""
    left_out = f"{scored.infeasible_share:.1%} of slots are left out, because the reference misses a target in them."
    game = " Users that cooperate can score above 1; only a row that leaves a deviator nothing is an equilibrium."
    return (left_out if scored.infeasible_share else "Every slot is scored.") + game * (
        scored.deviation_gain is not None
    )


def remarks(row: Row, *, with_method: bool = True) -> str:
    """Say in words what has no column: why a row failed, or how it compares and how it was trained."""
    if row.error:
        return f"failed: {row.error}"
    parts = []
    if row.versus:
        parts.append(f"{difference_cell(row.versus)} against {row.versus.policy}")
    if row.training:
        own = row.training[0]
        start = f", warm start: {own.warm_start}" if own.warm_start else ""
        samples = f" ({_count(own.reward_samples)} actions scored)" if own.reward_samples != own.steps else ""
        parts.append(f"{training_steps(row)} training steps{samples}{start}")
    if len(row.training) > 1:
        parts.append("by training seed: " + ", ".join(f"{run.score:.3f} (seed {run.seed})" for run in row.training))
    method = f" {row.training[0].method}" if row.training and with_method else ""
    return f"{'; '.join(parts)}.{method}" if parts else ""


def difference_cell(versus: Difference) -> str:
    """Return a paired difference with its interval."""
    return "{:+.3f} ({:+.3f} to {:+.3f})".format(versus.difference, *versus.interval)


def training_steps(row: Row) -> str:
    """Return the row's training steps, as in `3M`; nothing for a policy that was not trained here."""
    return _count(row.training[0].steps) if row.training else ""


def run_summary(board: Board) -> str:
    """Say how the board was made."""
    episodes = f"{board.episodes:,} test episode{'s' * (board.episodes > 1)}"
    return f"ee-gym {board.ee_gym_version}, {episodes} a task, seed {board.seed}, {board.machine}."


def _count(number: int) -> str:
    return _with_prefix(number, "").replace(" ", "")


def _gain(gain: float) -> str:
    return f"{gain:.1%}" if gain < 10 else f"{gain:,.0%}"


def _with_prefix(value: float, unit: str) -> str:
    rounded = float(f"{value:.3g}")
    for scale, prefix in ((1e9, "G"), (1e6, "M"), (1e3, "k"), (1.0, ""), (1e-3, "m"), (1e-6, "µ"), (1e-9, "n")):
        if abs(rounded) >= scale and unit != "bit/s/Hz":
            return f"{rounded / scale:.3g} {prefix}{unit}"
    return f"{rounded:g} {unit}"
