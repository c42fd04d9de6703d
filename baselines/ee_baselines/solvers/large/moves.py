"""The moves that decide which links are on. Each takes the objective at a settled point, and returns the new one.

That value is also Dinkelbach's λ: a move that raises benefit − λ·cost raises the ratio.
"""

import numpy as np

from ee_baselines.solvers.large.links import Links, benefit_of, gather, settle, update_harm
from ee_baselines.solvers.water_filling import power_at_depth
from ee_gym.compiling import inner_kernel
from ee_gym.formulas import LN2

_FAINT_SINR = 1e-2
_LEAST_PRICE = 1e-200  # a link that harms nobody has none
_LEAST_HANDOVER_GAIN = 1e-12  # relative; below it, two equal links would trade places on rounding


@inner_kernel
def climb_bound(links: Links, value: float) -> float:
    """Move all links at once up the bound (37), with the log of each disturbance replaced by its tangent.

    That bound falls apart into slope·ln p − price·p for each link. Links give way gradually under it, which finds
    much better sets of links than `take_turns` does from full power. A faint link that is falling fast is switched
    off, which alone can lose.
    """
    for link in range(len(links.power)):
        power = links.power[link]
        if power > 0:
            harm, own_leak = links.harm[link], links.own_leak[link]
            disturbance = links.others[link] + own_leak * power
            price = gather(links, link, links.harm) + harm * own_leak + value * links.draw[link]
            best = min(harm * disturbance / (price + _LEAST_PRICE), 1.0)
            fading = 2 * best < power and links.signal[link] * best < _FAINT_SINR * disturbance
            links.power[link] = 0.0 if fading else best
    return settle(links)


@inner_kernel
def take_turns(links: Links, value: float) -> float:
    """Let each link in turn water-fill against the price of its power and of the harm that it does.

    The others' rates are convex in its power, so the price never understates their loss. This switches links on
    and off, and a point that it leaves alone is a KKT point.
    """
    for link in range(len(links.power)):
        mu = links.signal[link] / links.others[link]
        price = gather(links, link, links.harm) + value * links.draw[link] + _LEAST_PRICE
        depth, best = min(mu * links.weight[link] / (LN2 * price) - 1, 1e100), 0.0
        if depth > 0:
            best = min(power_at_depth(depth, mu, links.own_leak[link] / links.signal[link])[0], 1.0)
        change = best - links.power[link]
        if change != 0:
            links.power[link] = best
            for victim in range(np.uint64(len(links.power))):
                links.others[victim] = max(links.others[victim] + links.leak_from[link, victim] * change, 1.0)
            update_harm(links)
    return settle(links)


@inner_kernel
def hand_over(links: Links, value: float) -> float:
    """Let a link that is off take the place of the one that it hears loudest, wherever that raises the objective."""
    power = links.power
    for heir in range(len(power)):
        if power[heir] > 0:
            continue
        holder, loudest = heir, 0.0
        for link in range(len(power)):
            if power[link] > 0 and links.leak_from[link, heir] * power[link] > loudest:
                holder, loudest = link, links.leak_from[link, heir] * power[link]
        share = power[holder]
        promised = benefit_of(links, heir, share, max(links.others[heir] - loudest, 1.0))
        if promised > benefit_of(links, holder, share, links.others[holder]):
            power[holder], power[heir] = 0.0, share
            if settle(links) <= value * (1 + _LEAST_HANDOVER_GAIN):
                power[holder], power[heir] = share, 0.0
            value = settle(links)
    return value
