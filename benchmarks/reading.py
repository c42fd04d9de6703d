"""Loading a table with one link a line, beside `pandas.read_csv` on the same file."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from timing import best_seconds, peak_bytes

from ee_gym.files import load_network

COLUMNS = ("A million links", "Seconds", "Time ÷ read_csv's", "Time ÷ a tenth's", "Memory ÷ a tenth's")

# The label, the users, the slots of a tenth of the table, how users and gains are spelt, and the step of the time.
_CASES: list[tuple[str, int, int, str, str, float]] = [
    ("10 users in time, gains with 17 digits", 10, 1000, "", "gain", 1),
    ("100 users in time, losses to 0.1 dB", 100, 10, "", "pathloss_db", 1),
    ("100 named users in time, losses to 0.1 dB", 100, 10, "link", "pathloss_db", 1),
    ("3 users, times in fractions of a second", 3, 11_112, "", "pathloss_db", 0.125),
]


def _write(path: Path, n_users: int, n_slots: int, prefix: str, column: str, step: float) -> Path:
    slot, tx, rx = np.indices((n_slots, n_users, n_users)).reshape(3, -1)
    loss_db = np.random.default_rng(0).uniform(100, 130, len(slot)) - 30 * (tx == rx)
    users = np.array([f"{prefix}{user}" for user in range(n_users)])
    values: Any = 10 ** (-loss_db / 10) if column == "gain" else loss_db.round(1)
    pd.DataFrame({"time": slot * step, "tx": users[tx], "rx": users[rx], column: values}).to_csv(path, index=False)
    return path


def measure() -> Iterator[tuple[str, ...]]:
    """Yield rows under `COLUMNS`."""
    for label, n_users, n_slots, prefix, column, step in _CASES:
        with tempfile.TemporaryDirectory() as folder:
            paths = [
                _write(Path(folder, f"{size}.csv"), n_users, n_slots * size, prefix, column, step) for size in (10, 1)
            ]
            whole, tenth = (partial(load_network, path, noise=1e-13, max_power=0.1) for path in paths)
            whole_s, tenth_s, peer_s = best_seconds([whole, tenth, partial(pd.read_csv, paths[0])])
            ratios = (whole_s / peer_s, whole_s / tenth_s, peak_bytes(whole) / peak_bytes(tenth))
        yield label, f"{whole_s:.2f}", *(f"{ratio:.1f}" for ratio in ratios)
