"""From an environment's keywords to the components of its step."""

import dataclasses
import functools
from typing import Any, Protocol

import numpy as np

from ee_gym.arrays import Floats, Indices
from ee_gym.channel.channel import Channel, NewEpisodes
from ee_gym.csi.knowledge import ChannelKnowledge
from ee_gym.errors import InputError, check_choice, check_integer, check_number
from ee_gym.fused import FusedPackets, FusedTargets, fused_step
from ee_gym.interface import Interface
from ee_gym.limits import MAX_GRACE_SLOTS, MAX_NEIGHBOURS, MAX_POWER_LEVELS, check_entries
from ee_gym.network import Network
from ee_gym.objectives import BUILT_IN_OBJECTIVES, AnyObjective, Performance, find_objective
from ee_gym.observations.observer import LinkObserver
from ee_gym.packing import unpack
from ee_gym.power.circuit import CircuitPower, CustomPower
from ee_gym.power.custom import PowerModel
from ee_gym.power.sleep import TerminalSleep
from ee_gym.qos.average_rate import AverageRateTargets
from ee_gym.qos.base import QoS
from ee_gym.qos.packets import PacketQueues
from ee_gym.qos.slot_targets import SlotTargets
from ee_gym.rewards.base import Reward
from ee_gym.rewards.credit import (
    CREDITS_WITH_PACKETS,
    CREDITS_WITH_TARGETS,
    Credit,
    InterferenceCredit,
    OwnCredit,
    OwnShortfallCredit,
)
from ee_gym.rewards.energy_cost import EnergyCost
from ee_gym.rewards.penalized import PenalizedObjective
from ee_gym.scenario import Scenario
from ee_gym.settings import Settings
from ee_gym.slot import Component
from ee_gym.traffic import Traffic
from ee_gym.traffic.observed import QueueCode
from ee_gym.transmitters.base import Transmitters
from ee_gym.transmitters.per_user import PerUserBudgets

_SAMPLE_DROPS = 64
_INTERFERENCE_SHARE = 0.2  # of a lost bit's price: a bit that interference takes is mostly late, and not lost
_WITH_TRAFFIC = BUILT_IN_OBJECTIVES["gee"], BUILT_IN_OBJECTIVES["own_ee"]


class Observer(Protocol):
    """Writes the observations, from the channel knowledge and the components' state."""

    def reset(self, new: NewEpisodes) -> None: ...
    def central(self) -> Floats: ...
    def agents(self) -> Floats: ...
    def reporting_neighbours(self) -> Indices: ...


@dataclasses.dataclass
class Components:
    """The parts of a step, in its order. `fused` plays some common combinations of them in one call."""

    channel: Channel
    csi: ChannelKnowledge
    transmitters: Transmitters
    power_model: Component
    qos: QoS
    reward: Reward
    credit: Credit
    observer: Observer
    interface: Any
    has_targets: bool
    fused: FusedTargets | FusedPackets | None = None


def assemble_links(scenario: Scenario, n_copies: int, settings: Settings) -> Components:
    """Build the step of a scenario in which every user is a link with its own transmitter."""
    objective = find_objective(settings.objective)
    neighbours = check_integer("neighbours", settings.neighbours, 0, MAX_NEIGHBOURS)
    n_reports = 2 * neighbours * n_copies * scenario.n_users
    check_entries(f"neighbours={neighbours} with {n_copies} copies", n_reports * (6 * scenario.n_blocks + 3))
    channel = Channel(scenario, n_copies, settings)
    csi, sample = ChannelKnowledge(channel, n_copies, settings), _sample_networks(scenario)
    has_targets = settings.traffic is None and bool(sample.min_rate.any())
    qos = qos_for(scenario, n_copies, settings, has_targets)
    interface = Interface(
        scenario.n_blocks,
        objective.name,
        full_power_w=sample.max_power.max(axis=0),
        power_range_db=float(scenario.power_range_db or scenario.default_power_range_db()),
        levels=scenario.levels,
        fixed_settings=scenario.fixed_hardware(),
        queue_code=QueueCode(qos) if isinstance(qos, PacketQueues) else None,
        neighbours=neighbours,
        power_levels=checked_levels(settings),
        grace_slots=int(settings.grace_slots),
    )
    transmitters = PerUserBudgets(interface, n_copies)
    power_model = _power_model_for(settings.power_model, qos, transmitters, n_copies)
    reward: Reward
    if isinstance(qos, PacketQueues):
        reward = EnergyCost(qos, sample.circuit_power.mean(), scenario.n_users, objective.is_selfish)
    else:
        usual = usual_performance(scenario, sample.circuit_power.mean(), sample.bandwidth.mean())
        reward = PenalizedObjective(objective, transmitters, functools.partial(_sample_networks, scenario), usual)
    credit = credit_for(settings, transmitters, (power_model, qos, reward), reward)
    observer = LinkObserver(interface, channel, csi, transmitters, power_model, qos)
    parts = Components(channel, csi, transmitters, power_model, qos, reward, credit, observer, interface, has_targets)
    parts.fused = fused_step(parts)
    return parts


