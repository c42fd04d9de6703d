"""The one batched simulator, of which every environment is a thin view."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike, NDArray

from ee_gym.actions import Floats, check_finite, real_array
from ee_gym.channels import Channels
from ee_gym.credit import CREDITS, NO_DEBT, fill_costs_alone, fill_rewards_alone
from ee_gym.envs.prices import PRICES
from ee_gym.errors import InputError, check_choice, check_integer, check_number, fixed_setting
from ee_gym.formulas import Array
from ee_gym.grace import check_grace, fill_arrears
from ee_gym.interface import Interface
from ee_gym.keywords import merged
from ee_gym.limits import MAX_BATCH, MAX_NEIGHBOURS, MAX_POWER_LEVELS, check_entries
from ee_gym.network import Network
from ee_gym.packing import unpack
from ee_gym.registration import find_scenario
from ee_gym.rewards import (
    ENV_OBJECTIVES,
    GraceOutcome,
    Outcome,
    TrafficOutcome,
    default_reward_scale,
    fill_outcome,
    fill_powers,
)
from ee_gym.scenario import Layout, Scenario
from ee_gym.traffic import Traffic
from ee_gym.traffic.observed import QueueCode
from ee_gym.traffic.queues import Queues, Served

# A scenario's own parameter of one of these names comes first.
KEYWORDS = (
    "objective",
    "penalty",
    "reward_scale",
    "csi_delay",
    "traffic",
    "neighbours",
    "power_levels",
    "grace_slots",
    "credit",
)
_DEFAULT_PENALTY = 5.0
_SAMPLE_DROPS = 64


def make_simulator(env: Any, n_copies: int = 1, **kwargs: Any) -> "Simulator":
    """Build a simulator from an id, a `Scenario` or a `Scenario` class, with keywords as for `gymnasium.make`."""
    scenario, own = make_scenario(env, **kwargs)
    return Simulator(scenario, n_copies, **own)


def make_scenario(env: Any, **kwargs: Any) -> tuple[Scenario, dict[str, Any]]:
    """Build the scenario alone, which compiles nothing, and return it with the keywords that are the simulator's."""
    scenario, defaults = find_scenario(env)
    kwargs = merged(defaults, kwargs)
    check_keywords(scenario, kwargs)
    if "objective" in kwargs and "objective" in scenario.parameter_names():
        raise InputError("The scenario has a parameter named objective, which is the environment's keyword: rename it.")
    own = {name: kwargs.pop(name) for name in KEYWORDS if name in kwargs and name not in scenario.parameter_names()}
    # `replace` also checks a scenario whose own constructor did not.
    built = scenario(**kwargs).replace() if isinstance(scenario, type) else scenario.replace(**kwargs)
    return built, own


def check_keywords(env: Any, names: Iterable[str], also_valid: Iterable[str] = ()) -> None:
    """Refuse a keyword that neither the simulator nor the scenario takes."""
    valid = [*KEYWORDS, *find_scenario(env)[0].parameter_names(), *also_valid]
    for name in names:
        check_choice("keyword", name, valid, keyword=True)


