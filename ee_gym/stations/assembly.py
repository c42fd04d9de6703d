"""From the keywords of `ee_gym/BaseStations-v0` to the components of its step."""

import dataclasses
from typing import TYPE_CHECKING

import numpy as np

from ee_gym.assembly import Components, checked_levels, credit_for, qos_for, usual_performance
from ee_gym.channel.channel import Channel
from ee_gym.csi.knowledge import ChannelKnowledge
from ee_gym.errors import InputError, check_integer
from ee_gym.limits import MAX_NEIGHBOURS, check_entries
from ee_gym.network import Network
from ee_gym.objectives import BUILT_IN_OBJECTIVES, Objective, find_objective
from ee_gym.power.station_sleep import StationSleep
from ee_gym.qos.packets import PacketQueues
from ee_gym.rewards.base import Reward
from ee_gym.rewards.energy_cost import EnergyCost
from ee_gym.rewards.penalized import PenalizedObjective
from ee_gym.settings import Settings
from ee_gym.stations.interface import StationInterface
from ee_gym.stations.observer import StationObserver
from ee_gym.traffic.model import TERMINAL_SLEEP, Traffic
from ee_gym.traffic.observed import QueueCode
from ee_gym.transmitters.stations import StationBudgets

if TYPE_CHECKING:
    from ee_gym.scenarios import BaseStations

_OBJECTIVES = [BUILT_IN_OBJECTIVES[name] for name in ("gee", "sum_rate", "sum_ee", "own_ee")]


def assemble_stations(scenario: "BaseStations", n_copies: int, settings: Settings) -> Components:
    """Build the step in which the stations are the transmitters and the agents."""
    objective, n_stations, model = find_objective(settings.objective), scenario.n_stations, scenario.station_power
    _check_settings(settings)
    neighbours = check_integer("neighbours", settings.neighbours, 0, MAX_NEIGHBOURS)
    a_station = scenario.candidates * (max(n_stations, neighbours) + 8) * scenario.n_blocks
    check_entries(f"The observations of {n_copies} copies", n_copies * n_stations * a_station)
    channel = Channel(scenario, n_copies, settings)
    csi, qos = (
        ChannelKnowledge(channel, n_copies, settings),
        qos_for(scenario, n_copies, settings, scenario.sets_rate_targets()),
    )
    queue_code = QueueCode(qos) if isinstance(qos, PacketQueues) else None
    levels, grace_slots = checked_levels(settings), int(settings.grace_slots)
    interface = StationInterface(scenario, objective.name, queue_code, neighbours, levels, grace_slots)
    stations = StationBudgets(scenario, interface, qos, n_copies)
    sleep = StationSleep(model, scenario.budget_w, scenario.slot_s, n_copies, n_stations)
    reward: Reward
    if isinstance(qos, PacketQueues):
        reward = EnergyCost(qos, model.idle_w, n_stations, objective.is_selfish)
    else:
        usual = usual_performance(scenario, model.idle_w, scenario.bandwidth_hz)
        reward = PenalizedObjective(objective, stations, _Sample(scenario), usual)
    credit = credit_for(settings, stations, (sleep, qos, reward), reward)
    observer = StationObserver(interface, channel, csi, stations, sleep, qos)
    return Components(
        channel, csi, stations, sleep, qos, reward, credit, observer, interface, scenario.sets_rate_targets()
    )


@dataclasses.dataclass
class _Sample:
    """A network that shows the size of a user's objective. It is K × K, so it is built only if one is asked for."""

    scenario: "BaseStations"

    def __call__(self) -> Network:
        drawn = Channel(self.scenario, 1, Settings()).draw(np.arange(1), [0])
        return self.scenario.network_of_rows(drawn.rows, drawn.state.drop["serving"])


def _check_settings(settings: Settings) -> None:
    if (objective := find_objective(settings.objective)) not in _OBJECTIVES and not isinstance(objective, Objective):
        raise InputError(
            f"objective={objective.name!r} is 0 whenever a user gets nothing, as most do in each slot. "
            "For fairness among users, give min_rate and grace_slots."
        )
    if settings.power_model is not None:
        raise InputError("Give a base station's power_model to the scenario, as in BaseStations(power_model=...).")
    traffic = Traffic() if settings.traffic is None else Traffic.of(settings.traffic)
    for name in TERMINAL_SLEEP:
        if getattr(traffic, name) != getattr(Traffic, name):
            raise InputError(f"The traffic's {name} is for terminals. A base station sleeps as its power_model says.")
