"""A row's figures as text: the one place that decides columns, units and rounding."""

import shlex
from collections.abc import Mapping
from typing import Any

from ee_baselines import TASKS
from ee_baselines.kinds import STATIONS, TRAFFIC, kind_with
from ee_baselines.policies import POLICIES
from ee_baselines.policies.catalog import UNTUNED
from ee_baselines.scoring.figures import FIGURES, UNBOUNDED, with_prefix
from ee_train import AGENT_DESCRIPTIONS, SHIPPED_AGENTS
from ee_train.entries.changes import set_flags, split_changed_name
from ee_train.leaderboard.board import (
    BEST_RULE,
    PUBLISHED_EPISODES,
    PUBLISHED_SEED,
    Aggregate,
    Board,
    Difference,
    Overview,
    Row,
)
from ee_train.leaderboard.standing import Standing

_COMMON_FIGURES = (
    "score",
    "interval",
    "objective",
    "unit",
    "outage",
    "infeasible_share",
    "decision_time_s",
    "deviation_gain",
    "local",
    "tuned_on",
)
KIND_HEADINGS = {"learned": "Best agent", "user": "Your best"}
OVERVIEW_MEANING = (
    "IQM: the mean score of the middle half of the tasks, for the policies that ran on all of them. The game is left "
    "out, and so is any row with a mark."
)
SCORE_MEANING = (
    "Score: the objective summed over the slots that meet every rate target, as a share of the reference's. Under "
    "average-rate constraints, it is the reward as a share of the reference's. With traffic, it is a lower bound on "
    "the cost divided by the cost, or on base stations the share of a baseline's cost that is saved. "
    "A trained policy's figures are means over its training seeds, and its 95% intervals include the variation between "
    "seeds and between episodes. Outage: the share of slots that miss a target."
)
UNRANKED_MEANING = "Rows marked central or not local see more than one agent does, and come last, unranked."
ONE_SEED = "one training seed, so the interval leaves out the variation between seeds"
PAPER = "Energy-Efficient Power Control: A Look at 5G Wireless Technologies"
PAPER_AUTHORS, PAPER_URL = "Zappone, Sanguinetti, Bacci, Jorswieck and Debbah", "https://arxiv.org/abs/1503.04609"
_GAME_SCALE = (
    "A score of 1 is that of the Nash equilibrium, so users that cooperate can score above 1. A policy is an "
    "equilibrium only if no user gains by deviating. Summaries name the policies that are nearest to an equilibrium, "
    "and differences are from the heuristic with the highest score."
)


def row_figures(figures: Mapping[str, Any]) -> dict[str, Any]:
    """Pick from the fields of a result or a row the figures that a board shows."""
    picked = {name: figures.get(name) for name in (*_COMMON_FIGURES, *FIGURES)}
    return picked | ({"outage": None, "infeasible_share": None} if kind_with(picked) in (TRAFFIC, STATIONS) else {})


def figure_cells(figures: Mapping[str, Any]) -> dict[str, str]:
    """Format the figures under their headings, leaving out those that are None."""
    formats = {
        "score": ("Score", lambda score: f"{score:.3f}"),
        "interval": ("95% interval", interval_cell),
        "objective": ("Objective", lambda value: with_prefix(value, figures["unit"])),
        **{name: (figure["heading"], figure["show"]) for name, figure in FIGURES.items() if "heading" in figure},
        "outage": ("Outage", lambda share: f"{share:.1%}"),
        "decision_time_s": ("Time per decision", lambda seconds: with_prefix(seconds, "s")),
        "deviation_gain": ("Deviator's gain", _gain),
        "infeasible_share": ("Infeasible slots", lambda share: f"{share:.1%}"),
    }
    hidden = {name for name in formats if figures[name] is None} | set(kind_with(dict(figures)).hidden)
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
    names = {BEST_RULE: "best heuristic of each task"}
    lines = [
        [names.get(row.policy, row.policy), f"{row.score:.3f}", interval_cell(row.interval)]
        for row in map(Aggregate.as_method, overview.rows)
    ]
    return ["Policy", "IQM", "95% interval"], lines


