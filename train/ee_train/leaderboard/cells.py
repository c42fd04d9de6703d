"""A row's figures as text: the one place that decides columns, units and rounding."""

from collections.abc import Mapping
from typing import Any

from ee_baselines.policies import POLICIES
from ee_baselines.scoring.figures import FIGURES, SERVED_RATE, with_prefix
from ee_train.leaderboard.board import Board, Difference, Overview, Row

_SHARED_FIELDS = (
    "score",
    "interval",
    "objective",
    "unit",
    "outage",
    "infeasible_share",
    "decision_time_s",
    "deviation_gain",
    "local",
    *FIGURES,
)
OVERVIEW_MEANING = (
    "IQM: the mean score of the middle half of the tasks, for the policies that ran on all of them. Its interval "
    "resamples each task's episodes. The game is left out, and so is any row with a mark."
)
SCORE_MEANING = (
    "Score: the objective summed over the slots that meet every rate target, as a share of the reference's; "
    "with a grace, the reward as a share of the reference's; with traffic, a bound on the cost divided by the cost. "
    "Outage: the share of slots that miss a target."
)


def figures_of(result: object) -> dict[str, Any]:
    """Pick the figures that an `ee_baselines.Result` and a `Row` have in common."""
    figures = {name: getattr(result, name) for name in _SHARED_FIELDS}
    if figures["lost_share"] is not None:  # deadlines take the place of rate targets
        figures |= {"outage": None, "infeasible_share": None}
    return figures


def figure_cells(figures: Mapping[str, Any]) -> dict[str, str]:
    """Format the figures under their headings, leaving out those that are None."""
    formats = {
        "score": ("Score", lambda score: f"{score:.3f}"),
        "interval": ("95% interval", lambda ends: f"{ends[0]:.3f}–{ends[1]:.3f}"),
        "objective": ("Objective", lambda value: with_prefix(value, figures["unit"])),
        **{name: (figure["heading"], figure["show"]) for name, figure in FIGURES.items() if figure},
        "outage": ("Outage", lambda share: f"{share:.1%}"),
        "decision_time_s": ("Time per decision", lambda seconds: with_prefix(seconds, "s")),
        "deviation_gain": ("Deviator's gain", _gain),
        "infeasible_share": ("Infeasible slots", lambda share: f"{share:.1%}"),
    }
    hidden = [name for name in formats if figures[name] is None]
    hidden += ["objective"] * (figures["lost_share"] is not None)  # the cost, which the score restates
    hidden += ["outage", "infeasible_share"] * (figures["link_rate"] is not None or figures["shortfall"] is not None)
    return {heading: show(figures[name]) for name, (heading, show) in formats.items() if name not in hidden}


def row_label(row: Row) -> str:
    """Return the row's name and its marks."""
    return row.policy + marks(row)


def marks(row: Row) -> str:
    """Return what a reader must know before comparing the row, in brackets."""
    central = row.source in POLICIES and POLICIES[row.source].central
    words = ["central" if central else "not local"] * (row.local is False) + ["warning"] * bool(row.cautions)
    return f" ({', '.join(words)})" if words else ""


def overview_table(overview: Overview) -> tuple[list[str], list[list[str]]]:
    """Return the headings and the cells of one group of tasks."""
    lines = [[row.policy, f"{row.score:.3f}", "{:.3f}–{:.3f}".format(*row.interval)] for row in overview.rows]
    return ["Policy", "IQM", "95% interval"], lines


def overview_title(overview: Overview) -> str:
    """Name a group of tasks."""
    return f"{overview.title} ({len(overview.tasks)})"


def task_table(rows: list[Row]) -> tuple[list[str], list[list[str]]]:
    """Return the headings and the cells of one task's table."""
    cells = [
        {"Policy": row_label(row)} | ({"Score": "failed"} if row.error else figure_cells(figures_of(row)))
        for row in rows
    ]
    headings = [heading for heading in max(cells, key=len) if heading != "Infeasible slots"]
    return headings, [[row.get(heading, "") for heading in headings] for row in cells]


def task_caption(rows: list[Row], usual_episodes: int | None = None) -> str:
    """Say what the task's scale is, what counts for nobody, and how to read its other columns."""
    row = next((row for row in rows if not row.error), None)
    if row is None:
        return ""
    if row.lost_share is not None:
        parts = ["Scale: a proven bound, each user alone and knowing the future, which no policy need reach."]
    elif row.shortfall is not None:
        parts = [
            f"Scale: the reward of algorithm1-weighted on the true network, {row.reference_reward:.3f} a slot. "
            "It is no bound, and a score is negative where penalties outweigh earnings. The 5% rate is in bit/s/Hz."
        ]
    elif row.deviation_gain is not None:
        parts = [
            "Scale: the equilibrium of Algorithm 2 or 4. Users that cooperate can score above 1; only a row that "
            "leaves a deviator nothing is an equilibrium."
        ]
    else:
        parts = ["Scale: Algorithm 1 (3 on many blocks) on the true network, a local optimum, so a score may pass 1."]
    if row.infeasible_share:
        parts.append(
            f"{row.infeasible_share:.1%} of slots are left out, because the reference misses a target in them."
        )
    if row.link_rate is not None:
        parts.append(f"A link is served above {SERVED_RATE:g} bit/s/Hz.")
    if any(each.local is False for each in rows):
        parts.append("Rows marked central or not local see more than one user does, and come last, unranked.")
    if row.episodes not in (None, usual_episodes):
        parts.append(f"It plays {row.episodes:,} episode{'s' * (row.episodes != 1)}.")
    return " ".join(parts)


def remarks(row: Row, *, with_method: bool = True) -> str:
    """Say in words what has no column: why a row failed, or how it compares and how it was trained."""
    if row.error:
        return f"failed: {row.error}"
    parts = [caution.removesuffix(".") for caution in row.cautions]
    if row.local is False and row.source not in POLICIES and not row.cautions:
        parts.append("its actions depend on other users' observations")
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
    fewer = " unless it says otherwise" * any(row.episodes not in (None, board.episodes) for row in board.rows)
    return f"ee-gym {board.ee_gym_version}, {episodes} a task{fewer}, seed {board.seed}, {board.machine}."


def _count(number: int) -> str:
    return with_prefix(number, "").replace(" ", "")


def _gain(gain: float) -> str:
    return f"{gain:.1%}" if gain < 10 else f"{gain:,.0%}"
