"""A TorchRL actor as a policy."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from tensordict import TensorDict, unravel_key
from torchrl.data import Categorical, MultiCategorical
from torchrl.envs import ExplorationType, set_exploration_type
from torchrl.modules import MultiAgentNetBase

from ee_gym.errors import InputError
from ee_train.frameworks.torchrl_envs import ACTION, END_FLAGS, GROUP, OBSERVATION, some_env_is_transformed

_HOW_TO_PASS = "If it was trained in a TransformedEnv, score torchrl_policy(actor, env=that_env)."


class ActorPolicy:
    """What `torchrl_policy` returns. Its state is the tensordict that a rollout would carry into the next slot.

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
        self.scoring_cautions: tuple[str, ...] = ()
        self._central = False

    def warm_up(self, observation: Any) -> None:
        """Learn the size of an episode, and run the actor once."""
        self.n_agents, self._central = team_size(self.actor, len(observation)), len(observation) == 1
        try:
            self.predict(observation)
        except Exception as error:
            raise InputError(f"The actor raised {type(error).__name__}: {error}\n{_HOW_TO_PASS}") from error

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """Return the actions for the rows of whole episodes, and the next state."""
        rows = torch.tensor(np.atleast_2d(observation), dtype=torch.float32)
        teams = rows.reshape(-1, self.n_agents or len(rows), rows.shape[-1])
        starts = np.full(len(rows), state is None) if episode_start is None else np.asarray(episode_start, bool)
        is_init = torch.tensor(starts).reshape(len(teams), -1)[:, :1]
        with torch.no_grad(), set_exploration_type(ExplorationType.DETERMINISTIC), _evaluation_mode(self.actor):
            actions, state = self._play(teams, is_init, None if is_init.all() else state)
        return actions.numpy(force=True).reshape(*np.shape(observation)[:-1], -1).copy(), state

    def _play(self, teams: torch.Tensor, is_init: torch.Tensor, state: Any) -> tuple[torch.Tensor, Any]:
        seen = TensorDict({GROUP: TensorDict(batch_size=teams.shape[:2])}, len(teams))
        seen.update((self.first_state.expand(len(teams)) if state is None else state).clone().cpu())
        if state is not None and is_init.any():
            seen.masked_fill_(is_init[:, 0], 0)
        seen.update({OBSERVATION: teams, "is_init": is_init} | {flag: torch.zeros_like(is_init) for flag in END_FLAGS})
        if self._central:
            seen["state"] = teams[:, 0].clone()
        answer = self._act(seen)
        return answer[ACTION], answer.exclude("next").update(answer.get("next", {}))

    def _act(self, seen: Any) -> Any:
        seen = seen.to(next((weights.device for weights in getattr(self.actor, "parameters", list)()), "cpu"))
        return seen.update(self.actor(seen))


@contextlib.contextmanager
def _evaluation_mode(actor: Any) -> Iterator[None]:
    """`train` also sets a module's children, so parents get their modes back first, and a shared child after each."""
    if not isinstance(actor, torch.nn.Module):
        yield
        return
    modes = [(module, module.training) for _, module in actor.named_modules(remove_duplicate=False)]
    try:
        actor.eval()
        yield
    finally:
        for module, was_training in modes:
            if module.training != was_training:
                module.train(was_training)


def lost_transform_cautions(actor: Any) -> Iterator[str]:
    """An actor does not know its environment, so these are the only signs that it needs one."""
    written = {unravel_key(key) for key in getattr(actor, "out_keys", ())}
    given = {GROUP, OBSERVATION, "state", "is_init", "_", *END_FLAGS, *written}
    if missing := [key for key in map(unravel_key, actor.in_keys) if not {key, unravel_key(("next", key))} & given]:
        yield f"The actor reads {', '.join(map(repr, missing))}, which it is scored without. {_HOW_TO_PASS}"
    elif OBSERVATION not in written and some_env_is_transformed():
        yield (
            "A torchrl_env in this program has been played with transformed observations, and the actor is scored on "
            f"raw ones. {_HOW_TO_PASS} If not, pass its plain environment as env."
        )


def team_size(actor: Any, n_users: int) -> int:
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
        spec = spec.get(ACTION, None)
    if isinstance(spec, MultiCategorical):
        return int(spec.nvec.max())
    return int(spec.n) if isinstance(spec, Categorical) else None
