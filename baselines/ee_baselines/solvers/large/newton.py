"""A Newton step on the true objective, in the log powers of the links that are on and below their budgets.

Where interference outweighs noise, whole groups of links must rise or fall together, which takes moves of one link
thousands of rounds. Conjugate gradients solve the Newton system without forming it.
"""

import math
from typing import NamedTuple

import numpy as np

from ee_baselines.solvers.large.links import Links, gather, settle, spread
from ee_gym.compiling import by_reference, inner_kernel
from ee_gym.formulas import LN2, Array

_LONGEST_STEP = 2.0  # in ln p
_MOST_PRODUCTS = 200
_RESIDUAL_LEFT = 1e-3  # of its first squared length
_MOST_BACKTRACKS = 12


@by_reference
class Scratch(NamedTuple):
    """Space for one step: an entry for each link."""

    gradient: Array
    mobility: Array  # the preconditioner; zero for a link that is held where it is
    headroom: Array  # the longest step up
    step: Array
    residual: Array
    direction: Array
    product: Array
    harm_change: Array


@inner_kernel
def newton_step(links: Links, scratch: Scratch, value: float) -> tuple[float, float]:
    """Step from a settled point. Return the new objective, and the gain in it that was in sight."""
    power, step, before = links.power, scratch.step, scratch.product
    _differentiate(links, scratch, value)
    _solve_in_box(links, scratch)
    slope, cost = 0.0, links.circuit
    for link in range(len(power)):
        slope += scratch.gradient[link] * step[link]
        cost += links.draw[link] * power[link]
        before[link] = power[link]
    length = 1.0
    for backtracks in range(_MOST_BACKTRACKS + 1):
        for link in range(len(power)):
            if step[link] != 0:
                power[link] = min(before[link] * math.exp(length * step[link]), 1.0)
        reached = settle(links)
        if reached >= value:
            break
        length = 0.4 * length if backtracks < _MOST_BACKTRACKS - 1 else 0.0
    return reached, abs(slope) / cost


@inner_kernel
def _differentiate(links: Links, scratch: Scratch, value: float) -> None:
    for link in range(len(links.power)):
        power, gradient, mobility, headroom = links.power[link], 0.0, 0.0, 0.0
        if 0 < power < 1:
            others, harm = links.others[link], links.harm[link]
            gradient = harm * others - power * (gather(links, link, links.harm) + value * links.draw[link])
            own = links.own_leak[link] * power
            total = own + links.signal[link] * power
            own_curvature = harm * others * (total / (others + total) + own / (others + own))
            mobility = 1 / (own_curvature + abs(gradient) + 1e-200)
            headroom = min(-math.log(power), _LONGEST_STEP)
        scratch.gradient[link], scratch.mobility[link], scratch.headroom[link] = gradient, mobility, headroom
        scratch.step[link], scratch.residual[link], scratch.direction[link] = 0.0, gradient, 0.0


@inner_kernel
def _solve_in_box(links: Links, scratch: Scratch) -> None:
    """Fill `step`. A link that reaches an end of its range is held there, and the search begins again without it."""
    step, residual, direction, mobility = scratch.step, scratch.residual, scratch.direction, scratch.mobility
    enough, last_size = 0.0, np.inf
    for products in range(_MOST_PRODUCTS):
        size = 0.0
        for link in range(len(step)):
            size += mobility[link] * residual[link] ** 2
        if products == 0:
            enough = _RESIDUAL_LEFT * size
        if not size > enough:
            return
        for link in range(len(step)):
            direction[link] = mobility[link] * residual[link] + size / last_size * direction[link]
        curvature = _apply_hessian(links, scratch)
        length, last_size, stopped = size / curvature if curvature > 0 else np.inf, size, -1
        for link in range(len(step)):
            if direction[link] != 0:
                end = scratch.headroom[link] if direction[link] > 0 else -_LONGEST_STEP
                room = (end - step[link]) / direction[link]
                if room < length:
                    length, stopped = room, link
        for link in range(len(step)):
            step[link] += length * direction[link]
            residual[link] -= length * scratch.product[link]
        if stopped >= 0:
            mobility[stopped], last_size = 0.0, np.inf


@inner_kernel
def _apply_hessian(links: Links, scratch: Scratch) -> float:
    """Set `product` to minus the Hessian times `direction`, and return the curvature along it.

    The Hessian's term diag(gradient) is taken as concave whatever its sign. It vanishes at the answer.
    """
    power, direction, product, harm_change = links.power, scratch.direction, scratch.product, scratch.harm_change
    for link in range(len(power)):
        product[link] = power[link] * direction[link]
    spread(links, product, 0.0, harm_change)
    for link in range(len(power)):
        disturbance = links.others[link] + links.own_leak[link] * power[link]
        total = disturbance + links.signal[link] * power[link]
        disturbance_change = harm_change[link] + links.own_leak[link] * product[link]
        total_change = (disturbance_change + links.signal[link] * product[link]) / total
        harm_change[link] = links.harm[link] * (direction[link] - total_change - disturbance_change / disturbance)
        product[link] = links.weight[link] / LN2 * links.signal[link] * total_change / total
    curvature = 0.0
    for link in range(len(power)):
        if scratch.mobility[link] > 0:
            price_change = gather(links, link, harm_change) + links.own_leak[link] * harm_change[link]
            product[link] = power[link] * (product[link] + price_change) + abs(scratch.gradient[link]) * direction[link]
            curvature += product[link] * direction[link]
    return curvature