class Simulator:
    """B independent copies of a scenario. Copy i under `seeds[i]` is the single environment under that seed.

    Args:
        scenario: what to simulate.
        n_copies: B.
        objective: `gee`, `min_ee`, `sum_rate`, `min_rate` or `own_ee`.
        penalty: the weight of the cost in the reward. It may be assigned later.
        reward_scale: what the objective is divided by; None takes the scenario's usual level.
        csi_delay: the age of the observed channel, in slots.
        traffic: a `Traffic` or a dict of its settings; None gives every user data at all times, and rate targets.
        neighbours: n; each user hears, a slot late, of the n links that disturb it most and the n that it disturbs.
        power_levels: makes actions whole numbers from 0, which is off, to this − 1, which is the budget.
        grace_slots: how many slots' worth of its target a user may fall behind before that counts as a shortfall.
        credit: `team`, or `difference` to pay each agent the team's reward less that of the slot had it been silent.
    """

    def __init__(
        self,
        scenario: Scenario,
        n_copies: int = 1,
        *,
        objective: str = "gee",
        penalty: float = _DEFAULT_PENALTY,
        reward_scale: float | None = None,
        csi_delay: int = 0,
        traffic: Traffic | dict[str, float] | None = None,
        neighbours: int = 0,
        power_levels: int | None = None,
        grace_slots: int = 0,
        credit: str = "team",
    ) -> None:
        self.traffic = None if traffic is None else Traffic.of(traffic)
        self.scenario = scenario = scenario.frozen()
        self.penalty = penalty
        self.n_copies = n_copies = check_integer("The number of copies", n_copies, 1, MAX_BATCH)
        self._objective = ENV_OBJECTIVES.index(check_choice("objective", objective, ENV_OBJECTIVES))
        self._selfish = objective == "own_ee"
        self.credit = check_choice("credit", credit, CREDITS)
        if self.traffic:
            _check_fits_traffic(scenario, objective)
        neighbours = check_integer("neighbours", neighbours, 0, MAX_NEIGHBOURS)
        n_reports = 2 * neighbours * n_copies * scenario.n_users
        check_entries(f"neighbours={neighbours} with {n_copies} copies", n_reports * (6 * scenario.n_blocks + 3))
        if power_levels is not None:
            power_levels = check_integer("power_levels", power_levels, 2, MAX_POWER_LEVELS)
        self._channels = Channels(scenario, n_copies, csi_delay, with_targets=not self.traffic)
        self.queues = Queues(self.traffic, scenario, n_copies) if self.traffic else None
        self.episode_length, self.csi_delay = scenario.episode_length, self._channels.csi_delay

        sample = _sample_networks(scenario)
        self.has_targets = not self.traffic and bool(sample.min_rate.any())
        self.grace_slots = check_grace(grace_slots, sample, has_traffic=bool(self.traffic))
        if reward_scale is None and self.traffic:  # the circuits' energy in a slot awake: a user's, or the team's
            reward_scale = sample.circuit_power.mean() * scenario.slot_s * (1 if self._selfish else scenario.n_users)
        elif reward_scale is None:
            reward_scale = default_reward_scale(objective, sample, scenario.levels.rate)
        self.reward_scale = reward_scale
        self.interface = Interface(
            scenario.n_blocks,
            objective,
            full_power_w=sample.max_power.max(axis=0),
            power_range_db=float(scenario.power_range_db or scenario.default_power_range_db()),
            levels=scenario.levels,
            fixed_settings=scenario.fixed_hardware(),
            queue_code=QueueCode(self.queues) if self.queues else None,
            neighbours=neighbours,
            power_levels=power_levels,
            grace_slots=self.grace_slots,
        )
        self._arrears_slots = np.zeros((n_copies, scenario.n_users))
        self._last_powers = np.zeros((n_copies, scenario.n_users, scenario.n_blocks))
        self._last_observed_rows = self._channels.rows  # unread until a slot has been played
        self._action_shape = (n_copies, scenario.n_users * scenario.n_blocks)
        self._is_built = True

    def __setattr__(self, name: str, value: Any) -> None:
        # An episode's length takes effect at once, except that no packet arrives after the first length's end.
        if name not in (*PRICES, "episode_length") and name[0] != "_" and "_is_built" in vars(self):
            self.check_assignment(name, value)
        super().__setattr__(name, value)

    def check_assignment(self, name: str, value: Any) -> None:
        """Refuse a new value for a setting that only takes effect when the simulator is built."""
        if name in self.scenario.parameter_names():
            current = getattr(self.scenario, name)
        elif name in KEYWORDS:
            current = getattr(self.interface if hasattr(self.interface, name) else self, name)
        else:
            return
        if not np.array_equal(value, current):
            raise fixed_setting(name)

    @property
    def penalty(self) -> float:
        """The weight of the cost in the reward."""
        return self._penalty

    @penalty.setter
    def penalty(self, value: float) -> None:
        value = check_number("penalty", value, 0)
        if self.traffic and value != _DEFAULT_PENALTY:
            raise InputError("penalty is for rate targets, and contradicts traffic: set its loss_price_j_per_bit.")
        self._penalty = value

    @property
    def reward_scale(self) -> float:
        """What the objective is divided by. It may be assigned."""
        return self._reward_scale

    @reward_scale.setter
    def reward_scale(self, value: float) -> None:
        self._reward_scale = check_number("reward_scale", value, 0, above=True)

    @property
    def loss_price_j_per_bit(self) -> float | None:
        """What a lost bit adds to the cost; None without traffic. It may be assigned."""
        return self.traffic.loss_price_j_per_bit if self.traffic else None

    @loss_price_j_per_bit.setter
    def loss_price_j_per_bit(self, value: float) -> None:
        if not (self.queues and self.interface.queue_code):
            raise InputError("loss_price_j_per_bit is for traffic, and there is none: with rate targets, set penalty.")
        traffic = dataclasses.replace(self.queues.traffic, loss_price_j_per_bit=value)
        self.queues.traffic = self.interface.queue_code.traffic = self.interface.traffic = traffic
        self.traffic = traffic

    @property
    def started(self) -> bool:
        """Whether there has been a reset."""
        return self._channels.started

    @property
    def slot(self) -> NDArray[np.int64]:
        """(B,), the steps since each copy's reset."""
        return self._channels.slot.copy()

    @property
    def arrears(self) -> Array:
        """(B, K), what each user is owed now, as a share of the grace; zero without one."""
        return self._arrears_slots / (self.grace_slots or 1)

    @property
    def network(self) -> Network:
        """The true networks, batch (B,), that the next step is played on. Later steps leave them as they are."""
        return unpack(self.require_reset().rows, self.scenario.n_users, self.scenario.n_blocks)

    def network_of(self, copy: int) -> Network:
        """`network[copy]`, faster."""
        return unpack(self.require_reset().rows[copy], self.scenario.n_users, self.scenario.n_blocks)

    def layout(self, copy: int = 0) -> Layout | None:
        """The positions in one copy, if the scenario has any."""
        channels, copy = self.require_reset(), check_integer("copy", copy, 0, self.n_copies - 1)
        drop = {name: values[copy].copy() for name, values in channels.drop.items()}
        return self.scenario.layout(drop, int(channels.slot[copy]))

    def reset(self, seeds: Sequence[int | None] | NDArray[Any] | None = None, mask: ArrayLike | None = None) -> None:
        """Start new episodes, in the copies where `mask` (B,) is true or else in all.

        `seeds` has an entry for every copy. None goes on to the copy's next episode, or at first seeds it at random.
        """
        copies = np.arange(self.n_copies) if mask is None else self._masked_copies(mask)
        if seeds is None:
            seeds = [None] * self.n_copies
        elif isinstance(seeds, np.ndarray):
            seeds = seeds.tolist()
        if not isinstance(seeds, Sequence) or len(seeds) != self.n_copies:
            raise InputError(f"seeds must be a list with one seed or None for each of the {self.n_copies} copies.")
        chosen = [None if seeds[copy] is None else check_integer("seed", seeds[copy], 0) for copy in copies.tolist()]
        if chosen:
            arrival_streams = self._channels.reset(copies, chosen)
            self._last_powers[copies] = self._arrears_slots[copies] = 0.0
            if self.queues:
                self.queues.reset(copies, arrival_streams)

    def observe(self) -> Floats:
        """The central observations, (B, D)."""
        out = self.interface.encode_central(self.require_reset().observed_rows, self._last_powers)
        if self.interface.added_parts:
            self._add_parts(out, self.interface.central_places)
        return out

    def observe_agents(self) -> Floats:
        """The agents' observations, (B, K, d)."""
        out = self.interface.encode_agents(self.require_reset().observed_rows, self._last_powers)
        if self.interface.added_parts:
            self._add_parts(out.reshape(self.n_copies, -1), self.interface.agent_places)
        return out

    def step(self, actions: ArrayLike) -> Outcome:
        """Play actions (B, K·N) on `network` and move on a slot. A bad action raises and changes nothing."""
        return self.play(real_array("actions", actions, self._action_shape))

    def play(self, actions: Array) -> Outcome:
        """`step` for the environments, whose actions are already float64 and of the right shape."""
        outcome, channels = self._outcome(actions, keep=True), self._channels
        self._last_powers = outcome.powers.copy()
        if self.interface.neighbours:  # the delayed rows are about to be overwritten
            self._last_observed_rows = channels.observed_rows.copy() if self.csi_delay else channels.rows
        channels.advance()
        if self.queues:
            self.queues.arrive(channels.slot)
        return outcome

    def preview(self, actions: ArrayLike) -> Outcome:
        """Return what `step` would, and change nothing. Actions (…, B, K·N) give every field those leading axes."""
        actions = real_array("actions", actions, self._action_shape, batched=True)
        flat, batch = self._outcome(actions.reshape(-1, self._action_shape[1]), keep=False), actions.shape[:-1]
        fields = [field.reshape(batch + field.shape[1:]) for field in flat[:-1]]
        outcome = type(flat)._make([*fields, np.broadcast_to(flat.truncated, batch)])
        if isinstance(outcome, GraceOutcome):
            outcome.arrears = np.reshape(vars(flat)["arrears"], outcome.rates.shape)
        if isinstance(outcome, TrafficOutcome):
            outcome.traffic = Served._make(field.reshape(outcome.rates.shape) for field in flat.traffic or ())
        return outcome

    def agent_costs(self, outcome: Outcome) -> Array:
        """Return the cost (B, K) in each agent's reward: the team's, or under `own_ee` its own shortfall."""
        return outcome.shortfall if self._selfish else outcome.cost[:, None].repeat(self.scenario.n_users, 1)

    def rewards_alone(self, played_w: ArrayLike, tried_w: ArrayLike, debt: ArrayLike | None = None) -> Array:
        """Return the team's reward (B, K, G) for the next slot if user k alone sent its try g. Nothing changes.

        Args:
            played_w: (B, K, N), what the others send. No budget is applied, here or to the tries.
            tried_w: (G, B, K, N).
            debt: (B, K, M), with a grace: what each user's arrears after the slot take off the reward, at M evenly
                spaced shares of the grace from 0 to 1. It lets a learner judge a try by more than this slot.
        """
        shape = self._last_powers.shape
        played, tried = real_array("played_w", played_w, shape), real_array("tried_w", tried_w, shape, batched=True)
        if not all(0 <= powers.min(initial=0) <= powers.max(initial=0) < np.inf for powers in (played, tried)):
            raise InputError("Powers must be in W, finite and not negative.")
        table = NO_DEBT if debt is None else real_array("debt", debt, (*shape[:2], *np.shape(debt)[-1:]))
        if debt is not None and not (self.grace_slots and table.shape[-1] > 1):
            raise InputError("debt needs grace_slots, and a value for at least two shares of the grace.")
        return self._rewards_alone(played, tried.reshape(-1, *shape), table)

    def _rewards_alone(self, played_w: Array, tried_w: Array, debt: Array = NO_DEBT) -> Array:
        out, rows, queues = np.empty((*played_w.shape[:2], len(tried_w))), self.require_reset().rows, self.queues
        if not queues:
            fill_rewards_alone(out, tried_w, played_w, rows, self._arrears_slots, debt, self._terms())
            return out
        fill_costs_alone(out, tried_w, played_w, rows, queues.bits[..., 0].copy(), queues.silent_slots, queues.charges)
        return out / -(self._reward_scale * (self.scenario.n_users if self._selfish else 1))

    def _terms(self) -> tuple[int, float, float, float]:
        return self._objective, self._reward_scale, self._penalty, float(self.grace_slots)

    def _outcome(self, actions: Array, keep: bool) -> Outcome:
        """One slot: actions to powers, and powers to what they give."""
        channels, face, size = self.require_reset(), self.interface, len(actions)
        if face.power_levels:
            actions = face.continuous("The action", actions)
        powers = np.empty((size, face.n_users, face.n_blocks))
        if not fill_powers(powers, actions, channels.rows, face.full_power_w, face.power_range_db, face.off_action):
            check_finite("The action", actions[0] if size == 1 else actions)
        if self.credit == "team":
            return self._outcome_of(powers, keep)
        # First, since the slot moves the arrears and the queues on. A silent user's comes out as exactly zero.
        if_silent = self._rewards_alone(powers, np.zeros((1, *powers.shape)))[..., 0]
        outcome = self._outcome_of(powers, keep)
        outcome.agent_rewards[...] = (outcome.reward[:, None] - if_silent) * powers.any(axis=-1)
        return outcome

    def _outcome_of(self, powers: Array, keep: bool) -> Outcome:
        """Powers to rates and rewards, and with traffic rates to bits and costs."""
        channels, size, grace = self._channels, len(powers), self.grace_slots
        users, totals = np.empty((5, size, powers.shape[1])), np.empty((4, size))
        if grace:
            users[4].reshape(-1, *self._arrears_slots.shape)[...] = self._arrears_slots
        fill_outcome(users, totals, powers, channels.rows, *self._terms())
        last = channels.slot >= self.episode_length - 1
        fields = (powers, users[0], users[1], users[2], users[3], totals[0], totals[1], totals[2], totals[3], last)
        if grace:
            if keep:
                self._arrears_slots[...] = users[4]
            with_grace = GraceOutcome._make(fields)
            with_grace.arrears = users[4] / grace
            return with_grace
        if not self.queues:
            return Outcome._make(fields)
        outcome = TrafficOutcome._make(fields)
        outcome.traffic = self.queues.serve(
            users, totals, powers, channels.rows, self._selfish, self._reward_scale, keep
        )
        return outcome

    def _add_parts(self, out: Floats, places: dict[str, tuple[int, int]]) -> None:
        face, queues = self.interface, self.queues
        if face.queue_code and queues:
            face.queue_code.fill(out, queues, places["queue"], places["silent"])
        if self.grace_slots:
            fill_arrears(out, *places["arrears"], self._arrears_slots, float(self.grace_slots))
        if face.news_code:
            last_slot = (self._last_observed_rows, self._last_powers, self._channels.slot)
            queued_bits = queues.bits if queues else None
            face.news_code.fill(out, places["news"], *last_slot, face.full_power_w, queued_bits, self._arrears_slots)

    def require_reset(self) -> Channels:
        """Return the channels, or raise if there has been no reset."""
        if not len(self._channels.rows):
            raise ResetNeeded("Call reset() first.")
        return self._channels

    def _masked_copies(self, mask: ArrayLike) -> NDArray[np.intp]:
        flags = np.asarray(mask)
        if flags.dtype != np.bool_ or flags.shape != (self.n_copies,):
            raise InputError(f"The reset mask must be {self.n_copies} booleans, got {flags.dtype} {flags.shape}.")
        if not (self.started or flags.all()):
            raise InputError("The first reset must cover every copy: leave the mask out.")
        return np.flatnonzero(flags)


def _check_fits_traffic(scenario: Scenario, objective: str) -> None:
    """A scenario's default targets give way to deadlines. Targets that somebody asked for must not, in silence."""
    if objective not in ("gee", "own_ee"):
        raise InputError(
            f"objective={objective!r} contradicts traffic, where the reward is minus a cost: "
            "use 'gee' for the team's cost, or 'own_ee' for each user's own."
        )
    for name in scenario.target_parameters:
        if name in scenario.parameter_names() and np.any(value := vars(scenario).get(name)):
            raise InputError(f"{name}={value} contradicts traffic, where deadlines replace rate targets: set it to 0.")


def _sample_networks(scenario: Scenario) -> Network:
    """Networks that show the scenario's budgets, circuit powers and bandwidth, the same on every call."""
    if (sample := scenario.sample_networks()) is not None:
        return sample
    size = scenario.n_users**2 * scenario.n_blocks + int(np.prod(scenario.fading_shape))
    n_drops = 1 if scenario.fixed_hardware() else max(1, min(_SAMPLE_DROPS, 2**22 // size))
    channels = Channels(scenario, n_drops, 0)
    channels.reset(np.arange(n_drops), range(n_drops))
    return unpack(channels.rows, scenario.n_users, scenario.n_blocks)
