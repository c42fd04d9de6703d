"""Training: a policy gradient over all of a link's levels at once.

In each slot the links draw their levels. Each level of each link is then judged by the team's reward had that link
alone played it, less the value of the arrears that it would leave. A batch is used once, so there is no ratio to clip.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.utils import set_random_seed
from torch import Tensor, nn

from ee_baselines import Task, episode_seeds
from ee_baselines.policies.memory import Memory
from ee_gym.limits import check_entries
from ee_train.learning.arrears.critic import N_BINS, Aftermath, critic_inputs, gains_of
from ee_train.learning.arrears.muon import Muon
from ee_train.learning.arrears.policy import LEVEL_SHARES, ArrearsPolicy
from ee_train.learning.per_link.sight import tensor
from ee_train.learning.recipe import Recipe
from ee_train.learning.run_folder import Run
from ee_train.learning.stages import Stages

_CRITIC_SLOTS, _CRITIC_RATE = 10, 3e-3
_WARM_UP_ROLLOUTS = 50
_BIN_TOPS = torch.arange(1, N_BINS + 1) / N_BINS


class _Model:
    """What a checkpoint holds."""

    def __init__(self, policy: ArrearsPolicy) -> None:
        self.policy, self.logger = policy, None
        actor = {name: each for name, each in policy.named_parameters() if not name.startswith("critic.")}
        self.actor_parameters = list(actor.values())
        matrices = [actor.pop(name) for name in list(actor) if actor[name].ndim == 2 and name != "choose.weight"]
        self.optimizers: dict[str, Any] = {
            "matrices": Muon(matrices),
            "optimizer": torch.optim.Adam(actor.values(), betas=(0.9, 0.99), fused=True),
            "critic": torch.optim.Adam(policy.critic.parameters(), fused=True),
        }

    def set_logger(self, logger: Any) -> None:
        self.logger = logger


class ArrearsLearner(Stages):
    """For the network `arrears`. With γ = 0 there is no critic, and a fixed cubic potential stands for the value."""

    def __init__(self, task: Task, recipe: Recipe, seed: int) -> None:
        super().__init__(recipe)
        n_rows = self.steps_per_rollout * task.n_users * 2 * task.interface.neighbours
        check_entries("A rollout of copies × rollout_slots × K × 2 neighbours × width", n_rows * recipe.width)
        set_random_seed(seed)
        self.model = _Model(ArrearsPolicy(task, recipe))
        self.simulator = task.simulator(recipe.copies, credit="team", penalty=recipe.penalty)

    def train_until(self, run: Run, last_step: int, report_steps: Callable[[int], None]) -> None:
        recipe, model, n_users = self.recipe, self.model, self.simulator.interface.n_users
        self._memory, self._mean_gains, self._aftermaths = Memory(None, None), Memory(None, None), list[Aftermath]()
        self._recalled = torch.zeros(recipe.copies * n_users, recipe.recurrent_units)
        self._restart(run, np.ones(recipe.copies, bool))
        # The first episodes are cut short, so that every batch holds early and late slots.
        self._slots_to_cut = self.simulator.episode_length * np.arange(1, recipe.copies + 1) // recipe.copies
        for steps in range(run.steps, last_step, self.steps_per_rollout):
            share_left = 1 - steps / self.total_steps
            losses = [self._play(run, recipe.entropy * share_left**2) for _ in range(recipe.rollout_slots)]
            model.policy.zero_grad()
            torch.stack(losses).mean().backward()
            nn.utils.clip_grad_norm_(model.actor_parameters, 1.0, foreach=True)
            rate = self.schedule(steps)[0] * min(1, (1 + steps / self.steps_per_rollout) / _WARM_UP_ROLLOUTS)
            rates = {"matrices": rate, "optimizer": rate}
            if len(self._aftermaths) > _CRITIC_SLOTS:
                model.policy.critic.loss(self._aftermaths, recipe.gamma, recipe.trace).backward()
                self._aftermaths, rates["critic"] = self._aftermaths[-1:], _CRITIC_RATE * (0.1 + share_left)
            for name, rate in rates.items():
                model.optimizers[name].param_groups[0]["lr"] = rate
                model.optimizers[name].step()
            self._recalled = self._recalled.detach()
            report_steps(steps + self.steps_per_rollout)

    def _play(self, run: Run, entropy_weight: float) -> Tensor:
        """Play one slot of every copy, and return its loss."""
        simulator, policy, face = self.simulator, self.model.policy, self.simulator.interface
        shape = (simulator.n_copies, face.n_users, 1)
        sight = policy.see(simulator.observe_agents().reshape(shape[0] * shape[1], -1), self._memory)
        logits, self._recalled = policy(sight, self._recalled)
        log_chances = logits.log_softmax(-1)
        below = log_chances.detach().exp().cumsum(-1)[:, :-1] < torch.rand(len(logits), 1)
        played_w = policy.powers_w(sight, below.sum(-1).numpy()).reshape(shape)

        inputs, chances, can_pass = self._outlook()
        slopes = chances * (simulator.penalty * simulator.grace_slots / (N_BINS * face.n_users))
        debt = nn.functional.pad(slopes.cumsum(-1), (1, 0)).numpy()
        tried_w = np.multiply.outer(LEVEL_SHARES, sight.view.full_power_w).reshape(-1, *shape)
        rewards = simulator.rewards_alone(played_w, tried_w, debt)
        advantages = tensor(face.n_users * (rewards - rewards[..., :1])).flatten(0, 1)

        outcome = simulator.step(face.action_for(played_w))
        self._slots_to_cut -= 1
        ended = outcome.truncated | (self._slots_to_cut == 0)
        if self.recipe.gamma:
            arrears = torch.from_numpy(simulator.arrears)
            place = (arrears * N_BINS + 1e-9).long().clamp(max=N_BINS - 1)
            here = (each.gather(-1, place[..., None])[..., 0] for each in (chances, can_pass))
            over = torch.from_numpy(ended)[:, None].expand_as(place)
            self._aftermaths.append(Aftermath(inputs, place, *here, arrears > 1 - 1e-4, arrears == 0, over))  # type: ignore[call-arg]
        if ended.any():
            self._restart(run, ended)
        self.model.logger.record_mean("rollout/objective", float(outcome.objective.mean()))
        return -(log_chances.exp() * (advantages - entropy_weight * log_chances)).sum(-1).mean()

    @torch.no_grad()
    def _outlook(self) -> tuple[Tensor, Tensor, Tensor]:
        """The critic's inputs, each bin's chance to pass the grace (B, K, bins), and whether there is time for that."""
        simulator = self.simulator
        size = simulator.n_copies, simulator.interface.n_users, N_BINS
        slots_left = tensor(simulator.episode_length - 1 - simulator.slot)
        graces_left = slots_left / simulator.grace_slots
        can_pass = (_BIN_TOPS + graces_left[:, None, None] > 1 + 1e-6).expand(size)
        if not self.recipe.gamma:
            return torch.empty(0), (_BIN_TOPS - 0.5 / N_BINS) ** 2 * can_pass, can_pass
        mean_gains = tensor(self._mean_gains.means(gains_of(simulator.network).numpy()))
        inputs = critic_inputs(mean_gains, graces_left, slots_left / simulator.episode_length)
        return inputs, self.model.policy.critic(inputs).sigmoid() * can_pass, can_pass

    def _restart(self, run: Run, ended: Any) -> None:
        seeds = np.full(len(ended), None)
        seeds[ended] = episode_seeds("train", run.seed, int(ended.sum()), run.episodes_started)
        run.episodes_started += int(ended.sum())
        self.simulator.reset(seeds, ended)
        rows = ended.repeat(self.simulator.interface.n_users)
        self._recalled = self._recalled * tensor(~rows)[:, None]
        for memory, fresh in (self._memory, rows), (self._mean_gains, ended):
            if memory.state is not None:
                memory.state[fresh] = 0.0
