"""What arrears will cost, which only training needs.

One more slot of a user's arrears costs the penalty if it passes the grace before the user is paid up or the episode
ends, and nothing otherwise. At a good policy, what else it changes cancels to first order. So the slope of the value
is a chance, and far easier to learn than the value itself, in which the luck of the fading drowns it.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from ee_gym import Network
from ee_train.learning.per_link.sight import tensor

N_BINS = 20  # of the grace, each with a slope of its own
_N_INPUTS, _WIDTH = 11, 32
_COUPLINGS = torch.tensor([1.0, 10.0, 300.0]).view(-1, 1, 1, 1)  # a neighbour counts half at 1/this of the own gain


class Aftermath(NamedTuple):
    """Each user (B, K) after a slot: the critic's inputs, its bin and that bin's chance, and what the slot did."""

    inputs: Tensor
    bin: Tensor
    chance: Tensor
    can_pass: Tensor
    passed: Tensor
    paid_up: Tensor
    ended: Tensor


class Critic(nn.Module):
    """The logits (…, `N_BINS`) of that chance, which rise with the arrears."""

    def __init__(self) -> None:
        super().__init__()
        layers = nn.Linear(_N_INPUTS, _WIDTH), nn.ReLU(), nn.Linear(_WIDTH, _WIDTH), nn.ReLU()
        self.layers = nn.Sequential(*layers, nn.Linear(_WIDTH, N_BINS))

    def forward(self, inputs: Tensor) -> Tensor:
        outputs = self.layers(inputs)
        below_the_top = functional.softplus(outputs[..., :-1] - 1).flip(-1).cumsum(-1).flip(-1)
        return outputs[..., -1:] + 1 - functional.pad(below_the_top, (0, 1))

    def loss(self, aftermaths: list[Aftermath], gamma: float, trace: float) -> Tensor:
        """Against the λ-returns of all aftermaths but the last."""
        returns, later = [], aftermaths[-1].chance
        for now, following in zip(aftermaths[-2::-1], aftermaths[:0:-1], strict=True):
            later = gamma * (trace * later + (1 - trace) * following.chance) * ~following.paid_up
            later = torch.where(now.ended, now.chance, torch.where(following.passed, 1.0, later))
            returns.append(later)
        past = Aftermath(*map(torch.stack, zip(*aftermaths[-2::-1], strict=True)))
        logits = self(past.inputs).gather(-1, past.bin[..., None])[..., 0]
        return functional.binary_cross_entropy_with_logits(logits, torch.stack(returns), past.can_pass.float())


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
