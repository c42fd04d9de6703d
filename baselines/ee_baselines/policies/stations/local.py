"""Heuristics in which each station decides from its own observation."""

from abc import abstractmethod
from typing import Any

import numpy as np

from ee_baselines.policies.base import Rows
from ee_baselines.policies.memory import Memory, RememberingPolicy
from ee_baselines.solvers.game.response import best_responses
from ee_baselines.tasks import Task
from ee_gym import formulas
from ee_gym.formulas import Array
from ee_gym.stations.interface import StationInterface, StationView

_SPARE = 1.0001  # on a rate, for rounding: a few bits left over would cost another slot awake


class StationPolicy(RememberingPolicy):
    """Turns each station's view into its powers."""

    def act(self, observations: Rows, memory: Any = None) -> Rows:
        shares = self.shares(self.interface.station_view(observations), memory or Memory(None, None))
        return self.interface.agent_action_for(shares * self.interface.full_power_w[0])

    @abstractmethod
    def shares(self, view: StationView, memory: Memory) -> Array:
        """Return the shares of the budget (…, C, N), for at most one candidate on a sub-band."""


def to_first_candidate(shares: Any, view: StationView) -> Array:
    """Give shares (…, N) of the budget to the most urgent user, if there is one."""
    chosen = np.zeros(view.snr.shape)
    chosen[..., 0, :] = shares * view.present[..., :1]
    return chosen


def paced_rate(view: StationView) -> Array:
    """The rate (…,) at which a station must serve one user at a time, to keep pace with all that are waiting."""
    return _SPARE * view.pace.sum(axis=-1) * view.waiting / np.maximum(view.present.sum(axis=-1), 1)


def rate_at(sinr: Array, max_sinr: float) -> Array:
    """The rate on a sub-band, for the SINR before its cap."""
    return formulas.rate(formulas.sinr(sinr, sinr / max_sinr, 1.0, 1.0))


class EarliestDeadline(StationPolicy):
    """The baseline: it serves the most urgent user at once and at full power, and sleeps only with nothing to send."""

    def shares(self, view: StationView, memory: Memory) -> Array:
        return to_first_candidate(1 / self.interface.n_blocks, view)


class CellDtx(StationPolicy):
    """Periodic cell DTX: the baseline, `backoff_db` lower, in the first `on_share` of every `cycle_slots` slots.

    The stations' cycles are staggered by their numbers, so that few are on together.
    """

    def __init__(self, task: Task, cycle_slots: float, on_share: float, backoff_db: float) -> None:
        super().__init__(task)
        self.cycle_slots, self.share = round(cycle_slots), 10 ** (-backoff_db / 10) / task.n_blocks
        self.on_slots = max(1, round(on_share * self.cycle_slots))

    def shares(self, view: StationView, memory: Memory) -> Array:
        memory.means(np.zeros((len(view.waiting), 0)))  # it counts the slots
        numbers = np.arange(view.waiting.size).reshape(view.waiting.shape) % self.interface.n_agents
        slot = memory.state[:, 0].reshape(-1, *[1] * (numbers.ndim - 1))
        is_on = (slot + numbers * self.on_slots) % self.cycle_slots < self.on_slots
        return to_first_candidate(self.share * is_on[..., None], view)


class ScheduledBestResponse(StationPolicy):
    """Algorithm 2 or 4 for the most urgent user, whose target is 1 + `margin` times the station's `paced_rate`."""

    def __init__(self, task: Task, margin: float = 0.0, step: float = 1.0) -> None:
        super().__init__(task)
        self.margin, self.step, model = margin, step, self.interface.power_model
        self.circuit_share = model.idle_w / max(model.full_w - model.idle_w, 1e-9 * model.idle_w)

    def shares(self, view: StationView, memory: Memory) -> Array:
        mu, whole = np.maximum(view.sinr[..., 0, :], 1e-9), np.ones(view.waiting.shape)
        target, inverse_max_sinr = paced_rate(view) * (1 + self.margin), np.full(mu.shape, 1 / self.interface.max_sinr)
        response = best_responses(mu, inverse_max_sinr, whole, self.circuit_share * whole, target)[0]
        step = np.where(view.last_share.any(axis=-1, keepdims=True), self.step, 1.0)
        return to_first_candidate((1 - step) * view.last_share + step * response, view)


