"""What observations and actions mean: all that a policy may know besides the observation."""

import math
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete
from numpy.typing import ArrayLike, NDArray

from ee_gym.arrays import Floats, check_finite, real_array
from ee_gym.errors import InputError
from ee_gym.formulas import Array
from ee_gym.limits import check_entries
from ee_gym.neighbours import News, NewsCode
from ee_gym.network import Network
from ee_gym.observations.codes import MAX_BLOCK_RATE, SETTING_CODES, link_codes
from ee_gym.observations.graph import Graph, check_central, interference_graph
from ee_gym.observations.links import fill_agents, fill_central
from ee_gym.packing import Slices, lay_out, pack, row_slices, split, unpack, width
from ee_gym.scenario import Levels
from ee_gym.traffic.observed import QueueCode, QueueView
from ee_gym.transmitters.actions import (
    OFF_WITH_TRAFFIC,
    action_for_level,
    action_for_share,
    level_for_share,
    share_for_action,
)

_TINY = 1e-30  # stands in for a positive number that is too small for its code


class LocalView(NamedTuple):
    """An agent's observation in physical units. The first five have shape (…, N), the others (…,).

    Attributes:
        gain: α/σ², 1/W.
        inverse_max_sinr: φ/α.
        mu: (11) on the observed channel under everyone's last powers, 1/W.
        last_power_w: zero after a reset.
        last_sinr: what the last powers give on the observed channel.
        min_rate: the target over all sub-bands, bit/s/Hz.
        full_power_w: the power of action +1; it is `max_power_w` unless the budget changes in time.
    """

    gain: Array
    inverse_max_sinr: Array
    mu: Array
    last_power_w: Array
    last_sinr: Array
    min_rate: Array
    max_power_w: Array
    circuit_power_w: Array
    amplifier_efficiency: Array
    full_power_w: Array


