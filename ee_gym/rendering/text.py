"""A frame as text for a terminal or a log."""

import numpy as np

from ee_gym.formulas import Array
from ee_gym.rendering.frame import POWER_RANGE_DB, Backlog, Frame, Positions, Stations, ee_unit, user_ends, watts_to_dbm

_BARS = "▁▂▃▄▅▆▇█"
_OFF = "·"
_BLOCK_COLUMNS = 24
_HISTORY_COLUMNS = 50
_MAP_ROWS, _MAP_COLUMNS = 11, 33


def describe(frame: Frame) -> str:
    """Return the headline, a map, one line a user, and the GEE of the latest slots."""
    parts = [frame.headline]
    if frame.layout is not None:
        parts.append(_map(frame.layout))
    if frame.stations:
        parts.append(_stations(frame, frame.stations))
    else:
        parts.append(_queues(frame, frame.backlog) if frame.backlog else _users(frame))
    if len(frame.gee_history):
        parts.append(_history(np.asarray(frame.gee_history, dtype=np.float64)[-_HISTORY_COLUMNS:]))
    return "\n".join(parts) + "\n"


def _users(frame: Frame) -> str:
    net, powers_w, missed = frame.network, frame.powers_w, frame.missed
    rates, ee, total_dbm = net.rates(powers_w), net.ee(powers_w), watts_to_dbm(powers_w.sum(axis=-1))
    scale, unit = ee_unit(ee.max())
    # With more blocks than columns, a column shows the strongest of its blocks.
    firsts = np.linspace(0, net.n_blocks, min(net.n_blocks, _BLOCK_COLUMNS), endpoint=False).astype(int)
    strongest_w = np.maximum.reduceat(powers_w, firsts, axis=-1)
    heights = 1 + (watts_to_dbm(strongest_w) - watts_to_dbm(net.max_power)[:, None]) / POWER_RANGE_DB
    owed = "  v.queue" if frame.arrears else ""
    lines = [f"user  power dBm  rate bit/s/Hz  target     {owed}  {'EE ' + unit:>9}  sub-bands"]
    for user in range(net.n_users):
        power = f"{total_dbm[user]:.1f}" if np.isfinite(total_dbm[user]) else "off"
        verdict = "MISS" if missed[user] else ""
        owed = f"{frame.arrears.share[user]:>9.0%}" if frame.arrears else ""
        lines.append(
            f"{user:>4}  {power:>9}  {rates[user]:>13.3f}  {net.min_rate[user]:>6.3f} {verdict:4}{owed}"
            f"  {ee[user] / scale:>9.4g}  {_bars(heights[user])}"
        )
    return "\n".join(lines)


def _queues(frame: Frame, backlog: Backlog) -> str:
    kbit, total_dbm = backlog.queued_bits / 1000, watts_to_dbm(frame.powers_w.sum(axis=-1))
    firsts = np.linspace(0, kbit.shape[1], min(kbit.shape[1], _BLOCK_COLUMNS), endpoint=False).astype(int)
    binned = np.add.reduceat(kbit, firsts, axis=-1)
    heights = np.where(binned > 0, binned / (binned.max() or 1.0), -np.inf)
    lines = ["user  power dBm  queued kbit  lost kbit  queue, nearest deadline first"]
    for user, lost_bits in enumerate(backlog.lost_bits):
        power = "asleep" if frame.asleep[user] else f"{total_dbm[user]:.1f}"
        lines.append(
            f"{user:>4}  {power:>9}  {kbit[user].sum():>11.1f}  {lost_bits / 1000:>9.1f}  {_bars(heights[user])}"
        )
    return "\n".join(lines)


def _stations(frame: Frame, stations: Stations) -> str:
    powers_w = frame.powers_w.sum(axis=-1)
    total_dbm, missed = watts_to_dbm(stations.totals(powers_w)), stations.totals(frame.missed.astype(np.float64))
    lines = ["station  state        power dBm  users missing their QoS  serves"]
    for number, label in enumerate(stations.labels):
        power = f"{total_dbm[number]:.1f}" if np.isfinite(total_dbm[number]) else ""
        served = ", ".join(map(str, np.flatnonzero((stations.serving == number) & (powers_w > 0))))
        lines.append(f"{number:>7}  {label:<11}  {power:>9}  {missed[number]:>23.0f}  {served}".rstrip())
    return "\n".join(lines)


def _history(gee: Array) -> str:
    scale, unit = ee_unit(gee.max())
    return f"GEE, 0 to {gee.max() / scale:.4g} {unit}: {_bars(gee / (gee.max() or 1.0))}"


def _bars(heights: Array) -> str:
    """One character for each height from 0 to 1; −inf is off."""
    levels = np.clip(heights * len(_BARS), 0, len(_BARS) - 1).astype(int)
    return "".join(_BARS[level] if on else _OFF for level, on in zip(levels, np.isfinite(heights), strict=True))


def _map(layout: Positions) -> str:
    (users, receivers, downlink), relays = user_ends(layout), np.reshape(layout.relays_m, (-1, 2))
    points = np.concatenate([receivers, relays, users])
    marks = ["^"] * len(receivers) + ["R"] * len(relays)
    marks += [str(user) if len(users) <= 10 else "o" for user in range(len(users))]
    side_m = float(np.ptp(points, axis=0).max()) or 1.0
    shares = (points - (points.min(axis=0) + points.max(axis=0)) / 2) / side_m + 0.5
    grid = [[" "] * _MAP_COLUMNS for _ in range(_MAP_ROWS)]
    for (x, y), mark in zip(shares, marks, strict=True):
        grid[round((1 - y) * (_MAP_ROWS - 1))][round(x * (_MAP_COLUMNS - 1))] = mark
    edge = f"+{'-' * _MAP_COLUMNS}+"
    key = f" {side_m:.0f} m wide; ^ {'station' if downlink else 'receiver'}" + (", R relay" if len(relays) else "")
    return "\n".join([edge, *(f"|{''.join(row)}|" for row in grid), edge + key])
