"""The PettingZoo environments: every user is an agent, or with base stations every station."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, Space
from numpy.typing import ArrayLike
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper
from pettingzoo.utils.wrappers import OrderEnforcingWrapper

from ee_gym.arrays import Floats, real_array
from ee_gym.envs.view import RENDER_FPS, SimulatorView
from ee_gym.errors import InputError, check_choice
from ee_gym.formulas import Array
from ee_gym.interface import Interface
from ee_gym.rendering.viewer import RENDER_MODES

Infos = dict[str, dict[str, Any]]


def parallel_env(scenario: Any, **kwargs: Any) -> "PowerControlParallelEnv":
    """Build the PettingZoo parallel environment of an id or a `Scenario`, with keywords as for `gymnasium.make`."""
    return PowerControlParallelEnv(scenario, **kwargs)


def aec_env(scenario: Any, **kwargs: Any) -> AECEnv:
    """Build the PettingZoo AEC environment: agents act in turn, and the slot is played after the last."""
    return OrderEnforcingWrapper(_TakingTurns(parallel_env(scenario, **kwargs)))


class PowerControlParallelEnv(SimulatorView, ParallelEnv):
    """Agents `user_0`, `user_1`, … each set their own powers from local knowledge.

    Actions: (N,) in [−1, 1], in dB below the budget; −1 is off.
    Observations: the agent's own link, μ, last power, SINR and target. `state()` is the central observation.
    Rewards: the central reward for all, or with `objective="own_ee"` each agent's own EE and shortfall.
        With `credit="difference"`, the central reward less what it would have been had the agent been silent.
    Episode end: truncation of all agents after `episode_length` slots (PettingZoo's `max_cycles`).
    """

    metadata = {  # noqa: RUF012
        "name": "ee_gym_v0",
        "render_modes": RENDER_MODES,
        "render_fps": RENDER_FPS,
        "is_parallelizable": True,
    }
    _form_keywords = ("render_mode", "max_cycles")

    def __init__(
        self, scenario: Any, render_mode: str | None = None, max_cycles: int | None = None, **kwargs: Any
    ) -> None:
        if max_cycles is not None and kwargs.setdefault("episode_length", max_cycles) != max_cycles:
            raise InputError("max_cycles and episode_length are the same thing: give one of them.")
        self._attach(scenario, 1, render_mode, kwargs)
        interface = self.interface
        self.possible_agents = interface.agent_names
        self.agents: list[str] = []
        self._action_shape = interface.agent_action_space.shape or (1,)
        self.state_space = interface.observation_space
        # A space holds a random generator, so each agent needs its own.
        self.observation_spaces = {
            name: copy.deepcopy(interface.agent_observation_space) for name in self.possible_agents
        }
        self.action_spaces = {name: copy.deepcopy(interface.agent_action_space) for name in self.possible_agents}

    def observation_space(self, agent: str) -> Box:
        """The same layout for every agent."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        """One entry a sub-band."""
        return self.action_spaces[agent]

    def action_for(self, powers: ArrayLike) -> dict[str, Any]:
        """Turn powers (K, N) in W into every agent's action."""
        shape = (self.interface.n_users, self.interface.n_blocks)
        actions = self.simulator.action_for(real_array("powers", powers, shape))
        return self._by_agent(actions.reshape(-1, *self.interface.agent_action_space.shape))

    def state(self) -> Floats:
        """The central observation, for centralized critics."""
        return self.simulator.observe()[0]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[dict[str, Floats], Infos]:
        """Drop the users anew."""
        self._check_options(options)
        self._restart([seed])
        self.agents = self.possible_agents.copy()
        return self._by_agent(self.simulator.observe_agents()[0]), {agent: {} for agent in self.agents}

    def step(
        self, actions: Mapping[str, ArrayLike]
    ) -> tuple[dict[str, Floats], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Play one slot. An agent's info holds its own powers, rate and EE, and the cost in its reward.

        With neighbour reports, `neighbours` has the number of the agent behind each report in the new observation.
        """
        if not self.agents:
            raise ResetNeeded("No episode is running: call reset() first.")
        outcome, agents = self._play(self._joined(actions)), self.agents
        gee, objective, truncated = outcome.gee.item(), outcome.objective.item(), outcome.truncated.item()
        own = self.simulator.agent_infos(outcome)
        rates, ee, costs = own.pop("rates")[0].tolist(), own.pop("ee")[0].tolist(), own.pop("cost")[0].tolist()
        infos: Infos = {
            agent: {"powers": powers, "rates": rate, "ee": own_ee, "gee": gee, "objective": objective, "cost": cost}
            for agent, powers, rate, own_ee, cost in zip(agents, own.pop("powers")[0], rates, ee, costs, strict=True)
        }
        for key, values in own.items():
            for info, value in zip(infos.values(), values[0].tolist(), strict=True):
                info[key] = value
        if self.interface.neighbours:
            for info, neighbours in zip(infos.values(), self.simulator.reporting_neighbours[0], strict=True):
                info["neighbours"] = neighbours
        if truncated:
            self.agents = []
        observations = self._by_agent(self.simulator.observe_agents()[0])
        rewards = self._by_agent(outcome.agent_rewards[0].tolist())
        return observations, rewards, dict.fromkeys(agents, False), dict.fromkeys(agents, truncated), infos

    def _by_agent(self, values: Any) -> dict[str, Any]:
        return dict(zip(self.possible_agents, values, strict=True))

    def _joined(self, actions: Mapping[str, ArrayLike]) -> Array:
        if not isinstance(actions, Mapping):
            raise InputError(f"actions must be a dict from agent to action, got {type(actions).__name__}.")
        if actions.keys() != self.action_spaces.keys():
            for agent in actions:
                check_choice("agent", agent, self.agents)
            raise InputError(f"No action for {', '.join(agent for agent in self.agents if agent not in actions)}.")
        interface, shape = self.interface, self._action_shape
        joined = np.concatenate([_agent_action(interface, shape, agent, actions[agent]) for agent in self.agents])
        if interface.power_levels or not all(map(math.isfinite, joined.tolist())):  # to name the agent that is wrong
            for agent, action in self._by_agent(joined.reshape(interface.n_agents, -1)).items():
                interface.continuous(f"{agent}'s action", action)
        return joined[None]


def _agent_action(interface: Interface, shape: tuple[int, ...], agent: str, action: Any) -> Array:
    """One entry a sub-band. A `Discrete` action may come bare."""
    if interface.power_levels and (np.isscalar(action) or getattr(action, "ndim", None) == 0):
        action = [action]
    return real_array(f"{agent}'s action", action, shape)


class _TakingTurns(parallel_to_aec_wrapper):
    """PettingZoo's conversion, but a bad action is refused in its own turn and not in the last agent's."""

    def step(self, action: Any) -> None:
        agent = self.agent_selection
        if not (self.terminations[agent] or self.truncations[agent]):
            env = self.unwrapped
            action = _agent_action(env.interface, env._action_shape, agent, action)
            env.interface.continuous(f"{agent}'s action", action)
        super().step(action)
