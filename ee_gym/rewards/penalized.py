"""The reward under rate targets: objective / scale − penalty × cost."""

from collections.abc import Callable

import numpy as np

from ee_gym import formulas
from ee_gym.arrays import Indices
from ee_gym.compiling import compiled, lean_kernel
from ee_gym.errors import check_number
from ee_gym.formulas import Array
from ee_gym.network import Network
from ee_gym.objectives import AnyObjective, BuiltInObjective, Performance
from ee_gym.packing import RATE_WEIGHTS, user_field_at
from ee_gym.rewards.base import Reward, spent
from ee_gym.slot import Slot
from ee_gym.transmitters.base import Transmitters

_energy_efficiency = compiled(formulas.energy_efficiency)
_TRIAL_SHARES = np.logspace(0, -8, 17)  # of the budget


class PenalizedObjective(Reward):
    """A user's energy efficiency is its bits over its transmitter's energy."""

    def __init__(
        self, objective: AnyObjective, transmitters: Transmitters, sample: Callable[[], Network], usual: Performance
    ) -> None:
        self._objective, self._transmitters, self._sample, self._usual = objective, transmitters, sample, usual

    def set_penalty(self, value: float) -> None:
        self.penalty = check_number("penalty", value, 0)

    def apply(self, slot: Slot) -> None:
        size = len(slot.rates)
        slot.ee, slot.gee, slot.reward = np.empty(slot.rates.shape), np.empty(size), np.empty(size)
        fill_efficiencies(slot.ee, slot.gee, slot.rates, slot.consumed_w, slot.serving, slot.rows)
        if isinstance(self._objective, BuiltInObjective):
            slot.objective = self._objective.formula(slot).copy()  # it may be the slot's `gee` itself
        else:
            slot.objective = self._objective(*self._transmitters.network_of_tries(slot)).reshape(-1)
        fill_reward(slot.reward, slot.objective, slot.cost, self.scale, self.penalty)

    def usual_level(self) -> float:
        """A built-in objective at the scenario's usual rate, and a user's at the best power common to all users."""
        if isinstance(self._objective, BuiltInObjective):
            return float(self._objective.formula(self._usual))
        sample = self._sample()[:16]
        even_w = np.broadcast_to(sample.max_power[..., None] / sample.n_blocks, sample.alpha.shape)
        return float(abs(self._objective(sample, np.multiply.outer(_TRIAL_SHARES, even_w)).mean(axis=-1).max())) or 1.0

    def own_rewards(self, slot: Slot) -> Array:
        return self._transmitters.by_agent(slot.ee / self.scale - self.penalty * slot.shortfall)


@lean_kernel
def fill_efficiencies(ee: Array, gee: Array, rates: Array, consumed_w: Array, serving: Indices, rows: Array) -> None:
    """Each user's energy efficiency and the global one, which are 0 where nothing is sent."""
    size, n_users = rates.shape
    for at in range(size):
        row, served_by, sum_rate = rows[at % len(rows)], serving[at % len(serving)], 0.0
        weights = row[user_field_at(RATE_WEIGHTS, len(row), n_users) :]
        for k in range(n_users):
            rate = rates[at, k]
            ee[at, k] = _energy_efficiency(rate, consumed_w[at, np.uint64(served_by[k])], row[-1]) if rate else 0.0
            sum_rate += weights[k] * rate
        gee[at] = _energy_efficiency(sum_rate, spent(consumed_w[at]), row[-1]) if sum_rate else 0.0


@lean_kernel
def fill_reward(reward: Array, objective: Array, cost: Array, scale: float, penalty: float) -> None:
    """The team's reward."""
    for at in range(len(cost)):
        reward[at] = objective[at] / scale - penalty * cost[at]
