"""An observation as the inputs of each link. Powers are in units of the circuit power, and rates in bit/s/Hz.

Shipped weights depend on every input here, and on their order.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ee_baselines.policies.memory import Memory
from ee_gym import Interface, LocalView, Network, formulas
from ee_gym.neighbours import News
from ee_gym.traffic.observed import QueueView

_TRIAL_POWERS_DB = (0.0, -8.0, -16.0, -26.0, -38.0)  # below full power: where a link weighs its rate against its harm
_DEADLINE_SHARES = (0.0, 0.1, 0.25, 0.5, 0.75)
FADING_STEP = 0.15  # of the mean coupling between links


@dataclass(frozen=True)
class LinkFeatures:
    """What K links know in each of B networks. Under per-user control nothing here mixes two links.

    Attributes:
        inputs: (B, K, F).
        edges: (B, E, K, K), how strongly each link hears from each; None under per-user control.
        log_snr, mean_log_snr, log_interference: (B, K), at the circuit power, and over the noise.
        log_emptying_power: (B, K), what would send the whole queue at the interference last heard; None without one.
    """

    view: LocalView
    queue: QueueView | None
    network: Network | None
    inputs: Tensor
    edges: Tensor | None
    log_snr: Tensor
    mean_log_snr: Tensor
    log_interference: Tensor
    log_emptying_power: Tensor | None

    @property
    def mean_coupling(self) -> Tensor | None:
        """(B, K, K), under central control."""
        return None if self.edges is None else self.edges[:, 2]


def see(interface: Interface, observations: Any, memory: Memory, central: bool) -> LinkFeatures:
    """Read central observations (B, D), or agents' (B, K, d)."""
    view = interface.local_view(interface.agents_from(observations) if central else observations)
    network = interface.network_from(observations) if central else None
    queue = interface.queue_view(observations) if interface.traffic else None
    unit_w = view.circuit_power_w[..., None]
    log_snr, log_mu = (tensor(each * unit_w).log().mean(-1) for each in (view.gain, view.mu))
    log_interference, inverse_max_sinr = log_snr - log_mu, tensor(view.inverse_max_sinr.mean(-1))
    last_power, last_sinr = tensor((view.last_power_w / unit_w).sum(-1)), tensor(view.last_sinr.mean(-1))
    was_on = (last_power > 0).float()

    # What is remembered, and the least step of its mean: 0 keeps the whole episode.
    kept = [(log_snr, 0.0), (log_snr, 0.5), (log_interference, 0.0), (log_interference, 0.2), (log_interference, 0.6)]
    kept += [(log_interference.square(), 0.0), (log_interference.exp(), 0.0), (was_on, 0.0), (was_on, 0.3)]
    values, steps = torch.stack([each for each, _ in kept], -1), [step for _, step in kept]
    if network is not None:
        values, steps = torch.cat([values, coupling(network)], -1), steps + [FADING_STEP] * interface.n_users
    means = tensor(memory.means(values.numpy(), np.array(steps)))
    snr, recent_snr, heard, recent_heard, latest_heard, heard_square, heard_linear = means[..., :7].unbind(-1)
    inputs = [log_snr, snr, log_snr - snr, log_snr - recent_snr, log_mu, (inverse_max_sinr + 1e-5).log()]
    inputs += [log_interference, heard, log_interference - heard, recent_heard, log_interference - latest_heard]
    inputs += [(heard_square - heard.square()).clamp(min=0).sqrt(), heard_linear.log(), means[..., 7], means[..., 8]]
    inputs += [was_on, (last_power + 1e-4).log() * was_on, last_sinr.log1p()]
    inputs.append(tensor(memory.state[:, :1] ** -0.5).expand_as(log_snr))

    log_emptying_power = None
    if queue is not None:
        due_rates = tensor(queue.queued_bits / queue.bits_per_rate[..., None]).cumsum(-1) / interface.n_blocks
        usual_rate = rate_at(log_mu.exp(), inverse_max_sinr, 0.5 / interface.n_blocks) + 1e-3
        inputs += queue_inputs(due_rates / usual_rate[..., None], tensor(queue.silent_slots))
        needed_sinr = formulas.sinr_for_rate(due_rates[..., -1].clamp(1e-6, 40).numpy())
        needed = formulas.power_for_sinr(tensor(needed_sinr), 1.0, 0.0) / (
            1 - tensor(needed_sinr) * inverse_max_sinr
        ).clamp(min=1e-6)
        log_emptying_power = (needed * interface.n_blocks).log() - log_mu
        inputs += [(log_emptying_power / 3).tanh(), (due_rates[..., -1] / 16).log1p(), usual_rate]
    columns = [torch.stack(inputs, -1)]
    if interface.neighbours:
        columns += _news_inputs(interface.news_view(observations), view, queue)

    edges = None
    if network is not None:
        now, usual = values[..., len(kept) :], means[..., len(kept) :]
        edges = torch.stack([now, now.mT, usual, usual.mT], 1)
    return LinkFeatures(
        view, queue, network, torch.cat(columns, -1), edges, log_snr, snr, log_interference, log_emptying_power
    )


