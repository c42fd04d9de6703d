"""The kinds of task. Each states here what it is scored against, the figures that it adds, and its built-in rows."""

from dataclasses import fields
from typing import Any, NamedTuple

from ee_baselines.scoring.figures import (
    SERVED_RATE,
    GraceFigures,
    LinkFigures,
    SavingFigures,
    StationFigures,
    TrafficFigures,
)
from ee_baselines.tasks import Task

GRACE_REFERENCE = "algorithm1-weighted"
STATION_BASELINE = "earliest-deadline"


class Kind(NamedTuple):
    """A kind of task.

    Attributes:
        title: of its tasks in an overview.
        reference: `slot` for Algorithm 1 or 3 in each slot, `scheduler` for the reward of a central scheduler, `bound`
            for the bound on the cost, or `baseline` for the cost of `STATION_BASELINE`.
        scale: says that to a reader.
        figures: the dataclass of those that it adds, by which its results are told from those of other kinds.
        hidden: the common figures that say nothing here.
        rows: the built-in policies of its board, as far as they can play a task. Others may play by name.
        yardsticks: central policies that may play its per-user tasks all the same, unranked, as papers show them.
    """

    title: str
    reference: str
    scale: str
    figures: Any
    hidden: tuple[str, ...]
    rows: tuple[str, ...]
    yardsticks: tuple[str, ...] = ()


_LOCAL_OPTIMUM = (
    "A score of 1 is that of sequential fractional programming (Algorithm 1 or 3) with perfect CSI. It finds a local "
    "optimum, so a score can exceed 1."
)
PAPERS = tuple(f"algorithm{number}{form}" for number in range(1, 5) for form in ("", "-margin"))
_SUM_RATE = ("wmmse", "wmmse-late", "fp", "fp-late")
_BLIND = ("max-power", "random")

PLAIN = Kind(
    title="With rate targets, {control}",
    reference="slot",
    scale=_LOCAL_OPTIMUM,
    figures=None,
    hidden=(),
    rows=(
        *PAPERS,
        "optimum",
        "equilibrium",
        "wmmse",
        "guarded-response",
        "guarded",
        "fractional",
        "min-power",
        *_BLIND,
    ),
)
PLAIN_WITH_NEIGHBOURS = PLAIN._replace(rows=(*PLAIN.rows, "pricing"), yardsticks=_SUM_RATE)
NEIGHBOURS = Kind(
    title="Without rate targets",
    reference="slot",
    scale=f"{_LOCAL_OPTIMUM} A link counts as served if it gets more than {SERVED_RATE:g} bit/s/Hz.",
    figures=LinkFigures,
    hidden=("outage", "infeasible_share"),
    rows=("algorithm1", "algorithm3", *_SUM_RATE, "pricing", "guarded", *_BLIND, "random-power"),
    yardsticks=_SUM_RATE,
)
GRACE = Kind(
    title="With average-rate constraints",
    reference="scheduler",
    scale=f"A score of 1 is the reward of {GRACE_REFERENCE} with perfect CSI, which is not an upper bound. A score is "
    "negative if the QoS penalties exceed the objective. The 5% rate is the 5th percentile of the users' mean rates, "
    "in bit/s/Hz.",
    figures=GraceFigures,
    hidden=("outage", "infeasible_share"),
    # An average-rate constraint absorbs what a central margin would guard against.
    rows=(
        *(name for name in PAPERS if name not in ("algorithm1-margin", "algorithm3-margin")),
        GRACE_REFERENCE,
        "drift-plus-penalty",
        "pricing",
        "pricing-arrears",
        *_BLIND,
    ),
    yardsticks=(*PAPERS, GRACE_REFERENCE, *_SUM_RATE),
)
TRAFFIC = Kind(
    title="With traffic",
    reference="bound",
    scale="The score is a proven bound on the cost divided by the policy's cost. The bound assumes no interference and "
    "known future channels, so a score of 1 may be out of reach.",
    figures=TrafficFigures,
    hidden=("objective", "outage", "infeasible_share"),  # the score restates the cost, and deadlines replace targets
    rows=(*PAPERS, "max-weight", "threshold", "eager", "lazy", *_BLIND),
)
_STATION_ROWS = (*PAPERS, "max-weight", "threshold", "cell-dtx", STATION_BASELINE, "random")
STATIONS = Kind(
    title="Base stations with traffic",
    reference="baseline",
    scale=f"The score is the share of the cost of {STATION_BASELINE} that a policy saves. The cost is the energy plus "
    "a price on lost bits. That baseline therefore scores 0, and no policy reaches 1.",
    figures=SavingFigures,
    hidden=TRAFFIC.hidden,
    rows=_STATION_ROWS,
    yardsticks=(*PAPERS, "max-weight"),
)
STATIONS_WITH_TARGETS = STATIONS._replace(
    title="Base stations with rate targets",
    reference="scheduler",
    scale=GRACE.scale.replace(GRACE_REFERENCE, "max-weight"),
    figures=StationFigures,
    hidden=GRACE.hidden,
)


def kind_of(task: Task) -> Kind:
    """Return a task's kind."""
    if task.has_stations:
        return STATIONS if task.has_traffic else STATIONS_WITH_TARGETS
    if task.has_traffic:
        return TRAFFIC
    if task.has_grace:
        return GRACE
    if task.has_neighbours:
        return PLAIN_WITH_NEIGHBOURS if task.has_targets else NEIGHBOURS
    return PLAIN


def kind_with(figures: Any) -> Kind:
    """Return the kind whose figures a result, a row or a dict has. Any task without targets has the neighbours'."""
    values = figures if isinstance(figures, dict) else vars(figures)
    for kind in STATIONS, STATIONS_WITH_TARGETS, TRAFFIC, GRACE, NEIGHBOURS:
        if any(values.get(figure.name) is not None for figure in fields(kind.figures)):
            return kind
    return PLAIN
