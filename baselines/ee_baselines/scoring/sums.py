"""From the slots of some episodes to the sums that a `Record` keeps, for each way of scoring."""

import functools
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ee_baselines.kinds import kind_of
from ee_baselines.scoring.figures import SERVED_RATE
from ee_baselines.scoring.player import Slot
from ee_baselines.scoring.record import PHYSICAL_SUMS, SUMS, TRAFFIC_SUMS, Record
from ee_baselines.scoring.reference import (
    Reference,
    References,
    baseline_for,
    bound_for,
    check_has_reference,
    digest_of,
    links_alone,
    reference_for,
    scheduler_for,
)
from ee_baselines.solvers.game.analysis import deviation_gain
from ee_baselines.tasks import Task, is_preset
from ee_gym.errors import InputError
from ee_gym.network import RATE_TOLERANCE, Network
from ee_gym.objectives import find_objective
from ee_gym.rewards import Outcome
from ee_gym.simulator import Simulator

MAX_DEVIATION_GAIN = 100.0  # a silent user's gain is infinite, and would be the whole mean
_SILENCE_SCORE = 0.5
_LEAST_BITS = 1e-3  # above the rounding of a queue's sums
_NEGATIVE = (
    "The objective is negative in some episodes, so the score, a ratio that counts an outage as 0, may mislead. "
    "Compare Result.objective with Result.reference, or add a constant to the objective."
)

Slots = Iterator[tuple[Network, Outcome]]


class _Group(NamedTuple):
    """Episodes played side by side. References are solved and kept for its `parts`, whatever the size of the whole."""

    task: Task
    simulator: Simulator
    seeds: list[int]
    parts: list[slice]
    known: References | None
    is_preset: bool

    def reference(self, solve: Callable[[slice, str | None], Reference], suffix: str = "") -> Reference:
        """Join `solve(part, key)` over the parts. The key names a frozen task's networks, which spares hashing them."""
        keys = (f"{self.task.name} {self.seeds[part.start]}+{part.stop - part.start}{suffix}" for part in self.parts)
        solved = [solve(part, key if self.is_preset else None) for part, key in zip(self.parts, keys, strict=True)]
        return Reference._make(np.concatenate(each, axis=-1) for each in zip(*solved, strict=True))


def episode_sums(
    slots: Iterator[Slot],
    task: Task,
    simulator: Simulator,
    seeds: list[int],
    parts: list[slice],
    known: References | None,
) -> dict[str, Any]:
    """Play out `slots`, and return the fields of their record."""
    totals: Any = Counter()

    def counted() -> Slots:
        for net, outcome, decision_time_s in slots:
            _add(totals, slots=1, cost=outcome.cost, decision_time_s=decision_time_s / len(seeds))
            transmit_power_w = outcome.powers.sum(axis=(-2, -1)) / task.n_agents
            _add(totals, user_rates=outcome.rates, transmit_power_w=transmit_power_w, gee=outcome.gee)
            if task.has_stations:
                _add(totals, station_power_w=vars(outcome)["station_energy_j"].mean(axis=-1) / task.scenario.slot_s)
            yield net, outcome

    group = _Group(task, simulator, seeds, parts, known, is_preset(task))
    add_up = {"slot": _add_slot_by_slot, "scheduler": _add_grace, "bound": _add_traffic, "baseline": _add_saving}
    add_up[kind_of(task).reference](totals, counted(), group)
    totals.setdefault("missed_slots", np.zeros(len(seeds)))
    physical = {name: totals.pop(name) for name in PHYSICAL_SUMS}
    if kind_of(task).reference == "scheduler":
        totals["user_rates"] = physical["user_rates"]
    names = (*SUMS, "cost", "objective_all_slots")
    sums: dict[str, Any] = {name: np.zeros(len(seeds)) + totals.pop(name, 0) for name in names}
    return sums | {"extras": dict(totals), "physical": physical}


def task_cautions(record: Record, simulator: Simulator) -> tuple[str, ...]:
    """Warn of a price so low, as in constrained RL, that the score hardly minds the constraint."""
    advice = "Score at a real price, such as a named task's, and read the constraint from Result.cost."
    if record.has_baseline and simulator.traffic:
        lost_j = simulator.traffic.loss_price_j_per_bit * record.extras["arrived_bits"].sum()
        if record.extras["arrived_bits"].sum() > 0 and lost_j < _SILENCE_SCORE * record.reference.sum():
            return (f"A lost bit costs so little that never sending scores well. {advice}",)
    elif traffic := simulator.traffic:
        lost_j = traffic.loss_price_j_per_bit * record.extras["arrived_bits"].sum()
        deep_sleep_w = traffic.deep_sleep_share * simulator.network.circuit_power.sum(axis=-1).mean()
        if record.reference.sum() > _SILENCE_SCORE * (
            lost_j + deep_sleep_w * simulator.scenario.slot_s * record.slots.sum()
        ):
            return (f"A lost bit costs so little that never sending scores above {_SILENCE_SCORE:g}. {advice}",)
    elif record.has_grace and simulator.has_targets:
        earnings = record.extras["reference_objective"].sum() / record.slots.sum() / simulator.reward_scale
        if simulator.penalty < _SILENCE_SCORE * earnings:
            return (f"The penalty is so low that the score hardly minds users that are never served. {advice}",)
    elif not record.has_grace and min(record.reference.min(), record.earned.min()) < 0:
        return (_NEGATIVE,)
    return ()


