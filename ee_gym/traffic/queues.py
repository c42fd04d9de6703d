"""The users' queues and sleep in B copies: arrivals, service, energy and cost."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ee_gym import formulas
from ee_gym.compiling import lean_kernel
from ee_gym.formulas import Array
from ee_gym.limits import check_entries
from ee_gym.packing import AMPLIFIER_EFFICIENCY, CIRCUIT_POWER, user_at
from ee_gym.scenario import Scenario, Slots
from ee_gym.streams import Words, next_uniform
from ee_gym.traffic.model import Traffic, silent_slot_cost

_silent_slot_cost, _consumed_power = lean_kernel(silent_slot_cost), lean_kernel(formulas.consumed_power)


class Served(NamedTuple):
    """What a slot did to each user's traffic, each (B, K).

    Attributes:
        arrived_bits: at the start of the slot.
        delivered_bits: in it.
        lost_bits: whose deadline passed at its end.
        energy_j: spent in it, awake or asleep.
        cost_j: `energy_j` + the loss price × `lost_bits`.
        delay_bit_s: the delivered bits, each times the time from its arrival to the end of this slot.
    """

    arrived_bits: Array
    delivered_bits: Array
    lost_bits: Array
    energy_j: Array
    cost_j: Array
    delay_bit_s: Array


class Queues:
    """The state that makes an action matter later.

    Attributes:
        bits: (B, K, D); entry i must be sent within this slot and the next i. The last holds this slot's arrivals.
        silent_slots: (B, K), since each user last sent; infinite in the deep sleep that an episode starts in.
    """

    def __init__(self, traffic: Traffic, scenario: Scenario, n_copies: int) -> None:
        self.traffic, self.slot_s = traffic, float(scenario.slot_s)
        self.deadline_slots = traffic.deadline_slots(self.slot_s, scenario.episode_length)
        shape = (n_copies, scenario.n_users, self.deadline_slots)
        check_entries(f"Queues of copies × users × deadline slots = {shape}", math.prod(shape))
        fewest_packets, distribution = traffic.arrival_table(self.slot_s)
        self.most_arriving_bits = (fewest_packets + len(distribution)) * traffic.packet_bits
        self._arrivals = (
            scenario.episode_length - self.deadline_slots,
            fewest_packets,
            distribution,
            traffic.packet_bits,
        )
        self._sleep_modes = traffic.sleep_modes(self.slot_s)
        self.bits, self.silent_slots = np.zeros(shape), np.full(shape[:2], np.inf)
        self._states = np.zeros(n_copies, dtype=np.uint64)

    @property
    def charges(self) -> tuple[Array, float, float]:
        """The last arguments of `slot_cost`."""
        return self._sleep_modes, self.slot_s, self.traffic.loss_price_j_per_bit

    def reset(self, copies: NDArray[np.intp], states: Words) -> None:
        """Empty the queues of `copies`, and draw their first arrivals from new streams."""
        bits = np.zeros((len(copies), *self.bits.shape[1:]))
        _arrive(bits, states, np.zeros(len(copies), np.int64), *self._arrivals)
        self.bits[copies], self.silent_slots[copies], self._states[copies] = bits, np.inf, states

    def arrive(self, slot: Slots) -> None:
        """Draw the packets of a new slot."""
        _arrive(self.bits, self._states, slot, *self._arrivals)

    def serve(
        self, users: Array, totals: Array, powers: Array, rows: Array, selfish: bool, scale_j: float, keep: bool
    ) -> Served:
        """Send at the rates in `users`, and put the traffic's rewards in place of those of `fill_outcome`.

        Without `keep` the queues stay as they are, and `powers` may hold several tries on each copy.
        """
        bits, silent_slots = self.bits, self.silent_slots
        if not keep:
            tries = len(powers) // len(bits)
            bits, silent_slots = np.tile(bits, (tries, 1, 1)), np.tile(silent_slots, (tries, 1))
        out = np.empty((6, len(bits), bits.shape[1]))
        _serve(
            out,
            users,
            totals,
            bits,
            silent_slots,
            powers,
            rows,
            selfish,
            scale_j,
            *self.charges,
            self.traffic.packet_bits,
        )
        return Served._make((out[0], out[1], out[2], out[3], out[4], out[5]))


@lean_kernel
def _arrive(
    bits: Array, states: Words, slot: Slots, last_slot: int, fewest: int, distribution: Array, packet_bits: float
) -> None:
    """No packet comes after `last_slot`: its deadline would pass the episode's end."""
    for copy in range(len(bits)):
        if slot[copy] <= last_slot:
            for k in range(bits.shape[1]):
                chance, states[copy] = next_uniform(states[copy])
                low, high = 0, len(distribution) - 1 if chance > distribution[0] else 0
                while low < high:
                    middle = (low + high) // 2
                    low, high = (middle + 1, high) if chance > distribution[middle] else (low, middle)
                bits[copy, k, -1] = (fewest + low) * packet_bits


