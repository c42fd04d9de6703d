"""An observation as tensors of links, and what given powers would do on them.

The batch is the last axis throughout: K and N are small, and PyTorch is fast only along a long inner axis.
Powers are in units of the radiated power that costs as much as the user's circuits.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ee_gym import formulas

TINY = 1e-9


@dataclass(frozen=True)
class Links:
    """What a policy knows of K links on N sub-bands. A terminal knows one link, so there K = 1."""

    gain: Tensor  # (K, N, B) SINR at unit power, against the noise and all interference that `leak` leaves out
    inverse_max_sinr: Tensor  # (K, N, B) φ/α
    leak: Tensor | None  # (K, K, N, B) ω/σ²; None for a terminal
    target_nats: Tensor  # (K, 1, B)
    log_budget: Tensor  # (K, 1, B)
    log_full_power: Tensor  # (K, 1, B) of action +1; above the budget only if that changes in time
    facts: Tensor  # (F, K, N, B) inputs of order 1 that no proposal changes


@dataclass(frozen=True)
class Response:
    """The links under some powers. Rates are in nats."""

    powers: Tensor  # (K, N, B)
    interference: Tensor  # (K, N, B) 1 + Σ ω p / σ²
    sinr: Tensor  # (K, N, B)
    slope: Tensor  # (K, N, B) ∂ rate / ∂ ln p of the link itself
    rate: Tensor  # (K, 1, B)


def respond(links: Links, log_powers: Tensor) -> Response:
    """Apply equation (1) to ln p of shape (K, N, B)."""
    powers = log_powers.exp()
    interference = torch.ones_like(powers) if links.leak is None else 1 + (links.leak * powers).sum(1)
    sinr = formulas.sinr(links.gain, links.gain * links.inverse_max_sinr, powers, interference)
    slope = sinr / (1 + sinr) * (1 - sinr * links.inverse_max_sinr)
    return Response(powers, interference, sinr, slope, sinr.log1p().sum(1, keepdim=True))


def needed_step(links: Links, now: Response) -> Tensor:
    """Estimate by how much each user must raise ln p on all its sub-bands to reach its target, shape (K, 1, B).

    It is a Newton step on ln(rate), which is nearly linear in ln p at low SINR; negative above the target.
    """
    rate = now.rate + TINY
    step = ((links.target_nats + TINY) / rate).log() * rate / (now.slope.sum(1, keepdim=True) + TINY)
    return step.clamp(-6.0, 3.0)


def central_links(interface: Any, observations: NDArray[np.float32]) -> Links:
    """Read central observations (B, D)."""
    net = interface.network_from(observations)
    unit_w = (net.circuit_power * net.amplifier_efficiency)[..., None]
    gain = _tensor(net.alpha / net.noise * unit_w)
    inverse_max_sinr = _tensor(net.phi / net.alpha)
    target_nats = _tensor(net.min_rate[..., None] * formulas.LN2)
    log_budget = _tensor(net.max_power[..., None] / unit_w).log()
    log_full_power = _tensor(interface.full_power_w[:, None] / unit_w).log()
    leak = _tensor(net.omega * unit_w[:, None] / net.noise[:, :, None])
    facts = _link_facts(gain, inverse_max_sinr, target_nats, log_budget)
    return Links(gain, inverse_max_sinr, leak, target_nats, log_budget, log_full_power, _stack(facts, gain))


def local_links(interface: Any, observations: NDArray[np.float32]) -> Links:
    """Read agents' observations (B, d). The interference is taken to stay as last reported."""
    view = interface.local_view(observations[:, None])
    unit_w = (view.circuit_power_w * view.amplifier_efficiency)[..., None]
    gain, mu = _tensor(view.gain * unit_w), _tensor(view.mu * unit_w)
    inverse_max_sinr = _tensor(view.inverse_max_sinr)
    target_nats = _tensor(view.min_rate[..., None] * formulas.LN2)
    log_budget = _tensor(view.max_power_w[..., None] / unit_w).log()
    log_full_power = _tensor(view.full_power_w[..., None] / unit_w).log()
    last_power, last_sinr = _tensor(view.last_power_w / unit_w), _tensor(view.last_sinr)
    last_rate, last_total = last_sinr.log1p(), last_power.sum(1, keepdim=True)
    facts = [
        *_link_facts(gain, inverse_max_sinr, target_nats, log_budget),
        (gain / mu).log() / 2 - 1,
        (last_power + 1e-6).log() / 3 + 1.5,
        (last_power * gain).log1p() / 3 - 1,
        last_rate / 2,
        (last_rate.sum(1, keepdim=True) - target_nats).tanh(),
        (last_total == 0).float(),  # the first slot: nothing has been reported yet
    ]
    if gain.shape[1] > 1:
        facts += [*_against_other_blocks(mu.log()), *_against_other_blocks((gain / mu).log())]
        facts.append((last_power / (last_total + TINY)).sqrt() * 2)
    return Links(mu, inverse_max_sinr, None, target_nats, log_budget, log_full_power, _stack(facts, gain))


def _link_facts(gain: Tensor, inverse_max_sinr: Tensor, target_nats: Tensor, log_budget: Tensor) -> list[Tensor]:
    n_blocks = gain.shape[1]
    facts = [
        gain.log() / 3 - 2,
        (inverse_max_sinr + 1e-5).log() / 3 + 2.5,
        (target_nats / n_blocks).log1p(),
        log_budget / 3,
    ]
    return facts + (_against_other_blocks(gain.log()) if n_blocks > 1 else [])


def _against_other_blocks(values: Tensor) -> list[Tensor]:
    return [values - values.mean(1, keepdim=True), (values - values.amax(1, keepdim=True)) / 2 + 1]


def _stack(facts: list[Tensor], like: Tensor) -> Tensor:
    return torch.stack([fact.expand_as(like) for fact in facts])


def _tensor(batch_first: NDArray[np.float64]) -> Tensor:
    # The cap keeps products of gains and powers inside float32.
    return torch.from_numpy(np.moveaxis(np.minimum(batch_first, 1e15), 0, -1).astype(np.float32, order="C"))
