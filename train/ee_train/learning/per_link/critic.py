"""With traffic: what a try is worth is its cost now, and a learned value of the queues that it leaves.

The critic sees every link and the clock, so a per-user agent has it in training only. It values the state just after
a slot, before new packets and fading: every try meets the same luck, which then cancels between them.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ee_gym import Network, Traffic, formulas
from ee_gym.formulas import Array
from ee_gym.rewards.energy_cost import slot_costs_j
from ee_gym.traffic.observed import QueueView
from ee_train.learning.per_link.features import queue_inputs, rate_at, tensor
from ee_train.learning.per_link.graph import LinkNetwork

_N_INPUTS = 21
_VALUE_SCALE = 10.0  # slots of circuit power


class PreDecisionState(NamedTuple):
    """B networks before a slot is played: with their queues, the users' mean ln SNR and `coupling`, and the clock."""

    network: Network
    queue: QueueView
    mean_log_snr: Tensor
    mean_coupling: Tensor
    slots_left: Tensor  # (B,), after this one


class PostDecisionStates(NamedTuple):
    """What G tries cost each user and leave behind: costs (B, K, G), inputs (B, K, G, F), edges (B, 2, K, K)."""

    costs: Tensor
    inputs: Tensor
    edges: Tensor


class Critic(nn.Module):
    """Each user's discounted cost from the next slot to the episode's end, in slots of circuit power."""

    def __init__(self, traffic: Traffic, slot_s: float, width: int) -> None:
        super().__init__()
        self.traffic, self.slot_s = traffic, slot_s
        self.network = LinkNetwork(_N_INPUTS, 2, width, 1)

    def forward(self, inputs: Tensor, edges: Tensor) -> Tensor:
        return _VALUE_SCALE * self.network(inputs, edges)[..., 0]

    def values(self, before: PreDecisionState, after: PostDecisionStates) -> Tensor:
        """(B, K, G). Episodes end at the task's own horizon, with empty queues, so past it nothing is owed."""
        return self(after.inputs, after.edges) * (before.slots_left > 0)[:, None, None]

    def post_decision_states(self, before: PreDecisionState, tried_w: Array) -> PostDecisionStates:
        """Work out what powers (G, B, K, N) would do."""
        net, queue = before.network, before.queue
        mu, inverse_max_sinr, radiated_w = net.mu(tried_w), net.phi / net.alpha, tried_w.sum(-1)
        sent_bits = formulas.rate(formulas.sinr(mu, mu * inverse_max_sinr, tried_w, 1.0)).sum(-1) * queue.bits_per_rate
        lost_bits = np.maximum(queue.queued_bits[..., 0] - sent_bits, 0.0)
        of_users = radiated_w, queue.silent_slots, lost_bits, net.circuit_power, net.amplifier_efficiency
        cost_w = slot_costs_j(self.traffic, self.slot_s, *of_users) / self.slot_s

        def by_link(values: Any) -> Tensor:
            return tensor(np.moveaxis(values, 0, 2))

        ceiling, n_slots = tensor(inverse_max_sinr.mean(-1)), queue.queued_bits.shape[-1]
        usual_rate = net.n_blocks * rate_at(before.mean_log_snr.exp(), ceiling, 0.3 / net.n_blocks) + 1e-3
        left = tensor(queue.queued_bits).cumsum(-1)[:, :, None] - by_link(sent_bits + lost_bits)[..., None]
        left = left[..., min(1, n_slots - 1) :] / (usual_rate * tensor(queue.bits_per_rate))[..., None, None]
        power = by_link(radiated_w / net.circuit_power)
        sends = (power > 0).float()
        inputs = queue_inputs(
            nn.functional.threshold(left, 1e-5, 0.0), (tensor(queue.silent_slots)[..., None] + 1) * (1 - sends)
        )
        inputs += [sends, (30 * power).log1p(), by_link(mu.mean(-1) * net.circuit_power).log()]
        fixed = [
            tensor((net.alpha / net.noise).mean(-1) * net.circuit_power).log(),
            before.mean_log_snr,
            (ceiling + 1e-5).log(),
        ]
        fixed += [(before.slots_left[:, None] / (span * n_slots)).clamp(0, 1) for span in (1.5, 6)]
        inputs += [each[..., None].expand_as(power) for each in fixed]
        costs = by_link(cost_w / net.circuit_power.mean(-1, keepdims=True))
        return PostDecisionStates(
            costs, torch.stack(inputs, -1), torch.stack([before.mean_coupling, before.mean_coupling.mT], 1)
        )
