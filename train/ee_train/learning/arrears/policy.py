"""The agent as it is saved and played. Shipped weights depend on every input here, and on their order."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ee_baselines import Task
from ee_baselines.policies.memory import Memory
from ee_gym import LocalView
from ee_gym.formulas import Array
from ee_gym.transmitters.actions import knock_share
from ee_train.learning.arrears.critic import Critic
from ee_train.learning.per_link.features import tensor
from ee_train.learning.settings.virtual_queues import LEVELS_DB, VirtualQueueRecipe

LEVEL_SHARES = np.array([0, *10 ** (np.array(LEVELS_DB) / 10)])  # of the full power
_SENDING_SHARE = 1e-5  # between a knock and the lowest level
_OWN_INPUTS, _REMEMBERED_INPUTS, _NEWS_INPUTS, _MEANS = 9, 9, 14, 4
_LEAST_STEP = 0.03  # of the running means


class ReportFeatures(NamedTuple):
    """The inputs of R links (R, F) and of their 2n neighbour reports (R, 2n, F′), and their virtual queues."""

    view: LocalView
    own: Tensor
    news: Tensor
    arrears: Array


class ArrearsPolicy(nn.Module):
    """One network for all links, which picks one of `LEVEL_SHARES`. A silent link that is far behind sends a
    scheduling request.

    A small network reads each report beside the link's own inputs, and the sums and maxima over the two halves
    of the reports go on. The memory holds the slots played and running means, and then the state of any GRU.
    """

    def __init__(self, task: Task, recipe: VirtualQueueRecipe) -> None:
        super().__init__()
        self.interface, self.recipe, self.episode_length = task.interface, recipe, task.episode_length
        self.observation_space = self.interface.agent_observation_space
        n_inputs, width, hidden = _OWN_INPUTS + _REMEMBERED_INPUTS * recipe.memory, recipe.width, 2 * recipe.width
        self.read_news, self.read_own = nn.Linear(_NEWS_INPUTS, width), nn.Linear(n_inputs, width, bias=False)
        self.relate, self.gather = nn.Linear(width, width), nn.Linear(n_inputs + 4 * width, hidden)
        self.recall = nn.GRUCell(hidden, recipe.recurrent_units) if recipe.recurrent_units else None
        self.weigh, self.choose = (
            nn.Linear(hidden + recipe.recurrent_units, hidden),
            nn.Linear(hidden, len(LEVEL_SHARES)),
        )
        with torch.no_grad():  # it starts out mostly silent, as a good policy is
            self.choose.weight *= 0.1
            self.choose.bias[0] = 3.0
        self.critic = Critic()

    def forward(self, features: ReportFeatures, recalled: Tensor) -> tuple[Tensor, Tensor]:
        """Return the levels' logits, and the GRU's next state."""
        rows = (self.read_news(features.news) + self.read_own(features.own)[:, None]).relu_()
        halves = self.relate(rows).relu_().unflatten(1, (2, -1))
        pooled = 0.4 * halves.sum(2).flatten(1), halves.max(2).values.flatten(1)
        hidden = self.gather(torch.cat([features.own, *pooled], -1)).relu_()
        if self.recall:
            recalled = self.recall(hidden, recalled)
        return self.choose(hidden + self.weigh(torch.cat([hidden, recalled], -1)).relu_()), recalled

    @torch.no_grad()
    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """Return the likeliest actions for one observation or a batch, and the next state."""
        rows, units = np.atleast_2d(observation), self.recipe.recurrent_units
        kept = np.zeros((len(rows), 1 + _MEANS + units)) if state is None else np.array(state)
        if episode_start is not None:
            kept[np.reshape(episode_start, -1).astype(bool)] = 0.0
        memory = Memory(kept[:, : 1 + _MEANS], None)
        features = self.see(rows, memory)
        logits, recalled = self(features, tensor(kept[:, 1 + _MEANS :]))
        actions = self.interface.agent_action_for(self.powers_w(features, logits.argmax(-1).numpy()), features.view)
        return actions.reshape(*observation.shape[:-1], -1), np.hstack([memory.state, recalled.numpy()])

    def powers_w(self, features: ReportFeatures, levels: Any) -> Array:
        """(R, 1)."""
        knocks = (levels == 0) & (features.arrears > self.recipe.knock_from)
        shares = np.where(knocks, knock_share(self.interface.power_range_db), LEVEL_SHARES[levels])
        return (shares * features.view.full_power_w)[:, None]

    def see(self, observations: Any, memory: Memory) -> ReportFeatures:
        """Read observations (R, d). Ratios go in as logarithms, in units of 20 dB around their usual level."""
        interface = self.interface
        view, news, arrears = (
            interface.local_view(observations),
            interface.news_view(observations),
            interface.arrears_view(observations),
        )
        full_w, owed, their_owed = view.full_power_w[:, None], tensor(arrears), tensor(news.arrears)
        link = _link_inputs(view.gain * full_w, view.mu * full_w, view.last_power_w / full_w, view.last_sinr)
        gain, mu, _, sinr, was_sending = link
        means = tensor(memory.means(torch.stack([gain, mu, was_sending, sinr], -1).numpy(), _LEAST_STEP))
        played = tensor(memory.state[:, 0] - 1)
        own = [*link, 2 * owed - 1, 2 * owed**6, gain - mu, (their_owed.sum(-1) + owed == 0).float()]
        if self.recipe.memory:
            left = (self.episode_length - played).clamp(min=0)
            in_graces = left / interface.grace_slots
            own += [*means.unbind(-1), 2 * (gain - means[:, 0]), left / self.episode_length, in_graces.clamp(max=1.5)]
            own += [(played / interface.grace_slots).clamp(max=1.5), (owed + in_graces - 1).clamp(-0.3, 1)]

        theirs = _link_inputs(*news[:4])
        leak_in, leak_out = (_level(leak, 25.0) for leak in (news.leak_in, news.leak_out))
        half = torch.tensor([1.0, -1.0]).repeat_interleave(interface.neighbours).expand_as(their_owed)
        rows = [*theirs, leak_in, leak_out, 2 * their_owed - 1, 2 * their_owed**6, half, tensor(news.awake)]
        # Near 1 where the two links share a station; then the neighbour's part in the interference heard here.
        rows += [
            (-3 * (leak - 1 - own_gain).abs()).exp()
            for leak, own_gain in ((leak_in, gain[:, None]), (leak_out, theirs[0]))
        ]
        rows.append((leak_in + 1.75 * (theirs[2] - 1) - (gain - mu)[:, None]).clamp(min=-1.5))
        return ReportFeatures(view, torch.stack(own, -1), torch.stack(rows, -1), arrears)


def _link_inputs(snr: Array, mu: Array, share: Array, sinr: Array) -> list[Tensor]:
    sending = tensor(share[..., 0] > _SENDING_SHARE)
    return [
        _level(snr, 45.0),
        _level(mu, 5.0),
        _level(share + 1e-7, -35.0) / 1.75,
        _level(sinr + 1e-3, 5.0) / 0.75,
        sending,
    ]


def _level(ratio: Array, usual_db: float) -> Tensor:
    return ((tensor(ratio[..., 0]) + 1e-30).log10() / 2 - usual_db / 20).clamp(min=-3)
