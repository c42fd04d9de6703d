"""Heuristics in which each user decides from its own link and its own queue."""

from abc import abstractmethod
from typing import Any

import numpy as np

from ee_baselines.policies.base import Rows
from ee_baselines.policies.local import BestResponse, fractional_w
from ee_baselines.policies.memory import Memory, RememberingPolicy
from ee_baselines.solvers.game.response import best_responses
from ee_baselines.tasks import Task
from ee_gym import formulas
from ee_gym.formulas import Array
from ee_gym.interface import LocalView
from ee_gym.traffic.observed import QueueView

_SPARE = 1.0001  # on a rate, for rounding: a few bits left over would cost another slot awake
_USUAL_RATE = 8.0  # bit/s/Hz on a block; it only centres a term of `Threshold`
_TINY = 1e-9


class QueueRule(RememberingPolicy):
    """Turns each user's view and queue into its powers. A user without data is silent."""

    def act(self, observations: Rows, memory: Any = None) -> Rows:
        interface = self.interface
        view = interface.local_view(interface.agents_from(observations) if self.central else observations)
        queue = interface.queue_view(observations)
        powers_w = self.powers_w(view, queue, memory or Memory(None, None))
        return interface.agent_action_for(powers_w * (queue.backlog_bits > 0)[..., None], view)

    @abstractmethod
    def powers_w(self, view: LocalView, queue: QueueView, memory: Memory) -> Array:
        """Return the powers (..., N) in W."""


class PacedBestResponse(QueueRule):
    """Algorithm 2 or 4, one round a slot, with the rate that keeps pace with the deadlines as the target."""

    def __init__(self, task: Task, **numbers: float) -> None:
        super().__init__(task)
        self.response = BestResponse(task, **numbers)

    def powers_w(self, view: LocalView, queue: QueueView, memory: Memory) -> Array:
        return self.response.powers_w(view._replace(min_rate=_SPARE * queue.pace_bits / queue.bits_per_rate))


class Lazy(QueueRule):
    """The least power for `pace` times the rate that meets the deadlines, at a μ lowered by `margin_db`.

    It sends no more than it has, and no louder than `cap_db` above its circuit power.
    """

    def __init__(self, task: Task, pace: float, margin_db: float, cap_db: float) -> None:
        super().__init__(task)
        self.pace, self.margin, self.cap = pace, 10 ** (margin_db / 10), 10 ** (cap_db / 10)

    def powers_w(self, view: LocalView, queue: QueueView, memory: Memory) -> Array:
        bits = np.minimum(queue.backlog_bits, self.paced_bits(view, queue))
        return self.least_powers_w(view, queue, bits)

    def paced_bits(self, view: LocalView, queue: QueueView) -> Array:
        """What keeps pace, up to the cap."""
        capped_bits = self.bits_at(view, queue, self.cap * view.circuit_power_w[..., None] / self.interface.n_blocks)
        return np.minimum(self.pace * queue.pace_bits, capped_bits)

    def bits_at(self, view: LocalView, queue: QueueView, powers_w: Array) -> Array:
        """What the user expects some powers to carry."""
        mu, powers_w = (
            view.mu / self.margin,
            np.minimum(powers_w, view.max_power_w[..., None] / self.interface.n_blocks),
        )
        return formulas.rate(formulas.sinr(mu, mu * view.inverse_max_sinr, powers_w, 1.0)).sum(-1) * queue.bits_per_rate

    def least_powers_w(self, view: LocalView, queue: QueueView, bits: Array) -> Array:
        """The inverse, water-filled over the sub-bands."""
        rate, sending, powers_w = _SPARE * bits / queue.bits_per_rate, bits > 0, np.zeros(view.mu.shape)
        links = view.mu[sending] / self.margin, view.inverse_max_sinr[sending], view.max_power_w[sending]
        powers_w[sending] = best_responses(*links, 0.0, rate[sending])[0]
        return powers_w


class Eager(Lazy):
    """Sends whenever it has data, at fractional power × (μ/g)^`interference_weight`, and no less than `Lazy`.

    It lowers that power to spread its backlog evenly over whole slots, or raises it to save a slot of which no more
    than `stretch` would be used.
    """

    def __init__(
        self, task: Task, level_db: float, exponent: float, interference_weight: float, stretch: float, **lazy: float
    ) -> None:
        super().__init__(task, **lazy)
        self.level, self.exponent = 10 ** (level_db / 10), exponent
        self.interference_weight, self.stretch = interference_weight, stretch

    def powers_w(self, view: LocalView, queue: QueueView, memory: Memory) -> Array:
        return self.least_powers_w(view, queue, self.planned_bits(view, queue)[0])

    def planned_bits(self, view: LocalView, queue: QueueView) -> tuple[Array, Array]:
        """What to send if it sends, and what the fractional power would carry."""
        powers_w = (
            fractional_w(view.gain, view, self.level, self.exponent) * (view.mu / view.gain) ** self.interference_weight
        )
        usual_bits, backlog_bits = self.bits_at(view, queue, powers_w) + _TINY, queue.backlog_bits
        even_bits = backlog_bits / np.maximum(1.0, np.ceil(backlog_bits / usual_bits - self.stretch))
        return np.minimum(backlog_bits, np.maximum(even_bits, self.paced_bits(view, queue))), usual_bits


class Threshold(Eager):
    """Sends as `Eager` does when a weighted sum passes `threshold`. Being awake already counts 1.

    With r what its fractional power would carry, the terms are `urgency` ln(pace / r), `backlog` ln(backlog / r),
    `rate` ln(r / 8 bit/s/Hz a sub-band), `channel` and `interference` (each a log, less its mean over the episode so
    far), `slack` (the share of the deadline that its oldest bit has left) and `finish` (1 if it would empty its queue).
    """

    TERMS = ("urgency", "backlog", "rate", "channel", "interference", "slack", "finish")

    def __init__(self, task: Task, threshold: float, **numbers: float) -> None:
        self.threshold, self.weights = threshold, {name: numbers.pop(name) for name in self.TERMS}
        super().__init__(task, **numbers)

    def powers_w(self, view: LocalView, queue: QueueView, memory: Memory) -> Array:
        bits, usual_bits = self.planned_bits(view, queue)
        levels = np.log(np.stack([view.gain, view.gain / view.mu], axis=-1)).mean(axis=-2)
        above_mean = levels - memory.means(levels)
        terms = {
            "urgency": np.log(queue.pace_bits / usual_bits + _TINY),
            "backlog": np.log(queue.backlog_bits / usual_bits + _TINY),
            "rate": np.log(usual_bits / (queue.bits_per_rate * _USUAL_RATE * self.interface.n_blocks)),
            "channel": above_mean[..., 0],
            "interference": above_mean[..., 1],
            "slack": (queue.queued_bits > 0).argmax(axis=-1) / queue.queued_bits.shape[-1],
            "finish": bits >= queue.backlog_bits,
        }
        total = (queue.silent_slots == 0) + sum(self.weights[name] * terms[name] for name in self.TERMS)
        return self.least_powers_w(view, queue, bits * (total > self.threshold))
