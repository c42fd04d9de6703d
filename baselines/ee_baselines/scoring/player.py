"""A policy at a task: what it is shown, how it is asked, and what is made of its answers."""

import contextlib
import inspect
import time
from collections.abc import Callable, Generator
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete, Space
from numpy.typing import NDArray

from ee_baselines.policies import PolicyError, as_policy, make_policy
from ee_baselines.policies.base import BuiltInPolicy
from ee_baselines.scoring import models
from ee_baselines.scoring.encodings import EncodingWatch
from ee_baselines.scoring.normalizers import normalizer_cautions, normalizer_of
from ee_baselines.scoring.wrapped import EpisodeProxy, WrappedBatch, Wrapper, step_results, wrap
from ee_baselines.tasks import Task
from ee_gym.errors import InputError
from ee_gym.rewards import Outcome
from ee_gym.simulator import Simulator

_MAX_DECISIONS_A_SLOT = 100

Slot = tuple[Any, Outcome, float]  # the true `Network`, but for base stations, where it would be K × K to no use


class Turn(NamedTuple):
    """One call of `predict`."""

    observations: Any
    actions: NDArray[Any]


def map_arrays(function: Callable[..., Any], *observations: Any) -> Any:
    """Call `function` on arrays, or key by key on the dicts of arrays that some wrappers make."""
    if isinstance(observations[0], dict):
        return {key: map_arrays(function, *(each[key] for each in observations)) for key in observations[0]}
    return function(*observations)


