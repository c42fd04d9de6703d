"""The two commonest steps, each as one call of the stages' own kernels.

On a single small network, going from stage to stage in Python takes longer than the arithmetic. Nothing is computed
here that the stages do not compute, and the tests hold the two ways equal.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from ee_gym.arrays import Indices
from ee_gym.channel.channel import fill_reached
from ee_gym.compiling import lean_kernel
from ee_gym.formulas import Array
from ee_gym.power.circuit import CircuitPower, fill_circuit_power
from ee_gym.power.sleep import TerminalSleep, fill_terminal_power
from ee_gym.qos.packets import Served, fill_service
from ee_gym.qos.slot_targets import SlotTargets, fill_shortfall
from ee_gym.rewards.credit import Credit
from ee_gym.rewards.energy_cost import fill_energy_cost
from ee_gym.rewards.outcome import Outcome, OutcomeWithOutputs
from ee_gym.rewards.penalized import fill_efficiencies, fill_reward
from ee_gym.transmitters.per_user import fill_powers_and_rates

if TYPE_CHECKING:
    from ee_gym.assembly import Components


def fused_step(parts: "Components") -> "FusedTargets | FusedPackets | None":
    """Return the fused form of links with continuous actions and the team's GEE or cost, if it has one."""
    if parts.interface.objective != "gee" or parts.interface.power_levels or type(parts.credit) is not Credit:
        return None
    if isinstance(parts.power_model, CircuitPower) and isinstance(parts.qos, SlotTargets):
        return FusedTargets(parts)
    return FusedPackets(parts) if isinstance(parts.power_model, TerminalSleep) else None


class FusedTargets:
    """Circuit power and a target in each slot. `play` returns None for a bad action, which the stages then name."""

    def __init__(self, parts: Any) -> None:
        self._parts, self._last_powers, interface = parts, parts.transmitters.last_powers, parts.interface
        self._users, self._serving = self._last_powers.shape[:2], np.arange(interface.n_users)[None]
        self._scratch = np.empty((2, *self._users))
        self._action_scale = interface.full_power_w, interface.power_range_db, interface.off_action

    def play(self, actions: Array, rows: Array, slot: Indices, last_slot: int) -> Outcome | None:
        """Play a slot and commit it."""
        outcome, reward = Outcome._make(self._empty_fields()), self._parts.reward
        given = actions, rows, slot, last_slot, self._scratch, self._serving, *self._action_scale
        if not _play_targets(*outcome, *given, reward.scale, reward.penalty):
            return None
        self._last_powers[...] = outcome.powers
        return outcome

    def _empty_fields(self) -> tuple[Any, ...]:
        users, size, empty = self._users, self._users[0], np.empty
        of_users = empty(self._last_powers.shape), empty(users), empty(users), empty(users), empty(users)
        return *of_users, empty(size), empty(size), empty(size), empty(size), empty(size, np.bool_)


class FusedPackets(FusedTargets):
    """Terminals that sleep, and packets."""

    def play(self, actions: Array, rows: Array, slot: Indices, last_slot: int) -> Outcome | None:
        parts, outcome, served = (
            self._parts,
            OutcomeWithOutputs._make(self._empty_fields()),
            np.empty((6, *self._users)),
        )
        sleep, queues = parts.power_model, parts.qos
        given = actions, rows, slot, last_slot, self._scratch, self._serving, *self._action_scale
        state = sleep.silent_slots, sleep.modes, queues.bits, queues.traffic.packet_bits
        if not _play_packets(*outcome, *given, served, *state, *parts.reward.terms()):
            return None
        outcome.traffic = Served._make((served[0], served[1], served[2], served[3], served[4], served[5]))
        self._last_powers[...] = outcome.powers
        queues.move_on(outcome.rates, rows, slot)
        return outcome


@lean_kernel
def _play_targets(
    powers: Array, rates: Array, ee: Array, shortfall: Array, agent_rewards: Array,
    gee: Array, objective: Array, cost: Array, reward: Array, truncated: Any,
    actions: Array, rows: Array, slot: Indices, last_slot: int, scratch: Array, serving: Indices,
    full_power_w: Array, range_db: float, off: float,
    scale: float, penalty: float,
) -> bool:  # fmt: skip
    radiated_w, consumed_w = scratch[0], scratch[1]
    if not fill_powers_and_rates(powers, rates, radiated_w, actions, rows, full_power_w, range_db, off):
        return False
    fill_circuit_power(consumed_w, radiated_w, rows)
    fill_shortfall(shortfall, cost, rates, rows)
    fill_efficiencies(ee, gee, rates, consumed_w, serving, rows)
    fill_reward(reward, gee, cost, scale, penalty)
    fill_reached(truncated, slot, last_slot)
    for copy in range(len(gee)):
        objective[copy] = gee[copy]
        agent_rewards[copy].fill(reward[copy])
    return True


@lean_kernel
def _play_packets(
    powers: Array, rates: Array, ee: Array, shortfall: Array, agent_rewards: Array,
    gee: Array, objective: Array, cost: Array, reward: Array, truncated: Any,
    actions: Array, rows: Array, slot: Indices, last_slot: int, scratch: Array, serving: Indices,
    full_power_w: Array, range_db: float, off: float,
    served: Array, silent_slots: Array, modes: Array, bits: Array, packet_bits: float,
    slot_s: float, price_j_per_bit: float, n_averaged: int, scale_j: float,
) -> bool:  # fmt: skip
    radiated_w, consumed_w = scratch[0], scratch[1]
    arrived, delivered, lost, energy_j, cost_j, delay = served[0], served[1], served[2], served[3], served[4], served[5]
    if not fill_powers_and_rates(powers, rates, radiated_w, actions, rows, full_power_w, range_db, off):
        return False
    fill_terminal_power(consumed_w, silent_slots, radiated_w, silent_slots, rows, modes)
    fill_service(delivered, lost, delay, shortfall, cost, rates, rows, bits, slot_s, packet_bits)
    terms = slot_s, price_j_per_bit, n_averaged, scale_j
    fill_energy_cost(energy_j, cost_j, ee, gee, objective, reward, consumed_w, delivered, lost, serving, *terms)
    fill_reached(truncated, slot, last_slot)
    for copy in range(len(gee)):
        agent_rewards[copy].fill(reward[copy])
        for k in range(arrived.shape[1]):
            arrived[copy, k] = bits[copy, k, -1]
    return True
