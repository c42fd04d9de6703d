"""The names and units on a sweep's axes."""

from ee_baselines.scoring.figures import si_prefix
from ee_baselines.scoring.metrics import METRICS
from ee_train.sweeps.compute import SweepRow

_KEYWORD_LABELS = {
    "min_rate": "Rate target (bit/s/Hz)",
    "rate_fraction": "Rate target (share of the maximum)",
    "n_users": "Number of users",
    "n_blocks": "Number of sub-bands",
    "n_cells": "Number of cells",
    "n_antennas": "Number of antennas",
    "max_power_dbm": "Maximum transmit power (dBm)",
    "csi_delay": "CSI delay (slots)",
    "csi_error": "CSI error variance",
    "doppler_hz": "Doppler frequency (Hz)",
    "episode_length": "Episode length (slots)",
    "grace_slots": "Virtual-queue limit (slots)",
    "traffic.packets_per_s": "Load per user (packets/s)",
}
# Keywords end in their unit. A longer ending comes before one that it contains.
_UNITS = {"j_per_bit": "J/bit", "m_s": "m/s", "per_s": "1/s", "dbm": "dBm", "db": "dB", "hz": "Hz", "bits": "bit"}
_UNITS |= {"slots": "slots", "s": "s", "m": "m", "w": "W", "j": "J"}


def keyword_label(key: str) -> str:
    """Return a keyword in words, with its unit."""
    if key in _KEYWORD_LABELS:
        return _KEYWORD_LABELS[key]
    name = key.rpartition(".")[2]
    ending = next((ending for ending in _UNITS if name.endswith(f"_{ending}")), None)
    words = name.removesuffix(f"_{ending}").replace("_", " ").capitalize()
    return f"{words} ({_UNITS[ending]})" if ending else words


def metric_axis(name: str, rows: list[SweepRow]) -> tuple[str, float]:
    """Return a metric's label with a unit that suits its values, and the size of that unit."""
    label, unit = METRICS[name][:2]
    if unit is None:
        units = {row.objective_unit for row in rows if row.objective_unit is not None}
        unit = units.pop() if len(units) == 1 else "each in its own unit"
        label = "Cost per slot" if any("lost_share" in row.estimates for row in rows) else label
    largest = max((abs(row.estimates[name][0]) for row in rows if name in row.estimates), default=0.0)
    scale, prefix = (0.01, "") if METRICS[name].unit == "%" else si_prefix(largest, unit)
    return (f"{label} ({prefix}{unit})" if unit else label), (scale if unit else 1.0)
