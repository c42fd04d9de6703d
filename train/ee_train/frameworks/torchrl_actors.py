"""A TorchRL actor as a policy."""

from typing import Any

import numpy as np
import torch
from tensordict import TensorDict
from torchrl.data import Categorical, MultiCategorical
from torchrl.envs import ExplorationType, set_exploration_type
from torchrl.modules import MultiAgentNetBase

from ee_gym.errors import InputError
from ee_train.frameworks.torchrl_envs import GROUP


class ActorPolicy:
    """What `torchrl_policy` returns. Its state is what the actor wrote under `next`.

    Attributes:
        n_agents: the rows that the actor gets as one team. That is an episode's, which scoring tells it through
            `warm_up`, or a part of them if the actor was built for fewer. Until then a batch is one team.
        first_state: what the actor needs in an episode's first slot besides the observation, for one episode.
    """

    def __init__(self, actor: Any, power_levels: int | None = None) -> None:
        if not (callable(actor) and hasattr(actor, "in_keys")):
            raise InputError(f"The actor must be a TensorDictModule, got {type(actor).__name__}.")
        self.actor, self.power_levels = actor, power_levels or _levels_of(actor)
        self.n_agents: int | None = None
        self.first_state: Any = TensorDict()

    def warm_up(self, observation: Any) -> None:
        """Learn the size of an episode, and run the actor once."""
        self.n_agents = _team_size(self.actor, len(observation))
        self.predict(observation)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """Return the actions for the rows of whole episodes, and the next state."""
        rows = torch.tensor(np.atleast_2d(observation), dtype=torch.float32)
        agents = rows.reshape(-1, self.n_agents or len(rows), rows.shape[-1])
        starts = np.full(len(rows), state is None) if episode_start is None else np.asarray(episode_start, bool)
        is_init = torch.tensor(starts).reshape(len(agents), -1)[:, :1]
        seen = TensorDict({GROUP: TensorDict(observation=agents, batch_size=agents.shape[:2])}, len(agents))
        seen.update(self.first_state.expand(len(agents)).clone() if state is None else state).set("is_init", is_init)
        device = next((weights.device for weights in getattr(self.actor, "parameters", list)()), "cpu")
        with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC):
            answer = self.actor(seen.to(device))
        actions = answer[GROUP, "action"].numpy(force=True)
        return actions.reshape(*np.shape(observation)[:-1], -1), answer.get("next", None)


def _team_size(actor: Any, n_users: int) -> int:
    """TorchRL's networks take only the number of agents that they were built for, even where all share one."""
    networks = [each for each in getattr(actor, "modules", list)() if isinstance(each, MultiAgentNetBase)]
    if n_users == 1 or not (sizes := {network.n_agents for network in networks} - {n_users}):  # 1: central control
        return n_users
    size = min(sizes)
    if n_users % size or any(network.centralized or not network.share_params for network in networks):
        raise InputError(
            f"The actor was built for {size} agents, and the task has {n_users}. It can play a multiple of {size}, "
            "if its agents share their weights and each sees only its own observation."
        )
    return size


def _levels_of(actor: Any) -> int | None:
    spec = getattr(actor, "spec", None)
    if spec is not None and hasattr(spec, "keys"):
        spec = spec.get((GROUP, "action"), None)
    if isinstance(spec, MultiCategorical):
        return int(spec.nvec.max())
    return int(spec.n) if isinstance(spec, Categorical) else None