@lean_kernel
def _serve(
    out: Array,
    users: Array,
    totals: Array,
    bits: Array,
    silent_slots: Array,
    powers: Array,
    rows: Array,
    selfish: bool,
    scale_j: float,
    modes: Array,
    slot_s: float,
    price_j_per_bit: float,
    packet_bits: float,
) -> None:
    n_copies, n_users, n_blocks = powers.shape
    for copy in range(n_copies):
        row = copy % len(rows)
        all_delivered = all_lost = all_energy_j = all_cost_j = 0.0
        for k in range(n_users):
            arrived = bits[copy, k, -1]
            delivered, lost, bit_slots = _send(bits, copy, k, users[0, copy, k] * rows[row, -1] * slot_s)
            radiated_w, gap = 0.0, silent_slots[copy, k]
            for n in range(n_blocks):
                radiated_w += powers[copy, k, n]
            hardware = hardware_of(rows, row, n_users, n_blocks, k)
            energy_j, cost_j = slot_cost(radiated_w, gap, lost, *hardware, modes, slot_s, price_j_per_bit)
            silent_slots[copy, k] = 0.0 if radiated_w > 0 else gap + 1
            out[0, copy, k], out[1, copy, k], out[2, copy, k] = arrived, delivered, lost
            out[3, copy, k], out[4, copy, k], out[5, copy, k] = energy_j, cost_j, bit_slots * slot_s
            users[1, copy, k] = delivered / energy_j if delivered else 0.0
            users[2, copy, k], users[3, copy, k] = lost / packet_bits, -cost_j / scale_j
            all_delivered, all_lost = all_delivered + delivered, all_lost + lost
            all_energy_j, all_cost_j = all_energy_j + energy_j, all_cost_j + cost_j
        objective = -all_cost_j / (n_users if selfish else 1)
        totals[0, copy], totals[1, copy] = all_delivered / all_energy_j if all_delivered else 0.0, objective
        totals[2, copy], totals[3, copy] = all_lost / (packet_bits * n_users), objective / scale_j
        for k in range(0 if selfish else n_users):
            users[3, copy, k] = objective / scale_j


@lean_kernel
def slot_cost(
    radiated_w: float,
    silent_slots: float,
    lost_bits: float,
    circuit_w: float,
    efficiency: float,
    modes: Array,
    slot_s: float,
    price_j_per_bit: float,
) -> tuple[float, float]:
    """One user's energy in a slot, awake or asleep, and its cost, both in J."""
    if radiated_w > 0:
        energy_j = _consumed_power(radiated_w, circuit_w, efficiency) * slot_s
    else:
        energy_j = _silent_slot_cost(modes, silent_slots) * circuit_w * slot_s
    return energy_j, energy_j + price_j_per_bit * lost_bits


def slot_costs_j(traffic: Traffic, slot_s: float, *of_users: Array) -> Array:
    """The costs for arrays of `slot_cost`'s first five arguments, which are broadcast."""
    arguments = np.array(np.broadcast_arrays(*of_users), dtype=np.float64)
    costs_j = np.empty(arguments.shape[1:])
    charges = traffic.sleep_modes(slot_s), slot_s, traffic.loss_price_j_per_bit
    _fill_costs(costs_j.reshape(-1), arguments.reshape(5, -1), charges)
    return costs_j


@lean_kernel
def _fill_costs(out: Array, given: Array, charges: tuple) -> None:
    for i in range(len(out)):
        out[i] = slot_cost(given[0, i], given[1, i], given[2, i], given[3, i], given[4, i], *charges)[1]


@lean_kernel
def hardware_of(rows: Array, row: int, n_users: int, n_blocks: int, user: int) -> tuple[float, float]:
    """A user's circuit power in W, and its amplifier's efficiency."""
    circuit_w = rows[row, user_at(CIRCUIT_POWER, n_users, n_blocks, user)]
    return circuit_w, rows[row, user_at(AMPLIFIER_EFFICIENCY, n_users, n_blocks, user)]


@lean_kernel
def _send(bits: Array, copy: Any, user: Any, room: float) -> tuple[float, float, float]:
    """Send up to `room` bits, oldest first, and age the rest. Return the bits sent and lost, and Σ bits × slots."""
    n_slots = bits.shape[2]
    delivered = bit_slots = 0.0
    for left in range(n_slots):
        if room <= 0:
            break
        if bits[copy, user, left] > 0:
            sent = min(bits[copy, user, left], room)
            bits[copy, user, left] -= sent
            room, delivered, bit_slots = room - sent, delivered + sent, bit_slots + sent * (n_slots - left)
    lost = bits[copy, user, 0]
    for left in range(n_slots - 1):
        bits[copy, user, np.uint64(left)] = bits[copy, user, np.uint64(left + 1)]
    bits[copy, user, -1] = 0.0
    return delivered, lost, bit_slots
