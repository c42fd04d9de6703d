"""The native Gymnasium vector environment."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from ee_gym.arrays import Floats, real_array
from ee_gym.envs.view import RENDER_FPS, SimulatorView
from ee_gym.errors import check_choice, check_integer
from ee_gym.formulas import Array
from ee_gym.network import Network
from ee_gym.rendering.viewer import RENDER_MODES
from ee_gym.rewards.outcome import added_info

Flags = NDArray[np.bool_]
_INFO_KEYS = ("powers", "rates", "ee", "gee", "objective", "cost")


class PowerControlVectorEnv(SimulatorView, VectorEnv):
    """`num_envs` copies of `PowerControlEnv` in one batch. Copy i under seed s is that environment under s + i.

    `autoreset_mode` is any of Gymnasium's three, and `reset` takes `options={"reset_mask": mask}`.
    """

    metadata = {  # noqa: RUF012
        "render_modes": RENDER_MODES,
        "render_fps": RENDER_FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }
    _form_keywords = ("render_mode", "num_envs", "autoreset_mode", "max_episode_steps")

    def __init__(
        self,
        scenario: Any,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **kwargs: Any,
    ) -> None:
        if not isinstance(autoreset_mode, AutoresetMode):
            modes = [mode.value for mode in AutoresetMode]
            autoreset_mode = AutoresetMode(check_choice("autoreset_mode", autoreset_mode, modes))
        self._attach(scenario, num_envs, render_mode, kwargs, max_episode_steps)
        num_envs = self.simulator.n_copies
        if max_episode_steps not in (None, -1):  # what TimeLimit does to the single environment
            limit = check_integer("max_episode_steps", max_episode_steps, 1)
            self.simulator.episode_length = min(self.simulator.episode_length, limit)
        self.num_envs, self.autoreset_mode = num_envs, autoreset_mode
        self.metadata = self.metadata | {"autoreset_mode": autoreset_mode}
        self.single_observation_space = self.interface.observation_space
        self.single_action_space = self.interface.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._action_shape = (num_envs, *self.interface.action_space.shape)
        self._over = np.zeros(num_envs, dtype=bool)

    @property
    def network(self) -> Network:
        """The true networks, batch (num_envs,), that the next step will be played on."""
        return self.simulator.network

    @property
    def serving_station(self) -> Any:
        """In a cellular downlink, the number of each user's base station, (num_envs, K)."""
        return self.simulator.serving_station

    @property
    def candidates(self) -> Any:
        """With base stations, the users (num_envs, stations, C) that the next actions' entries stand for."""
        return self.simulator.candidates

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        """Reset all copies, or those of `options["reset_mask"]`. `seed` is one number or a list of them."""
        self._check_options(options, known=("reset_mask",))
        mask, seeds = (options or {}).get("reset_mask"), seed
        if isinstance(seed, numbers.Number):
            first = check_integer("seed", seed, 0)
            seeds = range(first, first + self.num_envs)
            super().reset(seed=first)
        self._restart(seeds, mask)
        self._over[slice(None) if mask is None else np.asarray(mask)] = False
        return self.simulator.observe(), {}

    def step(self, actions: ArrayLike) -> tuple[Floats, Array, Flags, Flags, dict[str, Any]]:
        """Play one slot in every copy."""
        actions, waiting = real_array("actions", actions, self._action_shape), self._over
        if any_waiting := waiting.any():
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise ResetNeeded('An episode is over: call reset(options={"reset_mask": truncated}) first.')
            actions[waiting] = 0.0  # ignored, as in Gymnasium's own vector environments
        played = ~waiting
        outcome = self._play(actions, shown=played)
        rewards, truncated = outcome.reward, outcome.truncated
        info: dict[str, Any] = {}
        if played.any():
            info = {key: getattr(outcome, key) for key in _INFO_KEYS}
            info |= added_info(outcome)
            info |= {} if self.simulator.credit == "team" else {"agent_rewards": outcome.agent_rewards}
            info |= {f"_{key}": played.copy() for key in info}
        if any_waiting:
            self._restart(None, waiting)
            rewards[waiting], truncated[waiting] = 0.0, False
            info = _only(info, played)
        observations = self.simulator.observe()
        if self.autoreset_mode is not AutoresetMode.SAME_STEP:
            self._over = truncated.copy()
        elif truncated.any():
            info = _only(info, ~truncated) | _final_info(observations, info, truncated)
            self._restart(None, truncated)
            observations = self.simulator.observe()
        return observations, rewards, np.zeros(self.num_envs, dtype=bool), truncated, info

    def render(self) -> tuple[Any, ...] | None:
        """Draw every copy; `human` shows the first."""
        return tuple(self._frames()) or None

    def close(self, **kwargs: Any) -> None:
        """Close any window."""
        SimulatorView.close(self)
        VectorEnv.close(self, **kwargs)

    def __del__(self) -> None:
        """Leave windows to their own finalizers: Gymnasium 1.2 would close even a half-built environment."""


def _only(info: dict[str, Any], copies: Flags) -> dict[str, Any]:
    """Keep the entries of `copies`, in Gymnasium's form: zeros elsewhere, and a mask under `_key`."""
    kept: dict[str, Any] = {}
    for key in [key for key in info if key[0] != "_"] if copies.any() else ():
        kept[key], kept[f"_{key}"] = info[key].copy(), copies.copy()
        kept[key][~copies] = 0.0
    return kept


def _final_info(observations: Floats, info: dict[str, Any], ended: Flags) -> dict[str, Any]:
    final_observations = np.full(len(ended), None, dtype=object)
    for copy in np.flatnonzero(ended):
        final_observations[copy] = observations[copy]
    return {
        "final_obs": final_observations,
        "_final_obs": ended.copy(),
        "final_info": _only(info, ended),
        "_final_info": ended.copy(),
    }
