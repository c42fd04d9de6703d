"""The studies as plots, data files and tables."""

import importlib.metadata
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from rich.console import Console

from ee_gym.atomic import write_text
from ee_train.csv_files import csv_text
from ee_train.plotting import BLUE, GREEN, GREY, ORANGE, PURPLE, draw_curve, plot_style, save_png
from ee_train.studies.catalogue import BUDGETS_DBW, CLAIMS, PAPER_CURVES, STUDIES, Scheme
from ee_train.studies.sweep import Estimates
from ee_train.terminal import text_table

FORMAT_VERSION = 1
UNITS = {"gee": "bit/J", "min_ee": "bit/J", "min_rate": "bit/s/Hz"}
_AXES = {  # label, and the unit that it is drawn in
    "feasible": ("Probability of feasibility", 1.0),
    "gee": ("Mean GEE (Mbit/J)", 1e6),
    "min_ee": ("Mean minimum EE (Mbit/J)", 1e6),
    "iterations": ("Mean iterations", 1.0),
}


def write_data(
    names: list[str],
    estimates: Estimates,
    draws: int,
    seed: int,
    folder: Path,
    nasir_guo: Sequence[dict[str, Any]] = (),
) -> None:
    """Write all that was measured to reproduction.json. A margin is the half width of a 95% interval."""
    studies = {
        name: {
            "title": STUDIES[name].title,
            "quantity": STUDIES[name].quantity,
            "budgets_dbw": STUDIES[name].budgets_dbw,
            "curves": {
                label: {
                    quantity: {"mean": estimate.mean.tolist(), "margin": estimate.margin.tolist()}
                    for quantity, estimate in estimates[scheme].items()
                }
                for label, scheme in STUDIES[name].curves.items()
            },
        }
        for name in names
    }
    data = {
        "format": "ee-gym-reproduction",
        "format_version": FORMAT_VERSION,
        "ee_gym_version": importlib.metadata.version("ee-gym"),
        "draws": draws,
        "seed": seed,
        "units": UNITS,
        "studies": studies,
        "nasir_guo": list(nasir_guo),
    }
    write_text(folder / "reproduction.json", json.dumps(data, allow_nan=False) + "\n")


def write_study(name: str, estimates: Estimates, draws: int, folder: Path) -> None:
    """Write NAME.png and NAME.csv."""
    study, rows = STUDIES[name], []
    for label, scheme in study.curves.items():
        paper = PAPER_CURVES.get(name, {}).get(label, [None] * len(study.budgets_dbw))
        for budget, mean, margin, stated in zip(
            study.budgets_dbw, *estimates[scheme][study.quantity], paper, strict=True
        ):
            point = {"curve": label, "budget_dbw": budget, "quantity": study.quantity, "mean": mean, "margin": margin}
            rows.append(point | {"unit": UNITS.get(study.quantity), "paper": stated})
    write_csv(folder / f"{name}.csv", rows, draws)
    with plot_style():
        save_png(_plot(name, estimates, draws), folder / f"{name}.png")


def write_csv(path: Path, rows: list[dict[str, Any]], draws: int) -> None:
    """Write a study's rows, each with the number of draws and the format version."""
    write_text(path, csv_text([row | {"draws": draws, "format_version": FORMAT_VERSION} for row in rows]))


def print_comparison(names: list[str], estimates: Estimates) -> None:
    """Print our numbers beside the paper's, and any solves that did not converge."""
    console = Console(highlight=False)
    claims = [
        (claim.label, claim.paper, f"{ours.mean[-1]:.3f} ± {ours.margin[-1]:.3f}")
        for claim in CLAIMS
        if (ours := estimates.get(claim.scheme, {}).get(claim.quantity))
    ]
    if claims:
        title = f"At {BUDGETS_DBW[-1]} dBW; rates in bit/s/Hz"
        console.print(text_table(("Quantity", "Paper", "Ours"), claims, title=title, figures=True), "")
    for name in (name for name in names if name in PAPER_CURVES):
        study, rows = STUDIES[name], []
        for label, scheme in study.curves.items():
            rows.append([label, *(f"{value:.2f}" for value in estimates[scheme][study.quantity].mean)])
            rows.append(["  paper", *(f"{value:.2f}" for value in PAPER_CURVES[name][label])])
        headings = ["Budget (dBW)", *map(str, study.budgets_dbw)]
        console.print(text_table(headings, rows, title=study.title, figures=True), "")
    for name in names:
        for label, scheme in STUDIES[name].curves.items():
            if (stuck := estimates[scheme].get("not_converged")) and stuck.mean.any():
                console.print(f"{name}, {label}: {stuck.mean.mean():.2%} of the solves did not converge.")


def _plot(name: str, estimates: Estimates, draws: int) -> Figure:
    study, figure = STUDIES[name], Figure(figsize=(6.4, 4.0))
    axis_label, scale = _AXES[study.quantity]
    axes = figure.add_subplot(xlabel="Power budget of each user (dBW)", ylabel=axis_label)
    for place, (label, scheme) in enumerate(study.curves.items()):
        mean, margin = (part / scale for part in estimates[scheme][study.quantity])
        look = _look(scheme, place)
        draw_curve(axes, study.budgets_dbw, mean, (mean - margin, mean + margin), label=label, markersize=4, **look)
        if paper := PAPER_CURVES.get(name, {}).get(label):
            marker = "x" if scheme.rate_percent else "+"
            axes.plot(study.budgets_dbw, paper, marker, color=look["color"], markersize=7, label="    in the paper")
    axes.set(ylim=(0, 1.02 if study.quantity == "feasible" else None), xticks=BUDGETS_DBW[::2])
    axes.set_title(f"{draws:,} draws; bars are 95% intervals", color=GREY, fontsize=8)
    axes.grid()
    figure.suptitle(study.title, fontweight="bold", fontsize=10)
    figure.legend(loc="outside lower center", ncols=2 + len(study.curves) % 2, handlelength=3)
    return figure


def _look(scheme: Scheme, place: int) -> dict[str, Any]:
    """A method keeps its colour in every figure, and is dashed without targets."""
    if scheme.method == "feasibility":
        return {"color": (BLUE, GREEN, ORANGE, PURPLE)[place], "marker": "os^D"[place]}
    if scheme.objective.endswith("rate"):
        return {"color": GREEN, "marker": "^", "linestyle": "-."}
    if scheme.method == "max_power":
        return {"color": GREY, "marker": "D", "linestyle": ":"}
    colour, marker = (BLUE, "o") if scheme.method == "centralized" else (ORANGE, "s")
    unconstrained = {} if scheme.rate_percent else {"linestyle": "--", "markerfacecolor": "white"}
    return {"color": colour, "marker": marker, **unconstrained}
