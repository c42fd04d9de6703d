"""The look that the plots of the leaderboard, the sweeps and the studies share. No display is needed."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ee_gym.atomic import atomic_path

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, PURPLE, GREY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#7F8790"


@contextmanager
def plot_style() -> Iterator[None]:
    """Draw and save figures inside this block."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a row may be named in any script
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(
            {
                "font.size": 9,
                "axes.spines.top": False,
                "axes.spines.right": False,
                "axes.axisbelow": True,
                "axes.titlelocation": "left",
                "axes.titlesize": 10,
                "grid.color": "#E4E6E9",
                "legend.frameon": False,
                "figure.constrained_layout.use": True,
                "text.parse_math": False,  # a $ in a row's name is text
                "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
                "svg.fonttype": "none",
                "svg.hashsalt": "ee-gym",
            }
        )
        yield


def draw_curve(
    axes: Axes, x: Any, y: Any, y_ends: Sequence[Any], x_ends: Sequence[Any] | None = None, **look: Any
) -> None:
    """Draw a curve, with error bars that reach to the low and the high ends of its intervals."""
    y_errors, x_errors = (ends and np.abs(np.subtract(ends, mean)) for ends, mean in ((y_ends, y), (x_ends, x)))
    axes.errorbar(x, y, y_errors, x_errors, fmt="none", ecolor=look["color"], elinewidth=0.6, capsize=2, capthick=0.6)
    axes.plot(x, y, **look)


def save_pdf(figure: Figure, path: Path) -> None:
    """Write a figure atomically, and without a date, so that the same numbers give the same file."""
    with atomic_path(path) as draft:
        figure.savefig(draft, metadata={"CreationDate": None})


def save_png(figure: Figure, path: Path) -> None:
    """Write a figure atomically."""
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=130, metadata={"Software": None})
