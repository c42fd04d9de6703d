"""The Gymnasium environment."""

import inspect
from typing import Any

import gymnasium
from numpy.typing import ArrayLike

from ee_gym.arrays import Floats, real_array
from ee_gym.envs.view import RENDER_FPS, SimulatorView
from ee_gym.errors import check_integer
from ee_gym.rendering.viewer import RENDER_MODES
from ee_gym.rewards.outcome import added_info


class PowerControlEnv(SimulatorView, gymnasium.Env[Any, Any]):
    """One controller sets every user's power on every sub-band.

    Actions: (K·N,) in [−1, 1], user by user, in dB below the budget; −1 is off.
    Observations: the possibly stale network and the last powers, in dB-like units; see `interface`.
    Rewards: objective / `reward_scale` − `penalty` × cost, where cost is the mean relative rate shortfall.
    Options: `traffic`, `grace_slots`, `neighbours` and `power_levels` change these three; see `ee_gym.Simulator`.
    Episode end: truncation after `episode_length` slots, never termination.
    Ids: those of `ee_gym.env_ids()`, such as `ee_gym/MassiveMIMO-v0`.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(self, scenario: Any, render_mode: str | None = None, **kwargs: Any) -> None:
        self._attach(scenario, 1, render_mode, kwargs, _limit_given_to_make())
        self.observation_space, self.action_space = self.interface.observation_space, self.interface.action_space
        self._action_shape = self.interface.action_space.shape

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        """Drop the users anew."""
        self._check_options(options)
        seed = None if seed is None else check_integer("seed", seed, 0)
        super().reset(seed=seed)
        if seed is None and not self.simulator.started:
            seed = int(self.np_random.integers(2**63))
        self._restart([seed])
        return self.simulator.observe()[0], {}

    def step(self, action: ArrayLike) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        """Play one slot."""
        outcome = self._play(real_array("The action", action, self._action_shape)[None])
        info = {
            "powers": outcome.powers[0],
            "rates": outcome.rates[0],
            "ee": outcome.ee[0],
            "gee": outcome.gee.item(),
            "objective": outcome.objective.item(),
            "cost": outcome.cost.item(),
        }
        for key, values in added_info(outcome).items():
            info[key] = values[0]
        if self.simulator.credit != "team":
            info["agent_rewards"] = outcome.agent_rewards[0]
        return self.simulator.observe()[0], outcome.reward.item(), False, outcome.truncated.item(), info


def _limit_given_to_make() -> Any:
    """Return `max_episode_steps` of the `gymnasium.make` call that is building this environment, if there is one.

    Gymnasium gives that argument to a `TimeLimit` alone, which can shorten an episode but not lengthen it, and offers
    the environment no hook. So it is read from the call.
    """
    frame = inspect.currentframe()
    while frame and frame.f_code is not gymnasium.make.__code__:
        frame = frame.f_back if frame.f_code.co_name in ("__init__", _limit_given_to_make.__name__) else None
    if frame is None:
        return None
    return frame.f_locals["max_episode_steps"] or getattr(frame.f_locals.get("env_spec"), "max_episode_steps", None)
