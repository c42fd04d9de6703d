"""A per-link agent as it is saved and played."""

import dataclasses
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ee_baselines import Task
from ee_baselines.policies.memory import Memory
from ee_gym import Network
from ee_gym.formulas import Array
from ee_train.learning.per_link.actors import ACTORS
from ee_train.learning.per_link.critic import Critic, PreDecisionState
from ee_train.learning.per_link.features import LinkFeatures, tensor
from ee_train.learning.settings.per_link import PerLinkRecipe

# Of one user's three weights in the scheduler, each tried both ways: keener to send, and keener to finish.
_MOVES = torch.tensor([[0.15, -0.25, 0.0], [0.0, 0.5, 1.0]])


class LinkPolicy(nn.Module):
    """The actor, and with traffic the critic. It has SB3's `predict`, whose `state` is its memory."""

    def __init__(self, task: Task, recipe: PerLinkRecipe) -> None:
        super().__init__()
        interface, self.recipe, self.episode_length = task.interface, recipe, task.simulator().episode_length
        self.actor = ACTORS[recipe.network](interface, task.control == "central", recipe.width)
        self.critic = (
            Critic(interface.queue_code.traffic, interface.queue_code.slot_s, recipe.width)
            if interface.queue_code
            else None
        )
        self.observation_space = self.actor.observation_space
        self.optimizer: Any = None  # in training

    @torch.no_grad()
    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """Return the likeliest actions for one observation or a batch, and the next state."""
        actor, memory = self.actor, Memory(state, episode_start)
        features = actor.see(np.atleast_2d(observation), memory)
        choices = actor.likeliest(actor(features.inputs, features.edges, actor.priors(features)))[:, :, None]
        powers_w = actor.powers_w(features, choices)[0]
        if self.recipe.lookahead:
            powers_w = self._best_nearby(features, choices, powers_w, tensor(self.episode_length - memory.state[:, 0]))
        actions = actor.interface.agent_action_for(powers_w, features.view)
        return actions.reshape(*observation.shape[:-1], -1), memory.state

    def _best_nearby(self, features: LinkFeatures, choices: Tensor, powers_w: Array, slots_left: Tensor) -> Array:
        """Move the weights of one user with data at a time, and keep the schedule that the critic likes best."""
        assert features.queue is not None
        copies, users = np.nonzero(features.queue.backlog_bits)
        if not len(copies):
            return powers_w
        moves = torch.cat([_MOVES[: self.recipe.lookahead], -_MOVES[: self.recipe.lookahead]])
        nearby, trials = choices[copies].repeat(1, 1, len(moves), 1), _rows_of(features, copies)
        nearby[np.arange(len(copies)), users] += moves
        tried_w = self.actor.powers_w(trials, nearby)
        least = self._costs_to_go(features, powers_w[None], slots_left)[:, 0]
        costs = self._costs_to_go(trials, tried_w, slots_left[copies])
        for trial, (copy, move) in enumerate(zip(copies, costs.argmin(-1), strict=True)):
            if costs[trial, move] < least[copy]:
                least[copy], powers_w[copy] = costs[trial, move], tried_w[move, trial]
        return powers_w

    def _costs_to_go(self, features: LinkFeatures, tried_w: Array, slots_left: Tensor) -> Array:
        """The team's, (B, G), on the observed networks."""
        seen: Any = features
        critic: Any = self.critic
        before = PreDecisionState(seen.network, seen.queue, seen.mean_log_snr, seen.mean_coupling, slots_left)
        after = critic.post_decision_states(before, tried_w)
        return (after.costs + self.recipe.gamma * critic.values(before, after)).sum(1).numpy()


def _rows_of(part: Any, rows: Any) -> Any:
    """Pick rows from every array in a `LinkFeatures`."""
    if isinstance(part, LinkFeatures):
        return LinkFeatures(*(_rows_of(getattr(part, field.name), rows) for field in dataclasses.fields(part)))
    if isinstance(part, np.ndarray | Tensor | Network):
        return part[rows]
    return part and part._make(_rows_of(each, rows) for each in part)
