"""A proven floor on the cost of traffic: each user alone on the band, knowing the future."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ee_baselines.solvers.batching import map_chunks
from ee_baselines.solvers.problem import check_network, rate_of, sinr_of
from ee_baselines.solvers.water_filling import power_at_depth
from ee_gym import Network, Traffic, formulas
from ee_gym.arrays import check_finite, real_array
from ee_gym.compiling import compiled, inner_kernel
from ee_gym.errors import InputError, check_integer, check_number
from ee_gym.formulas import LN2, Array

RESOLUTION = 256
MAX_RESOLUTION = 16_384
MAX_SLOTS = 1_000_000
_MOST_STEPS = 32  # times the resolution, across the longest queue: overload coarsens the grid, and stays quick
_LEAST_TANGENTS = 16
_BISECTIONS = 24


def traffic_bound(
    networks: Network | Sequence[Network],
    arrived_bits: ArrayLike,
    traffic: Any,
    slot_s: float,
    *,
    resolution: int = RESOLUTION,
) -> Array:
    """Return, in J, a floor on each user's cost over an episode: no policy can cost less. Shape (K,).

    Any policy's episode is a path of a dynamic programme whose steps each charge no more than the policy paid:

    1. Remove the others' interference, keeping the user's own φ, and reveal all channels and arrivals. The same powers
       then carry at least the same bits.
    2. Let x be the bits sent or lost so far. It lies between those that have expired and those that have arrived. The
       state is x rounded up to a grid of step δ, and whether the user is awake or in which kind of sleep.
    3. Awake, a move of m steps means that more than (m − 1) δ bits went, and only those are charged. The least cost of
       getting rid of b bits, by water-filling or at the loss price, is convex in b, so its tangents lie under it.
    4. Asleep, only the bits that expire beyond the rounded x are charged. A gap takes its cheapest kind of sleep, at
       the episode's least circuit power.

    The longest queue gets at most 32 × `resolution` steps, so overload coarsens the grid.

    Args:
        networks: the T true networks, as a list or a batch (T,). A batch (T, B) of B episodes gives (B, K).
        arrived_bits: (T, K), or (T, B, K). Bits whose deadline lies past the last slot need not be sent.
        traffic: a `Traffic`, or a dict of its settings.
        slot_s: the length of a slot.
        resolution: the grid's steps in a packet, or in what a slot can carry if that is less. More is tighter.
    """
    if isinstance(networks, list | tuple) and all(isinstance(each, Network) for each in networks):
        networks = Network.stack(networks)
    check_network(networks)
    net: Any = networks
    if not net.batch_shape:
        raise InputError("networks needs a leading time axis: give the T networks of an episode.")
    n_slots = check_integer("The number of slots", net.batch_shape[0], 1, MAX_SLOTS)
    traffic, slot_s = Traffic.of(traffic), check_number("slot_s", slot_s, 0, above=True)
    deadline_slots = traffic.deadline_slots(slot_s, n_slots)
    resolution = check_integer("resolution", resolution, 1, MAX_RESOLUTION)
    arrived = check_finite("arrived_bits", real_array("arrived_bits", arrived_bits, net.max_power.shape))
    if (arrived < 0).any():
        raise InputError(f"arrived_bits must not be negative, got {arrived.min():g}.")

    def by_user(values: Array, *own_axes: int) -> Array:
        return np.ascontiguousarray(values.reshape(n_slots, -1, *own_axes).swapaxes(0, 1))

    # Powers are shares of the budget from here on.
    snr, inverse_max_sinr = net.alpha / net.noise * net.max_power[..., None], net.phi / net.alpha
    bits_per_rate = np.broadcast_to(net.bandwidth[..., None] * slot_s, arrived.shape)
    budget_j = formulas.consumed_power(net.max_power, 0.0, net.amplifier_efficiency) * slot_s
    even_rate = formulas.rate(formulas.sinr(snr, snr * inverse_max_sinr, 1 / net.n_blocks, 1.0)).sum(axis=-1)
    links = by_user(snr, net.n_blocks), by_user(inverse_max_sinr, net.n_blocks)
    slots = by_user(bits_per_rate), by_user(budget_j), by_user(net.circuit_power * slot_s)

    total_bits = by_user(arrived).cumsum(axis=1)
    due_bits = np.pad(total_bits, ((0, 0), (deadline_slots, 0)))[:, : n_slots + 1]  # by the start of each slot
    longest_bits = (total_bits - due_bits[:, :-1]).max(axis=1)
    usual_bits = np.minimum(
        by_user(even_rate * bits_per_rate).mean(axis=1), np.minimum(traffic.packet_bits, longest_bits)
    )
    step_bits = np.maximum(np.maximum(usual_bits, longest_bits / _MOST_STEPS) / resolution, 1e-9)
    modes, price_j_per_bit = traffic.sleep_modes(slot_s), traffic.loss_price_j_per_bit

    def solve(users: slice) -> list[float]:
        work = np.empty((7, _MOST_STEPS * resolution + 4))
        choices, tangents = np.empty(work.shape[1], np.int64), np.empty((3, max(_LEAST_TANGENTS, resolution // 2)))
        episode, shared = (
            (*links, *slots, total_bits, due_bits, step_bits),
            (price_j_per_bit, modes, work, choices, tangents),
        )
        arguments = ([*(part[user] for part in episode), *shared] for user in range(users.start, users.stop))
        return list(itertools.starmap(_least_cost, arguments))

    pieces = map_chunks(solve, len(total_bits), max(1, 2_000 // n_slots))
    return np.concatenate(pieces).reshape(arrived.shape[1:])


@compiled
def _least_cost(
    snr: Array,
    inverse_max_sinr: Array,
    bits_per_rate: Array,
    budget_j: Array,
    circuit_j: Array,
    total_bits: Array,
    due_bits: Array,
    step_bits: float,
    price_j_per_bit: float,
    modes: Array,
    work: Array,
    choices: NDArray[np.int64],
    tangents: Array,
) -> float:
    """One user's dynamic programme. Column i stands for `low` + i steps of bits sent or lost, rounded up.

    Rows 0 to 2 of `work` are the least cost so far in each kind of sleep, and row 3 awake.
    """
    cheapest, sending_j, awake = work[4], work[5], work[6]
    least_circuit_j = circuit_j[0]  # for sleep, in the user's favour
    for slot in range(len(circuit_j)):
        least_circuit_j = min(least_circuit_j, circuit_j[slot])
    low, count = 0, 1
    work[0, 0], work[1, 0], work[2, 0], work[3, 0] = math.inf, math.inf, 0.0, math.inf
    for slot in range(len(total_bits)):
        reach = math.ceil(total_bits[slot] / step_bits) - low + 1
        forced = math.ceil(due_bits[slot + 1] / step_bits) - low
        for at in range(count):
            cheapest[at] = min(min(work[0, at], work[1, at]), min(work[2, at], work[3, at]))
        sending_j[0] = sending_j[1] = 0.0
        if reach > 2:
            _fill_tangents(
                tangents, snr[slot], inverse_max_sinr[slot], bits_per_rate[slot], budget_j[slot], price_j_per_bit
            )
            _fill_sending_costs(sending_j, reach, step_bits, tangents)
        _convolve(awake, cheapest, count, sending_j, forced, reach, choices)

        for mode in range(3):
            wake_up_j, asleep_j, at_floor = modes[mode, 0] * least_circuit_j, modes[mode, 1] * least_circuit_j, math.inf
            for at in range(min(count, forced + 1)):
                lost_bits = max(0.0, due_bits[slot + 1] - (low + at) * step_bits)
                at_floor = min(at_floor, min(work[mode, at], work[3, at] + wake_up_j) + price_j_per_bit * lost_bits)
            work[mode, 0] = at_floor + asleep_j
            for at in range(forced + 1, count):
                work[mode, at - forced] = min(work[mode, at], work[3, at] + wake_up_j) + asleep_j
            for at in range(max(forced + 1, count), reach):
                work[mode, at - forced] = math.inf
        for at in range(forced, reach):
            work[3, at - forced] = awake[at] + circuit_j[slot]
        low, count = low + forced, reach - forced
    least_j = math.inf
    for state in range(4):
        for at in range(count):
            least_j = min(least_j, work[state, at])
    return least_j


@inner_kernel
def _water_fill(snr: Array, inverse_max_sinr: Array, level: float) -> tuple[float, float]:
    """The share of the budget that a water level takes, and the rate that it gives."""
    share = rate = 0.0
    for block in range(len(snr)):
        power = power_at_depth(max(0.0, snr[block] * level - 1), snr[block], inverse_max_sinr[block])[0]
        share += power
        rate += rate_of(sinr_of(snr[block], snr[block] * inverse_max_sinr[block], power, 1.0))
    return share, rate


@inner_kernel
def _fill_tangents(
    tangents: Array, snr: Array, inverse_max_sinr: Array, bits_per_rate: float, budget_j: float, price_j_per_bit: float
) -> None:
    """Lines (bits, J, J/bit) under the convex cost of getting rid of bits; past the last, losing them is cheaper."""
    slope_per_level = budget_j * LN2 / bits_per_rate
    lowest = math.inf
    for block in range(len(snr)):
        lowest = min(lowest, 1 / snr[block])
    within, highest = lowest, max(lowest, price_j_per_bit / slope_per_level)
    for _ in range(_BISECTIONS if _water_fill(snr, inverse_max_sinr, highest)[0] > 1 else 0):
        middle = math.sqrt(within * highest)  # `highest` ends just past the budget, in the user's favour
        within, highest = (within, middle) if _water_fill(snr, inverse_max_sinr, middle)[0] > 1 else (middle, highest)
    count = tangents.shape[1]
    level, growth = lowest, (highest / lowest) ** (1 / (count - 1))
    for at in range(count):
        share, rate = _water_fill(snr, inverse_max_sinr, level)
        tangents[0, at], tangents[1, at] = rate * bits_per_rate, share * budget_j
        tangents[2, at] = price_j_per_bit if at == count - 1 else min(level * slope_per_level, price_j_per_bit)
        level *= growth


@inner_kernel
def _fill_sending_costs(sending_j: Array, count: int, step_bits: float, tangents: Array) -> None:
    """Moving m steps takes more than m − 1 steps of bits, and costs at least the highest line there."""
    line = 0
    for steps in range(2, count):
        bits = (steps - 1) * step_bits
        height = tangents[1, line] + tangents[2, line] * (bits - tangents[0, line])
        while line + 1 < tangents.shape[1]:
            above = tangents[1, line + 1] + tangents[2, line + 1] * (bits - tangents[0, line + 1])
            if above < height and bits < tangents[0, line + 1]:
                break
            line, height = line + 1, above
        sending_j[steps] = height


@inner_kernel
def _convolve(
    out: Array, before: Array, count: int, cost: Array, first: int, end: int, choices: NDArray[np.int64]
) -> None:
    """out[j] = min over i ≤ j of before[i] + cost[j − i], for `first` ≤ j < `end`.

    The cost is convex, so the best i never falls as j rises: each j searches between those of two solved neighbours.
    """
    stride = 1
    while 2 * stride <= end - first:
        stride *= 2
    while stride:
        for j in range(first + stride - 1, end, 2 * stride):
            least = choices[j - stride] if j - stride >= first else 0
            most = min(j, choices[j + stride] if j + stride < end else count - 1)
            best, choice = math.inf, least
            for i in range(least, most + 1):
                total = before[np.uint64(i)] + cost[np.uint64(j - i)]
                if total < best:
                    best, choice = total, i
            out[j], choices[j] = best, choice
        stride //= 2
