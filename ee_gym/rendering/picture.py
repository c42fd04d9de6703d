"""A frame as an image of four panels. It uses Agg alone, so it needs no display and leaves pyplot untouched."""

import math
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from ee_gym.formulas import Array
from ee_gym.rendering.frame import (
    POWER_RANGE_DB,
    Arrears,
    Backlog,
    Frame,
    Positions,
    Stations,
    ee_unit,
    user_ends,
    watts_to_dbm,
)
from ee_gym.scenario import Backdrop

WIDTH_PX, HEIGHT_PX = 960, 640  # multiples of 16, as video encoders want
_DPI = 100
_MET, _MISSED, _INK, _FAINT, _OFF = "#0072b2", "#d55e00", "#222222", "#b8b8b8", "#ececec"  # colour-blind safe
_STATION_RANGE_DB = 36.0
_MAX_NUMBERED_USERS = 16
_MAX_GROUND_POINTS = 50_000
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # a fixed place spares Matplotlib a slow search
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.handletextpad": 0.4,
    "legend.handlelength": 1.2,
    "legend.columnspacing": 0.9,
}


def draw(frame: Frame) -> NDArray[np.uint8]:
    """Return the picture, shape (HEIGHT_PX, WIDTH_PX, 3). It depends on the frame alone."""
    with matplotlib.style.context(["default", _STYLE]):
        figure = Figure(figsize=(WIDTH_PX / _DPI, HEIGHT_PX / _DPI), dpi=_DPI)
        canvas = FigureCanvasAgg(figure)
        figure.text(0.075, 0.955, frame.headline, fontsize=13, color=_INK)
        if frame.layout is None:
            _coupling(figure.add_axes((0.075, 0.52, 0.37, 0.36)), frame)
        else:
            _layout(figure.add_axes((0.075, 0.52, 0.39, 0.36)), frame, frame.layout)
        if frame.stations:
            _station_powers(figure.add_axes((0.57, 0.52, 0.375, 0.36)), frame, frame.stations)
        else:
            _powers(figure.add_axes((0.57, 0.52, 0.375, 0.36)), frame)
        if frame.backlog:
            _queues(figure.add_axes((0.075, 0.075, 0.37, 0.31)), frame, frame.backlog)
        elif frame.arrears:
            _arrears(figure.add_axes((0.075, 0.075, 0.39, 0.31)), frame, frame.arrears)
        else:
            _rates(figure.add_axes((0.075, 0.075, 0.39, 0.31)), frame)
        _history(figure.add_axes((0.57, 0.075, 0.375, 0.31)), frame)
        canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def _layout(axes: Axes, frame: Frame, layout: Positions) -> None:
    (users, receivers, downlink), relays = user_ends(layout), np.reshape(layout.relays_m, (-1, 2))
    few = len(users) <= _MAX_NUMBERED_USERS
    hops = [users, np.broadcast_to(relays, users.shape), receivers] if len(relays) == 1 else [users, receivers]
    axes.add_collection(LineCollection(list(np.stack(hops, axis=1)), colors=_FAINT, linewidths=0.8, zorder=1))
    if frame.backdrop:
        _ground(axes, frame.backdrop)
    stations = np.unique(receivers, axis=0)
    size = 36 if len(stations) <= _MAX_NUMBERED_USERS else 10
    handles = [_key("user", "o", _MET), _key("station" if downlink else "receiver", "^", _INK)]
    handles += [_key("asleep", "o", _FAINT), _key("lost bits", "o", _MISSED)] if frame.backlog else []
    if frame.stations and frame.stations.places_m is not None:
        x_m, y_m = frame.stations.places_m.T
        colours = _state_colours(frame.stations)[frame.stations.states]
        axes.scatter(x_m, y_m, s=70, marker="^", color=colours, edgecolors=_INK, linewidths=0.5, zorder=4)
        axes.locator_params(nbins=5)
        handles = [_key("served", "o", _MET), _key("not served", "o", _FAINT), _key("QoS missed", "o", _MISSED)]
    else:
        axes.scatter(stations[:, 0], stations[:, 1], s=size, marker="^", color=_INK, linewidths=0, zorder=2)
    if len(relays):
        axes.scatter(relays[:, 0], relays[:, 1], s=36, marker="s", color="#009e73", zorder=2)
        handles.append(_key("relay", "s", "#009e73"))
    axes.scatter(users[:, 0], users[:, 1], s=36 if few else 14, color=_user_colours(frame), linewidths=0, zorder=3)
    for user, (x, y) in enumerate(users if few else []):
        axes.annotate(str(user), (x, y), xytext=(4, 3), textcoords="offset points", fontsize=8)
    axes.margins(0.02 if frame.backdrop else 0.1)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(title="Layout", xlabel="x (m)", ylabel="y (m)")
    axes.yaxis.set_label_coords(-0.14, 0.5)  # long tick labels would push it off the picture
    _legend(axes, handles)


