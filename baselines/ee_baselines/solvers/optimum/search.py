"""Start from Algorithm 1's answer, then prove that nothing beats it by more than a tolerance, or find what does."""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from ee_baselines.solvers.batching import map_chunks
from ee_baselines.solvers.centralized import centralized
from ee_baselines.solvers.optimum.boxes import BoxSearch
from ee_baselines.solvers.optimum.corner import CornerSearch
from ee_baselines.solvers.optimum.relaxation import BOX_ROWS
from ee_baselines.solvers.problem import check_network, check_one_block, paper_form, pick, problems_of, to_watts
from ee_baselines.solvers.solution import CONVERGED, INFEASIBLE, NOT_CONVERGED, Solution, assemble
from ee_gym.errors import check_integer, check_number
from ee_gym.formulas import Array
from ee_gym.limits import MAX_ENTRIES
from ee_gym.network import Network


class Certificate(NamedTuple):
    """The outcome for one network."""

    status: int
    powers_w: Array
    upper_bound: float
    boxes: int
    history: list[float]


def global_optimum(
    net: Network,
    objective: Any = "gee",
    rtol: float = 1e-4,
    *,
    max_boxes: int = 2_000_000,
    time_limit_s: float | None = None,
    drop_infeasible_targets: bool = False,
) -> Solution:
    """Maximize an objective on one sub-band, with a proof: no feasible powers do better than `upper_bound`.

    `converged` means `upper_bound ≤ value × (1 + rtol)`. At a limit the best point and the bound so far are
    returned as `not_converged`. `iterations` counts boxes, and `history` lists each better value found.

    For `gee` and `sum_rate` it branches over boxes of log SINRs, and the work grows exponentially with K. A rate's
    chord has the form of (37), so Algorithm 1's subproblem bounds a box, from the dual side: an inexact solve only
    loosens it. For the minimum objectives, Lemma 1 either reaches a level or leaves the budgets, which proves that
    nothing does.

    Args:
        net: one network or a batch, with N = 1.
        objective: `gee`, `min_ee`, `sum_rate` or `min_rate`.
        rtol: the relative gap to close.
        max_boxes: the most boxes to examine for each network.
        time_limit_s: about the most seconds to search each network for.
        drop_infeasible_targets: solve an infeasible network without its targets.
    """
    check_network(net)
    check_one_block(net, "global_optimum")
    rtol = check_number("rtol", rtol, 1e-9, 1.0)
    max_boxes = min(check_integer("max_boxes", max_boxes, 1), MAX_ENTRIES // (BOX_ROWS * net.n_users))
    seconds = math.inf if time_limit_s is None else check_number("time_limit_s", time_limit_s, 0.0)
    paper_form(objective, "global_optimum")
    local = centralized(net, objective, drop_infeasible_targets=drop_infeasible_targets)
    dropped = np.asarray(local.targets_dropped)
    posed = net.replace(min_rate=np.where(dropped[..., None], 0.0, net.min_rate)) if dropped.any() else net
    places = list(np.ndindex(net.batch_shape))

    def certify(rows: slice) -> list[Certificate]:
        return [
            _certify(posed[at] if at else posed, objective, local.powers[at], rtol, max_boxes, seconds)
            if not np.isnan(np.asarray(local.value)[at])
            else Certificate(INFEASIBLE, local.powers[at], math.nan, 0, [math.nan])
            for at in places[rows]
        ]

    found = [each for chunk in map_chunks(certify, len(places), 1) for each in chunk]
    status = np.array([each.status for each in found], dtype=np.int64)
    powers_w = np.array([each.powers_w for each in found]).reshape(-1, net.n_users, 1)
    width = max((len(each.history) for each in found), default=1)
    history = np.array([np.take(each.history, range(width), mode="clip") for each in found]).reshape(-1, width)
    met = net.meets_targets(powers_w.reshape(net.alpha.shape)).all(axis=-1).reshape(-1)
    return assemble(
        net.batch_shape,
        status,
        powers=powers_w,
        value=history[:, -1],
        iterations=np.array([each.boxes for each in found], dtype=np.int64),
        history=history,
        targets_met=met & (status != INFEASIBLE),
        targets_dropped=dropped.reshape(-1),
        upper_bound=np.array([each.upper_bound for each in found]),
    )


def _certify(net: Network, objective: Any, powers_w: Array, rtol: float, max_boxes: int, seconds: float) -> Certificate:
    problem = pick(problems_of(net, objective), 0)
    search = CornerSearch(problem) if problem.worst else BoxSearch(problem)
    shares, history, boxes = np.empty_like(problem.signal), [float(net.objective(objective, powers_w))], 0
    boxes_per_call = max(1, min(4096, 2_000_000 // net.n_users**3))  # the clock and Ctrl-C are seen between calls
    if seconds < math.inf:
        search.advance(history[-1], 0, history[-1], shares)  # compiling must not use up the time
    deadline = time.monotonic() + seconds
    while True:
        level = history[-1] * (1 + 0.999 * rtol)  # a little inside, so that the gap holds after rounding
        bound = search.bound()
        if bound <= level:
            return Certificate(CONVERGED, powers_w, level, boxes, history)
        if boxes >= max_boxes or time.monotonic() >= deadline:
            return Certificate(NOT_CONVERGED, powers_w, bound, boxes, history)
        count, value = search.advance(level, min(boxes_per_call, max_boxes - boxes), history[-1], shares)
        boxes += count
        if value > history[-1]:
            powers_w = to_watts(net, shares[None])[0]
            polished = centralized(net, objective, start=powers_w)
            if polished.value > value:
                powers_w, value = polished.powers, polished.value
            history.append(value)
