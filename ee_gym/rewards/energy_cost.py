"""The reward with packets: minus the energy and the price of the bits lost, over a scale."""

import numpy as np

from ee_gym.arrays import Indices
from ee_gym.compiling import lean_kernel
from ee_gym.errors import InputError, check_number
from ee_gym.formulas import Array
from ee_gym.power.sleep import terminal_power_w
from ee_gym.qos.packets import PacketQueues
from ee_gym.rewards.base import Reward, spent
from ee_gym.settings import DEFAULT_PENALTY
from ee_gym.slot import Slot
from ee_gym.traffic.model import Traffic


class EnergyCost(Reward):
    """The objective is minus the team's cost in J, or for selfish agents minus their mean cost."""

    def __init__(self, queues: PacketQueues, awake_w: float, n_agents: int, is_selfish: bool) -> None:
        self._queues, self._awake_w = queues, awake_w
        self._n_summed, self._n_averaged = (1, n_agents) if is_selfish else (n_agents, 1)

    def set_penalty(self, value: float) -> None:
        if check_number("penalty", value, 0) != DEFAULT_PENALTY:
            raise InputError("penalty is for rate targets, and contradicts traffic: set its loss_price_j_per_bit.")
        self.penalty = DEFAULT_PENALTY

    def apply(self, slot: Slot) -> None:
        agents, size = slot.consumed_w.shape, len(slot.rates)
        parts = slot.energy_j, slot.cost_j, slot.ee = np.empty(agents), np.empty(agents), np.empty(slot.rates.shape)
        totals = slot.gee, slot.objective, slot.reward = np.empty(size), np.empty(size), np.empty(size)
        given = slot.consumed_w, slot.delivered_bits, slot.lost_bits, slot.serving, *self.terms()
        fill_energy_cost(*(*parts, *totals, *given))

    def terms(self) -> tuple[float, float, int, float]:
        """The last arguments of `fill_energy_cost`."""
        return self._queues.slot_s, self._queues.traffic.loss_price_j_per_bit, self._n_averaged, self.scale

    def usual_level(self) -> float:
        """The energy of a slot awake."""
        return self._awake_w * self._queues.slot_s * self._n_summed

    def own_rewards(self, slot: Slot) -> Array:
        return slot.cost_j / -self.scale


@lean_kernel
def fill_energy_cost(
    energy_j: Array,
    cost_j: Array,
    ee: Array,
    gee: Array,
    objective: Array,
    reward: Array,
    consumed_w: Array,
    delivered_bits: Array,
    lost_bits: Array,
    serving: Indices,
    slot_s: float,
    price_j_per_bit: float,
    n_averaged: int,
    scale_j: float,
) -> None:
    """The kernel of `EnergyCost`."""
    for at in range(len(consumed_w)):
        served_by, delivered = serving[at % len(serving)], 0.0
        for agent in range(consumed_w.shape[1]):
            cost_j[at, agent] = energy_j[at, agent] = consumed_w[at, agent] * slot_s
        for k in range(lost_bits.shape[1]):
            owner, bits = np.uint64(served_by[k]), delivered_bits[at, k]
            cost_j[at, owner] += price_j_per_bit * lost_bits[at, k]
            ee[at, k] = bits / energy_j[at, owner] if bits else 0.0
            delivered += bits
        gee[at] = delivered / spent(energy_j[at]) if delivered else 0.0
        objective[at] = -cost_j[at].sum() / n_averaged
        reward[at] = objective[at] / scale_j


def slot_costs_j(
    traffic: Traffic, slot_s: float, radiated_w: Array, silent_slots: Array, lost_bits: Array, *hardware: Array
) -> Array:
    """Terminals' costs in one slot. `hardware` is their circuit power and amplifier efficiency. All are broadcast."""
    arguments = np.array(np.broadcast_arrays(radiated_w, silent_slots, *hardware), dtype=np.float64)
    consumed_w = np.empty(arguments.shape[1:])
    _fill_consumed(consumed_w.reshape(-1), traffic.sleep_modes(slot_s), *arguments.reshape(4, -1))
    return consumed_w * slot_s + traffic.loss_price_j_per_bit * lost_bits


@lean_kernel
def _fill_consumed(
    out: Array, modes: Array, radiated_w: Array, silent_slots: Array, circuit_w: Array, efficiency: Array
) -> None:
    for i in range(len(out)):
        out[i] = terminal_power_w(radiated_w[i], silent_slots[i], circuit_w[i], efficiency[i], modes)
