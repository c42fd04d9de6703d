"""The look that the leaderboard's and the studies' plots share. No display is needed."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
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
                "svg.fonttype": "none",
                "svg.hashsalt": "ee-gym",
            }
        )
        yield


def save_png(figure: Figure, path: Path) -> None:
    """Write a figure atomically."""
    with atomic_path(path) as draft:
        figure.savefig(draft, dpi=130, metadata={"Software": None})
