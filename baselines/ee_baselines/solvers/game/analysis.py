"""How far a point is from an equilibrium, and whether best responses contract around it."""

import numpy as np
from numpy.typing import ArrayLike

from ee_baselines.solvers.game.response import AT_BUDGET, AT_TARGET, Responses, best_responses
from ee_baselines.solvers.problem import check_network
from ee_baselines.solvers.water_filling import level_per_power
from ee_gym import formulas
from ee_gym.formulas import LN2, Array
from ee_gym.network import Network


def deviation_gain(net: Network, powers: ArrayLike) -> Array:
    """The relative gain in EE that each user gets from its best response while the others keep `powers`, shape (K,).

    The response keeps to the user's budget and target, so it is zero for all at an equilibrium, and also for a
    user that does better by missing its target. It is infinite for a user that is silent.
    """
    mu, responses = _responses(net, powers)
    consumed_w = formulas.consumed_power(responses.powers_w.sum(axis=-1), net.circuit_power, net.amplifier_efficiency)
    best = formulas.energy_efficiency(_rates(net, mu, responses.powers_w), consumed_w, net.bandwidth[..., None])
    with np.errstate(divide="ignore"):
        return np.maximum(best / net.ee(powers) - 1, 0.0)


def contraction_bound(net: Network, powers: ArrayLike) -> Array:
    """‖∂I/∂p₋ₖ‖ ‖∂Bₖ/∂I‖ of (95) and (96) for each user at `powers`, shape (K,), with I the interference it meets.

    It bounds how far the user's best response moves for each watt that the others move. Proposition 7 asks that
    its square be below 1 everywhere; this is the value at one point, not that supremum.
    """
    mu, (response_w, level_w, regime) = _responses(net, powers)
    heard, used = net.alpha / mu, response_w > 0
    depth = np.where(used, mu * level_w[..., None] - 1, 0.0)
    per_level = used / level_per_power(depth, net.phi / net.alpha)  # ∂p/∂w
    direct = (response_w - level_w[..., None] * per_level) / heard  # ∂p/∂I at a fixed level: s of (83)

    # ∂w/∂I, the ξ of Proposition 7, follows from whichever equation fixes the level.
    total = per_level.sum(axis=-1, keepdims=True)
    level_shift = np.select(
        [regime[..., None] == AT_BUDGET, regime[..., None] == AT_TARGET],
        [-direct / total, (response_w / heard - direct) / total],
        response_w / (heard * LN2 * _rates(net, mu, response_w)[..., None]),
    )
    other_blocks = (per_level**2).sum(axis=-1, keepdims=True) - per_level**2
    squares = (direct + per_level * level_shift) ** 2 + other_blocks * level_shift**2
    return np.sqrt(squares.sum(axis=-1) * (net.omega**2).sum(axis=(-2, -1)))


def _responses(net: Network, powers: ArrayLike) -> tuple[Array, Responses]:
    check_network(net)
    mu, circuit_w = net.mu(powers), net.circuit_power * net.amplifier_efficiency
    return mu, best_responses(mu, net.phi / net.alpha, net.max_power, circuit_w, net.min_rate)


def _rates(net: Network, mu: Array, own_powers_w: Array) -> Array:
    return formulas.rate(formulas.sinr(net.alpha, net.phi, own_powers_w, net.alpha / mu)).sum(axis=-1)