def tensor(values: Any) -> Tensor:
    """A float32 copy. The cap keeps products of gains and powers finite."""
    return torch.from_numpy(np.minimum(values, 1e15).astype(np.float32))


def rate_at(mu: Tensor, inverse_max_sinr: Tensor | float, power: Tensor | float) -> Tensor:
    """A link's rate on a sub-band."""
    return formulas.sinr(mu, mu * inverse_max_sinr, power, 1.0).log1p() / formulas.LN2


def coupling(network: Network) -> Tensor:
    """(B, K, K): how much each link is disturbed by each other, from 0 to about 2, whatever the units."""
    root_snr = tensor((network.alpha / network.noise).mean(-1)).sqrt()
    leak = tensor((network.omega / network.noise[:, :, None]).mean(-1))
    return (300 * leak / (root_snr[:, :, None] * root_snr[:, None])).log1p() / 4


def queue_inputs(slots_needed: Tensor, silent_slots: Tensor) -> list[Tensor]:
    """Describe queues by the slots (…, D) that it takes to send all that is due by each deadline."""
    n_slots, backlog = slots_needed.shape[-1], slots_needed[..., -1]
    pace = (slots_needed / torch.arange(1, n_slots + 1)).amax(-1)
    inputs = [slots_needed[..., round(share * (n_slots - 1))].log1p() for share in _DEADLINE_SHARES]
    inputs += [(backlog > 0).float(), backlog.log1p(), (2 * backlog).tanh(), pace.log1p(), (4 * pace).tanh()]
    return [*inputs, (slots_needed > 0).float().mean(-1), 1 / (1 + silent_slots), 8 / (8 + silent_slots)]


def _news_inputs(news: News, view: LocalView, queue: QueueView | None) -> list[Tensor]:
    """Each neighbour's report, and at some trial powers this link's rate and what its victims would lose."""
    gain, mu, share, sinr, leak_in, leak_out = (tensor(each.mean(-1)) for each in news[:6])
    own_mu, inverse_max_sinr = (
        tensor((view.mu * view.full_power_w[..., None]).mean(-1)),
        tensor(view.inverse_max_sinr.mean(-1)),
    )
    own_share = tensor(view.last_power_w.mean(-1) / view.full_power_w)[..., None]
    own_gain = tensor((view.gain * view.full_power_w[..., None]).mean(-1))
    heard_there, n = (gain + 1e-12) / (mu + 1e-12), gain.shape[-1] // 2
    rest_there = (heard_there - leak_out * own_share).clamp(min=1.0)  # without this link
    signal, heard_here = gain * share, leak_in * share
    each = [sinr.log1p(), (share + 1e-5).log(), mu.log1p(), (leak_out / rest_there + 1e-2).log(), heard_here.log1p()]
    each.append((heard_here * (own_mu / own_gain)[..., None]).clamp(max=4).sqrt())
    if queue is not None and news.backlog_bits is not None and news.pace_bits is not None:
        each += [
            tensor(bits / queue.bits_per_rate[..., None] / 8).log1p() for bits in (news.backlog_bits, news.pace_bits)
        ]

    trials = 10 ** (torch.tensor(_TRIAL_POWERS_DB) / 10)
    own_rates = rate_at(own_mu[..., None], inverse_max_sinr[..., None], trials)
    victims, ceiling = signal[..., n:, None], inverse_max_sinr[..., None, None]
    spared = rate_at(victims / rest_there[..., n:, None], ceiling, 1.0)
    harms = (
        spared - rate_at(victims / (rest_there[..., n:, None] + leak_out[..., n:, None] * trials), ceiling, 1.0)
    ).sum(-2)
    surprise = (own_gain / own_mu).log() - heard_here[..., :n].sum(-1).log1p()  # how the fading has moved since
    summary = torch.stack([(own_rates - harms).amax(-1), surprise, spared.sum((-1, -2))], -1)
    return [*each, own_rates, harms, ((own_rates - harms) / 2).tanh(), summary]
