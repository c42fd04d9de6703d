"""With traffic: what a try is worth is its cost now, and a learned value of the queues that it leaves.

The critic serves training only, so it may see every link, the true channel and the clock. It values the state just
after a slot, before new packets and fading: every try meets the same luck, which then cancels between them.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ee_gym import Simulator
from ee_gym.rewards import Outcome
from ee_train.learning.per_link.graph import LinkNetwork
from ee_train.learning.per_link.sight import Sight, coupling, queue_inputs, rate_at, tensor

N_INPUTS = 21
_VALUE_SCALE = 10.0  # slots of circuit power
_FADING_STEP = 0.25  # of the mean coupling between links


class Aftermath(NamedTuple):
    """What G tries cost each user and leave behind: costs (B, K, G), inputs (B, K, G, F), edges (B, 2, K, K)."""

    costs: Tensor
    inputs: Tensor
    edges: Tensor


class Critic(nn.Module):
    """Each user's discounted cost from the next slot to the episode's end, in slots of circuit power."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.network = LinkNetwork(N_INPUTS, 2, width, 1)
        self._coupling = torch.zeros(())

    def forward(self, inputs: Tensor, edges: Tensor) -> Tensor:
        return _VALUE_SCALE * self.network(inputs, edges)[..., 0]

    def aftermath(self, simulator: Simulator, sight: Sight, tried: Outcome) -> Aftermath:
        """Describe previewed tries. Call it once a slot: it remembers the coupling between the links."""
        net, queues, slot = simulator.network, simulator.queues, int(simulator.slot[0])
        served: Any = tried.traffic
        assert queues is not None
        self._coupling = torch.lerp(self._coupling, coupling(net), max(_FADING_STEP, 1 / (1 + slot)))
        inverse_max_sinr = tensor((net.phi / net.alpha).mean(-1))
        usual_rate = net.n_blocks * rate_at(sight.mean_log_snr.exp(), inverse_max_sinr, 0.3 / net.n_blocks) + 1e-3
        usual_bits = usual_rate * tensor(net.bandwidth[:, None] * queues.slot_s)

        def by_link(values: Any) -> Tensor:
            return tensor(np.moveaxis(values, 0, 2))

        due_bits = queues.bits.cumsum(-1)
        gone_bits = served.delivered_bits + served.lost_bits
        left = (tensor(due_bits)[:, :, None] - by_link(gone_bits)[..., None]) / usual_bits[..., None, None]
        left = nn.functional.threshold(left[..., min(1, left.shape[-1] - 1) :], 1e-5, 0.0)
        power = by_link(tried.powers.sum(-1) / net.circuit_power)
        sends = (power > 0).float()
        log_mu = by_link(net.mu(tried.powers).mean(-1) * net.circuit_power).log()
        slots_left = simulator.episode_length - 1 - slot
        fixed = [sight.log_snr, sight.mean_log_snr, (inverse_max_sinr + 1e-5).log()]
        fixed += [torch.tensor(min(slots_left / (span * queues.deadline_slots), 1.0)) for span in (1.5, 6)]
        inputs = queue_inputs(left, (tensor(queues.silent_slots)[..., None] + 1) * (1 - sends))
        inputs += [sends, (30 * power).log1p(), log_mu, *(each[..., None].expand_as(power) for each in fixed)]
        costs = by_link(served.cost_j / (net.circuit_power.mean() * queues.slot_s))
        return Aftermath(costs, torch.stack(inputs, -1), torch.stack([self._coupling, self._coupling.mT], 1))
