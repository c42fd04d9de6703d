"""Gymnasium wrappers around the rows of one batched simulator.

A wrapper's `step` calls the environment's and waits for its result, but a slot can be played only once every row has
its action. So each row's wrappers run in a thread that pauses there. One thread runs at a time, in the rows' order.
"""

import copy
import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal

import gymnasium

from ee_baselines.policies.protocol import PolicyError
from ee_gym.errors import InputError
from ee_gym.interface import Interface
from ee_gym.rewards.outcome import Outcome, added_info
from ee_gym.simulator import Simulator

Wrapper = Callable[[gymnasium.Env[Any, Any]], gymnasium.Env[Any, Any]]
Need = Literal["decision", "slot", "nothing", "error"]

_DISMISSAL = object()


class _Dismissed(BaseException):
    """Unwinds a row's thread through its wrappers."""


class EpisodeProxy(gymnasium.Env[Any, Any]):
    """What a wrapper is given: one episode, as the controller or as one user sees it. It holds no channel.

    Attributes:
        agent_index: which user it is, from 0; None for the controller.
    """

    def __init__(self, interface: Interface, central: bool, first_observation: Any = None, user: int = 0) -> None:
        self.agent_index = None if central else user
        self.interface, self.action_for = interface, interface.action_for
        self.observation_space, self.action_space = map(copy.copy, interface.spaces(central))
        self._first_observation, self._has_stepped = first_observation, False
        self._needs: queue.SimpleQueue[tuple[Need, Any]] = queue.SimpleQueue()
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._thread: threading.Thread | None = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Return the episode's first observation. `seed` reaches `np_random`, for the wrappers, and no channel."""
        self._require_turn()
        if self._has_stepped:
            raise InputError("it resets in mid-episode, and a score needs every slot of the task's own episodes")
        super().reset(seed=seed)
        return self._first_observation.copy(), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Wait until all rows have acted and the slot is played."""
        self._require_turn()
        self._has_stepped = True
        return self._wait_for("slot", action)

    def start(self, wrapped: gymnasium.Env[Any, Any], seed: int) -> tuple[Need, Any]:
        """Begin the episode behind `wrapped`, and return what it needs first."""
        self._thread = threading.Thread(target=self._play, args=(wrapped, seed), daemon=True)
        self._thread.start()
        return self._needs.get()

    def resume(self, reply: Any) -> tuple[Need, Any]:
        """Give the row what it needed, and return what it needs next."""
        self._replies.put(reply)
        return self._needs.get()

    def dismiss(self) -> None:
        """End the row's thread."""
        self._replies.put(_DISMISSAL)

    def _require_turn(self) -> None:
        if threading.current_thread() is not self._thread:
            raise InputError("it may reset or step the environment only from within its own reset and step")

    def _wait_for(self, need: Need, given: Any) -> Any:
        self._needs.put((need, given))
        if (reply := self._replies.get()) is _DISMISSAL:
            raise _Dismissed
        return reply

    def _play(self, wrapped: gymnasium.Env[Any, Any], seed: int) -> None:
        try:
            observation, over = wrapped.reset(seed=seed)[0], False
            while not over:
                observation, _, terminated, truncated, _ = wrapped.step(self._wait_for("decision", observation))
                over = terminated or truncated
            self._needs.put(("nothing", None))
        except BaseException as error:
            self._needs.put(("error", error))


