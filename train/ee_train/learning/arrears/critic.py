"""What the virtual queues will cost, which only training needs.

One more slot in a user's virtual queue costs the penalty if the queue overflows before it empties or the episode ends,
and nothing otherwise. At a good policy, what else it changes cancels to first order. So the slope of the value is a
probability, and far easier to learn than the value itself, in which the luck of the fading drowns it.
"""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from ee_baselines.policies.memory import Memory
from ee_gym import Network, Simulator
from ee_train.learning.per_link.features import tensor

N_BINS = 20  # of a queue's range, each with a slope of its own
_N_INPUTS, _WIDTH = 11, 32
_BIN_TOPS = torch.arange(1, N_BINS + 1) / N_BINS
_SLOTS_A_STEP = 10
_COUPLINGS = torch.tensor([1.0, 10.0, 300.0]).view(-1, 1, 1, 1)  # a neighbour counts half at 1/this of the own gain


class QueueTransition(NamedTuple):
    """Each user (B, K) after a slot: the critic's inputs, its bin and that bin's chance, and what the slot did."""

    inputs: Tensor
    bin: Tensor
    chance: Tensor
    can_pass: Tensor
    passed: Tensor
    paid_up: Tensor
    ended: Tensor


class Critic(nn.Module):
    """The logits (…, `N_BINS`) of that chance, which rise with the queue."""

    def __init__(self) -> None:
        super().__init__()
        layers = nn.Linear(_N_INPUTS, _WIDTH), nn.ReLU(), nn.Linear(_WIDTH, _WIDTH), nn.ReLU()
        self.layers = nn.Sequential(*layers, nn.Linear(_WIDTH, N_BINS))

    def forward(self, inputs: Tensor) -> Tensor:
        outputs = self.layers(inputs)
        below_the_top = functional.softplus(outputs[..., :-1] - 1).flip(-1).cumsum(-1).flip(-1)
        return outputs[..., -1:] + 1 - functional.pad(below_the_top, (0, 1))

    def loss(self, transitions: list[QueueTransition], gamma: float, trace: float) -> Tensor:
        """Against the λ-returns of all transitions but the last."""
        returns, later = [], transitions[-1].chance
        for now, following in zip(transitions[-2::-1], transitions[:0:-1], strict=True):
            later = gamma * (trace * later + (1 - trace) * following.chance) * ~following.paid_up
            later = torch.where(now.ended, now.chance, torch.where(following.passed, 1.0, later))
            returns.append(later)
        past = QueueTransition(*map(torch.stack, zip(*transitions[-2::-1], strict=True)))
        logits = self(past.inputs).gather(-1, past.bin[..., None])[..., 0]
        return functional.binary_cross_entropy_with_logits(logits, torch.stack(returns), past.can_pass.float())


class QueueValuation:
    """Values a simulator's virtual queues slot by slot. With γ = 0, a fixed cubic potential replaces the critic."""

    def __init__(self, critic: Critic, simulator: Simulator, gamma: float, trace: float) -> None:
        self._critic, self._simulator, self._gamma, self._trace = critic, simulator, gamma, trace
        self.mean_gains, self._transitions = Memory(None, None), list[QueueTransition]()

    @torch.no_grad()
    def slopes(self) -> Tensor:
        """(B, K, bins): what filling each bin in the next slot will take off the team's later rewards."""
        simulator, n_users = self._simulator, self._simulator.interface.n_users
        slots_left = tensor(simulator.episode_length - 1 - simulator.slot)
        graces_left = slots_left / simulator.grace_slots
        can_pass = (_BIN_TOPS + graces_left[:, None, None] > 1 + 1e-6).expand(simulator.n_copies, n_users, N_BINS)
        if self._gamma:
            mean_gains = tensor(self.mean_gains.means(gains_of(simulator.network).numpy()))
            inputs = critic_inputs(mean_gains, graces_left, slots_left / simulator.episode_length)
            chances = self._critic(inputs).sigmoid() * can_pass
            self._outlook = inputs, chances, can_pass
        else:
            chances = (_BIN_TOPS - 0.5 / N_BINS) ** 2 * can_pass
        return chances * (simulator.penalty * simulator.grace_slots / (N_BINS * n_users))

    def record(self, ended: NDArray[np.bool_]) -> None:
        """Note what became of the queues in the slot that `slopes` was last asked about."""
        if self._gamma:
            (inputs, *by_bin), queues = self._outlook, torch.from_numpy(self._simulator.arrears)
            place = (queues * N_BINS + 1e-9).long().clamp(max=N_BINS - 1)
            chance, can_pass = (each.gather(-1, place[..., None])[..., 0] for each in by_bin)
            over = torch.from_numpy(ended)[:, None].expand_as(place)
            self._transitions.append(
                QueueTransition(inputs, place, chance, can_pass, queues > 1 - 1e-4, queues == 0, over)
            )

    def take_loss(self) -> Tensor | None:
        """The critic's loss, once enough slots have been recorded since the last one."""
        if len(self._transitions) <= _SLOTS_A_STEP:
            return None
        recorded, self._transitions = self._transitions, self._transitions[-1:]
        return self._critic.loss(recorded, self._gamma, self._trace)


def gains_of(network: Network) -> Tensor:
    """(B, K, K): what each receiver hears of each transmitter at full power, over its noise."""
    heard = network.omega[..., 0] + network.alpha * np.eye(network.n_users)
    return tensor(heard * (network.max_power[:, None] / network.noise))


def critic_inputs(mean_gains: Tensor, graces_left: Tensor, share_left: Tensor) -> Tensor:
    """(B, K, F): how strong and how crowded each link is, and how much of the episode (B,) follows this slot."""
    own = mean_gains.diagonal(dim1=1, dim2=2)
    near = 1 - 1 / (1 + _COUPLINGS * (mean_gains / own[..., None]))
    clock = [
        2 * share_left - 1,
        2 * graces_left.clamp(max=1) - 1,
        graces_left.clamp(max=2) - 1,
        1 / (1 + 20 * graces_left),
    ]
    crowding = torch.cat([near.sum(-1), near.sum(-2)]).log() - 1.5
    return torch.stack([own.log10() / 2 - 2.25, *crowding, *(each[:, None].expand_as(own) for each in clock)], -1)
