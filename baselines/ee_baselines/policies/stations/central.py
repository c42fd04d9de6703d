"""Yardsticks that see every station's gain to every candidate."""

from abc import abstractmethod

import numpy as np

from ee_baselines.policies.base import BuiltInPolicy, Rows
from ee_baselines.policies.central import Centralized
from ee_baselines.policies.stations.local import paced_rate, to_first_candidate
from ee_baselines.solvers.station_scheduler import Worth, schedule_stations
from ee_baselines.tasks import Task
from ee_gym import Network
from ee_gym.formulas import Array
from ee_gym.stations.interface import StationView

_NOTHING = 1e-9


class CentralStationPolicy(BuiltInPolicy):
    """Turns the stations' views and the gains (B, stations, C, stations, N) into shares of the budgets."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.central = True

    def act(self, observations: Rows) -> Rows:
        interface = self.interface
        shares = self.shares(interface.station_view(observations), interface.gains_from(observations))
        return interface.action_for(shares * interface.full_power_w[0])

    @abstractmethod
    def shares(self, view: StationView, gains: Array) -> Array:
        """Return (B, stations, C, N)."""


class ScheduledCentralized(CentralStationPolicy):
    """Algorithm 1 or 3 on the links from each station to its most urgent user, with `paced_rate` as their targets."""

    def __init__(self, task: Task, margin: float = 0.0) -> None:
        super().__init__(task)
        self.solver = Centralized(task, margin)

    def shares(self, view: StationView, gains: Array) -> Array:
        model, is_on = self.interface.power_model, view.present[..., 0]
        omega = gains[:, :, 0] * is_on[:, None, :, None] * (1 - np.eye(is_on.shape[1]))[..., None]
        alpha, load_w = np.maximum(view.snr[:, :, 0], _NOTHING), max(model.full_w - model.idle_w, _NOTHING)
        network = Network(  # in units of the power that a full load adds, so that a power is a share of the budget
            alpha=alpha,
            phi=alpha / self.interface.max_sinr,
            noise=1.0,
            omega=omega,
            max_power=1.0,
            circuit_power=np.where(is_on, model.idle_w / load_w, _NOTHING),
            min_rate=paced_rate(view),
        )
        return to_first_candidate(self.solver.powers_w(network), view)


class StationMaxWeight(CentralStationPolicy):
    """With packets: the schedule of most weighted bits less energy, all in slots of a station's idle power.

    At urgency u, a packet is worth exp(`worth` + `urgency` × u + `alarm` × u⁴ + `backlog` × ln(1 + the station's
    backlog) − `hardship` × ln(the rate that the user would have alone / 8)). Sending costs `awake_cost`, with
    `wake_cost` more after a silence and `rest_cost` more after a long one. Emptying a queue earns `finish_bonus`.
    """

    def __init__(self, task: Task, **numbers: float) -> None:
        super().__init__(task)
        self.numbers = numbers

    def shares(self, view: StationView, gains: Array) -> Array:
        numbers, interface, model = self.numbers, self.interface, self.interface.power_model
        alone = np.log2(2 + np.minimum(view.snr.mean(axis=-1), interface.max_sinr))
        log_worth = numbers["worth"] + numbers["urgency"] * view.urgency + numbers["alarm"] * view.urgency**4
        log_worth += numbers["backlog"] * np.log1p(view.total_backlog)[..., None] - numbers["hardship"] * np.log(
            alone / 8
        )
        awake_cost = numbers["awake_cost"] + numbers["wake_cost"] * (view.silent_slots > 0)
        awake_cost += numbers["rest_cost"] * np.minimum(view.silent_slots / 9, 1.0)
        worth = Worth(
            of_rate=np.exp(log_worth) / interface.rate_a_packet * view.present,
            most_rate=view.backlog * interface.rate_a_packet,
            finish_bonus=numbers["finish_bonus"],
            awake_cost=awake_cost,
            load_cost=np.full(len(gains), numbers["load_cost"] * (model.full_w / model.idle_w - 1)),
        )
        return schedule_stations(gains, worth, interface.max_sinr, interface.power_range_db)[0]


class VirtualQueueScheduler(CentralStationPolicy):
    """Under rate targets: the schedule of greatest weighted GEE, by Dinkelbach's method, or of greatest weighted rate.

    A user's rate counts 1 + 1.4 u⁵ (r / 4)^−0.65 times. Here u is its virtual queue plus a fifth of a slot for each
    user of its station, as a share of the queue's limit, and r is log2(2 + its `geometry`). A silent station is charged
    0.68 of the idle power, since most gaps are short. These numbers were found by CMA-ES on tuning episodes.
    """

    top_weight, steepness, crowding, hardship, asleep_share, rounds = 1.4, 5.0, 0.2, 0.65, 0.68, 3

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.counts_energy = task.solver_objective.counts_energy

    def shares(self, view: StationView, gains: Array) -> Array:
        interface, model = self.interface, self.interface.power_model
        lateness = view.urgency + self.crowding * (view.waiting[..., None] / (interface.grace_slots or np.inf))
        alone = np.log2(2 + np.minimum(view.geometry, interface.max_sinr))
        of_rate = (1 + self.top_weight * lateness**self.steepness * (alone / 4) ** -self.hardship) * view.present
        slope = model.full_w / model.idle_w - 1
        price = np.zeros(len(gains))  # bit/s/Hz for a station's idle power
        for _ in range(self.rounds if self.counts_energy else 1):
            awake_cost = np.broadcast_to((price * (1 - self.asleep_share))[:, None], view.waiting.shape)
            worth = Worth(of_rate, np.full(of_rate.shape, np.inf), 0.0, awake_cost, price * slope)
            shares, earned = schedule_stations(gains, worth, interface.max_sinr, interface.power_range_db)
            load = shares.sum(axis=(-2, -1))
            price = earned / np.where(load > 0, 1 + slope * load, self.asleep_share).sum(axis=-1)
        return shares
