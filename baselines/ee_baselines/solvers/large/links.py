"""The state of a large network, and the two sums over it that every move is made of.

Most links end up off. They hold a power of exactly zero, and are skipped. The inner loops count without a sign,
which spares each index Numba's test for a negative one.
"""

from typing import NamedTuple

import numpy as np

from ee_baselines.solvers.problem import rate_of, sinr_of
from ee_gym.compiling import by_reference, inner_kernel
from ee_gym.formulas import LN2, Array


@by_reference
class Links(NamedTuple):
    """One `Problem` of one sub-band, and a point of it. Each array has an entry for each link."""

    signal: Array
    own_leak: Array  # φ
    leak_from: Array  # (K, K): row j is what j leaks into each other link
    weight: Array
    draw: Array
    circuit: float  # of all links together
    power: Array
    others: Array  # noise and interference, without the link's own
    harm: Array  # the weighted rate that a link loses to one more unit of interference


@inner_kernel
def spread(links: Links, power: Array, floor: float, heard: Array) -> None:
    """Fill `heard` with `floor` plus what `power` leaks into each link from the others."""
    for victim in range(len(heard)):
        heard[victim] = floor
    for link in range(len(heard)):
        sent = power[link]
        if sent != 0:
            for victim in range(np.uint64(len(heard))):
                heard[victim] += links.leak_from[link, victim] * sent


@inner_kernel
def gather(links: Links, link: int, harm: Array) -> float:
    """What one unit of a link's power costs the others, at these rates of harm."""
    total = 0.0
    for victim in range(np.uint64(len(harm))):
        total += links.leak_from[link, victim] * harm[victim]
    return total


@inner_kernel
def update_harm(links: Links) -> None:
    """Make `harm` follow `power` and `others`."""
    for link in range(np.uint64(len(links.power))):
        useful = links.signal[link] * links.power[link]
        disturbance = links.others[link] + links.own_leak[link] * links.power[link]
        links.harm[link] = links.weight[link] * useful / (LN2 * disturbance * (disturbance + useful))


@inner_kernel
def benefit_of(links: Links, link: int, power: float, others: float) -> float:
    """One link's weighted rate."""
    return links.weight[link] * rate_of(sinr_of(links.signal[link], links.own_leak[link], power, others))


@inner_kernel
def settle(links: Links) -> float:
    """Make `others` and `harm` follow `power`, and return the objective."""
    spread(links, links.power, 1.0, links.others)
    update_harm(links)
    benefit, cost = 0.0, links.circuit
    for link in range(len(links.power)):
        if links.power[link] > 0:
            benefit += benefit_of(links, link, links.power[link], links.others[link])
            cost += links.draw[link] * links.power[link]
    return benefit / cost