class Interface:
    """The spaces, and the conversions between them and physical units. It holds no channel state.

    Attributes:
        full_power_w: (K,), the power of action +1.
        power_range_db: how far below that the action reaches.
        central_slices: {name: (slice, shape)} of the central observation.
        agent_slices: the same for one agent's.
        power_levels: the number of discrete levels, or None for continuous actions.
        off_action: the highest continuous action that is off.
        traffic: the settings of the traffic, or None.
        neighbours: n; an observation has the reports of 2n links.
        grace_slots: the limit of a virtual queue under average-rate constraints; if above 0, the queue is observed.
    """

    def __init__(
        self,
        n_blocks: int,
        objective: str,
        full_power_w: Array,
        power_range_db: float,
        levels: Levels,
        fixed_settings: dict[str, float] | None,
        *,
        queue_code: QueueCode | None = None,
        neighbours: int = 0,
        power_levels: int | None = None,
        grace_slots: int = 0,
    ) -> None:
        self.n_users, self.n_blocks, self.objective = len(full_power_w), n_blocks, objective
        self.full_power_w, self.power_range_db = full_power_w, power_range_db
        self._fixed_settings = fixed_settings
        gain, leak, mu, power, sinr = codes = link_codes(levels, power_range_db)
        self._code_table = np.array(codes)
        self._codes = {"gain": gain, "leak": leak, "self_leak": leak, "mu": mu, "last_power": power, "last_sinr": sinr}
        self._codes |= SETTING_CODES

        self.traffic, self.queue_code = queue_code.traffic if queue_code else None, queue_code
        self.neighbours, self.power_levels, self.grace_slots = neighbours, power_levels, grace_slots
        self.news_code = NewsCode(neighbours, n_blocks, self._codes, queue_code, grace_slots) if neighbours else None
        self.off_action = OFF_WITH_TRAFFIC if queue_code else -1.0

        per_user: dict[str, tuple[int, ...]] = dict.fromkeys(
            ["min_rate", *(() if fixed_settings else SETTING_CODES)], ()
        )
        self._bounds: dict[str, Any] = {name: (code.low, code.high) for name, code in self._codes.items()}
        self._bounds["min_rate"] = (0.0, MAX_BLOCK_RATE)
        if grace_slots:
            per_user["arrears"], self._bounds["arrears"] = (), (0.0, 1.0)
        added: list[Any] = [code for code in (queue_code, self.news_code) if code]
        for code in added:
            per_user, self._bounds = per_user | code.shapes, self._bounds | code.bounds
        links = (self.n_users, n_blocks)
        central = {"gain": links, "leak": (self.n_users, *links), "last_power": links}
        local = dict.fromkeys(("gain", "self_leak", "mu", "last_power", "last_sinr"), (n_blocks,))
        self.central_slices = lay_out(central | {name: (self.n_users, *shape) for name, shape in per_user.items()})
        self.agent_slices = lay_out(local | per_user)
        self._central_width, self._agent_width = width(self.central_slices), width(self.agent_slices)
        check_entries("An observation", self._central_width)
        # Where a kernel writes each user's share of a part: the first user's column, and the step to the next's.
        self.central_places = {
            name: (self.central_slices[name][0].start, math.prod(per_user[name])) for name in per_user
        }
        self.agent_places = {name: (self.agent_slices[name][0].start, self._agent_width) for name in per_user}
        self.added_parts = per_user.keys() & {"queue", "silent", "arrears", "news"}
        self.observation_space = self._space(self.central_slices)
        self.agent_observation_space = self._space(self.agent_slices)
        self.action_space: Any = self._action_space(self.n_users * n_blocks)
        self.agent_action_space: Any = (
            Discrete(power_levels) if power_levels and n_blocks == 1 else self._action_space(n_blocks)
        )

    @property
    def n_agents(self) -> int:
        """The number of transmitters that act: here one for each user."""
        return self.n_users

    @property
    def agent_names(self) -> list[str]:
        """Their names in the multi-agent forms."""
        return [f"user_{k}" for k in range(self.n_users)]

    @property
    def n_choices(self) -> int | None:
        """How many values an entry of a discrete action takes."""
        return self.power_levels

    def levels_for(self, n_choices: int) -> int:
        """The `power_levels` under which an entry takes so many values."""
        return n_choices

    def spaces(self, central: bool) -> tuple[Any, Any]:
        """The observation space and the action space: the controller's, or one agent's."""
        if central:
            return self.observation_space, self.action_space
        return self.agent_observation_space, self.agent_action_space

    def action_for(self, powers_w: ArrayLike) -> NDArray[Any]:
        """Turn powers (…, K, N) in W into actions (…, K·N); with `power_levels`, into the nearest levels."""
        shares = _checked_powers(powers_w, (self.n_users, self.n_blocks)) / self.full_power_w[:, None]
        return self._actions(shares).reshape(*shares.shape[:-2], self.n_users * self.n_blocks)

    def agent_action_for(self, powers_w: ArrayLike, view: LocalView) -> NDArray[Any]:
        """Turn the powers (…, N) in W of the agents in `view` into their actions (…, N)."""
        return self._actions(_checked_powers(powers_w, (self.n_blocks,)) / view.full_power_w[..., None])

    def powers_for(self, actions: ArrayLike) -> Array:
        """Turn actions (…, K·N) into powers (…, K, N) in W, as a step does."""
        flat = self.continuous("actions", real_array("actions", actions, self.action_space.shape, batched=True))
        shares = share_for_action(flat, self.power_range_db, self.off_action)
        return (
            _within_budget(shares.reshape(*flat.shape[:-1], self.n_users, self.n_blocks)) * self.full_power_w[:, None]
        )

    def continuous(self, name: str, actions: Array) -> Array:
        """Check actions, which messages call `name`, and return them on the continuous scale."""
        check_finite(name, actions)
        return action_for_level(name, actions, self.power_levels, self.off_action) if self.power_levels else actions

    def network_from(self, observation: ArrayLike) -> Network:
        """Return the observed network (…,) of central observations (…, D), scaled so that the noise is 1."""
        parts = self._decode(observation, self.central_slices)
        rows = self._rows(parts)
        return unpack(rows.reshape(*parts["gain"].shape[:-2], rows.shape[-1]), self.n_users, self.n_blocks)

    def agents_from(self, observation: ArrayLike) -> Floats:
        """Return the agents' observations (…, K, d) that go with central observations (…, D)."""
        parts = self._decode(observation, self.central_slices)
        powers_w = (parts["last_power"] * self.full_power_w[:, None]).reshape(-1, self.n_users, self.n_blocks)
        local = self.encode_agents(self._rows(parts), np.ascontiguousarray(powers_w))
        local = local.reshape(*parts["gain"].shape[:-1], self._agent_width)
        for name in self.added_parts:
            part = np.asarray(observation)[..., self.central_slices[name][0]]
            local[..., self.agent_slices[name][0]] = part.reshape(*local.shape[:-1], self.central_places[name][1])
        return local

    def graph(self, observations: ArrayLike, max_in_edges: int | None = None) -> Graph:
        """Return the interference graph of central observations (…, D), in PyTorch Geometric's layout.

        Node `b * K + k` is link k of observation b. `max_in_edges` keeps the strongest cross gains into each link.

        Returns:
            A dict of NumPy arrays. `x` (B·K, F) holds each link's own observation without its neighbour reports.
            `edge_index` (2, E) holds the interferers in row 0, and the links that they disturb in row 1. `edge_attr`
            (E, 2N) holds the cross gain along each edge and then against it, coded as in the observation. `batch`
            (B·K,) holds each node's b.
        """
        check_central(observations, self._central_width)
        n_own = self.agent_slices["news"][0].start if self.neighbours else self._agent_width
        nodes, coded_gains = self.agents_from(observations)[..., :n_own], self._part(observations, "leak")
        cross_gains = self._codes["leak"].decode(coded_gains).sum(axis=-1) / self.full_power_w
        return interference_graph(nodes, coded_gains, cross_gains, max_in_edges)

    def local_view(self, agent_observation: ArrayLike) -> LocalView:
        """Turn agents' observations (…, d) into physical units."""
        parts = self._decode(agent_observation, self.agent_slices)
        full_power_w = parts["full_power"][..., None]
        return LocalView(
            gain=parts["gain"] / full_power_w,
            inverse_max_sinr=parts["self_leak"] / parts["gain"],
            mu=parts["mu"] / full_power_w,
            last_power_w=parts["last_power"] * full_power_w,
            last_sinr=parts["last_sinr"],
            min_rate=parts["min_rate"],
            max_power_w=parts["max_power"],
            circuit_power_w=parts["circuit_power"],
            amplifier_efficiency=parts["amplifier_efficiency"],
            full_power_w=parts["full_power"],
        )

    def queue_view(self, observation: ArrayLike) -> QueueView:
        """Read the traffic in agents' observations (…, d), or with a last batch axis of K in central ones (…, D)."""
        if self.queue_code is None:
            raise InputError("There are no queues to view: the environment was made without traffic=.")
        silent = self._part(observation, "silent")
        if self._fixed_settings:
            bandwidth_hz = np.full(silent.shape, self._fixed_settings["bandwidth"])
        else:
            bandwidth_hz = self._codes["bandwidth"].decode(self._part(observation, "bandwidth"))
        return self.queue_code.view(self._part(observation, "queue"), silent, bandwidth_hz)

    def arrears_view(self, observation: ArrayLike) -> Array:
        """Read the virtual queues in the same way, as a share of their limit. There is one number for each user."""
        if not self.grace_slots:
            raise InputError("There are no virtual queues to view: the environment was made without grace_slots=.")
        return np.clip(self._part(observation, "arrears"), 0.0, 1.0)

    def news_view(self, observation: ArrayLike) -> News:
        """Read the neighbour reports in the same way."""
        if self.news_code is None:
            raise InputError("There are no neighbour reports to view: the environment was made without neighbours=.")
        return self.news_code.view(self._part(observation, "news"))

    def encode_central(self, rows: Array, powers_w: Array, out: Floats | None = None) -> Floats:
        """The simulator's side: packed networks and last powers (B, K, N) to observations (B, D).

        It leaves the `added_parts`, of traffic, virtual queues and neighbours, for the components to fill.
        """
        out = np.empty((len(rows), self._central_width), np.float32) if out is None else out
        fill_central(out, rows, powers_w, self.full_power_w, self._code_table)
        if not self._fixed_settings:
            self._fill_settings(out, self.central_slices, rows)
        return out

    def encode_agents(self, rows: Array, powers_w: Array, out: Floats | None = None) -> Floats:
        """The same for the agents' observations (B, K, d)."""
        out = np.empty((len(rows), self.n_users, self._agent_width), np.float32) if out is None else out
        fill_agents(out, rows, powers_w, self.full_power_w, self._code_table)
        if not self._fixed_settings:
            self._fill_settings(out, self.agent_slices, rows)
        return out

    def _fill_settings(self, out: NDArray[Any], slices: Slices, rows: Array) -> None:
        parts, places = split(out, slices), row_slices(self.n_users, self.n_blocks)
        for name, code in SETTING_CODES.items():
            parts[name][...] = code.encode(self.full_power_w if name == "full_power" else rows[:, places[name][0]])

    def _space(self, slices: Slices) -> Box:
        ends = np.empty((2, width(slices)))
        for name, part in split(ends, slices).items():
            part[0], part[1] = self._bounds[name]
        low, high = ends.astype(np.float32)
        return Box(low, high, dtype=np.float32)

    def _action_space(self, size: int) -> Box | MultiDiscrete:
        return MultiDiscrete([self.power_levels] * size) if self.power_levels else Box(-1.0, 1.0, (size,), np.float32)

    def _actions(self, shares: Array) -> NDArray[Any]:
        if self.power_levels:
            return level_for_share(_within_budget(shares), self.power_range_db, self.power_levels)
        return action_for_share(_within_budget(shares), self.power_range_db, self.off_action)

    def _part(self, observation: ArrayLike, name: str) -> Array:
        values = np.asarray(observation)
        if values.shape[-1:] not in ((self._central_width,), (self._agent_width,)):
            raise InputError(
                f"observation must end in an axis of {self._agent_width}, or {self._central_width} if it is central, "
                f"got shape {values.shape}."
            )
        place, shape = (self.agent_slices if values.shape[-1] == self._agent_width else self.central_slices)[name]
        part = real_array("observation", values[..., place], (place.stop - place.start,), batched=True)
        return check_finite("observation", part).reshape(values.shape[:-1] + shape)

    def _decode(self, observation: ArrayLike, slices: Slices) -> dict[str, Array]:
        values = check_finite("observation", real_array("observation", observation, (width(slices),), batched=True))
        parts = {name: part for name, part in split(values, slices).items() if name not in self.added_parts}
        min_rate = np.maximum(parts.pop("min_rate"), 0.0) * self.n_blocks
        parts = {name: self._codes[name].decode(part) for name, part in parts.items()}
        if self._fixed_settings:
            settings = self._fixed_settings | {"full_power": self._fixed_settings["max_power"]}
            parts |= {name: np.full(min_rate.shape, value) for name, value in settings.items()}
        for name in parts.keys() - {"leak", "self_leak", "last_power", "last_sinr", "rate_weights"}:
            parts[name] = np.maximum(parts[name], _TINY)
        return parts | {"min_rate": min_rate, "amplifier_efficiency": np.minimum(parts["amplifier_efficiency"], 1.0)}

    def _rows(self, parts: dict[str, Array]) -> Array:
        n_users, n_blocks, full_power_w = self.n_users, self.n_blocks, self.full_power_w[:, None]
        leak = parts["leak"].reshape(-1, n_users, n_users, n_blocks) / full_power_w
        fields = {name: parts[name].reshape(-1, n_users) for name in ("min_rate", *SETTING_CODES)}
        del fields["full_power"]
        fields |= {
            "alpha": parts["gain"].reshape(-1, n_users, n_blocks) / full_power_w,
            "phi": np.einsum("bkkn->bkn", leak),
            "noise": np.ones(()),
            "omega": leak * (1 - np.eye(n_users))[..., None],
            "bandwidth": fields["bandwidth"][:, 0],
        }
        return pack(fields, len(leak), n_users, n_blocks)


def _within_budget(shares: Array) -> Array:
    return shares / np.maximum(shares.sum(axis=-1, keepdims=True), 1.0)


def _checked_powers(powers_w: ArrayLike, shape: tuple[int, ...]) -> Array:
    values = check_finite("powers", real_array("powers", powers_w, shape, batched=True))
    if (values < 0).any():
        raise InputError(f"powers must be in W and not negative, got {values.min():g}.")
    return values
