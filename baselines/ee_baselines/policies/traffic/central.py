"""Heuristics that see every link and every queue."""

from typing import Any

import numpy as np

from ee_baselines.policies.base import Rows
from ee_baselines.policies.central import Centralized
from ee_baselines.policies.memory import Memory, RememberingPolicy
from ee_baselines.solvers.scheduler import Weights, schedule
from ee_baselines.tasks import Task
from ee_gym import formulas
from ee_gym.formulas import Array
from ee_gym.network import FIELD_AXES, Network
from ee_gym.traffic.observed import QueueView

_TINY = 1e-9


class PacedCentralized(Centralized):
    """Algorithm 1 or 3 among the users with data, with the rates that keep pace with the deadlines as targets."""

    def act(self, observations: Rows) -> Rows:
        queue = self.interface.queue_view(observations)
        net = self.interface.network_from(observations).replace(min_rate=queue.pace_bits / queue.bits_per_rate)
        has_data, powers_w = queue.backlog_bits > 0, np.zeros(net.alpha.shape)
        counts = has_data.sum(axis=-1)
        for count in np.unique(counts[counts > 0]):
            rows = np.flatnonzero(counts == count)
            users = np.nonzero(has_data[rows])[1].reshape(len(rows), count)
            powers_w[rows[:, None], users] = self.powers_w(_among(net, rows, users))
        return self.interface.action_for(powers_w)


def _among(net: Network, rows: Any, users: Any) -> Network:
    """The networks `rows` of a batch, each cut down to its line of `users`."""
    picks = [(rows,), (rows[:, None], users), (rows[:, None, None], users[:, :, None], users[:, None])]
    return Network.unchecked(**{name: getattr(net, name)[picks[axes.count("K")]] for name, axes in FIELD_AXES.items()})


class MaxWeight(RememberingPolicy):
    """Each slot maximizes Σ weight × bits − energy, by the coordinate search of `solvers.scheduler`.

    With r what a user would send alone at its circuit power on its mean channel so far, and E its circuits' energy in
    a slot, a bit weighs (E / r) exp(`level` + `urgency` ln(pace / r) + `backlog` ln(backlog / r) + `slack` × the share
    of the deadline that its oldest bit has left + `channel` ln(gain / mean gain) + `rate` ln(r / the users' mean r) +
    `crowd` × the share of users with data), or the loss price if it is due. Sending costs `awake` × E, and `wake_up` ×
    E more after a silent slot. Emptying a queue earns `finish` × E.
    """

    TERMS = ("level", "urgency", "backlog", "slack", "channel", "rate", "crowd")

    def __init__(self, task: Task, awake: float, wake_up: float, finish: float, **weights: float) -> None:
        super().__init__(task)
        self.awake, self.wake_up, self.finish, self.weights = awake, wake_up, finish, weights
        self.slot_s = self.interface.queue_code.slot_s if self.interface.queue_code else 0.0

    def act(self, observations: Rows, memory: Any = None) -> Rows:
        interface: Any = self.interface
        net, queue = interface.network_from(observations), interface.queue_view(observations)
        weights = self.weights_for(net, queue, memory or Memory(None, None))
        return interface.action_for(schedule(net, queue, weights, interface.traffic.loss_price_j_per_bit, self.slot_s))

    def weights_for(self, net: Network, queue: QueueView, memory: Memory) -> Weights:
        """The weights on networks (B,) whose noise is 1."""
        log_gain = np.log(net.alpha).mean(axis=-1)
        mean_log_gain = memory.means(log_gain)
        gain, share_w = np.exp(mean_log_gain)[..., None], net.circuit_power[..., None] / net.n_blocks
        rate = formulas.rate(formulas.sinr(gain, gain * net.phi / net.alpha, share_w, 1.0)).sum(axis=-1) + _TINY
        usual_bits, circuit_j = rate * queue.bits_per_rate, net.circuit_power * self.slot_s
        terms: dict[str, Array | float] = {
            "level": 1.0,
            "urgency": np.log(queue.pace_bits / usual_bits + _TINY),
            "backlog": np.log(queue.backlog_bits / usual_bits + _TINY),
            "slack": (queue.queued_bits > 0).argmax(axis=-1) / queue.queued_bits.shape[-1],
            "channel": log_gain - mean_log_gain,
            "rate": np.log(rate / rate.mean(axis=-1, keepdims=True)),
            "crowd": (queue.backlog_bits > 0).mean(axis=-1, keepdims=True),
        }
        exponent = np.minimum(sum(self.weights[name] * terms[name] for name in self.TERMS), 100.0)
        awake = self.awake + self.wake_up * (queue.silent_slots > 0)
        return Weights(circuit_j / usual_bits * np.exp(exponent), awake * circuit_j, self.finish * circuit_j)
