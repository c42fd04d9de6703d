"""Whether the rate targets can be met: Lemma 1, Remark 5, condition (50), and a search for N > 1."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ee_baselines.solvers.centralized import find_feasible
from ee_baselines.solvers.lemma1 import BUDGET_LIMIT, least_power_batch
from ee_baselines.solvers.problem import check_network, check_one_block, problems_of, to_watts
from ee_gym import formulas
from ee_gym.errors import InputError
from ee_gym.formulas import Array
from ee_gym.network import Network

_SHARE_BISECTIONS = 24


def is_feasible(net: Network, *, restarts: int = 0, seed: int = 0) -> Any:
    """Whether some powers within the budgets meet every target: a bool, or an array of them for a batch.

    Exact for N = 1 (Lemma 1). For N > 1 it runs Algorithm 3's feasibility phase, from `restarts` more random
    starts if asked, and False means that no feasible point was found.
    """
    check_network(net)
    if net.n_blocks == 1:
        return block_targets_feasible(net, net.min_rate[..., None])
    return _plain(find_feasible(net, restarts, seed))


def least_powers(net: Network, block_rates: ArrayLike | None = None) -> Array:
    """The least powers (K, N), in W, that meet the targets: (I − F)⁻¹ s of Lemma 1. Budgets are ignored.

    They are infinite on a sub-band where no powers do. For N > 1, give a target for each user and sub-band in
    `block_rates` (K, N), bit/s/Hz, as in Remark 5.
    """
    check_network(net)
    if block_rates is None:
        check_one_block(net, "least_powers without block_rates")
        block_rates = net.min_rate[..., None]
    problems, n_users = problems_of(net, "sum_rate"), net.n_users
    with np.errstate(over="ignore"):
        sinr = formulas.sinr_for_rate(_check_block_rates(net, block_rates)).swapaxes(-1, -2)
    shares = least_power_batch(
        problems.signal.reshape(-1, n_users),
        problems.leak.reshape(-1, n_users, n_users),
        np.ascontiguousarray(sinr.reshape(-1, n_users)),
    )
    return to_watts(net, shares.reshape(problems.signal.shape)).reshape(net.alpha.shape)


def block_targets_feasible(net: Network, block_rates: ArrayLike) -> Any:
    """Remark 5: the exact test for a target on each sub-band, `block_rates` (K, N) in bit/s/Hz."""
    return _plain((least_powers(net, block_rates).sum(axis=-1) <= net.max_power * BUDGET_LIMIT).all(axis=-1))


def targets_always_reachable(net: Network) -> Any:
    """Condition (50), for N = 1: whether each user can meet its target while all the others use full power."""
    check_network(net)
    check_one_block(net, "Condition (50)")
    return _plain(net.meets_targets(net.max_power[..., None], tolerance=0.0).all(axis=-1))


def feasible_share(net: Network) -> Any:
    """The largest factor, at most 1, by which all targets can be scaled and met. For N > 1, the largest found."""
    low, high = np.asarray(is_feasible(net), dtype=np.float64), np.ones(net.batch_shape)
    for _ in range(0 if low.all() else _SHARE_BISECTIONS):
        middle = (low + high) / 2
        met = is_feasible(net.replace(min_rate=net.min_rate * middle[..., None]))
        low, high = np.where(met, middle, low), np.where(met, high, middle)
    return _plain(low)


def infeasibility_reason(net: Network) -> str | None:
    """Say why one network is infeasible, with users counted from 0; None if it is feasible."""
    check_network(net)
    if net.batch_shape:
        raise InputError(f"infeasibility_reason takes one network, got a batch of shape {net.batch_shape}.")
    if is_feasible(net):
        return None
    ceiling = formulas.rate(net.max_sinr).sum(axis=-1)
    user = int(np.argmax(net.min_rate - ceiling))
    if net.min_rate[user] >= ceiling[user]:
        return (
            f"user {user} asks for {net.min_rate[user]:.4g} bit/s/Hz, but self-interference holds it below "
            f"{ceiling[user]:.4g} at any power"
        )
    if net.n_blocks > 1:
        return "no powers that meet every target were found; with several sub-bands that is no proof that none exist"
    needed_w = least_powers(net)[:, 0]
    if np.isinf(needed_w).any():
        return "the users interfere too much for these targets at any power: the spectral radius of F is 1 or more"
    user = int(np.argmax(needed_w / net.max_power))
    return f"user {user} needs at least {needed_w[user]:.4g} W, above its budget of {net.max_power[user]:.4g} W"


def _check_block_rates(net: Network, block_rates: ArrayLike) -> Array:
    try:
        rates = np.broadcast_to(np.asarray(block_rates, dtype=np.float64), net.alpha.shape)
    except (TypeError, ValueError) as error:
        raise InputError(f"block_rates must be numbers of shape {net.alpha.shape}, users by sub-bands.") from error
    if not ((rates >= 0) & (rates < np.inf)).all():
        raise InputError("block_rates must be finite and non-negative.")
    return rates


def _plain(values: Any) -> Any:
    return values if np.ndim(values) else values.item()
