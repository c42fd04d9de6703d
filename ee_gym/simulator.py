"""The one batched simulator, of which every environment is a thin view."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike, NDArray

from ee_gym.arrays import Floats, Indices, real_array
from ee_gym.channel.channel import Channel
from ee_gym.envs.prices import PRICES
from ee_gym.errors import InputError, check_choice, check_integer, fixed_setting
from ee_gym.formulas import Array
from ee_gym.keywords import merged, split_registered
from ee_gym.limits import MAX_BATCH
from ee_gym.network import Network
from ee_gym.packing import MIN_RATE, user_columns
from ee_gym.qos.average_rate import AverageRateTargets
from ee_gym.qos.packets import PacketQueues
from ee_gym.registration import find_scenario
from ee_gym.rewards.outcome import Outcome, added_info, outcome_of, with_batch
from ee_gym.scenario import Layout, Scenario
from ee_gym.settings import KEYWORDS, Settings
from ee_gym.slot import Slot
from ee_gym.traffic import Traffic

_OF_TRANSMITTERS = ("energy_j", "station_energy_j")  # of an info; the others are the users'


def make_simulator(env: Any, n_copies: int = 1, **kwargs: Any) -> "Simulator":
    """Build a simulator from an id, a `Scenario` or a `Scenario` class, with keywords as for `gymnasium.make`."""
    scenario, own = make_scenario(env, **kwargs)
    return Simulator(scenario, n_copies, **own)


def make_scenario(env: Any, **kwargs: Any) -> tuple[Scenario, dict[str, Any]]:
    """Build the scenario alone, which compiles nothing, and return it with the keywords that are the simulator's."""
    scenario, defaults = find_scenario(env)
    registered, given = split_registered(kwargs)
    kwargs = merged(defaults, merged(registered, given))
    check_keywords(scenario, kwargs)
    if "objective" in kwargs and "objective" in scenario.parameter_names():
        raise InputError("The scenario has a parameter named objective, which is the environment's keyword: rename it.")
    own = {name: kwargs.pop(name) for name in KEYWORDS if name in kwargs and name not in scenario.parameter_names()}
    # `replace` also checks a scenario whose own constructor did not.
    built = scenario(**kwargs).replace() if isinstance(scenario, type) else scenario.replace(**kwargs)
    return built, own


def check_keywords(env: Any, names: Iterable[str], also_valid: Iterable[str] = ()) -> None:
    """Refuse a keyword that neither the simulator nor the scenario takes."""
    valid = list(dict.fromkeys([*KEYWORDS, *find_scenario(env)[0].parameter_names(), *also_valid]))
    for name in names:
        check_choice("keyword", name, valid, keyword=True)