def _ground(axes: Axes, backdrop: Backdrop) -> None:
    """Shade the map's points by their gain. What it leaves out, such as buildings, stays white."""
    points_m, shown = backdrop.points_m, slice(None, None, 1 + len(backdrop.gain_db) // _MAX_GROUND_POINTS)
    side_pt = axes.bbox.height * 72 / _DPI * 0.8 / math.sqrt(len(points_m[shown]))
    shades = LinearSegmentedColormap.from_list("ground", ["#dcdcd4", "#d9c27a"])
    x_m, y_m = points_m[shown].T
    axes.scatter(x_m, y_m, c=backdrop.gain_db[shown], s=side_pt**2, marker="s", cmap=shades, lw=0, zorder=0)
    axes.figure.text(0.075, 0.925, backdrop.credit, fontsize=8, color=_INK, parse_math=False)


def _coupling(axes: Axes, frame: Frame) -> None:
    """Stand in for a missing layout: who hears whom, at full power, averaged over the sub-bands."""
    net = frame.network
    gains = (net.omega / net.noise[:, None]).mean(axis=-1) + np.diag((net.alpha / net.noise).mean(axis=-1))
    snr_db = watts_to_dbm(gains * net.max_power) - 30.0
    top_db = 10.0 * math.ceil(snr_db.max() / 10)
    _heat_map(axes, snr_db, top_db, "cividis", "dB over noise")
    axes.set(title="Gains at full power", xlabel="transmitter", ylabel="receiver")


def _powers(axes: Axes, frame: Frame) -> None:
    net, powers_dbm = frame.network, watts_to_dbm(frame.powers_w)
    budgets_dbm = watts_to_dbm(net.max_power)
    if net.n_blocks > 1:
        _heat_map(axes, powers_dbm, budgets_dbm.max(), "viridis", "dBm")
        axes.set(title="Power per sub-band (grey is off)", xlabel="sub-band", ylabel="user")
        return
    floor_dbm = budgets_dbm.min() - POWER_RANGE_DB
    # A user that sends anything keeps a stub, so that it differs from one that is off.
    heights_db = np.where(frame.powers_w[:, 0] > 0, np.maximum(powers_dbm[:, 0] - floor_dbm, 0.7), 0.0)
    _bars(axes, frame, heights_db, budgets_dbm, floor_dbm)
    axes.set(title="Power", ylabel="dBm", ylim=(floor_dbm, budgets_dbm.max() + 3))
    _legend(axes, [_key("budget", "_", _INK)])


def _station_powers(axes: Axes, frame: Frame, stations: Stations) -> None:
    """A bar for each station that sends, and under the bars a mark whose shade is the station's state."""
    budget_dbm, numbers = float(watts_to_dbm(frame.network.max_power.max())), np.arange(len(stations.states))
    floor_dbm, colours = budget_dbm - _STATION_RANGE_DB, _state_colours(stations)
    heights_db = np.maximum(watts_to_dbm(stations.totals(frame.powers_w.sum(axis=-1))) - floor_dbm, 0.7)
    axes.bar(numbers, heights_db * (stations.states < 0), 0.7, floor_dbm, color=colours[-1], linewidth=0)
    marks_dbm = np.full(len(numbers), floor_dbm - 2)
    axes.scatter(numbers, marks_dbm, s=60, marker="^", color=colours[stations.states], edgecolors=_INK, linewidths=0.5)
    axes.set(title="Stations", xlabel="station", ylabel="dBm", xticks=_indices(len(numbers)))
    axes.set(ylim=(floor_dbm - 4, budget_dbm + 1))
    shown = [-1, *range(len(stations.silent_states) > 1, len(stations.silent_states))]
    names = [*stations.silent_states, "sending"]
    keys = [
        Patch(facecolor=colours[at], edgecolor=_INK, linewidth=0.5, label=names[at].removesuffix(" sleep"))
        for at in shown
    ]
    _legend(axes, keys)


def _state_colours(stations: Stations) -> Array:
    """From dark for awake to white for the deepest sleep, and last the colour of sending."""
    greys = matplotlib.colormaps["gray"](np.linspace(0.1, 1, max(2, len(stations.silent_states))))
    return np.vstack([greys, to_rgba("#e69f00")])


def _rates(axes: Axes, frame: Frame) -> None:
    rates, targets = frame.network.rates(frame.powers_w), frame.network.min_rate
    _bars(axes, frame, rates, np.where(targets > 0, targets, np.nan), 0.0)
    axes.set(title="Rate", ylabel="bit/s/Hz", ylim=(0, _round_up(max(rates.max(), targets.max()))))
    if targets.any():
        _legend(axes, [Patch(color=_MET, label="met"), Patch(color=_MISSED, label="missed"), _key("target", "_", _INK)])


def _arrears(axes: Axes, frame: Frame, arrears: Arrears) -> None:
    _bars(axes, frame, arrears.share, np.where(frame.network.min_rate > 0, 1.0, np.nan), 0.0)
    served = np.flatnonzero(frame.network.rates(frame.powers_w) > frame.network.min_rate)
    axes.scatter(served, arrears.share[served] + 0.04, s=12, marker="v", color=_INK, linewidths=0)
    axes.set(title="Virtual queues", ylabel="share of the limit", ylim=(0, 1.1))
    _legend(axes, [_key("above its target", "v", _INK), Patch(color=_MISSED, label="overflowed")])


def _queues(axes: Axes, frame: Frame, backlog: Backlog) -> None:
    """A column for each user, in which bits sink towards their deadline. Those of sleeping users are grey."""
    kbit, asleep = backlog.queued_bits.T / 1000, frame.asleep
    style: dict[str, Any] = {"aspect": "auto", "origin": "lower", "interpolation": "nearest", "vmin": 0}
    axes.imshow(np.broadcast_to(asleep, kbit.shape), cmap=ListedColormap(["white", _OFF]), vmax=1, **style)
    image = axes.imshow(np.ma.masked_equal(kbit, 0), cmap="viridis", vmax=_round_up(kbit.max()), **style)
    losing = np.flatnonzero(frame.missed)
    axes.scatter(losing, np.zeros(len(losing)), marker="x", color=_MISSED, clip_on=False)
    axes.set(title="Queues", xlabel="user", ylabel="slots left after this one")
    axes.set(xticks=_indices(kbit.shape[1]), yticks=_indices(kbit.shape[0]))
    axes.figure.colorbar(image, ax=axes, label="kbit", fraction=0.08, pad=0.03)
    _legend(
        axes, [Patch(color=_OFF, label="not served" if frame.stations else "asleep"), _key("lost bits", "x", _MISSED)]
    )


def _history(axes: Axes, frame: Frame) -> None:
    gee = np.asarray(frame.gee_history, dtype=np.float64)
    scale, unit = ee_unit(gee.max(initial=0.0))
    last = max(frame.slot, len(gee) - 1)
    slots = np.arange(last - len(gee), last) + 1
    latest = [-1] if len(gee) else []
    axes.plot(slots, gee / scale, color=_MET, marker="o", markersize=5, markevery=latest, clip_on=False)
    axes.set(title="Delivered per Joule" if frame.backlog else "Global energy efficiency", xlabel="slot", ylabel=unit)
    axes.set(xlim=(0, _round_up(max(last, 9))), ylim=(0, _round_up(gee.max(initial=0.0) / scale)))
    axes.xaxis.set_major_locator(_whole_ticks())
    axes.grid(axis="y", color=_OFF)


def _bars(axes: Axes, frame: Frame, heights: Array, marks: Array, bottom: float) -> None:
    """One bar a user, with a line across it at its mark."""
    users = np.arange(len(heights))
    axes.bar(users, heights, width=0.7, bottom=bottom, color=_user_colours(frame), linewidth=0, snap=False)
    axes.hlines(marks, users - 0.45, users + 0.45, color=_INK, linewidth=1.6)
    spare = max(0.6, (4 - len(users)) / 2)
    axes.set(xlabel="user", xlim=(-spare, len(users) - 1 + spare))
    axes.set_xticks(_indices(len(users)))


def _heat_map(axes: Axes, values_db: Array, top_db: float, colours: str, unit: str) -> None:
    image = axes.imshow(
        np.ma.masked_invalid(values_db),
        cmap=matplotlib.colormaps[colours].with_extremes(bad=_OFF),
        vmin=top_db - POWER_RANGE_DB,
        vmax=top_db,
        aspect="auto",
        interpolation="nearest" if max(values_db.shape) <= 300 else "antialiased",
    )
    axes.set(xticks=_indices(values_db.shape[1]), yticks=_indices(values_db.shape[0]))
    axes.figure.colorbar(image, ax=axes, label=unit, fraction=0.08, pad=0.03, extend="min")


def _user_colours(frame: Frame) -> list[str]:
    return np.where(frame.missed, _MISSED, np.where(frame.asleep, _FAINT, _MET)).tolist()


def _key(label: str, marker: str, colour: str) -> Line2D:
    line = marker == "_"
    return Line2D([], [], label=label, color=colour, marker="" if line else marker, linestyle="-" if line else "")


def _legend(axes: Axes, handles: list) -> None:
    axes.legend(handles=handles, loc="lower right", bbox_to_anchor=(1, 1), ncols=len(handles), borderaxespad=0)


def _whole_ticks() -> MaxNLocator:
    return MaxNLocator(nbins=10, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)


def _indices(count: int) -> list[int]:
    return [int(tick) for tick in _whole_ticks().tick_values(0, max(count - 1, 1)) if 0 <= tick < count]


def _round_up(value: float) -> float:
    """The next of 1, 2, 5, 10, … above `value`: coarse, so that axes seldom jump from one frame to the next."""
    if value <= 0:
        return 1.0
    decade = 10.0 ** math.floor(math.log10(value))
    return next(step * decade for step in (2, 5, 10, 20) if step * decade > value * 1.02)
