"""Without traffic: what one link adds to the team's objective, the others' powers being as played."""

import numpy as np

from ee_baselines.solvers.problem import problems_of, rate_of, sinr_of, to_shares
from ee_gym import Network
from ee_gym.compiling import compiled
from ee_gym.formulas import Array


def contributions(net: Network, objective: str, played_w: Array, tried_w: Array) -> Array:
    """Return (B, K, G): the `gee` or `sum_rate` when link k alone moves to try g, less that when it is silent.

    `played_w` is (B, K, N), and `tried_w` (G, B, K, N).
    """
    problems, out = problems_of(net, objective), np.zeros((*played_w.shape[:2], len(tried_w)))
    tried = np.stack([to_shares(net, each) for each in tried_w])
    _fill(out, *problems[:5], to_shares(net, played_w), tried)
    return out


@compiled
def _fill(
    out: Array, signal: Array, leak: Array, weight: Array, circuit: Array, draw: Array, played: Array, tried: Array
) -> None:
    n_tries, n_copies, n_blocks, n_users = tried.shape
    heard, senders, rates = np.empty(n_users), np.empty(n_users, np.int64), np.empty((n_users, n_tries + 1))
    for copy in range(n_copies):
        for k in range(n_users):
            for attempt in range(n_tries + 1):
                rates[k, attempt] = 0.0
        for n in range(n_blocks):
            gain, cross, power, count = signal[copy, n], leak[copy, n], played[copy, n], 0
            for j in range(n_users):
                senders[count], count = j, count + (power[j] > 0)
            for k in range(n_users):
                heard[k] = 1.0
                for j in senders[:count]:
                    heard[k] += 0.0 if j == k else cross[k, j] * power[j]
            for k in range(n_users):
                for attempt in range(n_tries + 1):  # the last is silence
                    own = tried[attempt, copy, n, k] if attempt < n_tries else 0.0
                    total = weight[copy, k] * rate_of(sinr_of(gain[k], cross[k, k], own, heard[k]))
                    for j in senders[:count]:
                        if j != k:
                            there = max(1.0, heard[j] + cross[j, k] * (own - power[k]))
                            total += weight[copy, j] * rate_of(sinr_of(gain[j], cross[j, j], power[j], there))
                    rates[k, attempt] += total
        consumed = 0.0
        for k in range(n_users):
            consumed += circuit[copy, k] + draw[copy, k] * _total(played[copy], k)
        for k in range(n_users):
            others = consumed - draw[copy, k] * _total(played[copy], k)
            for attempt in range(n_tries):
                with_k = rates[k, attempt] / (others + draw[copy, k] * _total(tried[attempt, copy], k))
                out[copy, k, attempt] = with_k - rates[k, n_tries] / others


@compiled
def _total(shares: Array, user: int) -> float:
    total = 0.0
    for block in range(len(shares)):
        total += shares[block, user]
    return total
