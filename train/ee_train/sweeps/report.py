"""A sweep's rows as a table, as files and in the terminal."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rich.console import Console

from ee_baselines.scoring.figures import UNBOUNDED, plain_interval
from ee_baselines.scoring.metrics import METRICS
from ee_gym import __version__
from ee_gym.atomic import write_text
from ee_train.csv_files import csv_text
from ee_train.leaderboard.cells import tuning_remark
from ee_train.plotting import plot_style, save_pdf
from ee_train.sweeps.axis_labels import metric_axis
from ee_train.sweeps.compute import SweepRow
from ee_train.sweeps.plan import SweepPlan
from ee_train.sweeps.plots import metrics_figure, rates_cdf_figure
from ee_train.terminal import printable, text_table

FORMAT_VERSION = 1
_PRINTED_METRICS = 3


def table_rows(rows: list[SweepRow], plan: SweepPlan) -> list[dict[str, Any]]:
    """Return the lines of sweep.csv, in base units and at full precision."""
    metrics = [name for name in METRICS if any(name in point.metrics for point, _ in plan.rows)]
    return [_flat(row, metrics) for row in rows]


def write_sweep(rows: list[SweepRow], plan: SweepPlan, folder: Path) -> None:
    """Write sweep.csv, sweep.pdf and rates_cdf.pdf."""
    write_text(folder / "sweep.csv", csv_text(table_rows(rows, plan)))
    with plot_style():
        save_pdf(metrics_figure(rows, plan.plotted, plan.against), folder / "sweep.pdf")
        save_pdf(rates_cdf_figure(rows), folder / "rates_cdf.pdf")


def print_sweep(rows: list[SweepRow], plan: SweepPlan) -> None:
    """Print a table for each of the first plotted metrics, and where the policies were tuned or trained."""
    console = Console(highlight=False)
    policies = list(dict.fromkeys(row.policy for row in rows))
    for name in plan.plotted[:_PRINTED_METRICS]:
        label, scale = metric_axis(name, rows)
        lines: dict[str, list[str]] = {}
        for row in rows:
            lines.setdefault(row.change.text, [row.change.text]).append(_cell(row, name, scale))
        console.print(label + ", with 95% intervals", markup=False, style="bold")
        console.print(text_table([rows[0].change.key, *policies], lines.values(), figures=True), "")
    for line in dict.fromkeys(remark for row in rows for remark in _remarks(row)):
        print(printable(line))


def problems(rows: list[SweepRow]) -> list[str]:
    """Return a line for each gap and each caution. Policies that share one at a value share its line."""
    policies: dict[tuple[str, str], list[str]] = {}
    for row in rows:
        for text in [f"There is no result. {row.error}"] if row.error else row.cautions:
            policies.setdefault((str(row.change), text), []).append(row.policy)
    return [printable(f"{', '.join(names)} at {change}: {text}") for (change, text), names in policies.items()]


def _flat(row: SweepRow, metrics: list[str]) -> dict[str, Any]:
    value = row.change.value if type(row.change.value) in (int, float) else row.change.text
    line: dict[str, Any] = {"keyword": row.change.key, "value": value, "policy": row.policy}
    for name in metrics:
        mean, interval = row.estimates.get(name, (None, UNBOUNDED))
        line |= zip((name, f"{name}_low", f"{name}_high"), (mean, *plain_interval(interval)), strict=True)
    line |= {name: getattr(row, name) for name in ("objective_unit", "task", "episodes", "seed", "training_seeds")}
    line |= {name: getattr(row, name) for name in ("trained_on", "tuned_on", "local", "error")}
    line |= {"parameters": json.dumps(row.parameters) if row.parameters else None}
    line |= {"cautions": " ".join(row.cautions) or None, "ee_gym_version": __version__}
    return {row.change.key: value} | line | {"format_version": FORMAT_VERSION}


def _cell(row: SweepRow, name: str, scale: float) -> str:
    if name not in row.estimates:
        return "no result"
    mean, (low, high) = row.estimates[name]
    ends = "unknown" if (low, high) == UNBOUNDED else f"{low / scale:.3g} to {high / scale:.3g}"
    return f"{mean / scale:.3g} ({ends})"


def _remarks(row: SweepRow) -> Iterator[str]:
    if row.parameters:
        yield f"{row.policy}: its parameters were tuned again at each value."
    elif remark := tuning_remark(row.tuned_on, row.task):
        yield f"{row.policy}: {remark}. --tune tunes them at each value."
    if row.trained_on:
        seeds = f" Its figures are means over {row.training_seeds} training seeds." * (row.training_seeds != 1)
        yield f"{row.policy}: it was trained on {row.trained_on}, and is not trained again at each value.{seeds}"
    if row.local is False:
        yield f"{row.policy}: it sees more than one agent's observation, which the other policies may not."
