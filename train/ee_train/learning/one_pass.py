"""What the learners share that use each batch of slots for a single step of Muon."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from ee_baselines import episode_seeds
from ee_gym import Simulator
from ee_gym.formulas import Array
from ee_train.learning.arrears.critic import QueueValuation
from ee_train.learning.muon import Muon
from ee_train.learning.run_folder import Run
from ee_train.learning.settings import GnnRecipe, VirtualQueueRecipe
from ee_train.learning.stages import Stages

_CRITIC_RATE = 3e-3
_WARM_UP_ROLLOUTS = 50
OnePassRecipe = TypeVar("OnePassRecipe", bound=GnnRecipe | VirtualQueueRecipe)


class _Model:
    """What a checkpoint holds. Muon trains the hidden layers' matrices, and Adam the rest."""

    def __init__(self, policy: Any, output_layer: str) -> None:
        self.policy, self.logger = policy, None
        actor = {name: each for name, each in policy.named_parameters() if not name.startswith("critic.")}
        self.actor_parameters = list(actor.values())
        hidden = [
            name for name, each in actor.items() if each.ndim == 2 and not name.endswith(f"{output_layer}.weight")
        ]
        self.optimizers: dict[str, Any] = {
            "matrices": Muon([actor.pop(name) for name in hidden]),
            "optimizer": torch.optim.Adam(actor.values(), betas=(0.9, 0.99), fused=True),
            "critic": torch.optim.Adam(policy.critic.parameters(), fused=True),
        }

    def set_logger(self, logger: Any) -> None:
        self.logger = logger


class OnePassLearner(Stages[OnePassRecipe]):
    """It plays its own simulator. Under average-rate constraints, the policy's `critic` values the virtual queues."""

    def __init__(self, recipe: OnePassRecipe, simulator: Simulator, policy: nn.Module, output_layer: str) -> None:
        super().__init__(recipe)
        self.simulator, self.model = simulator, _Model(policy, output_layer)

    def train_until(self, run: Run, last_step: int, report_steps: Callable[[int], None]) -> None:
        recipe, model = self.recipe, self.model
        self.valuation = QueueValuation(model.policy.critic, self.simulator, recipe.gamma, recipe.trace)
        self._restart(run, np.ones(recipe.copies, bool))
        # The first episodes are cut short, so that every batch holds early and late slots.
        self._slots_to_cut = self.simulator.episode_length * np.arange(1, recipe.copies + 1) // recipe.copies
        for steps in range(run.steps, last_step, self.steps_per_rollout):
            share_left = 1 - steps / self.total_steps
            losses = [self._play(run, share_left) for _ in range(recipe.rollout_slots)]
            model.policy.zero_grad()
            torch.stack(losses).mean().backward()
            nn.utils.clip_grad_norm_(model.actor_parameters, 1.0, foreach=True)
            rate = self.learning_rate(steps) * min(1, (1 + steps / self.steps_per_rollout) / _WARM_UP_ROLLOUTS)
            rates = {"matrices": rate, "optimizer": rate}
            if (critic_loss := self.valuation.take_loss()) is not None:
                critic_loss.backward()
                rates["critic"] = _CRITIC_RATE * (0.1 + share_left)
            for name, rate in rates.items():
                model.optimizers[name].param_groups[0]["lr"] = rate
                model.optimizers[name].step()
            self.end_rollout()
            report_steps(steps + self.steps_per_rollout)

    @abstractmethod
    def decide(self, share_left: float) -> tuple[Array, Tensor]:
        """Return the powers (B, K, 1) for the next slot, and their loss. `share_left` is that of the training."""

    @abstractmethod
    def forget(self, ended: NDArray[np.bool_]) -> None:
        """Clear the policy's memory of the copies that start a new episode."""

    def end_rollout(self) -> None:
        """Called after each step of the optimizers."""

    def _play(self, run: Run, share_left: float) -> Tensor:
        powers_w, loss = self.decide(share_left)
        outcome = self.simulator.step(self.simulator.interface.action_for(powers_w))
        self._slots_to_cut -= 1
        ended = outcome.truncated | (self._slots_to_cut == 0)
        self.valuation.record(ended)
        if ended.any():
            self._restart(run, ended)
        self.model.logger.record_mean("rollout/objective", float(outcome.objective.mean()))
        return loss

    def _restart(self, run: Run, ended: NDArray[np.bool_]) -> None:
        seeds = np.full(len(ended), None)
        seeds[ended] = episode_seeds("train", run.seed, int(ended.sum()), run.episodes_started)
        run.episodes_started += int(ended.sum())
        self.simulator.reset(seeds, ended)
        self.valuation.mean_gains.clear(ended)
        self.forget(ended)
