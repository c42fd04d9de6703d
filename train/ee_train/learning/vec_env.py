"""Stable-Baselines3 VecEnvs over the batched simulator."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv

from ee_baselines import episode_seeds, get_task
from ee_baselines.seeds import MAX_SEED
from ee_gym.envs.prices import PRICES, Prices
from ee_gym.errors import InputError, check_choice, check_integer
from ee_gym.formulas import Array
from ee_gym.network import RATE_TOLERANCE

_SETTABLE = (*PRICES, "forfeit_outage", "stagger")
_MOVING_METHODS = ("reset", "step", "play")


class TaskVecEnv(Prices, VecEnv):
    """`n_copies` copies of a task's training problem as one SB3 VecEnv, on training seeds.

    Under central control an environment is a copy. Under per-user control it is one agent of one copy (row b·K + k),
    so that SB3 trains one policy shared among the users or base stations.
    Episodes end by truncation and restart at once; the last
    step's info has `TimeLimit.truncated`, `terminal_observation` and the `episode` totals that SB3 logs. Every info has
    the `cost`, and no more, to spare Python work for each copy: `outcome` has the whole batch's powers and rates.

    `get_attr` and `env_method` look at this object and then at the simulator, its interface and its scenario.
    `set_attr` takes `penalty`, `loss_price_j_per_bit`, `reward_scale`, `forfeit_outage` and `stagger`, and no other.

    Args:
        task: anything that `ee_baselines.get_task` takes.
        n_copies: networks simulated side by side.
        seed: picks the stream of training episodes. SB3 sets it too, if its algorithm is given a seed.
        forfeit_outage: pay nothing for the objective in a slot that misses a target, as the score does. In the
            game, where each user is paid its own EE, a user forfeits for its own target only.
        stagger: cut the first episodes short, so that every step holds early and late slots.
        overrides: keywords for the simulator, such as `credit`, `episode_length` or `power_levels`.
    """

    def __init__(
        self,
        task: Any,
        n_copies: int = 256,
        *,
        seed: int = 0,
        forfeit_outage: bool = False,
        stagger: bool = False,
        **overrides: Any,
    ) -> None:
        self.task = get_task(task).training_task()
        self.simulator = self.task.training_simulator(n_copies, **overrides)
        self.n_copies, self.forfeit_outage, self.stagger = n_copies, forfeit_outage, stagger
        self.central = self.task.control == "central"
        self.outcome: Any = None
        self.outage = 0.0  # share of the copies that missed a target in the last step
        self.render_mode = None
        interface = self.simulator.interface
        self.rows_per_copy = 1 if self.central else interface.n_agents
        super().__init__(n_copies * self.rows_per_copy, *interface.spaces(self.central))
        self.seed(seed)

    @property
    def forfeit_outage(self) -> bool:
        """Whether a slot that misses a target earns nothing."""
        return self._forfeit_outage

    @forfeit_outage.setter
    def forfeit_outage(self, forfeit: bool) -> None:
        if forfeit and self.simulator.credit != "team":
            raise InputError(f"credit={self.simulator.credit!r} does not go with forfeit_outage.")
        if forfeit and self.task.has_stations:
            raise InputError(
                "forfeit_outage is for links: a base station leaves some user without a rate in each slot."
            )
        self._forfeit_outage = forfeit

    def seed(self, seed: int | None = None) -> list[int | None]:
        """Restart the stream of episodes; the next `reset` draws from it."""
        if seed is not None:
            # SB3 takes seeds up to 2³², and RL Zoo draws its own from all of them.
            self._stream, self.episodes_started = check_integer("seed", seed, 0) % (MAX_SEED + 1), 0
        upcoming = episode_seeds("train", self._stream, self.n_copies, self.episodes_started)
        return [each for each in upcoming for _ in range(self.rows_per_copy)]

    def reset(self) -> NDArray[np.float32]:
        for options in self._options:
            self._check_options(options)
        self._reset_options()
        length = self.simulator.episode_length
        self._slots_left = length - (np.arange(self.n_copies) % length) * self.stagger
        self._returns, self._lengths = np.zeros(self.num_envs), np.zeros(self.num_envs, dtype=int)
        self._start_episodes(np.ones(self.n_copies, dtype=bool))
        return self._observe()

    def step_async(self, actions: NDArray[Any]) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[NDArray[np.float32], NDArray[np.float32], NDArray[np.bool_], list[dict[str, Any]]]:
        min_rate = self.simulator.targets
        self.outcome = self.simulator.step(self._by_copy(self._actions))
        missed = self._missed(self.outcome, min_rate)
        self.outage = float(missed.any(-1).mean())
        rewards = self._rewards(self.outcome, missed)
        self._returns += rewards
        self._lengths += 1
        self._slots_left -= 1
        ended = self.outcome.truncated | (self._slots_left == 0)
        dones = ended.repeat(self.rows_per_copy)
        observations = self._observe()
        infos: list[dict[str, Any]] = [{"cost": cost} for cost in self._costs().tolist()]
        if ended.any():
            rows = np.flatnonzero(dones)
            totals = (rows.tolist(), observations[rows], self._returns[rows].tolist(), self._lengths[rows].tolist())
            for row, last, total, length in zip(*totals, strict=True):
                episode = {"r": total, "l": length}
                infos[row] |= {"TimeLimit.truncated": True, "terminal_observation": last, "episode": episode}
            self._returns[rows], self._lengths[rows] = 0, 0
            self._slots_left[ended] = self.simulator.episode_length
            self._start_episodes(ended)
            observations = self._observe()
        return observations, rewards.astype(np.float32), dones, infos

    def preview_rewards(self, actions: NDArray[Any]) -> Array:
        """Return what `step` would pay, (G, num_envs), for each of G sets of actions, without playing any."""
        outcome = self.simulator.preview(self._by_copy(actions))
        return self._rewards(outcome, self._missed(outcome, self.simulator.targets))

    def _by_copy(self, actions: NDArray[Any]) -> NDArray[Any]:
        actions, wanted = np.asarray(actions), (self.num_envs, *(self.action_space.shape or ()))
        if actions.shape[-len(wanted) :] != wanted:
            raise InputError(f"The actions must have shape {wanted}, got {actions.shape}.")
        return actions.reshape(*actions.shape[: -len(wanted)], self.n_copies, -1)

    def _costs(self) -> Array:
        return self.outcome.cost if self.central else self.simulator.agent_costs(self.outcome).ravel()

    def _missed(self, outcome: Any, min_rate: Array) -> NDArray[np.bool_]:
        return outcome.shortfall > 0 if self.simulator.grace_slots else outcome.rates < min_rate - RATE_TOLERANCE

    def _rewards(self, outcome: Any, missed: NDArray[np.bool_]) -> Array:
        if not self.central and (self.simulator.interface.objective == "own_ee" or self.simulator.credit != "team"):
            rewards, earned = outcome.agent_rewards, outcome.ee
        else:
            rewards, earned = outcome.reward[..., None], outcome.objective[..., None]
            missed = np.any(missed, axis=-1, keepdims=True)
        if self.forfeit_outage:
            rewards = rewards - missed * earned / self.simulator.reward_scale
        by_copy = np.broadcast_to(rewards, (*rewards.shape[:-1], self.rows_per_copy))
        return by_copy.reshape(*rewards.shape[:-2], self.num_envs)

    def _start_episodes(self, mask: NDArray[np.bool_]) -> None:
        seeds = np.full(self.n_copies, None)
        count = int(mask.sum())
        seeds[mask] = episode_seeds("train", self._stream, count, self.episodes_started)
        self.episodes_started += count
        self.simulator.reset(seeds.tolist(), mask)

    def _observe(self) -> NDArray[np.float32]:
        return self.simulator.observe() if self.central else self.simulator.observe_agents().reshape(self.num_envs, -1)

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self._owner(attr_name), attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        self._require_all(indices)
        setattr(self, check_choice("attribute to set", attr_name, _SETTABLE), value)

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list[Any]:
        self._require_all(indices)
        if method_name in _MOVING_METHODS:
            raise InputError(f"env_method({method_name!r}) would lose track of the episodes: use the VecEnv's own.")
        return [getattr(self._owner(method_name), method_name)(*args, **kwargs)] * self.num_envs

    def get_wrapper_attr(self, name: str) -> Any:
        """Gymnasium's method, for `env_method`."""
        return getattr(self._owner(name), name)

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """Gymnasium's method, which SB3's docs advise to call through `env_method` in place of `set_attr`."""
        self.set_attr(name, value)
        return True

    def _owner(self, name: str) -> Any:
        for owner in (self, self.simulator, self.simulator.interface, self.simulator.scenario):
            if hasattr(owner, name):
                return owner
        raise AttributeError(f"Neither TaskVecEnv nor its simulator has an attribute {name!r}.")

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        # SB3 asks for Monitor to learn whether infos have episode totals, and these do.
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]

    def _require_all(self, indices: Any) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError("The copies share one simulator, so this works on all of them or none: drop indices.")
