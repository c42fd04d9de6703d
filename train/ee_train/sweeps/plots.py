"""A sweep's two figures, sized for a two-column paper. Each policy has its own marker and dashes, for print in grey."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ee_baselines.scoring.figures import UNBOUNDED
from ee_gym.formulas import Array
from ee_train.plotting import BLUE, GREEN, GREY, ORANGE, PURPLE, draw_curve
from ee_train.sweeps.axis_labels import keyword_label, metric_axis
from ee_train.sweeps.compute import SweepRow
from ee_train.terminal import printable

_COLUMN_IN, _PAGE_IN = 3.5, 7.16  # the widths of IEEE's journals
_COLOURS, _MARKERS = (BLUE, ORANGE, GREEN, PURPLE, "black", GREY, "#E69F00"), "os^Dv<>Ph*X"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_LOG_SPAN = 50  # positive values that span this factor get a logarithmic axis
_CDF_POINTS = 501


def metrics_figure(rows: list[SweepRow], metrics: list[str], against: str | None = None) -> Figure:
    """Draw a panel for each metric, against the keyword or against another metric."""
    figure, panels = _figure_with_panels(len(metrics), rows)
    changes = list(dict.fromkeys(row.change for row in rows))
    numeric = all(type(change.value) in (int, float) and math.isfinite(change.value) for change in changes)
    places = np.array([change.value if numeric else place for place, change in enumerate(changes)], dtype=float)
    order, looks = np.argsort(places), _looks(rows)
    for axes, name in zip(panels, metrics, strict=True):
        label, scale = metric_axis(name, rows)
        x_label, x_scale = metric_axis(against, rows) if against else (keyword_label(changes[0].key), 1.0)
        axes.set(xlabel=printable(x_label), ylabel=printable(label))
        for number, (policy, look) in enumerate(looks.items()):
            own = [row for row in rows if row.policy == policy]
            mean, *ends = _estimates(own, name)[:, order] / scale
            look = look if numeric else look | {"linestyle": ""}
            if against:
                x, *x_ends = _estimates(own, against)[:, order] / x_scale
                draw_curve(axes, x, mean, ends, x_ends, **look)
            else:
                aside = 0.0 if numeric else 0.5 * ((number + 0.5) / len(looks) - 0.5)
                draw_curve(axes, places[order] + aside, mean, ends, **look)
        if against:
            continue
        if not numeric:
            axes.set_xticks(places, [printable(change.text) for change in changes])
            axes.set_xlim(-0.5, len(places) - 0.5)
            continue
        if 0 < _LOG_SPAN * places.min() <= places.max():
            axes.set_xscale("log")
        elif all(type(change.value) is int for change in changes):
            axes.locator_params(axis="x", integer=True)
        axes.dataLim.update_from_data_x(places, ignore=False)  # a gap at either end must show
        axes.autoscale_view()
    return figure


def rates_cdf_figure(rows: list[SweepRow]) -> Figure:
    """Draw the distribution of the users' mean rates, with a panel for each value of the keyword."""
    changes, looks = list(dict.fromkeys(row.change for row in rows)), _looks(rows)
    figure, panels = _figure_with_panels(len(changes), rows)
    highest = max((row.user_rates.max(initial=0.0) for row in rows), default=0.0) or 1.0
    for axes, change in zip(panels, changes, strict=True):
        axes.set(xlabel="Mean user rate (bit/s/Hz)", ylabel="CDF", xlim=(0, 1.03 * highest), ylim=(0, 1.02))
        axes.set_title(printable(f"{keyword_label(change.key)}: {change.text}"), fontsize=8)
        for number, row in enumerate(row for row in rows if row.change == change):
            if row.user_rates.size:
                shares = np.linspace(0, 1, _CDF_POINTS)
                rates = np.quantile(row.user_rates, shares, method="inverted_cdf")
                marked = slice(20 + 80 * number // len(looks), None, 80)
                axes.plot(rates, shares, markevery=marked, **looks[row.policy])
    return figure


def _estimates(rows: list[SweepRow], name: str) -> Array:
    """The means and the ends of the intervals, of shape (3, rows). NaN breaks a curve, or leaves out a bar."""
    found = (row.estimates.get(name, (math.nan, UNBOUNDED)) for row in rows)
    values = np.array([(mean, *interval) for mean, interval in found]).T
    return np.where(np.isfinite(values), values, np.nan)


def _looks(rows: list[SweepRow]) -> dict[str, dict[str, Any]]:
    return {
        policy: {
            "color": _COLOURS[place % len(_COLOURS)],
            "marker": _MARKERS[place % len(_MARKERS)],
            "linestyle": _DASHES[place % len(_DASHES)],
            "markerfacecolor": "none" if place % 2 else None,
            "markersize": 4.5,
            "linewidth": 1.1,
        }
        for place, policy in enumerate(dict.fromkeys(row.policy for row in rows))
    }


def _figure_with_panels(n_panels: int, rows: list[SweepRow]) -> tuple[Figure, list[Axes]]:
    """One panel fills a column, and several fill the width of the page."""
    n_columns = 2 if n_panels == 4 else min(n_panels, 3)
    n_lines, width_in = math.ceil(n_panels / n_columns), _COLUMN_IN if n_panels == 1 else _PAGE_IN
    central = {row.policy for row in rows if row.local is False}
    looks = _looks(rows)
    names = [printable(policy) + " (not local)" * (policy in central) for policy in looks]
    entry_in = 0.65 + 0.065 * max(map(len, names))
    legend_columns = max(1, min(len(names), int(width_in / entry_in)))
    figure = Figure(figsize=(width_in, 2.25 * n_lines + 0.1 + 0.18 * math.ceil(len(names) / legend_columns)))
    panels = [figure.add_subplot(n_lines, n_columns, place + 1) for place in range(n_panels)]
    for axes in panels:
        axes.grid()
        axes.tick_params(labelsize=8)
        for axis in axes.xaxis, axes.yaxis:
            axis.label.set_fontsize(8)
    keys = [Line2D([], [], **look) for look in looks.values()]
    legend = figure.legend(
        keys, ["."] * len(keys), loc="outside upper center", ncols=legend_columns, fontsize=8, handlelength=3
    )
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)  # given as a label, a name that starts with an underscore would be dropped
    return figure, panels