def _add(totals: Any, **amounts: Any) -> None:
    for name, amount in amounts.items():
        totals[name] = totals[name] + np.asarray(amount, dtype=np.float64)


def _add_slot_by_slot(totals: Any, slots: Slots, group: _Group) -> None:
    objective, has_targets, links = group.task.solver_objective, False, Counter[str]()
    if find_objective(group.task.objective).is_selfish and not objective.is_selfish:
        raise InputError("The game has no reference under a power_model of your own: the equilibrium is the paper's.")

    def solve(net: Network, part: slice, key: str | None) -> Reference:
        return reference_for(net if len(group.parts) == 1 else net[part], objective, key, group.known)

    for slot, (net, outcome) in enumerate(slots):
        reference = group.reference(functools.partial(solve, net), f" {slot}")
        scored, met = reference.feasible, (outcome.rates >= net.min_rate - RATE_TOLERANCE).all(axis=-1)
        _add(
            totals,
            scored_slots=scored,
            outage_slots=scored & ~met,
            missed_slots=~met,
            unconverged_slots=reference.unconverged,
            reference=reference.value,
            earned=outcome.objective * (scored & met),
            objective=outcome.objective * scored,
            objective_all_slots=outcome.objective * met,
            min_rate=outcome.rates.min(axis=-1) * scored,
        )
        if objective.is_selfish:
            gains = np.minimum(deviation_gain(net, outcome.powers), MAX_DEVIATION_GAIN)
            _add(totals, deviation_gain=gains.mean(axis=-1) * scored)
        has_targets = has_targets or bool(net.min_rate.any())
        _add(links, link_rate=outcome.rates.mean(axis=-1), served_share=(outcome.rates > SERVED_RATE).mean(axis=-1))
    if not has_targets:
        _add(totals, **links)


def _add_traffic(totals: Any, slots: Slots, group: _Group) -> None:
    alone, arrivals, traffic = [], [], group.simulator.traffic
    for net, outcome in slots:
        alone.append(links_alone(net))
        arrivals.append(_add_served(totals, outcome).arrived_bits.copy())
    assert traffic is not None

    def solve(part: slice, key: str | None) -> Reference:
        links = [{name: values[part] for name, values in slot.items()} for slot in alone]
        slot_s = group.simulator.scenario.slot_s
        return bound_for(links, [bits[part] for bits in arrivals], traffic, slot_s, key, group.known)

    totals["reference"] = group.reference(solve).value


def _add_saving(totals: Any, slots: Slots, group: _Group) -> None:
    backlog_bits = 0.0
    for _, outcome in slots:
        served = _add_served(totals, outcome)
        backlog_bits = backlog_bits + served.arrived_bits
        _add(totals, waiting_s=np.count_nonzero(backlog_bits > _LEAST_BITS, axis=-1) * group.task.scenario.slot_s)
        backlog_bits = backlog_bits - served.delivered_bits - served.lost_bits
    baseline = group.reference(lambda part, key: baseline_for(group.task, group.seeds[part], key, group.known))
    totals["reference"], totals["baseline_energy_j"] = baseline.value


def _add_served(totals: Any, outcome: Outcome) -> Any:
    served: Any = outcome.traffic
    cost_j = served.cost_j.sum(axis=-1)
    _add(totals, **{name: getattr(served, name).sum(axis=-1) for name in TRAFFIC_SUMS})
    _add(totals, scored_slots=1, objective=cost_j, objective_all_slots=cost_j, min_rate=outcome.rates.min(axis=-1))
    return served


def _add_grace(totals: Any, slots: Slots, group: _Group) -> None:
    check_has_reference(group.task)
    digests, ever_served = {part.start: "" for part in group.parts}, np.zeros((), bool)
    for net, outcome in slots:
        for part in () if group.is_preset or group.task.has_stations else group.parts:
            digests[part.start] = digest_of(digests[part.start], net[part].fields().values())
        ever_served = ever_served | (outcome.rates > SERVED_RATE)
        _add(
            totals,
            scored_slots=1,
            outage_slots=outcome.cost > 0,
            missed_slots=outcome.cost > 0,
            earned=outcome.reward,
            objective=outcome.objective,
            min_rate=outcome.rates.min(axis=-1),
            user_targets=(group.simulator.targets if group.task.has_stations else net.min_rate) - RATE_TOLERANCE,
            objective_all_slots=outcome.objective * (outcome.cost == 0),
        )
    totals["at_target"] = (totals["user_rates"] >= totals.pop("user_targets")).mean(axis=-1)
    reference = group.reference(
        lambda part, key: scheduler_for(group.task, group.seeds[part], key, digests[part.start], group.known)
    )
    totals["reference"], totals["reference_objective"] = reference.value
    totals["unconverged_slots"], totals["never_served"] = reference.unconverged, 1 - ever_served.mean(axis=-1)
