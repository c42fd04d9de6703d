"""An environment, its settings, who decides and what is scored."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NoReturn

import gymnasium

import ee_gym
from ee_gym.errors import InputError, check_choice, check_number
from ee_gym.keywords import merged
from ee_gym.objectives import AnyObjective, find_objective
from ee_gym.registration import spec_for
from ee_gym.settings import Settings

if TYPE_CHECKING:
    from ee_gym.envs.multi_agent import PowerControlParallelEnv


class _Settings(dict[str, Any]):
    """A dict that refuses changes. Unlike a mapping proxy it pickles and goes into JSON."""

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError("A task is frozen; make another with task.replace(...).")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


@dataclass(frozen=True)
class Task:
    """What a policy is scored on.

    Attributes:
        name: for tables and messages.
        env: an environment id or a scenario.
        env_kwargs: the environment's keywords, except the objective.
        control: `central` for one decision from the whole network, `per_user` for one from each user's own view.
        objective: a built-in objective's name, such as `gee`, or `own_ee` for the game; or an `ee_gym.Objective`.
        description: one line on what makes it hard.
        training_kwargs: the keywords that differ in training and tuning, for a task that tests transfer.
        episode_share: the share of a leaderboard's episodes that it plays; a large network needs fewer.
        held_out: only the `test` split may meet the tested problem; the others play `training_task()`.
        parent: the named task that it is or derives from, whose tuned parameters the built-in heuristics use on it.
    """

    name: str
    env: Any = field(hash=False)
    env_kwargs: Mapping[str, Any] = field(default_factory=dict, hash=False)
    control: str = "central"
    objective: Any = "gee"
    description: str = field(default="", compare=False)
    training_kwargs: Mapping[str, Any] = field(default_factory=dict, hash=False)
    episode_share: float = field(default=1.0, compare=False)
    held_out: bool = False
    parent: str | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        check_choice("control", self.control, ("central", "per_user"))
        find_objective(self.objective)
        if "objective" in self.env_kwargs:
            raise InputError("Give a task's objective as Task(..., objective=...), not in env_kwargs.")
        check_number("episode_share", self.episode_share, 0, 1, above=True)
        for name in "env_kwargs", "training_kwargs":
            settings = dict(getattr(self, name))
            if isinstance(settings.get("traffic"), dict):
                settings["traffic"] = _Settings(settings["traffic"])
            object.__setattr__(self, name, _Settings(settings))

    def replace(self, name: str, **env_kwargs: Any) -> "Task":
        """Return a task of another name with some environment keywords changed.

        Traffic replaces its rate targets, and a dict of traffic settings changes only those that it names.
        `objective` and `control` change the task's own fields.
        """
        fields = {key: env_kwargs.pop(key) for key in ("objective", "control") if key in env_kwargs}
        of_targets = ("penalty", "grace_slots", *ee_gym.Scenario.target_parameters)
        replaced = of_targets if env_kwargs.get("traffic") is not None else ()
        kept = {key: value for key, value in self.env_kwargs.items() if key not in replaced}
        in_training = {key: value for key, value in self.training_kwargs.items() if key not in env_kwargs}
        trained, changed = self.training_kwargs.get("traffic"), env_kwargs.get("traffic")
        if isinstance(trained, Mapping) and isinstance(changed, Mapping) and trained.keys() - changed.keys():
            in_training["traffic"] = {key: value for key, value in trained.items() if key not in changed}
        return replace(
            self, name=name, env_kwargs=merged(kept, env_kwargs), description="", training_kwargs=in_training, **fields
        )

    def training_task(self) -> "Task":
        """Return what agents are trained on and heuristics tuned on: the task itself, unless it tests transfer."""
        return self.replace(self.name, **self.training_kwargs) if self.training_kwargs else self

    def simulator(self, n_copies: int = 1, **overrides: Any) -> "ee_gym.Simulator":
        """Return a new batched simulator, with any environment keywords overridden."""
        keywords = merged({**self.env_kwargs, "objective": self.objective}, overrides)
        return ee_gym.make_simulator(self.env, n_copies=n_copies, **keywords)

    def training_keywords(self, **overrides: Any) -> dict[str, Any]:
        """Return all the keywords that make `env` the problem to train on, the objective among them."""
        if "control" in overrides:
            raise InputError(
                "control is the task's, and no keyword of its environment: use task.replace(name, control=...)."
            )
        objective = overrides.pop("objective", self.objective)
        settings = dict(self.training_task().replace(self.name, **overrides).env_kwargs)
        if isinstance(settings.get("traffic"), dict):
            settings["traffic"] = dict(settings["traffic"])
        return settings | {"objective": objective}

    def training_simulator(self, n_copies: int = 1, **overrides: Any) -> "ee_gym.Simulator":
        """Return the problem to train on as a batched simulator, for a learner under the task's `control`."""
        if self.control == "central" and (credit := overrides.get("credit", "team")) != "team":
            raise InputError(f"credit={credit!r} pays the agents of a per-user task, and this task is central.")
        return ee_gym.make_simulator(self.env, n_copies=n_copies, **self.training_keywords(**overrides))

    def make(self, **overrides: Any) -> "gymnasium.Env[Any, Any]":
        """Return the problem to train on as a Gymnasium environment, in which one controller sets every power.

        Keywords are those of `gymnasium.make`, and override the task's.
        """
        return gymnasium.make(spec_for(self.env), **self._gymnasium_keywords(overrides))

    def make_vec(self, num_envs: int = 1, **overrides: Any) -> "gymnasium.vector.VectorEnv[Any, Any, Any]":
        """Return `num_envs` copies of `make` in one batch, as `gymnasium.make_vec` does."""
        return gymnasium.make_vec(spec_for(self.env), num_envs, **self._gymnasium_keywords(overrides))

    def _gymnasium_keywords(self, overrides: dict[str, Any]) -> dict[str, Any]:
        limit = overrides.get("max_episode_steps")
        is_longer = isinstance(limit, int) and limit > self.training_task().episode_length
        return self.training_keywords(**({"episode_length": limit} if is_longer else {}) | overrides)

    def parallel_env(self, **overrides: Any) -> "PowerControlParallelEnv":
        """Return the problem to train on as a PettingZoo parallel environment, in which every user is an agent."""
        length = {"episode_length": overrides["max_cycles"]} if overrides.get("max_cycles") else {}
        return ee_gym.parallel_env(self.env, **self.training_keywords(**length | overrides))

    @functools.cached_property
    def interface(self) -> Any:
        """The spaces and the maps between observations, actions and physical units: all that a policy may hold.

        It is an `ee_gym.Interface`, or with base stations a `StationInterface`.
        """
        return self.simulator().interface

    @functools.cached_property
    def _outline(self) -> tuple["ee_gym.Scenario", Settings]:
        """The scenario and the simulator's keywords. Planning a leaderboard must not wait for anything to compile."""
        from ee_gym.simulator import make_scenario

        scenario, keywords = make_scenario(self.env, **self.env_kwargs)
        return scenario.frozen_copy(), scenario.settings_with_defaults(
            Settings(**keywords | {"objective": self.objective})
        )

    @property
    def scenario(self) -> "ee_gym.Scenario":
        """The scenario with the task's parameters."""
        return self._outline[0]

    @property
    def settings(self) -> Settings:
        """The environment's other keywords, with their defaults."""
        return self._outline[1]

    @property
    def solver_objective(self) -> AnyObjective:
        """The objective as a function of a `Network` and its powers, under the task's power model."""
        objective, model = find_objective(self.objective), self.settings.power_model
        return model.applied_to(objective) if isinstance(model, ee_gym.PowerModel) else objective

    @property
    def has_traffic(self) -> bool:
        """Whether users have packet queues."""
        return self.settings.traffic is not None

    @property
    def has_neighbours(self) -> bool:
        """Whether users get neighbour reports."""
        return bool(self.settings.neighbours)

    @property
    def has_grace(self) -> bool:
        """Whether the rate targets hold on average, over `grace_slots`."""
        return bool(self.settings.grace_slots)

    @functools.cached_property
    def has_targets(self) -> bool:
        """Whether any user has a rate target."""
        stated = self.scenario.sets_rate_targets()
        return not self.has_traffic and (self.simulator().has_targets if stated is None else stated)

    @property
    def n_users(self) -> int:
        """K."""
        return self.scenario.n_users

    @property
    def has_stations(self) -> bool:
        """Whether the agents are base stations."""
        return self.scenario.has_stations

    @property
    def n_agents(self) -> int:
        """The number of transmitters that act: the users, or the base stations."""
        return self.scenario.count_agents()

    @property
    def n_gains(self) -> int:
        """The size of one slot's channel: from each agent to each user on each sub-band."""
        return self.n_users * self.n_agents * self.n_blocks

    @property
    def n_blocks(self) -> int:
        """N."""
        return self.scenario.n_blocks

    @property
    def episode_length(self) -> int:
        """In slots."""
        return self.scenario.episode_length

    def __getstate__(self) -> dict[str, Any]:
        # Equal tasks must pickle alike, whether or not their interface has been built.
        return {name: value for name, value in vars(self).items() if name in self.__dataclass_fields__}
