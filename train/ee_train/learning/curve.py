"""The learning curve, drawn against the baselines."""

from pathlib import Path

from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from ee_gym.atomic import atomic_path
from ee_train.learning.run_folder import Run


def draw_curve(path: Path, run: Run) -> None:
    """Draw the score and the outage on tuning episodes after each stage."""
    figure = Figure(figsize=(8, 5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    steps = [point["steps"] for point in run.curve]
    top.plot(steps, [point["score"] for point in run.curve], "ko-", markersize=4, zorder=3, label=run.recipe.algo)
    for rank, (name, score) in enumerate(sorted(run.baselines.items(), key=lambda item: -item[1])):
        top.axhline(score, color=colormaps["tab10"](rank % 10), linestyle="--", label=f"{name} ({score:.3f})")
    top.set_title(f"{run.task}, seed {run.seed}", parse_math=False)
    top.set_ylabel(f"Score on {run.recipe.curve_episodes} tuning episodes")
    top.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    bottom.plot(steps, [100 * point["outage"] for point in run.curve], "ko-", markersize=4)
    bottom.set(xlabel="Training slots", ylabel="Outage (%)", ylim=(0, None))
    bottom.xaxis.set_major_formatter(EngFormatter(sep=""))
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=110)
