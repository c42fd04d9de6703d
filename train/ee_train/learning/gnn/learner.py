"""Training: gradient ascent on the reward of each slot, through the formulas of the true network."""

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3.common.utils import set_random_seed
from torch import Tensor

from ee_baselines import Task
from ee_baselines.policies.memory import Memory
from ee_gym import formulas
from ee_gym.formulas import Array
from ee_gym.limits import check_entries
from ee_train.learning.arrears.critic import N_BINS
from ee_train.learning.gnn.policy import GnnPolicy
from ee_train.learning.objective import TorchNetwork
from ee_train.learning.one_pass import OnePassLearner
from ee_train.learning.per_link.features import tensor
from ee_train.learning.settings import GnnRecipe
from ee_train.learning.stages import episode_overrides


class GnnLearner(OnePassLearner[GnnRecipe]):
    """For `gnn`."""

    def __init__(self, task: Task, recipe: GnnRecipe, seed: int) -> None:
        n_nodes = recipe.copies * recipe.rollout_slots * recipe.rounds * task.n_users
        check_entries("A rollout of copies × rollout_slots × rounds × K", n_nodes * max(3 * task.n_users, recipe.width))
        set_random_seed(seed)
        task = task.replace(task.name, penalty=recipe.penalty, **episode_overrides(task, recipe))
        super().__init__(recipe, task.simulator(recipe.copies), GnnPolicy(task, recipe), "last")
        self._memory, self._objective = Memory(None, None), task.objective

    def decide(self, share_left: float) -> tuple[Array, Tensor]:
        policy = self.model.policy
        shares = policy(policy.see(self.simulator.observe(), self._memory))
        powers_w = (shares * tensor(self.simulator.interface.full_power_w))[..., None]
        return powers_w.detach().double().numpy(), -self.rewards(powers_w).mean()

    def rewards(self, powers_w: Tensor) -> Tensor:
        """(B,): the next slot's reward, less the value of the virtual queues that it leaves."""
        simulator, network = self.simulator, TorchNetwork(self.simulator.network)
        earned, limit = network.objective(self._objective, powers_w) / simulator.reward_scale, simulator.grace_slots
        due = formulas.shortfall(network.rates(powers_w), tensor(simulator.targets), tensor(simulator.arrears * limit))
        rewards = earned - simulator.penalty * (due - limit).relu().mean(-1)
        if not limit:
            return rewards
        bins_filled = ((due * (N_BINS / limit))[..., None] - torch.arange(N_BINS)).clamp(0, 1)
        return rewards - (bins_filled * self.valuation.slopes()).sum((1, 2))

    def forget(self, ended: NDArray[np.bool_]) -> None:
        self._memory.clear(ended)