class WrappedBatch:
    """The wrapped rows of a group of episodes, which must all need the same thing at each moment."""

    def __init__(self, task_name: str) -> None:
        self._task_name = task_name
        self._rows: list[tuple[EpisodeProxy, gymnasium.Env[Any, Any]]] = []
        self._needs: list[tuple[Need, Any]] = []

    def add(self, proxy: EpisodeProxy, wrapper: Wrapper, seed: int) -> None:
        """Wrap one more row, and reset it."""
        wrapped = wrap(proxy, wrapper)
        self._rows.append((proxy, wrapped))
        self._needs.append(proxy.start(wrapped, seed))

    def need(self, slot: int) -> tuple[Need, list[Any]]:
        """Return `decision` with the rows' observations, or `slot` with their actions."""
        self.raise_any_error()
        needs = {need for need, _ in self._needs}
        if "nothing" in needs:
            raise PolicyError(
                f"The wrapper ends an episode of {self._task_name} after {slot} slots, but a score needs all of them. "
                "Leave that wrapper out for scoring."
            )
        if len(needs) > 1:
            raise PolicyError(
                f"In slot {slot} of {self._task_name} the wrapper skips a decision in some rows of the batch and not "
                "in others, which cannot be scored."
            )
        return needs.pop(), [given for _, given in self._needs]

    def reply(self, replies: Sequence[Any]) -> None:
        """Give each row what it needed."""
        self._needs = [proxy.resume(reply) for (proxy, _), reply in zip(self._rows, replies, strict=True)]

    def raise_any_error(self) -> None:
        """Raise what a row's wrappers raised."""
        for need, error in self._needs:
            if need == "error":
                raise _failure(error) from error

    def close(self) -> None:
        """End the threads, and close the wrappers."""
        for proxy, _ in self._rows:
            proxy.dismiss()
        with _blaming_the_wrapper():
            for _, wrapped in self._rows:
                wrapped.close()


def wrap(proxy: EpisodeProxy, wrapper: Wrapper) -> gymnasium.Env[Any, Any]:
    """Apply a user's wrapper, and freeze any observation statistics that it has loaded."""
    with _blaming_the_wrapper():
        wrapped = wrapper(proxy)
    if not isinstance(wrapped, gymnasium.Env) or wrapped.unwrapped is not proxy:
        raise PolicyError(
            f"A wrapper must return the Gymnasium environment that it is given, wrapped; got {type(wrapped).__name__}."
        )
    for layer in layers_of(wrapped):
        if isinstance(layer, gymnasium.wrappers.NormalizeObservation) and layer.obs_rms.count >= 1:
            layer.update_running_mean = False
    return wrapped


def layers_of(env: Any) -> Iterator[gymnasium.Wrapper[Any, Any, Any, Any]]:
    """Yield an environment's wrappers, the outermost first."""
    while isinstance(env, gymnasium.Wrapper):
        yield env
        env = env.env


def step_results(simulator: Simulator, outcome: Outcome, observations: Any, central: bool) -> list[tuple[Any, ...]]:
    """Return what `step` gives each row, as in the Gymnasium and the PettingZoo environment."""
    n_copies, n_agents = outcome.agent_rewards.shape
    by_user = {"powers": outcome.powers, "rates": outcome.rates, "ee": outcome.ee} | added_info(outcome)
    by_user |= {"agent_rewards": outcome.agent_rewards} if simulator.credit != "team" else {}
    by_user = by_user if central else simulator.agent_infos(outcome)
    by_copy = {"gee": outcome.gee, "objective": outcome.objective, "cost": outcome.cost}
    rewards = outcome.reward if central else outcome.agent_rewards
    places = (
        [(copy,) for copy in range(n_copies)] if central else [divmod(row, n_agents) for row in range(rewards.size)]
    )
    return [
        (
            observation,
            float(rewards[place]),
            False,
            bool(outcome.truncated[place[0]]),
            {name: float(values[place[0]]) for name, values in by_copy.items()}
            | {name: values[place].copy() for name, values in by_user.items()},  # a wrapper cannot touch the score
        )
        for observation, place in zip(observations, places, strict=True)
    ]


def _failure(error: BaseException) -> PolicyError:
    if isinstance(error, InputError):
        return PolicyError(f"The wrapper cannot be scored: {str(error).rstrip('.')}.")
    return PolicyError(f"The wrapper raised {type(error).__name__}: {error}")


@contextmanager
def _blaming_the_wrapper() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise _failure(error) from error