class Simulator:
    """B independent copies of a scenario. Copy i under `seeds[i]` is the single environment under that seed.

    Args:
        scenario: what to simulate.
        n_copies: B.
        keywords: those of `ee_gym.settings.Settings`.
    """

    def __init__(self, scenario: Scenario, n_copies: int = 1, **keywords: Any) -> None:
        for name in keywords:
            check_choice("keyword", name, KEYWORDS, keyword=True)
        self.scenario, self.settings = scenario.frozen_copy(), scenario.settings_with_defaults(Settings(**keywords))
        self.n_copies = check_integer("The number of copies", n_copies, 1, MAX_BATCH)
        self.components = parts = self.scenario.assemble_components(self.n_copies, self.settings)
        self._stages = (parts.power_model, parts.qos, parts.reward, parts.credit)
        self._stateful = tuple(stage for stage in self._stages if stage.has_state)
        self.interface, self.has_targets = parts.interface, parts.has_targets
        self.queues = parts.qos if isinstance(parts.qos, PacketQueues) else None
        self.episode_length, self.penalty = scenario.episode_length, self.settings.penalty
        if self.settings.reward_scale is not None:
            self.reward_scale = self.settings.reward_scale
        self.credit, self.csi_delay = self.settings.credit, int(self.settings.csi_delay)
        self._parameter_names = frozenset(self.scenario.parameter_names())
        self.grace_slots = int(self.settings.grace_slots)
        self._action_shape = (self.n_copies, *self.interface.action_space.shape)

    def play(self, actions: Array) -> Outcome:
        """`step` for the environments, whose actions are already float64 and of the right shape."""
        parts, channel = self.components, self.require_reset()
        outcome = parts.fused and parts.fused.play(actions, channel.rows, channel.state.slot, self.episode_length - 1)
        if not outcome:
            slot = self._run_stages(actions)
            outcome = outcome_of(slot, channel.has_reached(self.episode_length - 1))
            parts.transmitters.commit(slot)
            for stage in self._stateful:
                stage.commit(slot, channel.state.slot)
        channel.advance()
        parts.csi.advance()
        return outcome

    def _run_stages(self, actions: Array) -> Slot:
        """Actions → powers and rates → consumed power → QoS cost → objective and reward → each agent's reward."""
        slot = self.components.transmitters.transmit(actions, self.require_reset().rows)
        for stage in self._stages:
            stage.apply(slot)
        for stage in self._stateful:
            stage.add_outputs(slot)
        return slot

    def step(self, actions: ArrayLike) -> Outcome:
        """Play actions (B, K·N) on `network` and move on a slot. A bad action raises and changes nothing."""
        return self.play(real_array("actions", actions, self._action_shape))

    def preview(self, actions: ArrayLike) -> Outcome:
        """Return what `step` would, and change nothing. Actions (…, B, K·N) give every field those leading axes."""
        actions = real_array("actions", actions, self._action_shape, batched=True)
        slot, batch = self._run_stages(actions.reshape(-1, self._action_shape[1])), actions.shape[:-1]
        is_last = np.broadcast_to(self.components.channel.has_reached(self.episode_length - 1), batch)
        return with_batch(outcome_of(slot, is_last.reshape(-1)), batch)

    def reset(self, seeds: Sequence[int | None] | NDArray[Any] | None = None, mask: ArrayLike | None = None) -> None:
        """Start new episodes, in the copies where `mask` (B,) is true or else in all.

        `seeds` has an entry for every copy. None goes on to the copy's next episode, or at first seeds it at random.
        """
        parts, copies = self.components, np.arange(self.n_copies) if mask is None else self._masked_copies(mask)
        if seeds is None:
            seeds = [None] * self.n_copies
        elif isinstance(seeds, np.ndarray):
            seeds = seeds.tolist()
        if not isinstance(seeds, Sequence) or len(seeds) != self.n_copies:
            raise InputError(f"seeds must be a list with one seed or None for each of the {self.n_copies} copies.")
        chosen = [None if seeds[copy] is None else check_integer("seed", seeds[copy], 0) for copy in copies.tolist()]
        if chosen:
            new = parts.channel.draw(copies, chosen)
            parts.csi.begin(new)
            parts.channel.begin(new)
            parts.transmitters.reset(new)
            parts.observer.reset(new)
            for stage in self._stateful:
                stage.reset(copies, new.streams)

    def observe(self) -> Floats:
        """The central observations, (B, D)."""
        self.require_reset()
        return self.components.observer.central()

    def observe_agents(self) -> Floats:
        """The agents' observations, (B, agents, d)."""
        self.require_reset()
        return self.components.observer.agents()

    def agent_costs(self, outcome: Outcome) -> Array:
        """Return the QoS cost (B, agents) in each agent's reward: the team's, or that of its own users."""
        if self.credit not in ("team", "difference") or self.interface.objective == "own_ee":
            return self.components.transmitters.by_agent(outcome.shortfall)
        return outcome.cost[:, None].repeat(self.interface.n_agents, 1)

    def agent_infos(self, outcome: Outcome) -> dict[str, Array]:
        """What each agent's info has of its own, (B, agents, …). A base station gets the sums over its users."""
        infos = {"powers": outcome.powers, "rates": outcome.rates, "ee": outcome.ee} | added_info(outcome)
        if self.scenario.has_stations:
            by_agent = self.components.transmitters.by_agent
            infos = {key: values if key in _OF_TRANSMITTERS else by_agent(values) for key, values in infos.items()}
        return infos | {"cost": self.agent_costs(outcome)}

    def action_for(self, powers_w: ArrayLike) -> Any:
        """Turn powers (…, K, N) in W into the central action that plays them in the next slot."""
        return self.components.transmitters.action_for(powers_w, self.components.channel.rows)

    def rewards_alone(self, played_w: ArrayLike, tried_w: ArrayLike, debt: ArrayLike | None = None) -> Array:
        """Return the team's reward (B, agents, G) for the next slot if one agent alone sent its try g. Nothing changes.

        Args:
            played_w: (B, K, N), what the others send. No budget is applied, here or to the tries.
            tried_w: (G, B, K, N).
            debt: (B, K, M), under average-rate targets: what each user's virtual queue after the slot takes off the
                reward, at M evenly spaced shares of its limit. It lets a learner judge a try by more than this slot.
        """
        parts, shape = self.components, self.components.transmitters.last_powers.shape
        played, tried = real_array("played_w", played_w, shape), real_array("tried_w", tried_w, shape, batched=True)
        if not all(0 <= powers.min(initial=0) <= powers.max(initial=0) < np.inf for powers in (played, tried)):
            raise InputError("Powers must be in W, finite and not negative.")
        table = None if debt is None else real_array("debt", debt, (*shape[:2], *np.shape(debt)[-1:]))
        if table is not None and not (self.grace_slots and table.shape[-1] > 1):
            raise InputError(
                "debt needs grace_slots, and a value for at least two shares of the virtual queue's limit."
            )
        qos: Any = parts.qos

        def judged(slot: Slot) -> Array:
            return slot.reward if table is None else slot.reward - qos.value_of_queues(slot, table)

        return parts.credit.of_tries(self.require_reset().rows, played, tried.reshape(-1, *shape), judged)

    @property
    def penalty(self) -> float:
        """The weight of the QoS cost in the reward. It may be assigned."""
        return self.components.reward.penalty

    @penalty.setter
    def penalty(self, value: float) -> None:
        self.components.reward.set_penalty(value)

    @property
    def reward_scale(self) -> float:
        """What the objective is divided by. It may be assigned."""
        return self.components.reward.scale

    @reward_scale.setter
    def reward_scale(self, value: float) -> None:
        self.components.reward.scale = value

    @property
    def traffic(self) -> Traffic | None:
        """The settings of the traffic, or None."""
        return self.queues.traffic if self.queues else None

    @property
    def loss_price_j_per_bit(self) -> float | None:
        """What a lost bit adds to the cost; None without traffic. It may be assigned."""
        return self.traffic.loss_price_j_per_bit if self.traffic else None

    @loss_price_j_per_bit.setter
    def loss_price_j_per_bit(self, value: float) -> None:
        if not self.queues:
            raise InputError("loss_price_j_per_bit is for traffic, and there is none: with rate targets, set penalty.")
        traffic = dataclasses.replace(self.queues.traffic, loss_price_j_per_bit=value)
        self.queues.traffic = self.interface.queue_code.traffic = self.interface.traffic = traffic

    @property
    def started(self) -> bool:
        """Whether there has been a reset."""
        return len(self.components.channel.rows) > 0

    @property
    def slot(self) -> Indices:
        """(B,), the steps since each copy's reset."""
        return self.components.channel.state.slot.copy()

    @property
    def arrears(self) -> Array:
        """(B, K), each user's virtual queue as a share of its limit; zero without average-rate targets."""
        if isinstance(qos := self.components.qos, AverageRateTargets):
            return qos.arrears_slots / qos.grace_slots
        return np.zeros((self.n_copies, self.scenario.n_users))

    @property
    def network(self) -> Network:
        """The true networks, batch (B,), that the next step is played on. Later steps leave them as they are."""
        return self.components.transmitters.network(self.require_reset().rows)

    def network_of(self, copy: int) -> Network:
        """`network[copy]`, faster."""
        return self.components.transmitters.network(self.require_reset().rows, copy)

    @property
    def serving_station(self) -> Indices:
        """(B, K), in a cellular downlink: the number of each user's base station."""
        return self.scenario.stations_of_users(self.require_reset().state.drop).copy()

    @property
    def candidates(self) -> Indices:
        """(B, stations, C), with base stations: the users that an action's entries stand for; −1 is an empty place."""
        stations: Any = self.components.transmitters
        return stations.candidates(self.components.qos.demand(self.require_reset().rows))

    @property
    def reporting_neighbours(self) -> Indices:
        """(B, agents, reports): the agent behind each neighbour report in the present observations; −1 is nobody."""
        self.require_reset()
        return self.components.observer.reporting_neighbours()

    @property
    def targets(self) -> Array:
        """(B, K), the rate targets of the next slot in bit/s/Hz, without building `network`."""
        return self.require_reset().rows[:, user_columns(MIN_RATE, self.scenario.n_users)].copy()

    def layout(self, copy: int = 0) -> Layout | None:
        """The positions in one copy, if the scenario has any."""
        state, copy = self.require_reset().state, check_integer("copy", copy, 0, self.n_copies - 1)
        drop = {name: values[copy].copy() for name, values in state.drop.items()}
        return self.scenario.layout(drop, int(state.slot[copy]))

    def require_reset(self) -> Channel:
        """Return the channel, or raise if there has been no reset."""
        if not len((channel := self.components.channel).rows):
            raise ResetNeeded("Call reset() first.")
        return channel

    def __setattr__(self, name: str, value: Any) -> None:
        # An episode's length takes effect at once, except that no packet arrives after the first length's end.
        if name not in (*PRICES, "episode_length") and "_action_shape" in vars(self):
            self.check_assignment(name, value)
        super().__setattr__(name, value)

    def check_assignment(self, name: str, value: Any) -> None:
        """Refuse a new value for a setting that only takes effect when the simulator is built."""
        if name == "scenario" and value is not self.scenario:
            raise InputError("The scenario is fixed when an environment is built: build another environment with it.")
        for owner, names in (self.scenario, self._parameter_names), (self.settings, KEYWORDS):
            if name in names and not np.array_equal(value, getattr(owner, name)):
                raise fixed_setting(name)

    def _masked_copies(self, mask: ArrayLike) -> NDArray[np.intp]:
        flags = np.asarray(mask)
        if flags.dtype != np.bool_ or flags.shape != (self.n_copies,):
            raise InputError(f"The reset mask must be {self.n_copies} booleans, got {flags.dtype} {flags.shape}.")
        if not (self.started or flags.all()):
            raise InputError("The first reset must cover every copy: leave the mask out.")
        return np.flatnonzero(flags)
