"""Packets with deadlines: their arrivals, their queues, and what a slot delivers and loses."""

import math
from typing import NamedTuple

import numpy as np

from ee_gym.arrays import Floats, Indices
from ee_gym.compiling import compiled, lean_kernel
from ee_gym.formulas import Array
from ee_gym.limits import check_entries
from ee_gym.qos.base import BACKLOG, LEFT_OVER, PACE, URGENCY, QoS
from ee_gym.scenario import Scenario
from ee_gym.slot import Places, Slot
from ee_gym.streams import EpisodeStreams, Streams, Words, next_uniform
from ee_gym.traffic.model import Traffic, poisson_distribution


class Served(NamedTuple):
    """What a slot did to each user's traffic, each (B, K). With base stations, energy and cost are (B, stations).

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


class PacketQueues(QoS):
    """Each user sends its oldest bits first. Its shortfall is the packets that it loses.

    Attributes:
        bits: (B, K, D); entry i must be sent within this slot and the next i. The last holds this slot's arrivals.
    """

    has_state = True

    def __init__(self, traffic: Traffic, scenario: Scenario, n_copies: int) -> None:
        super().__init__(scenario.n_users)
        self.traffic, self.slot_s = traffic, float(scenario.slot_s)
        self.deadline_slots = traffic.deadline_slots(self.slot_s, scenario.episode_length)
        shape = (n_copies, scenario.n_users, self.deadline_slots)
        check_entries(f"Queues of copies × users × deadline slots = {shape}", math.prod(shape))
        self._counts, (lowest, highest) = traffic.arrival_counts(self.slot_s), traffic.load_range
        n_loads = 1 if lowest == highest else n_copies
        check_entries("The distributions of the arrivals", n_loads * len(self._counts))
        self._distributions = poisson_distribution(np.full(n_loads, lowest * self.slot_s), self._counts)
        self.most_arriving_bits = self._counts.stop * traffic.packet_bits
        self.unit_bits = traffic.packet_bits * max(1.0, highest * self.slot_s)
        self._last_arrival_slot = scenario.episode_length - self.deadline_slots  # later deadlines would pass the end
        self.bits, self._streams = np.zeros(shape), np.zeros(n_copies, dtype=np.uint64)

    def apply(self, slot: Slot) -> None:
        users = slot.rates.shape
        bits = slot.delivered_bits, slot.lost_bits, slot.delay_bit_s = np.empty(users), np.empty(users), np.empty(users)
        slot.shortfall, slot.cost = np.empty(users), np.empty(users[0])
        fill_service(
            *bits, slot.shortfall, slot.cost, slot.rates, slot.rows, self.bits, self.slot_s, self.traffic.packet_bits
        )

    def add_outputs(self, slot: Slot) -> None:
        arrived_bits = slot.for_each_try(self.bits[:, :, -1].copy())
        served = arrived_bits, slot.delivered_bits, slot.lost_bits, slot.energy_j, slot.cost_j, slot.delay_bit_s
        slot.outputs["traffic"] = Served._make(served)

    def commit(self, slot: Slot, slot_number: Indices) -> None:
        self.move_on(slot.rates, slot.rows, slot_number)

    def move_on(self, rates: Array, rows: Array, slot_number: Indices) -> None:
        """Take out what was sent, let the rest age, and add the next slot's packets."""
        arrivals = self._last_arrival_slot, self._counts.start, self._distributions, self.traffic.packet_bits
        _move_on(self.bits, rates, rows, self.slot_s, self._streams, slot_number, *arrivals)

    def reset(self, copies: Indices, streams: EpisodeStreams) -> None:
        self.bits[copies], self._streams[copies] = 0.0, streams.arrivals
        lowest, highest = self.traffic.load_range
        if lowest < highest:
            means = Streams(streams.load).uniform(lowest, highest) * self.slot_s
            self._distributions[copies] = poisson_distribution(means, self._counts)
        arrivals = self._counts.start, self._distributions, self.traffic.packet_bits
        _first_arrivals(self.bits, self._streams, copies, *arrivals)

    def observe(self, out: Floats, places: Places) -> None:
        _observe(out, self.bits, self.unit_bits, *places["queue"])

    def demand(self, rows: Array) -> Array:
        demand = np.zeros((len(self.bits), 4, self.bits.shape[1]))
        _fill_demand(demand, self.bits, rows, self.slot_s, self.traffic.packet_bits)
        return demand

    def reports(self, last_powers_w: Array) -> Array:
        return _reports(self.bits, last_powers_w, self.unit_bits)


