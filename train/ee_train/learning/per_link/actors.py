"""The two per-link actors. Each link draws a few numbers, its choice, and the choices together give the powers."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from ee_baselines.policies.memory import Memory
from ee_baselines.solvers.game.response import best_responses
from ee_baselines.solvers.scheduler import Weights, schedule
from ee_gym import Interface
from ee_gym.formulas import Array
from ee_train.learning.per_link.features import LinkFeatures, rate_at, see, tensor
from ee_train.learning.per_link.graph import LinkNetwork

_DOUBT = 0.02
_BEYOND_REACH = 1e9  # a rate for which a best response spends all that it may


class Actor(nn.Module):
    """A distribution of each link's choice. Choices are (B, K, G, C), for G tries."""

    n_outputs = 3

    def __init__(self, interface: Interface, central: bool, width: int) -> None:
        super().__init__()
        self.interface, self.central = interface, central
        self.observation_space = space = interface.observation_space if central else interface.agent_observation_space
        features = self.see(((space.low + np.minimum(space.high, 1)) / 2)[None], Memory(None, None))
        self.network = LinkNetwork(features.inputs.shape[-1], 4 * central, width, self.n_outputs)

    def see(self, observations: Any, memory: Memory) -> LinkFeatures:
        """Read observations; a row of a per-user task is taken as a network of one link."""
        rows = observations if self.central or observations.ndim == 3 else observations[:, None]
        return see(self.interface, rows, memory, self.central)

    def priors(self, features: LinkFeatures) -> Tensor:
        """(B, K, P): what `forward` corrects."""
        raise NotImplementedError

    def likeliest(self, means: Tensor) -> Tensor:
        """The choice (B, K, C) without noise."""
        return means

    def draw(self, means: Tensor, noise: float, n_tries: int) -> Tensor:
        """Choices in mirrored pairs."""
        shift = noise * torch.randn(*means.shape[:2], n_tries // 2, means.shape[-1])
        return means[:, :, None] + torch.cat([shift, -shift], 2)

    def log_density(self, means: Tensor, choices: Tensor, noise: float) -> Tensor:
        """(B, K, G), up to a constant."""
        return -0.5 * ((choices - means[:, :, None]) / noise).square().sum(-1)

    def entropy(self, means: Tensor) -> Tensor:
        """(B, K): the part of it that learning can change."""
        return torch.zeros(means.shape[:2])

    def taught(self, teacher: Any, observations: Any, features: LinkFeatures, state: Any) -> tuple[Tensor, Any]:
        """What a built-in policy would choose, (B, K, C), and its next state."""
        raise NotImplementedError

    def imitation_loss(self, means: Tensor, taught: Tensor) -> Tensor:
        """(B, K)."""
        return functional.huber_loss(means, taught, reduction="none").sum(-1)

    def powers_w(self, features: LinkFeatures, choices: Tensor) -> Array:
        """(G, B, K, N)."""
        raise NotImplementedError


class GatedActor(Actor):
    """A link chooses whether to send, and the log of its power, which is water-filled over any sub-bands.

    The power starts at fractional power control. With traffic it stays under a learned margin above what would
    empty the queue, and a link without data is silent.
    """

    def priors(self, features: LinkFeatures) -> Tensor:
        fractional = 0.5 - 0.15 * features.log_snr - 0.3 * features.log_interference * (features.queue is not None)
        log_budget = tensor(features.view.max_power_w / features.view.circuit_power_w).log()
        emptying = log_budget + 10 if features.log_emptying_power is None else features.log_emptying_power
        return torch.stack([fractional, emptying, log_budget], -1)

    def forward(self, inputs: Tensor, edges: Tensor | None, priors: Tensor) -> Tensor:
        """The gate's logit and the mean log power, (B, K, 2)."""
        outputs = self.network(inputs, edges)
        wanted, enough = priors[..., 0] + outputs[..., 1], priors[..., 1] + 0.3 + outputs[..., 2] / 2
        log_power = wanted - functional.softplus(wanted - enough, beta=4)
        log_power = log_power - functional.softplus(log_power - priors[..., 2] - 0.2, beta=4)
        return torch.stack([3 * outputs[..., 0], log_power], -1)

    def likeliest(self, means: Tensor) -> Tensor:
        return torch.stack([(means[..., 0] > 0).float(), means[..., 1]], -1)

    def draw(self, means: Tensor, noise: float, n_tries: int) -> Tensor:
        chance = torch.rand(*means.shape[:2], n_tries // 2)
        sends = torch.cat([chance, 1 - chance], 2) < means[..., :1].sigmoid()
        return torch.cat([sends[..., None].float(), super().draw(means[..., 1:], noise, n_tries)], -1)

    def log_density(self, means: Tensor, choices: Tensor, noise: float) -> Tensor:
        sends = choices[..., 0]
        gate = functional.logsigmoid(means[..., :1] * (2 * sends - 1))
        return gate + sends * super().log_density(means[..., 1:], choices[..., 1:], noise)

    def entropy(self, means: Tensor) -> Tensor:
        return functional.binary_cross_entropy_with_logits(means[..., 0], means[..., 0].sigmoid(), reduction="none")

    def taught(self, teacher: Any, observations: Any, features: LinkFeatures, state: Any) -> tuple[Tensor, Any]:
        actions, state = teacher.predict(observations, state)
        powers_w = self.interface.powers_for(actions.reshape(len(actions), -1))
        power = tensor(powers_w.sum(axis=-1) / features.view.circuit_power_w)
        return torch.stack([(power > 0).float(), (power + 1e-12).log()], -1), state

    def imitation_loss(self, means: Tensor, taught: Tensor) -> Tensor:
        """The gate is kept a little in doubt, so that there is something to explore afterwards."""
        chance = _DOUBT + (1 - 2 * _DOUBT) * taught[..., 0]
        gate = functional.binary_cross_entropy_with_logits(means[..., 0], chance, reduction="none")
        return gate + taught[..., 0] * super().imitation_loss(means[..., 1:], taught[..., 1:])

    def powers_w(self, features: LinkFeatures, choices: Tensor) -> Array:
        view, (sends, log_power) = features.view, choices.permute(3, 2, 0, 1).double().numpy()
        lowest_w = view.full_power_w * 10 ** (-self.interface.power_range_db / 10)
        total_w = np.clip(np.exp(log_power) * view.circuit_power_w, lowest_w, view.max_power_w)
        if features.queue is not None:
            sends = sends * (features.queue.backlog_bits > 0)
        if self.interface.n_blocks == 1:
            return (sends * total_w)[..., None]
        mu = np.broadcast_to(view.mu, (*total_w.shape, self.interface.n_blocks))
        return sends[..., None] * best_responses(mu, view.inverse_max_sinr, total_w, 0.0, np.array(_BEYOND_REACH))[0]


class SchedulingActor(Actor):
    """A link chooses its three weights in the search of `max-weight`, as corrections to fixed ones."""

    def priors(self, features: LinkFeatures) -> Tensor:
        queue: Any = features.queue
        n_blocks, inverse_max_sinr = self.interface.n_blocks, tensor(features.view.inverse_max_sinr.mean(-1))
        usual_rate = n_blocks * rate_at(features.mean_log_snr.exp(), inverse_max_sinr, 1 / n_blocks) + 1e-6
        pace, backlog = (
            tensor(bits / queue.bits_per_rate) / usual_rate + 1e-6 for bits in (queue.pace_bits, queue.backlog_bits)
        )
        log_worth = 3.2 + 0.8 * pace.log() - 0.3 * backlog.log() - usual_rate.log()
        return torch.stack([log_worth, 0.5 + 0.8 * tensor(queue.silent_slots > 0), torch.full_like(pace, 0.5)], -1)

    def forward(self, inputs: Tensor, edges: Tensor | None, priors: Tensor) -> Tensor:
        """The log of a bit's worth, the charge for sending and the bonus for finishing, in slots of circuit power."""
        return priors + self.network(inputs, edges)

    def taught(self, teacher: Any, observations: Any, features: LinkFeatures, state: Any) -> tuple[Tensor, Any]:
        memory, queue = Memory(state, None), features.queue
        assert queue is not None
        weights = teacher.weights_for(features.network, queue, memory)
        choice = np.stack([weights.worth_j_per_bit * queue.bits_per_rate, weights.awake_j, weights.finish_j], axis=-1)
        choice /= features.view.circuit_power_w[..., None] * teacher.slot_s
        choice[..., 0] = np.log(choice[..., 0] + 1e-30)
        return tensor(choice), memory.state

    def powers_w(self, features: LinkFeatures, choices: Tensor) -> Array:
        interface, network, queue = self.interface, features.network, features.queue
        assert network is not None and queue is not None and interface.queue_code is not None  # noqa: PT018
        log_worth, awake, finish = choices.permute(3, 2, 0, 1).double().numpy()
        slot_s, price_j_per_bit = interface.queue_code.slot_s, interface.queue_code.traffic.loss_price_j_per_bit
        circuit_j = network.circuit_power * slot_s
        worth_j_per_bit = np.exp(np.minimum(log_worth, math.log(1e30))) * circuit_j / queue.bits_per_rate
        weights = Weights(worth_j_per_bit, awake * circuit_j, np.maximum(finish, 0.0) * circuit_j)
        return schedule(network, queue, weights, price_j_per_bit, slot_s)


ACTORS: dict[str, type[Actor]] = {"gated": GatedActor, "scheduler": SchedulingActor}
