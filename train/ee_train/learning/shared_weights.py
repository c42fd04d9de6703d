"""A network that shares its weights across users and sub-bands, so that its size does not depend on K or N."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from ee_gym.observations.codes import DB_PER_NEPER
from ee_train.learning.links import TINY, Links, Response, central_links, local_links, needed_step, respond

LOWEST_LOG_POWER = -25.0


class SharedWeightsActor(nn.Module):
    """Observations to mean actions, by refining a proposal of powers.

    In each of `rounds` rounds one small network runs on every (user, sub-band). It sees the SINR, the distance
    from the target and, under central control, the harm to others that the proposal would cause on the observed
    channel, and it moves ln p. Then `tracking_passes` times every user who would fall short of its target plus
    a learned margin is raised towards it, as in Foschini–Miljanic power control.

    The first proposal is fractional power control with exponent ½. A terminal takes its last reported interference as
    fixed. Training starts from random weights and calls no solver, and no gradient passes through the simulator. The
    update is SB3's clipped PPO step, on `actions_per_slot` noisy actions whose mean reward replaces the critic. The
    noise falls on a schedule in dB, and with `forfeit_outage` a slot that misses a target earns nothing.
    """

    def __init__(self, interface: Any, central: bool, width: int, rounds: int, tracking_passes: int) -> None:
        super().__init__()
        self.interface, self.central, self.tracking_passes = interface, central, tracking_passes
        space = interface.observation_space if central else interface.agent_observation_space
        links = self._read(torch.as_tensor((space.low + space.high)[None] / 2))
        n_inputs = len(_inputs(links, _first_proposal(links), torch.zeros(3, *links.gain.shape)))
        pooled_axes = [1] * central + [2] * (interface.n_blocks > 1)
        self.rounds = nn.ModuleList(_Round(n_inputs, width, pooled_axes) for _ in range(rounds))

    def forward(self, observations: Tensor) -> Tensor:
        """Map (B, D) to (B, K·N), or an agent's (B, d) to (B, N)."""
        links = self._read(observations)
        log_powers = _first_proposal(links)
        notes = torch.zeros(3, *log_powers.shape)  # what a round leaves for the next: step, margin and weight
        for one_round in self.rounds:
            notes = one_round(_inputs(links, log_powers, notes))
            log_powers = _within_budget(links, log_powers + 2 * notes[0])
        margin = 0.2 + notes[1].mean(1, keepdim=True) / 2
        for _ in range(self.tracking_passes):
            step = needed_step(links, respond(links, log_powers)) + margin
            log_powers = _within_budget(links, log_powers + functional.softplus(step, beta=8))
        actions = 1 + (log_powers - links.log_full_power) * (2 * DB_PER_NEPER / self.interface.power_range_db)
        return actions.flatten(0, 1).T

    def _read(self, observations: Tensor) -> Links:
        read = central_links if self.central else local_links
        return read(self.interface, np.asarray(observations.detach()))


class _Round(nn.Module):
    """Two hidden layers on each (user, sub-band); the second also sees means over the users and over the sub-bands."""

    def __init__(self, n_inputs: int, width: int, pooled_axes: list[int]) -> None:
        super().__init__()
        self.pooled_axes = pooled_axes
        self.first, self.second, self.last = nn.Linear(n_inputs, width), nn.Linear(width, width), nn.Linear(width, 3)
        self.pooled = nn.ModuleList(nn.Linear(width, width) for _ in pooled_axes)
        nn.init.zeros_(self.last.weight)
        nn.init.zeros_(self.last.bias)

    def forward(self, inputs: Tensor) -> Tensor:
        hidden = _apply(self.first, inputs).relu()
        mixed = _apply(self.second, hidden)
        for axis, layer in zip(self.pooled_axes, self.pooled, strict=True):
            mixed = mixed + _apply(layer, hidden.mean(axis, keepdim=True))
        return _apply(self.last, mixed.relu())


def _apply(layer: Any, inputs: Tensor) -> Tensor:
    """Apply a linear layer along the first axis."""
    return torch.addmm(layer.bias[:, None], layer.weight, inputs.flatten(1)).unflatten(1, inputs.shape[1:])


def _first_proposal(links: Links) -> Tensor:
    """Make up for half of each user's mean gain in dB."""
    log_gain = links.gain.log1p().mean(1, keepdim=True).expand_as(links.gain)
    return _within_budget(links, -log_gain / 2 - math.log(links.gain.shape[1]) / 2)


def _within_budget(links: Links, log_powers: Tensor) -> Tensor:
    """Scale a user over its budget down to it, smoothly, so that a gradient is left."""
    log_powers = log_powers.clamp(LOWEST_LOG_POWER, -LOWEST_LOG_POWER)
    excess = log_powers.exp().sum(1, keepdim=True).log() - links.log_budget
    return log_powers - functional.softplus(excess, beta=4)


def _inputs(links: Links, log_powers: Tensor, notes: Tensor) -> Tensor:
    """Return a round's inputs, each of order 1, shape (F, K, N, B)."""
    now = respond(links, log_powers)
    step = needed_step(links, now)
    consumed = 1 + now.powers.sum(1, keepdim=True)
    log_ee = (now.rate / consumed + 1e-3).log()
    log_slope = (now.slope + 1e-4).log()
    log_cost = log_powers - log_slope  # power spent for each nat gained, at the margin
    inputs = [
        log_powers / 3 + 1,
        (now.sinr + 1e-4).log() / 3,
        step / 2,
        (3 * step).tanh(),
        log_ee - math.log(log_powers.shape[1]),
        (log_cost + log_ee) / 2,
    ]
    if log_powers.shape[1] > 1:
        inputs.append((now.powers / (consumed - 1 + TINY) + 1e-6).sqrt() * 2)
    if links.leak is not None:
        weights = (2 * notes[2].mean(1, keepdim=True)).clamp(-8, 8).exp()
        log_gee = (now.rate.sum(0) / consumed.sum(0) + 1e-3).log()
        price = now.powers * log_gee.exp()
        inputs += [
            now.interference.log() / 2 - 1,
            2 * (log_ee - log_ee.mean(0)).tanh(),
            ((_harm(links.leak, now, 1.0) + price + TINY).log() - log_slope) / 2,
            ((_harm(links.leak, now, weights) + price + TINY).log() - log_slope - weights.log()) / 2,
        ]
    return torch.cat([torch.stack([each.expand_as(log_powers) for each in inputs]), notes, links.facts])


def _harm(leak: Tensor, now: Response, weights: Tensor | float) -> Tensor:
    """Return the weighted rate that the others lose as ln p rises, −Σ_k w_k ∂ rate_k / ∂ ln p_j, shape (K, N, B)."""
    return (leak * (weights * now.slope / now.interference)[:, None]).sum(0) * now.powers
