"""What each of the paper's figures shows, and the numbers that the paper and Nasir and Guo state."""

from typing import Literal, NamedTuple

MIMO, RELAY = "ee_gym/MassiveMIMO-v0", "ee_gym/Relay-v0"
BUDGETS_DBW = tuple(range(-38, -9, 2))
TABLE_BUDGETS_DBW = BUDGETS_DBW[::2]


class Scheme(NamedTuple):
    """One way to choose the powers. `rate_percent` is the paper's R; targets out of reach are dropped."""

    env: str
    method: Literal["centralized", "equilibrium", "max_power", "feasibility"]
    rate_percent: int = 0
    objective: str = "gee"
    stopping: str = "tight"


class Study(NamedTuple):
    """A figure or table: the mean of `quantity` against the power budget, for some schemes."""

    title: str
    quantity: str
    curves: dict[str, Scheme]
    budgets_dbw: tuple[int, ...] = BUDGETS_DBW


class Claim(NamedTuple):
    """A number in the paper's text, at the largest budget."""

    label: str
    scheme: Scheme
    quantity: str
    paper: str


def _with_and_without_targets(label: str, scheme: Scheme) -> dict[str, Scheme]:
    return {f"{label}, R = {percent}%": scheme._replace(rate_percent=percent) for percent in (20, 0)}


STUDIES = {
    "figure1": Study(
        "Figure 1. Massive MIMO: probability that the targets can be met",
        "feasible",
        {f"R = {percent}%": Scheme(MIMO, "feasibility", percent) for percent in (15, 20, 25, 30)},
    ),
    "figure2": Study(
        "Figure 2. Massive MIMO: global energy efficiency",
        "gee",
        {
            **_with_and_without_targets("Algorithm 1", Scheme(MIMO, "centralized")),
            "Sum-rate maximization": Scheme(MIMO, "centralized", objective="sum_rate"),
            "Maximum power": Scheme(MIMO, "max_power"),
        },
    ),
    "figure3": Study(
        "Figure 3. Massive MIMO: minimum energy efficiency",
        "min_ee",
        {
            **_with_and_without_targets("Algorithm 1", Scheme(MIMO, "centralized", objective="min_ee")),
            "Minimum-rate maximization": Scheme(MIMO, "centralized", objective="min_rate"),
        },
    ),
    "figure4": Study(
        "Figure 4. Massive MIMO: centralized against distributed",
        "gee",
        {
            **_with_and_without_targets("Algorithm 1", Scheme(MIMO, "centralized")),
            **_with_and_without_targets("Algorithm 2", Scheme(MIMO, "equilibrium")),
        },
    ),
    "figure5": Study(
        "Figure 5. Relay-assisted OFDMA: global energy efficiency",
        "gee",
        {
            **_with_and_without_targets("Algorithm 3", Scheme(RELAY, "centralized")),
            **_with_and_without_targets("Algorithm 4", Scheme(RELAY, "equilibrium")),
            "Sum-rate maximization": Scheme(RELAY, "centralized", objective="sum_rate"),
        },
        TABLE_BUDGETS_DBW,
    ),
    "table2": Study(
        "Table II. Massive MIMO: iterations under the paper's stopping heuristic",
        "iterations",
        {
            **_with_and_without_targets("Algorithm 1", Scheme(MIMO, "centralized", stopping="paper")),
            **_with_and_without_targets("Algorithm 2", Scheme(MIMO, "equilibrium", stopping="paper")),
        },
        TABLE_BUDGETS_DBW,
    ),
}

PAPER_CURVES = {
    "table2": {
        "Algorithm 1, R = 20%": (2.63, 3.67, 4.87, 6.68, 6.70, 6.76, 6.76, 6.77),
        "Algorithm 1, R = 0%": (2.63, 3.69, 4.68, 6.30, 6.53, 6.49, 6.50, 6.51),
        "Algorithm 2, R = 20%": (1, 1.01, 1.07, 1.42, 2.54, 3.67, 4.19, 6.71),
        "Algorithm 2, R = 0%": (1, 1.01, 1.07, 1.42, 2.54, 3.66, 4.12, 4.50),
    }
}

CLAIMS = (
    *(
        Claim(f"MIMO feasibility, R = {percent}%", Scheme(MIMO, "feasibility", percent), "feasible", paper)
        for percent, paper in ((15, "near 1"), (20, "near 1"), (25, "near 1"), (30, "not high"))
    ),
    Claim("MIMO minimum rate, R = 0%", Scheme(MIMO, "centralized"), "min_rate", "1.6"),
    Claim("MIMO minimum rate, R = 20%", Scheme(MIMO, "centralized", 20), "min_rate", "2.35"),
    Claim("Relay minimum rate, R = 0%", Scheme(RELAY, "centralized"), "min_rate", "3.8"),
    Claim("Relay minimum rate, R = 20%", Scheme(RELAY, "centralized", 20), "min_rate", "7.16"),
)

NASIR_GUO = "nasir-guo"
NASIR_GUO_SIZES = ((10, 20), (20, 40), (20, 60), (20, 100))  # cells and links
# Our policy: their row that it stands beside, and its bit/s/Hz a link where we have the figure.
NASIR_GUO_RATES: dict[str, tuple[str | None, tuple[float | None, ...]]] = {
    "algorithm1": (None, (None, None, None, None)),
    "wmmse": ("their WMMSE", (2.61, 2.09, 1.68, 1.23)),
    "fp-late": ("their FP, a slot late", (None, 1.87, 1.50, 1.09)),
    "pricing": ("their agent", (None, 1.97, 1.58, 1.14)),
    "max-power": ("their full power", (None, 0.68, 0.35, 0.17)),
}
