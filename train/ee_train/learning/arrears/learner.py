"""Training: a policy gradient over all of a link's levels at once.

In each slot the links draw their levels. Each level of each link is then judged by the team's reward had that link
alone played it, less the value of the virtual queues that it would leave. A batch is used once, so there is no ratio to
clip.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3.common.utils import set_random_seed
from torch import Tensor, nn

from ee_baselines import Task
from ee_baselines.policies.memory import Memory
from ee_gym.formulas import Array
from ee_gym.limits import check_entries
from ee_train.learning.arrears.policy import LEVEL_SHARES, ArrearsPolicy
from ee_train.learning.one_pass import OnePassLearner
from ee_train.learning.per_link.features import tensor
from ee_train.learning.settings import VirtualQueueRecipe


class ArrearsLearner(OnePassLearner[VirtualQueueRecipe]):
    """For the network `arrears`."""

    def __init__(self, task: Task, recipe: VirtualQueueRecipe, seed: int) -> None:
        n_rows = recipe.copies * recipe.rollout_slots * task.n_users * 2 * task.interface.neighbours
        check_entries("A rollout of copies × rollout_slots × K × 2 neighbours × width", n_rows * recipe.width)
        set_random_seed(seed)
        simulator = task.simulator(recipe.copies, credit="team", penalty=recipe.penalty)
        super().__init__(recipe, simulator, ArrearsPolicy(task, recipe), "choose")
        self._memory = Memory(None, None)
        self._recalled = torch.zeros(recipe.copies * task.n_users, recipe.recurrent_units)

    def decide(self, share_left: float) -> tuple[Array, Tensor]:
        simulator, policy, n_users = self.simulator, self.model.policy, self.simulator.interface.n_users
        shape = (simulator.n_copies, n_users, 1)
        features = policy.see(simulator.observe_agents().reshape(shape[0] * shape[1], -1), self._memory)
        logits, self._recalled = policy(features, self._recalled)
        log_chances = logits.log_softmax(-1)
        below = log_chances.detach().exp().cumsum(-1)[:, :-1] < torch.rand(len(logits), 1)
        played_w = policy.powers_w(features, below.sum(-1).numpy()).reshape(shape)

        debt = nn.functional.pad(self.valuation.slopes().cumsum(-1), (1, 0)).numpy()
        tried_w = np.multiply.outer(LEVEL_SHARES, features.view.full_power_w).reshape(-1, *shape)
        rewards = simulator.rewards_alone(played_w, tried_w, debt)
        advantages = tensor(n_users * (rewards - rewards[..., :1])).flatten(0, 1)
        entropy_weight = self.recipe.entropy * share_left**2
        return played_w, -(log_chances.exp() * (advantages - entropy_weight * log_chances)).sum(-1).mean()

    def forget(self, ended: NDArray[np.bool_]) -> None:
        rows = ended.repeat(self.simulator.interface.n_users)
        self._recalled = self._recalled * tensor(~rows)[:, None]
        self._memory.clear(rows)

    def end_rollout(self) -> None:
        self._recalled = self._recalled.detach()