def qos_for(scenario: Scenario, n_copies: int, settings: Settings, has_targets: bool) -> QoS:
    """Choose the QoS model, and refuse settings that contradict it."""
    slots = check_integer("grace_slots", settings.grace_slots, 0, MAX_GRACE_SLOTS)
    if settings.traffic is not None:
        traffic = Traffic.of(settings.traffic)
        _check_fits_traffic(scenario, find_objective(settings.objective), slots)
        return PacketQueues(traffic, scenario, n_copies)
    if slots and not has_targets:
        raise InputError(f"grace_slots={slots} needs rate targets, and there are none: give min_rate in bit/s/Hz.")
    return AverageRateTargets(slots, n_copies, scenario.n_users) if slots else SlotTargets(scenario.n_users)


def credit_for(settings: Settings, transmitters: Transmitters, stages: tuple[Component, ...], reward: Reward) -> Credit:
    """Choose how the agents are paid. Selfish ones have no team's reward to share."""
    credits = CREDITS_WITH_TARGETS if settings.traffic is None else CREDITS_WITH_PACKETS
    kind, price = credits[check_choice("credit", settings.credit, credits)], settings.interference_price_j_per_bit
    is_selfish = find_objective(settings.objective).is_selfish and kind in (Credit, OwnShortfallCredit)
    credit = (OwnCredit if is_selfish else kind)(transmitters, stages, reward)
    if isinstance(credit, InterferenceCredit):
        price = Traffic.of(settings.traffic).loss_price_j_per_bit * _INTERFERENCE_SHARE if price is None else price
        credit.price_j_per_bit = check_number("interference_price_j_per_bit", price, 0, 1e9)
    elif price is not None:
        raise InputError("interference_price_j_per_bit has no effect without traffic and credit='interference'.")
    return credit


def checked_levels(settings: Settings) -> int | None:
    """The number of power levels, or None for continuous actions."""
    levels = settings.power_levels
    return None if levels is None else check_integer("power_levels", levels, 2, MAX_POWER_LEVELS)


def usual_performance(scenario: Scenario, idle_w: float, bandwidth_hz: float) -> Performance:
    """Every transmitter at the scenario's usual rate on every sub-band, and spending only `idle_w`."""
    ones = np.ones(scenario.count_agents())
    return Performance(
        scenario.levels.rate * scenario.n_blocks * ones, idle_w * ones, ones, ones, np.array(bandwidth_hz)
    )


def _power_model_for(model: Any, qos: QoS, transmitters: Transmitters, n_copies: int) -> Component:
    if model is not None and not isinstance(model, PowerModel):
        raise InputError(
            f"power_model must be an ee_gym.PowerModel here, got {model!r}. The named models and StationPower are for "
            "ee_gym/BaseStations-v0."
        )
    if not isinstance(qos, PacketQueues):
        return CircuitPower() if model is None else CustomPower(model, transmitters)
    if model is not None:
        raise InputError("power_model contradicts traffic, whose settings give the terminals' power awake and asleep.")
    return TerminalSleep(qos.traffic, qos.slot_s, n_copies, transmitters.n_users)


def _check_fits_traffic(scenario: Scenario, objective: AnyObjective, grace_slots: int) -> None:
    """A scenario's default targets give way to deadlines. Targets that somebody asked for must not, in silence."""
    if objective not in _WITH_TRAFFIC:
        raise InputError(
            f"objective={objective.name!r} contradicts traffic, where the reward is minus a cost: "
            "use 'gee' for the team's cost, or 'own_ee' for each agent's own."
        )
    names = [name for name in scenario.target_parameters if name in scenario.parameter_names()]
    for name, value in ({name: vars(scenario).get(name) for name in names} | {"grace_slots": grace_slots}).items():
        if np.any(value):
            raise InputError(f"{name}={value} contradicts traffic, where deadlines replace rate targets: set it to 0.")


def _sample_networks(scenario: Scenario) -> Network:
    """Networks that show the scenario's budgets, circuit powers and bandwidth, the same on every call."""
    if (sample := scenario.sample_networks()) is not None:
        return sample
    size = scenario.n_users**2 * scenario.n_blocks + int(np.prod(scenario.fading_shape))
    n_drops = 1 if scenario.fixed_hardware() else max(1, min(_SAMPLE_DROPS, 2**22 // size))
    drawn = Channel(scenario, n_drops, Settings()).draw(np.arange(n_drops), range(n_drops))
    return unpack(drawn.rows, scenario.n_users, scenario.n_blocks)