class Player:
    """A policy with its wrapper, normalizer and power levels. One that does not fit the task is refused here.

    Attributes:
        central: whether it gets the central observation. A built-in yardstick may, even on a per-user task.
        is_watched: whether it is a user's, which may have hidden memory.
        may_remember: whether that memory could pass from episode to episode, for want of a `reset()`.
        is_told_of_episodes: whether it has a `reseed`, or has been seen to use the `state` of `predict`.
    """

    def __init__(
        self, policy: Any, task: Task, wrapper: Wrapper | None = None, power_levels: int | None = None
    ) -> None:
        if wrapper is not None and (isinstance(wrapper, gymnasium.Env) or not callable(wrapper)):
            raise InputError(f"wrapper must be a function that wraps one environment, got {type(wrapper).__name__}.")
        self.policy = make_policy(policy, task) if isinstance(policy, str) else as_policy(policy)
        self.task, self.wrapper = task, wrapper
        built_in = self.policy if isinstance(self.policy, BuiltInPolicy) else None
        if built_in and power_levels is not None:
            raise models.MisfitError("The built-in policies choose from all powers: leave power_levels out.")
        self.central = task.control == "central" or bool(built_in and built_in.central)
        self.rows_an_episode = 1 if self.central else task.n_agents
        is_ours, self._resets = (
            _ships_with_ee_gym(type(self.policy)),
            _takes_no_argument(getattr(self.policy, "reset", None)),
        )
        self.is_watched, self.may_remember = wrapper is not None or not is_ours, not (is_ours or self._resets)
        self.is_told_of_episodes = callable(getattr(self.policy, "reseed", None))
        self.tuned_on = built_in.tuned_on if built_in else None
        self.power_levels = self._infer_levels() if power_levels is None else power_levels
        env = self._sample_env(self.power_levels)
        models.check_spaces(self.policy, env, task.name, self.rows_an_episode)
        self._action_space = env.action_space
        if not isinstance(env.action_space, Box | Discrete | MultiDiscrete):
            raise models.MisfitError(f"Actions must be a Box, Discrete or MultiDiscrete, got {env.action_space}.")
        self._normalize_inside, self._normalize_outside = self._place_normalizer(env)
        self._cautions = (*getattr(self.policy, "scoring_cautions", ()), *models.wrapper_cautions(self.policy, env))
        self._cautions += normalizer_cautions(self.policy, task)
        watched = ["wrapper"] * bool(wrapper)
        if env.action_space == env.unwrapped.action_space:
            watched = ["policy"] * self.is_watched
        budget_w, names_its_space = float(task.interface.full_power_w.max()), hasattr(self.policy, "action_space")
        self._watches = {who: EncodingWatch(who, budget_w, names_its_space and who == "policy") for who in watched}

    @property
    def cautions(self) -> tuple[str, ...]:
        """Why its score may not be the one that it was trained for, from what it has played so far."""
        return self._cautions + tuple(caution for watch in self._watches.values() for caution in watch.cautions())

    def simulator(self, n_copies: int = 1) -> Simulator:
        """Return a new simulator of the task that takes this player's actions."""
        return self.task.simulator(n_copies, **_levels_keyword(self.power_levels))

    def slots(
        self, simulator: Simulator, seeds: list[int], log: list[Turn], log_size: int = 0
    ) -> Generator[Slot, None, None]:
        """Play one episode for each seed, and add the first `log_size` turns to `log`."""
        simulator.reset(seeds)
        self.begin(seeds)
        state, n_turns, seconds = None, 0, 0.0

        def decide(observations: Any, slot: int) -> NDArray[Any]:
            nonlocal state, n_turns, seconds
            observations = self._normalize_outside(observations)
            if not n_turns:
                self._call_hook("warm_up", map_arrays(lambda rows: rows[: self.rows_an_episode].copy(), observations))
                if hasattr(self.policy, "warm_up"):
                    self.begin(seeds)
            shown = map_arrays(np.copy, observations) if n_turns < log_size else None
            started = time.perf_counter()
            actions, state = self.ask(observations, state, first=not n_turns)
            seconds, n_turns = seconds + time.perf_counter() - started, n_turns + 1
            if shown is not None:
                log.append(Turn(shown, actions))
            return self._playable(actions, self._action_space, "policy", slot)

        with contextlib.closing(self._wrapped_batch(simulator, seeds)) as wrapped_batch:
            for slot in range(simulator.episode_length):
                net, seconds = None if self.task.has_stations else simulator.network, 0.0
                if self.wrapper is None:
                    actions = decide(self._observe(simulator), slot)
                else:
                    actions = self._through_wrappers(wrapped_batch, decide, simulator, slot)
                outcome = simulator.step(actions.reshape(len(seeds), -1))
                if self.wrapper is not None:
                    wrapped_batch.reply(step_results(simulator, outcome, self._observe(simulator), self.central))
                    wrapped_batch.raise_any_error()
                yield net, outcome, seconds

    def ask(self, observations: Any, state: Any, *, first: bool) -> tuple[NDArray[Any], Any]:
        """Return a copy of the policy's actions, checked for their shape, and its next state."""
        some = observations
        while isinstance(some, dict):
            some = next(iter(some.values()))
        try:
            starts = np.full(len(some), first)
            answer = self.policy.predict(observations, state=state, episode_start=starts, deterministic=True)
        except Exception as error:
            raise PolicyError(
                f"The policy raised {type(error).__name__} on {self.task.name}, given observations of shape "
                f"{some.shape}: {error}"
            ) from error
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise PolicyError(f"The policy's predict must return (actions, state), got {type(answer).__name__}.")
        self.is_told_of_episodes |= answer[1] is not None
        return self._as_batch(answer[0], len(some), self._action_space, "policy"), answer[1]

    def begin(self, seeds: list[int]) -> None:
        """Tell the policy that new episodes begin."""
        self._call_hook("reseed", seeds)
        if self._resets:
            self._call_hook("reset")

    def _call_hook(self, name: str, *arguments: Any) -> None:
        if callable(hook := getattr(self.policy, name, None)):
            try:
                hook(*arguments)
            except Exception as error:
                cause = f"{type(error).__name__} on {self.task.name}: {error}"
                raise PolicyError(f"The policy's {name} raised {cause}") from error

    def _observe(self, simulator: Simulator) -> NDArray[np.float32]:
        observations = simulator.observe() if self.central else simulator.observe_agents()
        return self._normalize_inside(observations.reshape(-1, observations.shape[-1]))

    def _wrapped_batch(self, simulator: Simulator, seeds: list[int]) -> WrappedBatch:
        wrapped_batch, each = WrappedBatch(self.task.name), self.rows_an_episode
        try:
            for row, observation in enumerate(self._observe(simulator) if self.wrapper else ()):
                assert self.wrapper
                proxy = EpisodeProxy(simulator.interface, self.central, observation, row % each)
                wrapped_batch.add(proxy, self.wrapper, seeds[row // each] * each + row % each)
        except BaseException:
            wrapped_batch.close()
            raise
        return wrapped_batch

    def _through_wrappers(
        self, wrapped_batch: WrappedBatch, decide: Callable[[Any, int], NDArray[Any]], simulator: Simulator, slot: int
    ) -> NDArray[Any]:
        """Return the actions that reach the simulator. A wrapper that repeats actions needs no decision for some."""
        for _ in range(_MAX_DECISIONS_A_SLOT):
            need, given = wrapped_batch.need(slot)
            if need == "slot":
                space = simulator.interface.spaces(self.central)[1]
                return self._playable(self._as_batch(given, len(given), space, "wrapper"), space, "wrapper", slot)
            wrapped_batch.reply(list(decide(map_arrays(lambda *rows: np.array(rows), *given), slot)))
        raise PolicyError(f"The wrapper took {_MAX_DECISIONS_A_SLOT} actions and played none on {self.task.name}.")

    def _as_batch(self, given: Any, rows: int, space: Space[Any], who: str) -> NDArray[Any]:
        try:
            actions = np.asarray(given).copy()
        except (TypeError, ValueError, RuntimeError) as error:
            cause = "it returned a tuple. Pass a model itself, not its predict." if isinstance(given, tuple) else error
            raise PolicyError(f"The {who}'s actions do not make a NumPy array: {cause}") from error
        if actions.dtype.kind not in "fiu":
            found = "None" if given is None else f"{actions.dtype.name} values"
            raise PolicyError(f"The {who}'s actions must be real numbers, got {found}.")
        shape = (rows, *(space.shape or ()))
        if actions.shape != shape and not (isinstance(space, Discrete) and actions.shape == (rows, 1)):
            raise PolicyError(
                f"The {who} returned actions of shape {actions.shape}, but {self.task.name} needs {shape}: it passes "
                f"a batch of observations, one row for each {'episode' if self.central else 'user of each episode'}."
            )
        return actions.reshape(shape)

    def _playable(self, actions: NDArray[Any], space: Any, who: str, slot: int) -> NDArray[Any]:
        if not np.isfinite(actions).all():
            found = "NaN" if np.isnan(actions).any() else "an infinite action"
            raise PolicyError(f"The {who} returned {found} in slot {slot} of {self.task.name}.")
        if isinstance(space, Box):
            if who in self._watches:
                self._watches[who].add(actions)
            return np.minimum(np.maximum(actions, space.low), space.high).astype(space.dtype)
        end = space.start + (space.n if isinstance(space, Discrete) else space.nvec)
        if (wrong := (actions < space.start) | (actions >= end) | (actions % 1 != 0)).any():
            raise PolicyError(
                f"The {who} returned the level {actions[wrong][0]:g} in slot {slot} of {self.task.name}; a level is a "
                f"whole number from {np.min(space.start)} to {np.max(end) - 1}."
            )
        return actions.astype(space.dtype)

    def _sample_env(self, power_levels: int | None) -> gymnasium.Env[Any, Any]:
        """Return a row's wrapped environment, for its spaces alone."""
        keyword = _levels_keyword(power_levels)
        proxy = EpisodeProxy(
            self.task.simulator(1, **keyword).interface if keyword else self.task.interface, self.central
        )
        return wrap(proxy, self.wrapper) if self.wrapper else proxy

    def _infer_levels(self) -> int | None:
        own_space = getattr(self.policy, "action_space", None)
        n_choices = models.levels_of(own_space)
        levels = getattr(self.policy, "power_levels", None) or (n_choices and self.task.interface.levels_for(n_choices))
        if levels and self.wrapper and own_space:
            with contextlib.suppress(PolicyError):  # the wrapper may be written for levels
                if self._sample_env(None).action_space == own_space:  # or make the choices itself
                    return None
        return levels

    def _place_normalizer(self, env: gymnasium.Env[Any, Any]) -> tuple[Callable[[Any], Any], Callable[[Any], Any]]:
        """Return what to apply inside the wrapper and outside it. RL Zoo, for one, stacks frames last."""
        normalizer = normalizer_of(self.policy)
        if normalizer is None:
            return _unchanged, _unchanged
        if models.same_space(normalizer.observation_space, env.observation_space):
            return _unchanged, normalizer.normalize_obs  # which leaves the statistics as they are
        if models.same_space(normalizer.observation_space, env.unwrapped.observation_space):
            return normalizer.normalize_obs, _unchanged
        raise models.MisfitError(
            f"The normalizer was made for other observations, of shape {normalizer.observation_space.shape}, than "
            f"{self.task.name} gives with or without the wrapper."
        )


def _ships_with_ee_gym(kind: type) -> bool:
    """A user's subclass inherits the flag, and so its module must be ours too."""
    return getattr(kind, "ships_with_ee_gym", False) and kind.__module__.startswith(("ee_baselines.", "ee_train."))


def _levels_keyword(power_levels: int | None) -> dict[str, int]:
    return {} if power_levels is None else {"power_levels": power_levels}


def _takes_no_argument(function: Any) -> bool:
    try:
        inspect.signature(function).bind()
    except (TypeError, ValueError):
        return False
    return True


def _unchanged(observations: Any) -> Any:
    return observations