@lean_kernel
def fill_service(
    delivered: Array,
    lost: Array,
    delay_bit_s: Array,
    shortfall: Array,
    cost: Array,
    rates: Array,
    rows: Array,
    bits: Array,
    slot_s: float,
    packet_bits: float,
) -> None:
    """What the rates deliver from the queues `bits`, which stay as they are, and what is lost."""
    (size, n_users), n_slots = rates.shape, bits.shape[2]
    for at in range(size):
        copy, all_lost = at % len(rows), 0.0
        for k in range(n_users):
            room = rates[at, k] * rows[copy, -1] * slot_s
            lost[at, k] = max(bits[copy, k, 0] - room, 0.0)
            total = bit_slots = 0.0
            for left in range(n_slots):
                if room <= 0:
                    break
                if bits[copy, k, left] > 0:
                    sent = min(bits[copy, k, left], room)
                    room, total, bit_slots = room - sent, total + sent, bit_slots + sent * (n_slots - left)
            delivered[at, k], delay_bit_s[at, k], shortfall[at, k] = (
                total,
                bit_slots * slot_s,
                lost[at, k] / packet_bits,
            )
            all_lost += lost[at, k]
        cost[at] = all_lost / (packet_bits * n_users)


@lean_kernel
def _move_on(
    bits: Array,
    rates: Array,
    rows: Array,
    slot_s: float,
    streams: Words,
    slot_number: Indices,
    last_arrival_slot: int,
    fewest: int,
    distributions: Array,
    packet_bits: float,
) -> None:
    n_copies, n_users, n_slots = bits.shape
    for copy in range(n_copies):
        for k in range(n_users):
            room = rates[copy, k] * rows[copy, -1] * slot_s
            room -= min(bits[copy, k, 0], room)
            for left in range(1, n_slots):
                sent = min(bits[copy, k, np.uint64(left)], room)
                bits[copy, k, np.uint64(left - 1)], room = bits[copy, k, np.uint64(left)] - sent, room - sent
            bits[copy, k, -1] = 0.0
        if slot_number[copy] < last_arrival_slot:
            _arrive(bits, streams, copy, fewest, distributions, packet_bits)


@lean_kernel
def _first_arrivals(
    bits: Array, streams: Words, copies: Indices, fewest: int, distributions: Array, packet_bits: float
) -> None:
    for copy in copies:
        _arrive(bits, streams, copy, fewest, distributions, packet_bits)


@lean_kernel
def _arrive(bits: Array, streams: Words, copy: int, fewest: int, distributions: Array, packet_bits: float) -> None:
    distribution = distributions[copy % len(distributions)]
    for k in range(bits.shape[1]):
        chance, streams[copy] = next_uniform(streams[copy])
        low, high = 0, len(distribution) - 1 if chance > distribution[0] else 0
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if chance > distribution[middle] else (low, middle)
        bits[copy, k, -1] = (fewest + low) * packet_bits


@lean_kernel
def _observe(out: Floats, bits: Array, unit_bits: float, first_column: int, user_step: int) -> None:
    (n_copies, n_users, n_slots), per_unit = bits.shape, 1 / unit_bits
    for copy in range(n_copies):
        for k in range(n_users):
            for left in range(n_slots):
                out[copy, np.uint64(first_column + k * user_step + left)] = bits[copy, k, left] * per_unit


@compiled
def _reports(bits: Array, last_powers_w: Array, unit_bits: float) -> Array:
    """The backlog, the bits a slot that meet its deadlines, and whether the user sent, all as of the last slot."""
    reports = np.zeros((bits.shape[0], bits.shape[1], 3))
    for copy in range(len(bits)):
        for k in range(bits.shape[1]):
            backlog = pace = 0.0
            for left in range(bits.shape[2] - 1):  # the last entry is this slot's arrivals
                backlog += bits[copy, k, left] / unit_bits
                pace = max(pace, backlog / (left + 1))
            reports[copy, k, 0], reports[copy, k, 1] = backlog, pace
            reports[copy, k, 2] = last_powers_w[copy, k].sum() > 0
    return reports


@lean_kernel
def _fill_demand(demand: Array, bits: Array, rows: Array, slot_s: float, packet_bits: float) -> None:
    n_copies, n_users, n_slots = bits.shape
    for copy in range(n_copies):
        for k in range(n_users):
            backlog = pace = urgency = left_over = 0.0
            for left in range(n_slots):
                if bits[copy, k, left] > 0:
                    backlog, urgency = backlog + bits[copy, k, left], max(urgency, 1 - left / n_slots)
                    pace, left_over = max(pace, backlog / (left + 1)), backlog if left < n_slots - 1 else left_over
            if backlog > 0:
                demand[copy, URGENCY, k], demand[copy, PACE, k] = urgency, pace / (rows[copy, -1] * slot_s)
                demand[copy, BACKLOG, k], demand[copy, LEFT_OVER, k] = backlog / packet_bits, left_over / packet_bits
