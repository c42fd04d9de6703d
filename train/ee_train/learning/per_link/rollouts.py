"""Playing training slots, and judging each link's tries on them."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ee_baselines import episode_seeds
from ee_baselines.policies.memory import Memory
from ee_gym import Simulator
from ee_gym.formulas import Array
from ee_train.learning.per_link.actors import Actor
from ee_train.learning.per_link.critic import Critic, PreDecisionState
from ee_train.learning.per_link.features import FADING_STEP, LinkFeatures, coupling, tensor
from ee_train.learning.settings.per_link import PerLinkRecipe

_ABSENT = torch.empty(0)


class Tries(NamedTuple):
    """What the actor learns from. `choosing` (B, K) is 0 for a link without data, and `taught` a teacher's choice."""

    inputs: Tensor
    edges: Tensor
    priors: Tensor
    choosing: Tensor
    choices: Tensor
    log_densities: Tensor
    advantages: Tensor
    taught: Tensor


class Transition(NamedTuple):
    """The state that a slot left, its value, the slot's own expected cost to go, and whether it was the last."""

    inputs: Tensor
    edges: Tensor
    value: Tensor
    cost_to_go: Tensor
    is_last: bool


class Rollouts:
    """All copies start together, `twins` of them on each episode, and play to the horizon: past it nothing is owed."""

    def __init__(
        self, simulator: Simulator, actor: Actor, critic: Critic | None, recipe: PerLinkRecipe, seed: int
    ) -> None:
        self.simulator, self.actor, self.critic, self.recipe, self.seed = simulator, actor, critic, recipe, seed
        self.episodes_started, self.objective = 0, 0.0

    def new_episodes(self) -> None:
        """Go on in the stream of training episodes."""
        twins = self.recipe.twins
        seeds = episode_seeds("train", self.seed, self.simulator.n_copies // twins, self.episodes_started)
        self.simulator.reset(np.repeat(seeds, twins))
        self.episodes_started += len(seeds)
        self._memory, self._couplings, self._teacher_state = Memory(None, None), Memory(None, None), None

    @torch.no_grad()
    def play(self, noise: float, teacher: Any = None) -> tuple[Tries, Transition | None]:
        """Play one slot of every copy, with the first of its tries."""
        simulator, actor, taught, left = self.simulator, self.actor, _ABSENT, None
        observations = simulator.observe() if actor.central else simulator.observe_agents()
        features = actor.see(observations, self._memory)
        if teacher:
            taught, self._teacher_state = actor.taught(teacher, observations, features, self._teacher_state)
        priors = actor.priors(features)
        means = actor(features.inputs, features.edges, priors)
        if self.critic:
            choices, advantages, played_w, left = self._judge_together(self.critic, features, means, noise)
        else:
            choices, advantages, played_w = self._judge_alone(features, means, noise)
        outcome = simulator.step(simulator.interface.action_for(played_w))
        self.objective = float(outcome.objective.mean())
        if outcome.truncated[0]:
            self.new_episodes()
        edges = _ABSENT if features.edges is None else features.edges
        choosing = torch.ones(means.shape[:2]) if features.queue is None else tensor(features.queue.backlog_bits > 0)
        log_densities = actor.log_density(means, choices, noise)
        return Tries(features.inputs, edges, priors, choosing, choices, log_densities, advantages, taught), left

    def _judge_together(
        self, critic: Critic, features: LinkFeatures, means: Tensor, noise: float
    ) -> tuple[Tensor, Tensor, Array, Transition]:
        """All links draw at once. A link answers for its own cost to go, and in a team for the others' too."""
        simulator, gamma = self.simulator, self.recipe.gamma
        choices = self.actor.draw(means, noise, self.recipe.actions_per_slot)
        tried_w = self.actor.powers_w(features, choices)
        net, slots_left = simulator.network, tensor(simulator.episode_length - 1 - simulator.slot)
        mean_coupling = tensor(self._couplings.means(coupling(net).numpy(), FADING_STEP))
        assert features.queue is not None
        before = PreDecisionState(
            net, features.queue, features.mean_log_snr, mean_coupling, slots_left
        )  # on the true networks
        after, is_last = critic.post_decision_states(before, tried_w), not slots_left[0]
        values = critic.values(before, after) if gamma else torch.zeros_like(after.costs)
        costs_to_go = after.costs + gamma * values
        savings = costs_to_go.mean(-1, keepdim=True) - costs_to_go
        if simulator.interface.objective != "own_ee":
            savings = savings.sum(1, keepdim=True).expand_as(savings)
        left = Transition(after.inputs[:, :, 0], after.edges, values[..., 0], costs_to_go.mean(-1), is_last)
        return choices, savings, tried_w[0], left

    def _judge_alone(self, features: LinkFeatures, means: Tensor, noise: float) -> tuple[Tensor, Tensor, Array]:
        """Each link in turn tries some powers and silence against the others' draws, weighted by their chances."""
        simulator, actor = self.simulator, self.actor
        choices = actor.draw(means, noise, self.recipe.actions_per_slot)
        played_w = actor.powers_w(features, choices[:, :, :1])[0]
        choices[..., 0] = 1.0
        tried_w = actor.powers_w(features, choices)
        rewards = simulator.rewards_alone(played_w, np.concatenate([tried_w, np.zeros_like(tried_w[:1])]))
        added = tensor(rewards[..., :-1] - rewards[..., -1:])
        chance = means[..., :1].sigmoid()
        expected = chance * added.mean(-1, keepdim=True)
        advantages = torch.cat([chance * (added - expected) / added.shape[-1], (1 - chance) * -expected], -1)
        return torch.cat([choices, torch.zeros_like(choices[:, :, :1])], 2), advantages, played_w
