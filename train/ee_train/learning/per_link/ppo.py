"""PPO in which each link's advantage comes from several tries on the same slot.

SB3's PPO has one advantage and one likelihood ratio a row, which for a team is mostly the other links' noise.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ee_baselines import episode_seeds
from ee_baselines.policies.traffic.memory import Memory
from ee_gym import Simulator
from ee_gym.formulas import Array
from ee_train.learning.per_link.actors import ACTORS
from ee_train.learning.per_link.credit import contributions
from ee_train.learning.per_link.critic import Critic
from ee_train.learning.per_link.sight import Sight, tensor
from ee_train.learning.recipe import Recipe

_FITTING_SLOTS = 20


class LinkPolicy(nn.Module):
    """What is saved: the actor, and with traffic the critic."""

    def __init__(self, interface: Any, central: bool, recipe: Recipe) -> None:
        super().__init__()
        self.actor = ACTORS[recipe.network](interface, central, recipe.width)
        self.critic = Critic(recipe.width) if interface.traffic else None
        self.observation_space, self.predict = self.actor.observation_space, self.actor.predict
        self.optimizer = torch.optim.Adam(self.parameters(), recipe.learning_rate, (0.9, 0.99), fused=True)


class _Tries(NamedTuple):
    """What the actor learns from; `choosing` (B, K) is 0 for a link without data; `taught` is a teacher's power."""

    inputs: Tensor
    edges: Tensor
    priors: Tensor
    choosing: Tensor
    choices: Tensor
    log_densities: Tensor
    advantages: Tensor
    taught: Tensor


class _Left(NamedTuple):
    """What the critic learns from: the state that a slot left, its value, and the slot's own expected cost to go."""

    inputs: Tensor
    edges: Tensor
    value: Tensor
    cost_to_go: Tensor
    is_last: bool


