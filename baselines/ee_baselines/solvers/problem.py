"""A network and an objective in the unit-free form that the centralized kernels use.

Powers are shares of the budget and gains are multiples of the noise, so no result depends on the units.
Sub-bands come first in every array, because the Newton system is block-diagonal in them.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ee_gym import formulas
from ee_gym.compiling import by_reference, inner_kernel
from ee_gym.errors import InputError
from ee_gym.formulas import Array
from ee_gym.network import Network
from ee_gym.objectives import BUILT_IN_OBJECTIVES, find_objective

rate_of = inner_kernel(formulas.rate)
sinr_for_rate = inner_kernel(formulas.sinr_for_rate)
sinr_of = inner_kernel(formulas.sinr)

ROUNDING = 1e-10  # relative amount by which a constraint may be missed


@by_reference
class Problem(NamedTuple):
    """Maximize Σ weight·rate / Σ (circuit + draw·power), or if `worst` the least of the users' own ratios."""

    signal: Array  # (N, K): α P̄ / σ²
    leak: Array  # (N, K, K): ω P̄ / σ², with φ on the diagonal
    weight: Array  # (K,)
    circuit: Array  # (K,)
    draw: Array  # (K,): consumption at the full budget; zero for the rate objectives
    target: Array  # (K,), bit/s/Hz
    worst: bool


class PaperForm(NamedTuple):
    """How one of the paper's objectives is posed: the `Network` field that weighs the rates, and `Problem.worst`."""

    weights: str | None
    worst: bool


PAPER_FORMS = {
    BUILT_IN_OBJECTIVES["gee"]: PaperForm("rate_weights", worst=False),
    BUILT_IN_OBJECTIVES["min_ee"]: PaperForm("weights", worst=True),
    BUILT_IN_OBJECTIVES["sum_rate"]: PaperForm("rate_weights", worst=False),
    BUILT_IN_OBJECTIVES["min_rate"]: PaperForm(None, worst=True),
}


def paper_form(objective: Any, solver: str = "This solver") -> PaperForm:
    """Return the form of one of the paper's objectives, and refuse any other."""
    if (objective := find_objective(objective)) not in PAPER_FORMS:
        known = ", ".join(each.name for each in PAPER_FORMS)
        advice = "equilibrium solves the game" if objective.is_selfish else "centralized solves any other"
        raise InputError(f"{solver} knows the objectives {known}, and not {objective.name!r}; {advice}.")
    return PAPER_FORMS[objective]


def check_network(net: object) -> None:
    """Refuse anything but a `Network`."""
    if not isinstance(net, Network):
        raise InputError(f"Expected an ee_gym.Network, got {type(net).__name__}.")


def check_one_block(net: Network, what: str) -> None:
    """Refuse a network of several sub-bands."""
    if net.n_blocks != 1:
        raise InputError(f"{what} needs a network with one sub-band, but this one has N = {net.n_blocks}.")


def problems_of(net: Network, objective: Any) -> Problem:
    """Return the problems of a network or a batch, with one flat batch axis before every array."""
    form, n_users, n_blocks = paper_form(objective), net.n_users, net.n_blocks
    budget_w = net.max_power.reshape(-1, 1, n_users)
    alpha, phi, noise = (part.reshape(-1, n_users, n_blocks).swapaxes(1, 2) for part in (net.alpha, net.phi, net.noise))
    omega = net.omega.reshape(-1, n_users, n_users, n_blocks).transpose(0, 3, 1, 2)
    leak = np.divide(omega, noise[..., None], order="C")
    leak.reshape(-1, n_blocks, n_users**2)[..., :: n_users + 1] = phi / noise
    leak *= budget_w[:, None]

    per_user = np.zeros((4, *net.max_power.shape))
    weight, circuit, draw, target = per_user
    weight[...] = getattr(net, form.weights) if form.weights else 1.0
    target[...] = net.min_rate
    if find_objective(objective).counts_energy:
        weight *= net.bandwidth[..., None]
        circuit[...] = net.circuit_power
        draw[...] = formulas.consumed_power(net.max_power, 0.0, net.amplifier_efficiency)
    else:
        circuit[...] = 1.0 if form.worst else 1.0 / n_users
    weight, circuit, draw, target = per_user.reshape(4, -1, n_users)
    signal = np.multiply(alpha / noise, budget_w, order="C")
    return Problem(signal, leak, weight, circuit, draw, target, form.worst)


def pick(problems: Problem, index: int | slice | NDArray[np.bool_]) -> Problem:
    """Return one problem, or some, from a batch."""
    signal, leak, weight, circuit, draw, target = (part[index] for part in problems[:-1])
    return Problem(signal, leak, weight, circuit, draw, target, problems.worst)


def to_shares(net: Network, powers_w: Array) -> Array:
    """Turn powers (..., K, N) in W into shares of the budget, (batch, N, K)."""
    shares = np.broadcast_to(powers_w / net.max_power[..., None], net.alpha.shape)
    return shares.reshape(-1, net.n_users, net.n_blocks).swapaxes(1, 2).copy()


def to_watts(net: Network, shares: Array) -> Array:
    """Turn shares of the budget (batch, N, K) into powers (batch, K, N) in W."""
    return np.multiply(shares.swapaxes(1, 2), net.max_power.reshape(-1, net.n_users, 1), order="C")


@inner_kernel
def problem_at(problems: Problem, i: int) -> Problem:
    """`pick`, for kernels."""
    signal, leak, weight = problems.signal[i], problems.leak[i], problems.weight[i]
    return Problem(signal, leak, weight, problems.circuit[i], problems.draw[i], problems.target[i], problems.worst)


@inner_kernel
def link_sinr(problem: Problem, power: Array, block: int, user: int) -> float:
    """The SINR of one user on one sub-band."""
    others = 1.0
    for other in range(power.shape[1]):
        if other != user:
            others += problem.leak[block, user, other] * power[block, other]
    return sinr_of(problem.signal[block, user], problem.leak[block, user, user], power[block, user], others)


@inner_kernel
def consumption(problem: Problem, power: Array, user: int) -> float:
    """The denominator of one user's ratio."""
    used = 0.0
    for block in range(power.shape[0]):
        used += power[block, user]
    return problem.circuit[user] + problem.draw[user] * used


@inner_kernel
def ratio_of(problem: Problem, power: Array, rates: Array) -> float:
    """The objective for given rates, true or bounded. A user of weight zero is not counted as the worst."""
    least, benefit, cost = np.inf, 0.0, 0.0
    for user in range(len(rates)):
        own_benefit, own_cost = problem.weight[user] * rates[user], consumption(problem, power, user)
        benefit += own_benefit
        cost += own_cost
        if problem.weight[user] > 0:
            least = min(least, own_benefit / own_cost)
    return least if problem.worst else benefit / cost


@inner_kernel
def assess(problem: Problem, power: Array, sinr: Array, rates: Array) -> tuple[float, bool]:
    """Fill `sinr` and `rates`; return the objective and whether every target is met."""
    met = True
    for user in range(len(rates)):
        rates[user] = 0.0
        for block in range(power.shape[0]):
            sinr[block, user] = link_sinr(problem, power, block, user)
            rates[user] += rate_of(sinr[block, user])
        met &= rates[user] >= problem.target[user] * (1 - ROUNDING)
    return ratio_of(problem, power, rates), met


@inner_kernel
def copy_into(destination: Array, source: Array) -> None:
    """Copy a matrix; slice assignment takes Numba seconds to compile."""
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            destination[row, column] = source[row, column]
