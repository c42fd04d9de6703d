"""Policies in which each user decides from its own link alone."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_baselines.policies.base import BuiltInPolicy, Rows
from ee_baselines.solvers.game.response import best_responses
from ee_baselines.tasks import Task
from ee_gym.formulas import Array
from ee_gym.interface import LocalView

PIVOT_SNR = 100.0
_RANDOM_STREAM = 1  # keeps the random policy's draws apart from the environment's under the same seed


class LocalPolicy(BuiltInPolicy):
    """Turns each user's view into its powers. On a central task it first cuts the observation into those views."""

    def act(self, observations: Rows) -> Rows:
        view = self.interface.local_view(self.agent_rows(observations))
        return self.interface.agent_action_for(self.powers_w(view), view)

    @abstractmethod
    def powers_w(self, view: LocalView) -> Array:
        """Return the powers (..., N) in W."""


class BestResponse(LocalPolicy):
    """One round of Algorithm 2 or 4 a slot: go `step` of the way to the best response to the reported μ."""

    def __init__(self, task: Task, margin: float = 0.0, step: float = 1.0) -> None:
        super().__init__(task)
        self.margin, self.step = margin, step

    def circuit_w(self, view: LocalView) -> Array | float:
        """The circuit power that the user weighs against its radiated power."""
        return view.circuit_power_w * view.amplifier_efficiency

    def powers_w(self, view: LocalView) -> Array:
        target = view.min_rate * (1 + self.margin)
        response_w = best_responses(view.mu, view.inverse_max_sinr, view.max_power_w, self.circuit_w(view), target)[0]
        # A user that was silent has nothing to move from, and a short first step would only miss its target.
        step = np.where(view.last_power_w.any(axis=-1, keepdims=True), self.step, 1.0)
        return (1 - step) * view.last_power_w + step * response_w


class MinPower(BestResponse):
    """Foschini–Miljanic: the least power that meets the raised target at the reported μ, water-filled if N > 1."""

    def circuit_w(self, view: LocalView) -> float:
        return 0.0


def within_budget_w(powers_w: Array, view: LocalView) -> Array:
    """Scale powers (..., N) down to the budget."""
    return powers_w / np.maximum(1.0, powers_w.sum(axis=-1) / view.max_power_w)[..., None]


def fractional_w(gain: Array, view: LocalView, level: float, exponent: float) -> Array:
    """Return P_c · level · (gain · P_c / 100)^(−exponent), for gains (..., N)."""
    circuit_w = view.circuit_power_w[..., None]
    return circuit_w * level * (gain * circuit_w / PIVOT_SNR) ** -exponent


class Fractional(LocalPolicy):
    """Open-loop fractional power control: p = P_c · 10^(level_db/10) · (g P_c / 100)^(−exponent), with g = α/σ².

    This is 3GPP's P0 + exponent × path loss, written around the circuit power P_c so that it is free of units.
    The user transmits on the best `block_share` of its sub-bands, ranked by g^(1−w) μ^w with w the
    `interference_weight`, and scales down to its budget.
    """

    def __init__(
        self, task: Task, level_db: float, exponent: float, block_share: float = 1.0, interference_weight: float = 0.0
    ) -> None:
        super().__init__(task)
        self.level, self.exponent, self.interference_weight = 10 ** (level_db / 10), exponent, interference_weight
        self.blocks_used = max(1, round(block_share * task.n_blocks))

    def powers_w(self, view: LocalView) -> Array:
        powers_w = fractional_w(view.gain, view, self.level, self.exponent)
        merit = view.gain * (view.mu / view.gain) ** self.interference_weight
        np.put_along_axis(powers_w, np.argsort(-merit, axis=-1, kind="stable")[..., self.blocks_used :], 0.0, axis=-1)
        return within_budget_w(powers_w, view)


class MaxPower(LocalPolicy):
    """The whole budget, spread evenly over the sub-bands."""

    def powers_w(self, view: LocalView) -> Array:
        return np.broadcast_to(view.max_power_w[..., None] / self.interface.n_blocks, view.gain.shape)


class Random(BuiltInPolicy):
    """Actions uniform in [−1, 1] or over the power levels, from one stream for each episode."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.reseed([0])

    def reseed(self, seeds: Sequence[int]) -> None:
        """Start one stream for each episode of the batch."""
        self.generators = [np.random.default_rng([_RANDOM_STREAM, seed]) for seed in seeds]

    def warm_up(self, observation: object) -> None:
        """Draw nothing: it would shift the first episode's stream."""

    def draws(self, n_rows: int) -> Array:
        """Return a number, uniform in [0, 1), for each entry of so many actions."""
        width = math.prod(self.interface.spaces(self.central)[1].shape)
        parts = zip(self.generators, np.array_split(np.arange(n_rows), len(self.generators)), strict=True)
        return np.concatenate([stream.random((len(rows), width)) for stream, rows in parts])

    def act(self, observations: Rows) -> NDArray[Any]:
        draws, levels = self.draws(len(observations)), self.interface.power_levels and self.interface.n_choices
        return (draws * levels).astype(np.int64) if levels else (2 * draws - 1).astype(np.float32)


class RandomPower(Random, LocalPolicy):
    """Each sub-band's power uniform in watts, up to an even share of the budget."""

    act = LocalPolicy.act

    def powers_w(self, view: LocalView) -> Array:
        draws = self.draws(len(view.gain)).reshape(view.gain.shape)
        return draws * view.max_power_w[..., None] / self.interface.n_blocks
