"""The network as it is saved and played. Shipped weights depend on every input here, and on their order."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ee_baselines import Task
from ee_baselines.policies.memory import Memory
from ee_gym import formulas
from ee_gym.observations.codes import DB_PER_NEPER
from ee_train.learning.arrears.critic import Critic
from ee_train.learning.per_link.features import coupling, tensor
from ee_train.learning.per_link.graph import LinkNetwork
from ee_train.learning.settings import GnnRecipe

_FIXED_INPUTS, _ROUND_INPUTS, _EDGE_KINDS = 12, 12, 3
_LEAST_STEP = 0.03  # of the mean gain
_FIRST_LOG_SHARE = -5.0


class LinkGraph(NamedTuple):
    """B networks of K links. Gains are those at full power over the noise, and powers are shares of the full power.

    Attributes:
        snr, self_gain: (B, K), of the signal and of the distortion that grows with it.
        cross_gain: (B, K, K), at each receiver from each transmitter.
        closeness: (B, K, K), the edges that do not depend on the powers. Each row sums to 1.
        full_draw: (B, K), what full power consumes, as a multiple of the network's mean circuit power.
        inputs: (B, K, F), the node features that do not depend on the powers.
    """

    snr: Tensor
    self_gain: Tensor
    cross_gain: Tensor
    closeness: Tensor
    full_draw: Tensor
    inputs: Tensor


class GnnPolicy(nn.Module):
    """Each round moves every link's log power, and the weight that its rate has in the others' interference prices."""

    def __init__(self, task: Task, recipe: GnnRecipe) -> None:
        super().__init__()
        self.interface, self.episode_length = task.interface, task.episode_length
        self.observation_space, self.counts_energy = (
            self.interface.observation_space,
            task.solver_objective.counts_energy,
        )
        self.n_kept = recipe.width // 2  # of a link's hidden state, from round to round
        n_inputs = _FIXED_INPUTS + _ROUND_INPUTS + self.n_kept
        self.rounds = nn.ModuleList(
            LinkNetwork(n_inputs, _EDGE_KINDS, recipe.width, 2 + self.n_kept) for _ in range(recipe.rounds)
        )
        self.critic = Critic()

    def forward(self, graph: LinkGraph) -> Tensor:
        """Return the shares (B, K) of the full power."""
        state = torch.zeros(*graph.snr.shape, 2 + self.n_kept)
        for network in self.rounds:
            with torch.no_grad():
                inputs, edges = self._at_present_powers(graph, self._log_shares(state), state[..., 1].clamp(-8, 8))
            state = state + network(torch.cat([graph.inputs, inputs, state[..., 2:]], -1), edges)
        return self._log_shares(state).exp()

    def _log_shares(self, state: Tensor) -> Tensor:
        lowest = -self.interface.power_range_db / DB_PER_NEPER
        below_full = nn.functional.logsigmoid(_FIRST_LOG_SHARE + 2 * state[..., 0])
        return (lowest + nn.functional.softplus(below_full - lowest)).clamp(max=0)

    def _at_present_powers(self, graph: LinkGraph, log_shares: Tensor, log_weights: Tensor) -> tuple[Tensor, Tensor]:
        """The node features and edges of a round. A link's price is the weighted rate that its power costs."""
        shares, weights = log_shares.exp(), log_weights.exp()
        received = graph.cross_gain * shares[:, None]
        heard = 1 + received.sum(-1)
        sinr = formulas.sinr(graph.snr, graph.self_gain, shares, heard)
        nats = sinr.log1p()
        sensitivity = weights * sinr / (1 + sinr) / (heard + graph.self_gain * shares)
        harms = graph.cross_gain.mT * sensitivity[:, None]
        efficiency = (weights * nats).mean(-1, True) / (1 + (graph.full_draw * shares).mean(-1, True))
        harm = harms.sum(-1)
        price = harm + self.counts_energy * efficiency * graph.full_draw + 1e-6
        # What the victims would gain from this link's silence, which the price overstates for a strong interferer.
        relief = (weights[:, None] * (harms * (shares[..., None] / weights[:, None])).log1p()).sum(-1)
        log_mu, log_best_share = (graph.snr / heard).log(), log_weights - price.log()
        in_nepers = [log_shares + 5, log_mu, heard.log() - 4, (sinr + 1e-3).log(), log_best_share + 3]
        in_nepers += [log_best_share + log_mu, (harm / price + 1e-3).log(), (price * shares / weights + 1e-3).log()]
        inputs = [each.clamp(-20, 20) / 4 for each in in_nepers]
        inputs += [log_weights / 2, nats / 3, (relief / weights).log1p(), (efficiency / weights + 1e-3).log() / 2]
        edges = graph.closeness, received / heard[..., None], harms / price[..., None]
        return torch.stack(inputs, -1), torch.stack(edges, 1)

    def see(self, observations: Any, memory: Memory) -> LinkGraph:
        """Read central observations (B, D). The memory holds the slots played, and each link's mean gain."""
        interface = self.interface
        network, full_w = interface.network_from(observations), interface.full_power_w
        snr, self_gain = (tensor(each[..., 0] * full_w) for each in (network.alpha, network.phi))
        log_snr = snr.clamp(min=1e-6).log()
        mean_log_snr = tensor(memory.means(log_snr.numpy(), _LEAST_STEP))
        near = coupling(network)
        near = (near + near.mT).square()
        degree = near.sum(-1, True) + 1e-6
        full_draw = tensor(full_w / network.amplifier_efficiency / network.circuit_power.mean(-1, keepdims=True))
        inputs = [log_snr / 4 - 2.5, log_snr - mean_log_snr, degree[..., 0].log() - 1, full_draw.log() / 4]
        inputs += [tensor(network.min_rate).log1p(), (tensor(network.rate_weights * network.weights) + 1e-3).log()]
        inputs += self._queue_inputs(observations, memory) if interface.grace_slots else [0 * snr] * 6
        cross_gain = tensor(network.omega[..., 0] * full_w)
        return LinkGraph(log_snr.exp(), self_gain, cross_gain, near / degree, full_draw, torch.stack(inputs, -1))

    def _queue_inputs(self, observations: Any, memory: Memory) -> list[Tensor]:
        queues, limit = tensor(self.interface.arrears_view(observations)), self.interface.grace_slots
        slots_left = tensor(self.episode_length + 1 - memory.state[:, :1]).clamp(min=0).expand_as(queues)
        return [
            2 * queues - 1,
            2 * queues**6,
            (limit * (1 - queues) + 0.5).log() - 2,
            (slots_left / limit).clamp(max=1.5),
            (slots_left / limit).clamp(max=5) / 5,
            (queues + slots_left / limit - 1).clamp(-0.3, 0.3) * 4,
        ]

    @torch.no_grad()
    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """Return the actions for one observation or a batch, and the next state."""
        memory = Memory(state, episode_start)
        shares = self(self.see(np.atleast_2d(observation), memory)).numpy()
        actions = self.interface.action_for((shares * self.interface.full_power_w)[..., None])
        return actions.reshape(*observation.shape[:-1], -1), memory.state
