"""What a base station's observations and actions mean: all that a policy may know besides the observation."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete
from numpy.typing import ArrayLike, NDArray

from ee_gym.arrays import check_finite, real_array
from ee_gym.errors import InputError
from ee_gym.formulas import Array
from ee_gym.limits import check_entries
from ee_gym.observations.codes import Code
from ee_gym.observations.graph import Graph, check_central, interference_graph
from ee_gym.packing import lay_out, split, width
from ee_gym.traffic.observed import QueueCode, silent_slots_of
from ee_gym.transmitters.actions import OFF_WITH_TRAFFIC, action_for_level, action_for_share, level_for_share

if TYPE_CHECKING:
    from ee_gym.scenarios import BaseStations

RATIO_CODE, AMOUNT_CODE = Code.of(0.0, 0.0, 30.0), Code.of(0.0, 0.0, 10.0)  # log10(1 + x) / 3, and log10(1 + x)


class StationView(NamedTuple):
    """A station's observation in physical units, with C candidates, M neighbours and N sub-bands.

    Gains are those at the whole budget, over the noise. An empty place holds zeros.

    Attributes:
        silent_slots: (…,), since the station last sent; infinite before it first has.
        last_share: (…, N), the share of its budget that it sent in the last slot.
        waiting: (…,), the number of its users that have data.
        total_backlog: (…,), in packets.
        present: (…, C), whether the place holds a user.
        urgency: (…, C), the share of the deadline that the user's oldest bits will have used after this slot. Under
            average-rate targets it is the virtual queue as a share of its limit.
        backlog: (…, C), in packets; 1 without traffic.
        pace: (…, C), the least rate in bit/s/Hz that meets the user's deadlines, or its rate target.
        geometry: (…, C), its SINR without fading if every station sent at full power.
        snr: (…, C, N), its SNR.
        sinr: (…, C, N), its SINR at full power and without the cap, under the other stations' last powers.
        cross_snr: (…, C, M), each neighbour's gain to it, averaged over the sub-bands.
        neighbour_share: (…, M, N), the share of its budget that the neighbour sent in the last slot.
        neighbour_sinr: (…, M, N), the SINR that its user had then, without the cap.
        neighbour_harm: (…, M, N), this station's gain to that user, over all else that the user heard.
        neighbour_urgency, neighbour_backlog: (…, M), of the data that the neighbour had left after the last slot.
    """

    silent_slots: Array
    last_share: Array
    waiting: Array
    total_backlog: Array
    present: NDArray[np.bool_]
    urgency: Array
    backlog: Array
    pace: Array
    geometry: Array
    snr: Array
    sinr: Array
    cross_snr: Array
    neighbour_share: Array
    neighbour_sinr: Array
    neighbour_harm: Array
    neighbour_urgency: Array
    neighbour_backlog: Array


class StationInterface:
    """The spaces of the base stations, and the conversions to and from physical units. It holds no channel state.

    The central observation is the stations' own, one after another, and then every station's gain to every candidate.

    Attributes:
        n_agents, n_candidates, n_blocks, neighbours: the numbers of stations, C, N and M.
        full_power_w: (stations,), the budget.
        power_model: the `StationPower`.
        max_sinr: the cap on the SINR.
        rate_a_packet: the rate in bit/s/Hz that sends one packet in a slot; infinite without traffic.
        agent_slices, central_slices: {name: (slice, shape)} of the observations.
    """

    off_action = OFF_WITH_TRAFFIC

    def __init__(
        self,
        scenario: "BaseStations",
        objective: str,
        queue_code: QueueCode | None,
        neighbours: int,
        power_levels: int | None,
        grace_slots: int,
    ) -> None:
        self.n_users, self.n_agents, self.n_blocks = scenario.n_users, scenario.n_stations, scenario.n_blocks
        self.n_candidates, self.neighbours, self.objective = scenario.candidates, neighbours, objective
        self.power_levels, self.grace_slots = power_levels, grace_slots
        self.traffic, self.queue_code = queue_code.traffic if queue_code else None, queue_code
        self.power_range_db = float(scenario.power_range_db or scenario.default_power_range_db())
        self.full_power_w, self.power_model = np.full(self.n_agents, scenario.budget_w), scenario.station_power
        self.max_sinr, self.slot_s, self.bandwidth_hz = scenario.max_sinr, scenario.slot_s, scenario.bandwidth_hz
        self.rate_a_packet = self.traffic.packet_bits / (self.bandwidth_hz * self.slot_s) if self.traffic else math.inf

        places, blocks, others = self.n_candidates, self.n_blocks, neighbours
        self.power_code = power = Code.of(-self.power_range_db, -self.power_range_db, self.power_range_db, 3.1)
        parts: dict[str, tuple[tuple[int, ...], Code | None]] = {
            "silent": ((), None),
            "last_share": ((blocks,), power),
            "waiting": ((), AMOUNT_CODE),
            "total_backlog": ((), AMOUNT_CODE),
            "present": ((places,), None),
            "urgency": ((places,), None),
            "backlog": ((places,), AMOUNT_CODE),
            "pace": ((places,), AMOUNT_CODE),
            "geometry": ((places,), RATIO_CODE),
            "snr": ((places, blocks), RATIO_CODE),
            "sinr": ((places, blocks), RATIO_CODE),
            "cross_snr": ((places, others), RATIO_CODE),
            "neighbour_share": ((others, blocks), power),
            "neighbour_sinr": ((others, blocks), RATIO_CODE),
            "neighbour_harm": ((others, blocks), RATIO_CODE),
            "neighbour_urgency": ((others,), None),
            "neighbour_backlog": ((others,), AMOUNT_CODE),
        }
        self._codes = {name: code for name, (_, code) in parts.items()}
        self.agent_slices = lay_out({name: shape for name, (shape, _) in parts.items()})
        gains = (self.n_agents, places, self.n_agents, blocks)
        self.central_slices = lay_out({"stations": (self.n_agents, width(self.agent_slices)), "gains": gains})
        check_entries("An observation", width(self.central_slices))
        high = np.concatenate([np.full(math.prod(shape), code.high if code else 1.0) for shape, code in parts.values()])
        self.agent_observation_space = _box(high)
        self.observation_space = _box(
            np.append(np.tile(high, self.n_agents), np.full(math.prod(gains), RATIO_CODE.high))
        )
        self.action_space: Any = self._action_space(self.n_agents)
        self.agent_action_space: Any = (
            Discrete(self.n_choices) if power_levels and blocks == 1 else self._action_space(1)
        )

    @property
    def agent_names(self) -> list[str]:
        """Those of the multi-agent forms."""
        return [f"station_{number}" for number in range(self.n_agents)]

    @property
    def n_choices(self) -> int:
        """With `power_levels=L`: 0 is silence, and c (L − 1) + l serves candidate c at level l, from 1 to L − 1."""
        return 1 + self.n_candidates * ((self.power_levels or 1) - 1)

    def levels_for(self, n_choices: int) -> int:
        """The `power_levels` under which an action has so many choices, or else the nearest."""
        return max(2, 1 + (n_choices - 1) // self.n_candidates)

    def spaces(self, central: bool) -> tuple[Any, Any]:
        """The observation space and the action space: the controller's, or one station's."""
        if central:
            return self.observation_space, self.action_space
        return self.agent_observation_space, self.agent_action_space

    def station_view(self, observation: ArrayLike) -> StationView:
        """Read stations' observations (…, d), or central ones (…, D), which gives a last batch axis of stations."""
        values = np.asarray(observation)
        values = self.agents_from(values) if values.shape[-1:] == self.observation_space.shape else values
        rows = check_finite(
            "observation", real_array("observation", values, self.agent_observation_space.shape, batched=True)
        )
        parts: dict[str, Any] = split(rows, self.agent_slices)
        parts |= {name: code.decode(parts[name]) for name, code in self._codes.items() if code}
        parts |= {"silent_slots": silent_slots_of(parts.pop("silent")), "present": parts["present"] > 0.5}
        return StationView(**parts | {"waiting": parts["waiting"].round()})

    def agents_from(self, observation: ArrayLike) -> NDArray[Any]:
        """Return the stations' observations (…, stations, d) within central ones (…, D)."""
        return self._central_part(observation, "stations").astype(np.float32)

    def gains_from(self, observation: ArrayLike) -> Array:
        """Read in central observations the SNRs (…, stations, C, stations, N) at each candidate from each station."""
        return RATIO_CODE.decode(self._central_part(observation, "gains"))

    def graph(self, observations: ArrayLike, max_in_edges: int | None = None) -> Graph:
        """Return the interference graph of central observations (…, D), as `Interface.graph` does for links.

        The nodes are the stations. An edge carries one station's gains to the other's candidates, and then the reverse.
        """
        check_central(observations, width(self.central_slices))
        coded_gains = self._central_part(observations, "gains").swapaxes(-3, -2)
        coded_gains = coded_gains.reshape(*coded_gains.shape[:-2], self.n_candidates * self.n_blocks)
        strengths = RATIO_CODE.decode(coded_gains).sum(axis=-1)
        return interference_graph(self.agents_from(observations), coded_gains, strengths, max_in_edges)

    def agent_action_for(self, powers_w: ArrayLike) -> NDArray[Any]:
        """Turn a station's powers (…, C, N) in W, for at most one candidate on each sub-band, into its action."""
        powers = real_array("powers", powers_w, (self.n_candidates, self.n_blocks), batched=True)
        if (check_finite("powers", powers) < 0).any() or (np.count_nonzero(powers, axis=-2) > 1).any():
            raise InputError("powers must be in W and not negative, and a station serves one user on a sub-band.")
        shares = powers / np.maximum(powers.sum(axis=(-2, -1), keepdims=True), self.full_power_w[0])
        if not self.power_levels:
            return action_for_share(shares, self.power_range_db, self.off_action).reshape(*shares.shape[:-2], -1)
        level = level_for_share(sent := shares.max(axis=-2), self.power_range_db, self.power_levels)
        level = np.maximum(level, sent > 0)  # rounding down to silence would leave the user unserved
        return (shares.argmax(axis=-2) * (self.power_levels - 1) + level) * (level > 0)

    def action_for(self, powers_w: ArrayLike) -> NDArray[Any]:
        """The same for all stations, from (…, stations, C, N) to a central action."""
        shape = (self.n_agents, self.n_candidates, self.n_blocks)
        actions = self.agent_action_for(real_array("powers", powers_w, shape, batched=True))
        return actions.reshape(*actions.shape[:-2], -1)

    def continuous(self, name: str, actions: Array) -> Array:
        """Check the actions of some stations, which messages call `name`, and return them on the continuous scale."""
        check_finite(name, actions)
        if not self.power_levels:
            return actions
        action_for_level(name, actions, self.n_choices, self.off_action)
        place, level = np.divmod(actions.reshape(-1, 1, self.n_blocks) - 1, self.power_levels - 1)
        entry = action_for_level(name, level + 1, self.power_levels, self.off_action)
        return np.where(place == np.arange(self.n_candidates)[:, None], entry, -1.0).reshape(*actions.shape[:-1], -1)

    def _central_part(self, observation: ArrayLike, name: str) -> Array:
        values = real_array("observation", observation, self.observation_space.shape, batched=True)
        return check_finite("observation", split(values, self.central_slices)[name])

    def _action_space(self, n_stations: int) -> Box | MultiDiscrete:
        if self.power_levels:
            return MultiDiscrete([self.n_choices] * (n_stations * self.n_blocks))
        return Box(-1.0, 1.0, (n_stations * self.n_candidates * self.n_blocks,), np.float32)


def _box(high: Array) -> Box:
    return Box(np.zeros(len(high), np.float32), high.astype(np.float32), dtype=np.float32)
