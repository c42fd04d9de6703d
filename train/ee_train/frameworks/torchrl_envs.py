"""The batched simulator as a TorchRL environment."""

import gc
import weakref
from typing import Any

import numpy as np
import torch
from tensordict import TensorDict, TensorDictBase
from torchrl.data import Bounded, Categorical, Composite, MultiCategorical, Unbounded
from torchrl.envs import EnvBase

from ee_baselines import get_task
from ee_gym.envs.prices import Prices
from ee_gym.errors import check_integer

GROUP = "agents"
OBSERVATION, ACTION = (GROUP, "observation"), (GROUP, "action")
END_FLAGS = ("done", "terminated", "truncated")

_transformed_envs: weakref.WeakSet["TorchRLEnv"] = weakref.WeakSet()


class TorchRLEnv(Prices, EnvBase):
    """What `torchrl_env` returns. Assign a price on its `simulator`, which a `TransformedEnv` lets you reach too."""

    _first_observation: torch.Tensor | None = None  # kept until the first step, which shows whether it was transformed

    def __init__(
        self, task: Any, n_copies: int, seed: int, state: bool, device: Any, overrides: dict[str, Any]
    ) -> None:
        task = get_task(task)
        simulator = task.training_simulator(n_copies, **overrides)
        super().__init__(batch_size=[simulator.n_copies], device=device)
        self.simulator, self.central, self._with_state = simulator, task.control == "central", state
        interface, batch = simulator.interface, (simulator.n_copies,)
        self._agents = agents = (*batch, 1 if self.central else interface.n_agents)
        self.group_map = {GROUP: ["controller"] if self.central else interface.agent_names}
        observations, actions = interface.spaces(self.central)

        def group(**specs: Any) -> Composite:
            return Composite({GROUP: Composite(specs, shape=agents)}, shape=batch)

        seen = group(
            observation=_bounded(observations, agents), info=Composite(cost=Unbounded((*agents, 1)), shape=agents)
        )
        if state:
            seen["state"] = _bounded(interface.observation_space, batch)
        if not interface.power_levels:
            action: Any = _bounded(actions, agents)
        elif actions.shape:
            action = MultiCategorical(actions.nvec.tolist(), (*agents, *actions.shape))
        else:
            action = Categorical(int(actions.n), agents)
        self.observation_spec, self.action_spec = seen, group(action=action)
        self.reward_spec = group(reward=Unbounded((*agents, 1)))
        ends = {key: Categorical(2, (*batch, 1), dtype=torch.bool) for key in END_FLAGS}
        self.done_spec = Composite(ends, shape=batch)
        self._seeds = np.full(batch, None)
        self._set_seed(seed)

    def _set_seed(self, seed: int | None) -> None:
        """Each copy's next reset takes its seed, and later ones go on in that stream."""
        if seed is not None:
            first = check_integer("seed", seed, 0)
            self._seeds = np.array(range(first, first + self.simulator.n_copies), dtype=object)

    def _reset(self, tensordict: TensorDictBase | None = None, **kwargs: Any) -> TensorDictBase:
        self._set_seed(kwargs.get("seed"))
        flags = None if tensordict is None else tensordict.get("_reset", None)
        mask = np.ones(len(self._seeds), bool) if flags is None else flags.reshape(-1).numpy(force=True)
        self.simulator.reset(self._seeds, mask)
        self._seeds[mask] = None
        seen = self._seen(np.zeros(self._agents), np.zeros(len(mask), bool))
        self._first_observation = seen[OBSERVATION].clone() if mask.all() else None
        return seen

    def _step(self, tensordict: TensorDictBase) -> TensorDictBase:
        given, self._first_observation = self._first_observation, None
        if given is not None and not given.equal(tensordict.get(OBSERVATION, given).to(given)):
            _transformed_envs.add(self)
        outcome = self.simulator.step(tensordict[ACTION].reshape(len(self._seeds), -1).numpy(force=True))
        rewards = outcome.reward[:, None] if self.central else outcome.agent_rewards
        costs = outcome.cost[:, None] if self.central else self.simulator.agent_costs(outcome)
        return self._seen(costs, outcome.truncated, reward=_column(rewards))

    def _seen(self, costs: Any, truncated: Any, **more: torch.Tensor) -> TensorDictBase:
        simulator = self.simulator
        observations = simulator.observe()[:, None] if self.central else simulator.observe_agents()
        agents = {"observation": torch.from_numpy(observations), "info": {"cost": _column(costs)}, **more}
        over = torch.from_numpy(truncated)[:, None]
        seen = {GROUP: TensorDict(agents, self._agents), "done": over, "truncated": over.clone()}
        seen |= {"state": torch.from_numpy(simulator.observe())} if self._with_state else {}
        return TensorDict(seen | {"terminated": torch.zeros_like(over)}, self.batch_size, device=self.device)


def some_env_is_transformed() -> bool:
    """Whether an environment that is still in use has got an action back beside another observation than it gave."""
    if _transformed_envs:
        gc.collect()  # environments refer to themselves, so a dropped one would count until some later collection
    return bool(_transformed_envs)


def _bounded(space: Any, batch: tuple[int, ...]) -> Bounded:
    return Bounded(torch.tensor(space.low), torch.tensor(space.high), space.shape).expand(*batch, *space.shape)


def _column(values: Any) -> torch.Tensor:
    return torch.from_numpy(values.astype(np.float32))[..., None]