def overview_title(overview: Overview) -> str:
    """Name a group of tasks."""
    return f"{overview.title} ({len(overview.tasks)})"


def task_table(rows: list[Row]) -> tuple[list[str], list[list[str]]]:
    """Return the headings and the cells of one task's table."""
    cells = [
        {"Policy": row_label(row)} | ({"Score": "failed"} if row.error else figure_cells(row_figures(vars(row))))
        for row in rows
    ]
    headings = [heading for heading in max(cells, key=len) if heading != "Infeasible slots"]
    return headings, [[row.get(heading, "") for heading in headings] for row in cells]


def scale_meaning(row: Row) -> str:
    """Say what a score of a row's task is measured against."""
    return kind_with(row).scale if row.deviation_gain is None else _GAME_SCALE


def objective_cell(row: Row) -> str:
    """The objective in its unit. With traffic, where the objective is a cost, it is the bits delivered per Joule."""
    has_traffic = row.delivered_bit_per_j is not None
    value, unit = (row.delivered_bit_per_j, "bit/J") if has_traffic else (row.objective, row.unit)
    return with_prefix(value, unit) if value is not None and unit else ""


def task_caption(rows: list[Row], usual_episodes: int | None = None) -> str:
    """Say what the task's scale is, what counts for nobody, and how to read its other columns."""
    row = next((row for row in rows if not row.error), None)
    if row is None:
        return ""
    parts = [scale_meaning(row)]
    if row.infeasible_share:
        parts.append(
            f"{row.infeasible_share:.1%} of slots are left out, because the reference misses a target in them."
        )
    if any(each.local is False for each in rows):
        parts.append(UNRANKED_MEANING)
    if row.episodes not in (None, usual_episodes):
        parts.append(f"The task plays {row.episodes:,} episode{'s' * (row.episodes != 1)}.")
    return " ".join(parts)


def remarks(row: Row, *, with_method: bool = True) -> str:
    """Say in words what has no column: why a row failed, or how it compares and how it was trained."""
    if row.error:
        return f"failed: {row.error}"
    parts = [caution.removesuffix(".") for caution in row.cautions]
    if row.local is False and row.source not in POLICIES and not row.cautions:
        parts.append("its actions depend on other users' observations")
    if tuning := tuning_remark(row.tuned_on, row.task):
        parts.append(tuning)
    if row.source in SHIPPED_AGENTS and row.task not in TASKS:
        parts.append("it was trained on the unchanged task")
    if row.versus:
        parts.append(f"{difference_cell(row.versus)} against {row.versus.policy}")
    if row.training and row.training[0].steps is not None:
        own = row.training[0]
        start = f", warm start: {own.warm_start}" if own.warm_start else ""
        parts.append(
            f"{training_steps(row)} training steps{actions_scored(row)}{start}{'' if own.algo else ', as stated'}"
        )
    if len(row.training) > 1:
        seeds = (f"{run.score:.3f} ({f'seed {run.seed}' if run.algo else run.source})" for run in row.training)
        parts.append(f"by training seed: {', '.join(seeds)}")
    elif row.training:
        parts.append(ONE_SEED)
    method = f" {row.training[0].method}" if row.training and with_method else ""
    return f"{'; '.join(parts)}.{method}".strip() if parts else ""


def tuning_remark(tuned_on: str | None, task: str) -> str:
    """Say so if a heuristic's parameters were not tuned on the task that it played."""
    if tuned_on in (None, task):
        return ""
    return "its parameters are untuned defaults" if tuned_on == UNTUNED else f"its parameters were tuned on {tuned_on}"


def remark_lines(rows: list[Row], *, with_method: bool = True) -> list[str]:
    """Return the rows' remarks, each behind its name."""
    return [f"{row.policy}: {remark}" for row in rows if (remark := remarks(row, with_method=with_method))]


