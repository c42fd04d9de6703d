"""PPO with a likelihood ratio and an advantage for each link.

SB3's PPO has one of each a row, and a team's advantage is mostly the other links' noise and the episode's luck. Here
tries on the same slot cancel the luck of that slot, and twins of the same episode the luck of later ones. Without twins
the critic also takes a long queue for a sign of a bad drop, and so misjudges what shortening it is worth.
"""

from typing import Any

import torch
from torch import Tensor

from ee_baselines import Task
from ee_train.learning.per_link.policy import LinkPolicy
from ee_train.learning.per_link.rollouts import Rollouts, Transition, Tries
from ee_train.learning.settings.per_link import PerLinkRecipe

_FITTING_SLOTS = 20
_LEVEL_WEIGHT = 0.002  # of the error that twins share: no advantage depends on it, but it must not drift
_ANSWERABLE_COUPLING = 1.5  # turns the coupling both ways into the share of a neighbour's later cost that a link bears
_SCALE_STEP = 0.05  # of the advantages' running size; a batch's own would mute the rare costly slots


class LinkPPO:
    """A `LinkPolicy` and its updates."""

    def __init__(self, task: Task, recipe: PerLinkRecipe, seed: int) -> None:
        self.recipe, self.policy, simulator = recipe, LinkPolicy(task, recipe), task.simulator(recipe.copies)
        groups = [{"params": part.parameters()} for part in self.policy.children()]
        self.policy.optimizer = torch.optim.Adam(groups, recipe.learning_rate, (0.9, 0.99), fused=True)
        self.rollouts = Rollouts(simulator, self.policy.actor, self.policy.critic, recipe, seed)
        self.logger: Any = None
        self.start(0)
        slots = [self.rollouts.play(1.0) for _ in range(_FITTING_SLOTS)]
        self.policy.actor.network.fit(torch.cat([tries.inputs for tries, _ in slots]))
        if self.policy.critic:
            self.policy.critic.network.fit(torch.cat([left.inputs for _, left in slots if left]))

    def set_logger(self, logger: Any) -> None:
        """As for SB3's algorithms."""
        self.logger = logger

    def start(self, episodes_started: int) -> None:
        """Drop the episodes under way, and go on in the stream of training episodes from the one given."""
        self.rollouts.episodes_started, self._scale = episodes_started, 0.0
        self.rollouts.new_episodes()
        self._waiting: list[tuple[Tries, Transition | None]] = []

    def train_rollout(self, learning_rate: float, noise: float, teacher: Any) -> None:
        """Play `rollout_slots` slots in every copy, and learn from them or from a teacher. `noise` is in nepers."""
        recipe, critic, optimizer = (
            self.recipe,
            self.policy.critic if self.recipe.gamma else None,
            self.policy.optimizer,
        )
        # The last slot's return needs the slot after it, so it waits for the next rollout.
        slots = self._waiting or ([self.rollouts.play(noise, teacher)] if critic else [])
        slots += [self.rollouts.play(noise, teacher) for _ in range(recipe.rollout_slots)]
        self._waiting, lefts = slots[-1:] if critic else [], [left for _, left in slots if left]
        tries = Tries(*map(torch.cat, zip(*(each for each, _ in slots[: recipe.rollout_slots]), strict=True)))
        advantages = tries.advantages.clone()
        if critic:
            inputs, edges, values = (torch.cat(part) for part in zip(*(left[:3] for left in lefts[:-1]), strict=True))
            returns = self._returns(lefts)
            advantages[..., 0] -= (advantages.shape[-1] - 1) * self._later_costs(returns - values, edges)
        advantages *= tries.choosing[..., None]
        size = float(advantages.square().mean().sqrt())
        self._scale += (_SCALE_STEP if self._scale else 1.0) * (size - self._scale)
        tries = tries._replace(advantages=advantages / (self._scale or 1.0))

        for group in optimizer.param_groups:
            group["lr"] = learning_rate
        optimizer.param_groups[0]["lr"] *= 1.0 if teacher else recipe.actor_rate_share
        twin_rows = torch.arange(len(advantages)).view(-1, recipe.twins)
        for _ in range(recipe.epochs):
            for batch in twin_rows[torch.randperm(len(twin_rows))].split(max(1, recipe.batch_size // recipe.twins)):
                rows = batch.flatten()
                loss = self._actor_loss(tries, rows, noise, learning_rate / recipe.learning_rate, bool(teacher))
                if critic:
                    errors = critic(inputs[rows], edges[rows]) - returns[rows]
                    loss = loss + self._against_twins(errors).square().mean() + _LEVEL_WEIGHT * errors.square().mean()
                optimizer.zero_grad()
                loss.backward()
                optimizer.step()

    def _actor_loss(self, tries: Tries, rows: Tensor, noise: float, share_left: float, imitating: bool) -> Tensor:
        actor, clip_range = self.policy.actor, self.recipe.clip_range
        choosing = tries.choosing[rows] > 0

        def of_choosers(values: Tensor) -> Tensor:
            return values[rows][choosing][None]

        if actor.central:
            means = actor(tries.inputs[rows], tries.edges[rows], tries.priors[rows])[choosing][None]
        else:
            means = actor(of_choosers(tries.inputs), None, of_choosers(tries.priors))
        if imitating:
            losses = actor.imitation_loss(means, of_choosers(tries.taught))
        else:
            log_ratios = actor.log_density(means, of_choosers(tries.choices), noise) - of_choosers(tries.log_densities)
            ratios, advantages = log_ratios.clamp(max=5.0).exp(), of_choosers(tries.advantages)
            gains = torch.minimum(ratios * advantages, ratios.clamp(1 - clip_range, 1 + clip_range) * advantages)
            losses = -gains.mean(-1) - self.recipe.entropy * share_left * actor.entropy(means)
        return losses.sum() / max(1, losses.numel())

    def _returns(self, lefts: list[Transition]) -> Tensor:
        """The λ-returns of all states but the last. After an episode's last slot nothing is owed."""
        returns, surprise = [], torch.zeros(())
        for left, following in zip(lefts[-2::-1], lefts[:0:-1], strict=True):
            returns.append(torch.zeros_like(left.value) if left.is_last else following.cost_to_go + surprise)
            surprise = self.recipe.gamma * self.recipe.trace * (returns[-1] - left.value)
        return torch.cat(returns[::-1])

    def _later_costs(self, surprises: Tensor, edges: Tensor) -> Tensor:
        """What the critic missed of the played try's cost, to the link itself and in a team to those near it."""
        surprises = self.recipe.gamma * self._against_twins(surprises)
        if self.rollouts.simulator.interface.objective == "own_ee":
            return surprises
        shares = (_ANSWERABLE_COUPLING * edges.sum(1)).clamp(max=1.0)
        return surprises + torch.bmm(shares, surprises[..., None])[..., 0]

    def _against_twins(self, values: Tensor) -> Tensor:
        """Each row (…, K) less the mean of its twins."""
        if (twins := self.recipe.twins) == 1:
            return values
        grouped = values.view(-1, twins, values.shape[-1])
        return ((grouped - grouped.mean(1, keepdim=True)) * (twins / (twins - 1))).view(values.shape)
