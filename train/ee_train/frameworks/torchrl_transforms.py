"""A TorchRL actor behind the transforms of its environment, as a policy.

TorchRL itself runs copies of the transforms, around a stand-in for the simulator that hands on scoring's observations.
Transforms keep buffers of their environment's batch size, so episodes are played in batches of exactly that size.
"""

import copy
import warnings
from collections.abc import Iterator
from typing import Any

import torch
from torch.nn import UninitializedBuffer
from torchrl.envs import Compose, EnvBase, FiniteTensorDictCheck, TransformedEnv

from ee_gym.errors import InputError
from ee_train.frameworks.torchrl_actors import ActorPolicy, team_size
from ee_train.frameworks.torchrl_envs import ACTION, GROUP, OBSERVATION, TorchRLEnv

_SKIPS_SLOTS = "A transform that skips or repeats steps, as FrameSkipTransform does, cannot be scored."


class TransformedActorPolicy(ActorPolicy):
    """What `torchrl_policy` returns for an `env`. Its state is a list of rollouts, which each call advances."""

    n_agents: int

    def __init__(self, actor: Any, power_levels: int | None, env: Any) -> None:
        super().__init__(actor)
        self.env = self._base = env
        while isinstance(self._base, TransformedEnv):
            self._base = self._base.base_env
        if not isinstance(self._base, TorchRLEnv):
            raise InputError(f"env must be a torchrl_env or a TransformedEnv on one, got {type(self._base).__name__}.")
        self.n_agents, self.power_levels = len(self._base.group_map[GROUP]), self._base.simulator.interface.power_levels
        if power_levels not in (None, self.power_levels):
            raise InputError(f"power_levels is {power_levels}, and that of env is {self.power_levels}: leave it out.")

    def warm_up(self, observation: Any) -> None:
        """Check that an episode is made of the environment's teams, and run the actor once."""
        team_size(self.actor, len(observation))
        width = self._base.observation_spec[OBSERVATION].shape[-1]
        if len(observation) % self.n_agents or observation.shape[-1] != width:
            raise InputError(
                f"env has {self.n_agents} agents that observe {width} numbers each, and the task has "
                f"{len(observation)} that observe {observation.shape[-1]}. It needs the same observations, and a "
                "multiple of the agents."
            )
        self.predict(observation)

    def _play(self, teams: torch.Tensor, is_init: torch.Tensor, state: Any) -> tuple[torch.Tensor, Any]:
        (size,) = self._base.batch_size
        batches = (torch.arange(len(teams) + -len(teams) % size) % len(teams)).split(size)  # repeats fill the last
        rollouts, actions = state or [_Rollout(self._base, self.env) for _ in batches], []
        for rollout, batch in zip(rollouts, batches, strict=True):
            seen = rollout.observe(teams[batch], is_init[batch])
            _refuse_hidden_inputs(self.actor, seen)
            actions.append(rollout.decide(self._act(seen)))
        return torch.cat(actions)[: len(teams)], rollouts


class _Rollout:
    """`EnvBase.rollout` turned inside out: the step that follows an action is made once its observation is known."""

    def __init__(self, base: TorchRLEnv, env: Any) -> None:
        self._stand_in, self._transforms = _StandIn(base), _InvertedAhead(*map(_frozen_copy, _transforms_of(env)))
        self._env = TransformedEnv(self._stand_in, self._transforms)
        self._decided: Any = None

    def observe(self, teams: torch.Tensor, is_init: torch.Tensor) -> Any:
        """Return what the actor gets."""
        env, self._stand_in.unread = self._env, teams
        if self._decided is None:
            return env.reset()
        seen, is_init = env.step_mdp(env.step(self._decided)), is_init.to(env.device)
        if self._stand_in.unread is not None:
            raise InputError(_SKIPS_SLOTS)
        if (seen["done"] & ~is_init).any():
            warnings.warn("A transform ends episodes early, and scoring plays them to the task's end.", stacklevel=1)
        if is_init.any():
            self._stand_in.unread = teams
            seen = env.reset(seen.set("_reset", is_init))
        return seen

    def decide(self, answer: Any) -> torch.Tensor:
        """Return the actions that reach the simulator."""
        self._decided = answer.to(self._env.device or "cpu")
        return self._transforms.invert(self._decided)[ACTION]


class _StandIn(EnvBase):
    """What a policy may not see, such as the reward, is NaN. So is then all that a transform computes from it."""

    def __init__(self, base: TorchRLEnv) -> None:
        super().__init__(batch_size=base.batch_size, device=base.device)
        self.observation_spec, self.action_spec = base.full_observation_spec.clone(), base.full_action_spec.clone()
        self.reward_spec, self.done_spec = base.full_reward_spec.clone(), base.full_done_spec.clone()
        self.central, self.group_map = base.central, base.group_map
        self.unread: torch.Tensor | None = None

    def _set_seed(self, seed: int | None) -> None:
        pass

    def _reset(self, tensordict: Any = None, **kwargs: Any) -> Any:
        if self.unread is None:
            raise InputError(_SKIPS_SLOTS)
        seen = _hidden(self.full_observation_spec).set(OBSERVATION, self.unread)
        if self.central and "state" in seen:
            seen["state"] = self.unread[:, 0].clone()
        self.unread = None
        return seen.update(self.full_done_spec.zero())

    def _step(self, tensordict: Any) -> Any:
        return self._reset().update(_hidden(self.full_reward_spec))


class _InvertedAhead(Compose):
    """Inverts each action only once, since a transform may remember the actions."""

    def invert(self, tensordict: Any) -> Any:
        self._inverted = super().inv(tensordict)
        return self._inverted

    def inv(self, tensordict: Any) -> Any:
        return self._inverted


def _hidden(spec: Any) -> Any:
    return spec.zero() + torch.nan


def _transforms_of(part: Any) -> Iterator[Any]:
    if isinstance(part, TransformedEnv):
        yield from _transforms_of(part.base_env)
        yield from _transforms_of(part.transform)
    elif type(part) is Compose:
        for transform in part:
            yield from _transforms_of(transform)
    elif not isinstance(part, TorchRLEnv | FiniteTensorDictCheck):  # the check would trip on the stand-in's NaN
        yield part


def _frozen_copy(transform: Any) -> Any:
    """`clone` leaves the environment behind, but shares the buffers. A stateless VecNorm learns within an episode."""
    learns = hasattr(transform, "frozen_copy") and getattr(transform, "stateful", True)
    buffers = {  # deepcopy alone refuses one that is still unused, or that has a gradient's history
        id(each): UninitializedBuffer() if isinstance(each, UninitializedBuffer) else each.detach().clone()
        for each in transform.buffers()
    }
    try:
        return copy.deepcopy(transform.frozen_copy() if learns else transform.clone(), buffers)
    except Exception as error:  # a user's transform may hold anything
        raise InputError(f"Cannot copy the transform {type(transform).__name__}: {error}") from error


def _refuse_hidden_inputs(actor: Any, seen: Any) -> None:
    for key in actor.in_keys:
        if isinstance(value := seen.get(key, None), torch.Tensor) and value.isnan().any():
            raise InputError(
                f"The actor's input {key!r} holds NaN. Either a VecNorm has no statistics yet, or the input comes from "
                "the reward, the cost or, on a per-user task, the central state. A policy gets only its observation."
            )