class StationThreshold(StationPolicy):
    """Three weighted sums of the same features of each candidate: whom to serve, whether to send, and at what power.

    The station takes the candidate of greatest `pick_` sum, and sends if its `send_` sum is positive. The `power_` sum,
    times 10 dB, sets the power below the budget. It sends no more than `margin_db` above what would empty the queue.
    """

    def __init__(self, task: Task, margin_db: float = 0.0, **weights: float) -> None:
        super().__init__(task)
        self.margin, self.weights = 10 ** (margin_db / 10), weights

    def shares(self, view: StationView, memory: Memory) -> Array:
        interface, features = self.interface, candidate_features(self.interface, view)
        merit, wish, power = (
            sum(
                weight * features[name.removeprefix(prefix)]
                for name, weight in self.weights.items()
                if name.startswith(prefix)
            )
            for prefix in ("pick_", "send_", "power_")
        )
        merit = np.where(view.present[..., None], merit + features["urgency"], -np.inf)
        is_best = np.arange(interface.n_candidates)[:, None] == merit.argmax(axis=-2)[..., None, :]
        enough = self.margin * emptying_share(interface, view)
        share = np.minimum(10 ** np.minimum(power, 0.0) / interface.n_blocks, enough)
        sends = is_best & view.present[..., None] & (wish + features["urgency"] > 0)
        return np.maximum(share, 10 ** (-interface.power_range_db / 10)) * sends


def emptying_share(interface: StationInterface, view: StationView) -> Array:
    """The share of the budget (…, C, N) that would send a candidate's whole queue, at the interference last heard."""
    emptying_rate = (
        np.minimum(view.backlog * interface.rate_a_packet / interface.n_blocks, 30.0)
        if interface.traffic
        else 30.0 * view.present
    )
    needed = np.minimum(formulas.sinr_for_rate(emptying_rate), 0.999 * interface.max_sinr)[..., None]
    return formulas.power_for_sinr(needed, np.maximum(view.sinr, 1e-9), 1 / interface.max_sinr)


def candidate_features(interface: StationInterface, view: StationView) -> dict[str, Any]:
    """Each is of order 1, and broadcasts to (…, C, N)."""
    is_on = view.neighbour_share > 0
    rate = rate_at(view.sinr, interface.max_sinr)
    their_rates = [
        rate_at(view.neighbour_sinr / (1 + harm), interface.max_sinr) for harm in (0.0, view.neighbour_harm / 4)
    ]
    of_candidates = {"urgency": view.urgency, "alarm": view.urgency**4, "backlog": np.log1p(view.backlog)}
    of_candidates["geometry"] = np.log10(1 + view.geometry) / 2
    of_candidates["threat"] = np.log10(
        1 + (view.cross_snr * view.neighbour_urgency[..., None, :]).sum(axis=-1) / (1 + view.snr.mean(axis=-1)) * 10
    )
    of_station = {"awake": view.silent_slots == 0, "rested": np.minimum(view.silent_slots / 9, 1.0)}
    of_station |= {
        "waiting": np.log1p(view.total_backlog),
        "their_urgency": view.neighbour_urgency.max(axis=-1, initial=0),
    }
    of_blocks = {"busy": is_on.sum(axis=-2) / 2, "harm": (their_rates[0] - their_rates[1]).sum(axis=-2) / 4}
    return (
        {"bias": 1.0, "rate": rate / 10, "snr": np.log10(1 + view.snr) / 3}
        | {"load": np.minimum(view.pace[..., None] / (0.1 + interface.n_blocks * rate), 2.0)}
        | {name: values[..., None] for name, values in of_candidates.items()}
        | {name: values[..., None, None] for name, values in of_station.items()}
        | {name: values[..., None, :] for name, values in of_blocks.items()}
    )