class LinkPPO:
    """All copies start their episodes together, and play them to the task's horizon, where nothing is left to pay."""

    def __init__(self, simulator: Simulator, central: bool, recipe: Recipe, seed: int) -> None:
        self.simulator, self.recipe, self.seed = simulator, recipe, seed
        self.policy = LinkPolicy(simulator.interface, central, recipe)
        self.logger: Any = None
        self.teacher: Any = None  # while there is one, the actor imitates it on the states that the actor itself reaches
        self.start(0)
        slots = [self._play(1.0) for _ in range(_FITTING_SLOTS)]
        self.policy.actor.network.fit(torch.cat([tries.inputs for tries in slots]))
        if self.policy.critic:
            self.policy.critic.network.fit(torch.cat([left.inputs for left in self._left]))

    def set_logger(self, logger: Any) -> None:
        """As for SB3's algorithms."""
        self.logger = logger

    def start(self, episodes_started: int) -> None:
        """Drop the episodes under way, and go on in the stream of training episodes from the one given."""
        self.episodes_started, self._left = episodes_started, list[_Left]()
        self._new_episodes()

    def train_rollout(self, learning_rate: float, noise: float) -> None:
        """Play `rollout_slots` slots in every copy, and learn from them. `noise` is in nepers."""
        recipe, actor, critic, optimizer = self.recipe, self.policy.actor, self.policy.critic, self.policy.optimizer
        slots = [self._play(noise) for _ in range(recipe.rollout_slots)]
        tries = _Tries(*map(torch.cat, zip(*slots, strict=True)))
        advantages = tries.advantages / (tries.advantages.square().mean().sqrt() + 1e-12)
        lessons = self._critic_lessons()
        optimizer.param_groups[0]["lr"] = learning_rate
        for _ in range(recipe.epochs):
            for rows in torch.randperm(len(advantages)).split(recipe.batch_size):
                means = actor(tries.inputs[rows], tries.edges[rows] if actor.central else None, tries.priors[rows])
                if self.teacher:
                    loss = (actor.imitation_loss(means, tries.taught[rows]) * tries.choosing[rows]).mean()
                else:
                    log_ratio = actor.log_density(means, tries.choices[rows], noise) - tries.log_densities[rows]
                    ratio = log_ratio.clamp(max=5.0).exp()
                    clipped = ratio.clamp(1 - recipe.clip_range, 1 + recipe.clip_range)
                    loss = -torch.minimum(ratio * advantages[rows], clipped * advantages[rows]).mean()
                    bonus = recipe.entropy * learning_rate / recipe.learning_rate  # it falls with the learning rate
                    loss = loss - bonus * (actor.entropy(means) * tries.choosing[rows]).mean()
                if critic and lessons:
                    inputs, edges, targets = (each[rows % len(each)] for each in lessons)
                    loss = loss + (critic(inputs, edges) - targets).square().mean()
                optimizer.zero_grad()
                loss.backward()
                for part in self.policy.children():
                    nn.utils.clip_grad_norm_(part.parameters(), 1e3 if part is critic else 1.0, foreach=True)
                optimizer.step()

    def _new_episodes(self) -> None:
        self.simulator.reset(episode_seeds("train", self.seed, self.simulator.n_copies, self.episodes_started))
        self.episodes_started += self.simulator.n_copies
        self._memory, self._teacher_state = Memory(None, None), None

    @torch.no_grad()
    def _play(self, noise: float) -> _Tries:
        simulator, actor = self.simulator, self.policy.actor
        observations = simulator.observe() if actor.central else simulator.observe_agents()
        sight, taught = actor.see(observations, self._memory), torch.empty(0)
        if self.teacher:
            actions, self._teacher_state = self.teacher.predict(observations, self._teacher_state)
            taught_w = simulator.interface.powers_for(actions.reshape(simulator.n_copies, -1))
            taught = tensor(taught_w.sum(axis=-1) / sight.view.circuit_power_w)
        priors = actor.priors(sight)
        means = actor(sight.inputs, sight.edges, priors)
        judge = self._judge_together if simulator.traffic else self._judge_alone
        choices, advantages, played_w = judge(sight, means, noise)
        self.outcome = simulator.step(simulator.interface.action_for(played_w))
        if self.outcome.truncated[0]:
            self._new_episodes()
        edges = torch.empty(0) if sight.edges is None else sight.edges
        choosing = torch.ones(means.shape[:2]) if sight.queue is None else tensor(sight.queue.backlog_bits > 0)
        log_densities = actor.log_density(means, choices, noise)
        return _Tries(sight.inputs, edges, priors, choosing, choices, log_densities, advantages * choosing[..., None], taught)

    def _judge_together(self, sight: Sight, means: Tensor, noise: float) -> tuple[Tensor, Tensor, Array]:
        """All links draw at once. A link answers for its own cost to go, and in a team for the others' too."""
        simulator, actor = self.simulator, self.policy.actor
        critic: Any = self.policy.critic
        choices = actor.draw(means, noise, self.recipe.actions_per_slot)
        tried_w = actor.powers_w(sight, choices)
        tried = simulator.preview(simulator.interface.action_for(tried_w))
        after, is_last = critic.aftermath(simulator, sight, tried), bool(tried.truncated[0, 0])
        values = torch.zeros_like(after.costs) if is_last or not self.recipe.gamma else critic(after.inputs, after.edges)
        costs_to_go = after.costs + self.recipe.gamma * values
        self._left.append(_Left(after.inputs[:, :, 0], after.edges, values[..., 0], costs_to_go.mean(-1), is_last))
        savings = costs_to_go.mean(-1, keepdim=True) - costs_to_go
        if simulator.interface.objective != "own_ee":
            savings = savings.sum(1, keepdim=True)
        return choices, savings, tried_w[0]

    def _judge_alone(self, sight: Sight, means: Tensor, noise: float) -> tuple[Tensor, Tensor, Array]:
        """Each link in turn tries silence and some powers against the others' draws, weighted by their chances."""
        simulator, actor = self.simulator, self.policy.actor
        choices = actor.draw(means, noise, self.recipe.actions_per_slot)
        played_w = actor.powers_w(sight, choices[:, :, :1])[0]
        choices[..., 0] = 1.0
        added = tensor(contributions(simulator.network, simulator.interface.objective, played_w, actor.powers_w(sight, choices)))
        chance = means[..., :1].sigmoid()
        expected = chance * added.mean(-1, keepdim=True)
        advantages = torch.cat([chance * (added - expected) / added.shape[-1], (1 - chance) * -expected], -1)
        return torch.cat([choices, torch.zeros_like(choices[:, :, :1])], 2), advantages, played_w

    def _critic_lessons(self) -> tuple[Tensor, ...]:
        """Inputs, edges and λ-returns for the states left so far. The latest waits for the next rollout."""
        recipe, known, targets = self.recipe, self._left[:-1], []
        surprise: Tensor | float = 0.0
        for left, following in zip(known[::-1], self._left[:0:-1], strict=True):
            target = torch.zeros_like(left.value) if left.is_last else following.cost_to_go + surprise
            surprise = recipe.gamma * recipe.trace * (target - left.value)
            targets.append(target)
        self._left = self._left[-1:]
        if not (known and recipe.gamma):
            return ()
        return torch.cat([left.inputs for left in known]), torch.cat([left.edges for left in known]), torch.cat(targets[::-1])