def descriptions(board: Board) -> dict[str, str]:
    """Say in a line what each built-in policy on the board is."""
    known = {name: entry.description for name, entry in POLICIES.items()} | AGENT_DESCRIPTIONS
    shown = {row.policy for row in board.rows if row.kind != "user"}
    return {name: text for name, text in known.items() if name in shown}


def interval_cell(ends: tuple[float, float]) -> str:
    """Return an interval. A dash would run into a minus sign."""
    if ends == UNBOUNDED:
        return "unknown"
    return f"{ends[0]:.3f}{'–' if ends[0] >= 0 else ' to '}{ends[1]:.3f}"


def difference_cell(versus: Difference | None) -> str:
    """Return a paired difference with its interval."""
    if versus and versus.interval == UNBOUNDED:
        return f"{versus.difference:+.3f} (unknown)"
    return "{:+.3f} ({:+.3f} to {:+.3f})".format(versus.difference, *versus.interval) if versus else ""


def lead_cell(standing: Standing, kind: str) -> str:
    """Return the lead of a task's best row of a kind, for a summary that has no room for its remarks."""
    row, lead = standing.best(kind), difference_cell(standing.lead(kind))
    return f"{lead}, one seed" if row and lead and len(row.training) == 1 else lead


def row_command(board: Board, row: Row) -> str:
    """Return a command that prints the row as it is shown. Its own `command` plays its first agent alone."""
    if not row.over_seeds or not (board.command or row.kind == "learned"):
        return row.command
    task, changes = split_changed_name(row.task)
    words = ["--task", task, *set_flags(changes), "--episodes", str(board.episodes), "--seed", str(board.seed)]
    return shlex.join(["ee-gym", "leaderboard", *words]) if row.kind == "learned" else board.command


def training_steps(row: Row) -> str:
    """Return the row's training steps, as in `3M`; nothing for a policy that was not trained here."""
    return _count(row.training[0].steps) if row.training else ""


def actions_scored(row: Row) -> str:
    """Return a remark for a trained row that scored several actions on each slot."""
    own = row.training[0]
    return f" ({_count(own.reward_samples)} actions scored)" if own.reward_samples != own.steps else ""


def run_summary(board: Board, *, brief: bool = False) -> str:
    """Say how the board was made."""
    episodes = f"{board.episodes:,} test episode{'s' * (board.episodes > 1)}"
    some_play_fewer = any(row.episodes not in (None, board.episodes) for row in board.rows)
    if brief:
        return f"ee-gym {board.ee_gym_version}, {'up to ' * some_play_fewer}{episodes}, seed {board.seed}."
    fewer = " unless it says otherwise" * some_play_fewer
    commit = f" (commit {board.commit[:10]}{board.commit[40:]})" if board.commit else ""
    return f"ee-gym {board.ee_gym_version}{commit}, {episodes} a task{fewer}, seed {board.seed}, {board.machine}."


def comparability(board: Board) -> str:
    """Say so if the board did not play the published episodes."""
    if any(split_changed_name(row.task)[1] for row in board.rows):
        return "Not comparable with the published board: --set has changed its tasks."
    flags = [f"--episodes {PUBLISHED_EPISODES}"] * (board.episodes < PUBLISHED_EPISODES)
    flags += [f"--seed {PUBLISHED_SEED}"] * (board.seed != PUBLISHED_SEED)
    return f"Not comparable with the published board: for that, use {' '.join(flags)}." if flags else ""


def citation(board: Board) -> str:
    """Say how to cite the board."""
    return (
        f"The ee-gym contributors, “ee-gym: environments and baselines for energy-efficient wireless power control”, "
        f"version {board.ee_gym_version}. Give the names of the tasks too, and cite the paper whose model they follow: "
        f"{PAPER_AUTHORS}, “{PAPER}”, {PAPER_URL}."
    )


def _count(number: int | None) -> str:
    return "" if number is None else with_prefix(number, "").replace(" ", "")


def _gain(gain: float) -> str:
    return f"{gain:.1%}" if gain < 10 else f"{gain:,.0%}"
