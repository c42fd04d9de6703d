"""From the slots of some episodes to the sums that a `Record` keeps, for each way of scoring."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ee_baselines.kinds import kind_of
from ee_baselines.scoring.figures import SERVED_RATE
from ee_baselines.scoring.player import Slot
from ee_baselines.scoring.record import SUMS, TRAFFIC_SUMS, Record
from ee_baselines.scoring.reference import (
    References,
    bound_for,
    check_has_reference,
    digest_of,
    links_alone,
    reference_for,
    scheduler_for,
)
from ee_baselines.solvers.game.analysis import deviation_gain
from ee_baselines.tasks import Task, is_preset
from ee_gym.network import RATE_TOLERANCE, Network
from ee_gym.rewards import Outcome
from ee_gym.simulator import Simulator

MAX_DEVIATION_GAIN = 100.0  # a silent user's gain is infinite, and would be the whole mean
_SILENCE_SCORE = 0.5

Slots = Iterator[tuple[Network, Outcome]]


class _Group(NamedTuple):
    """Episodes played side by side. `key` names their networks on a frozen task, which spares hashing them."""

    task: Task
    simulator: Simulator
    seeds: list[int]
    key: str | None
    known: References | None


def episode_sums(
    slots: Iterator[Slot], task: Task, simulator: Simulator, seeds: list[int], known: References | None
) -> dict[str, Any]:
    """Play out `slots`, and return the fields of their record."""
    totals: Any = Counter()

    def counted() -> Slots:
        for net, outcome, decision_time_s in slots:
            _add(totals, slots=1, cost=outcome.cost, decision_time_s=decision_time_s / len(seeds))
            yield net, outcome

    group = _Group(task, simulator, seeds, f"{task.name} {seeds[0]}+{len(seeds)}" if is_preset(task) else None, known)
    add_up = {"slot": _add_slot_by_slot, "scheduler": _add_grace, "bound": _add_traffic}[kind_of(task).reference]
    add_up(totals, counted(), group)
    sums: dict[str, Any] = {name: np.zeros(len(seeds)) + totals.pop(name, 0) for name in (*SUMS, "cost")}
    return sums | {"extras": dict(totals)}


def task_cautions(record: Record, simulator: Simulator) -> tuple[str, ...]:
    """Warn of a price so low, as in constrained RL, that the score hardly minds the constraint."""
    advice = "Score at a real price, such as a named task's, and read the constraint from Result.cost."
    if traffic := simulator.traffic:
        lost_j = traffic.loss_price_j_per_bit * record.extras["arrived_bits"].sum()
        deep_sleep_w = traffic.deep_sleep_share * simulator.network.circuit_power.sum(axis=-1).mean()
        if record.reference.sum() > _SILENCE_SCORE * (
            lost_j + deep_sleep_w * simulator.scenario.slot_s * record.slots.sum()
        ):
            return (f"A lost bit costs so little that never sending scores above {_SILENCE_SCORE:g}. {advice}",)
    elif simulator.grace_slots:
        earnings = record.extras["reference_objective"].sum() / record.slots.sum() / simulator.reward_scale
        if simulator.penalty < _SILENCE_SCORE * earnings:
            return (f"The penalty is so low that the score hardly minds users that are never served. {advice}",)
    return ()


def _add(totals: Any, **amounts: Any) -> None:
    for name, amount in amounts.items():
        totals[name] = totals[name] + np.asarray(amount, dtype=np.float64)


def _add_slot_by_slot(totals: Any, slots: Slots, group: _Group) -> None:
    objective, has_targets, links = group.task.objective, False, Counter[str]()
    for slot, (net, outcome) in enumerate(slots):
        reference = reference_for(net, objective, group.key and f"{group.key} {slot}", group.known)
        scored, met = reference.feasible, (outcome.rates >= net.min_rate - RATE_TOLERANCE).all(axis=-1)
        _add(
            totals,
            scored_slots=scored,
            outage_slots=scored & ~met,
            unconverged_slots=reference.unconverged,
            reference=reference.value,
            earned=outcome.objective * (scored & met),
            objective=outcome.objective * scored,
            min_rate=outcome.rates.min(axis=-1) * scored,
        )
        if objective == "own_ee":
            gains = np.minimum(deviation_gain(net, outcome.powers), MAX_DEVIATION_GAIN)
            _add(totals, deviation_gain=gains.mean(axis=-1) * scored)
        has_targets = has_targets or bool(net.min_rate.any())
        _add(links, link_rate=outcome.rates.mean(axis=-1), served_share=(outcome.rates > SERVED_RATE).mean(axis=-1))
    if not has_targets:
        _add(totals, **links)


def _add_traffic(totals: Any, slots: Slots, group: _Group) -> None:
    alone, arrivals, traffic = [], [], group.simulator.traffic
    for net, outcome in slots:
        served: Any = outcome.traffic
        alone.append(links_alone(net))
        arrivals.append(served.arrived_bits.copy())
        _add(totals, **{name: getattr(served, name).sum(axis=-1) for name in TRAFFIC_SUMS})
        _add(totals, scored_slots=1, objective=served.cost_j.sum(axis=-1), min_rate=outcome.rates.min(axis=-1))
    assert traffic is not None
    slot_s = group.simulator.scenario.slot_s
    totals["reference"] = bound_for(alone, arrivals, traffic, slot_s, group.key, group.known).value


def _add_grace(totals: Any, slots: Slots, group: _Group) -> None:
    check_has_reference(group.task)
    networks_digest, ever_served = "", np.zeros((), bool)
    for net, outcome in slots:
        networks_digest = "" if group.key else digest_of(networks_digest, net.fields().values())
        ever_served = ever_served | (outcome.rates > SERVED_RATE)
        _add(
            totals,
            scored_slots=1,
            outage_slots=outcome.cost > 0,
            earned=outcome.reward,
            objective=outcome.objective,
            min_rate=outcome.rates.min(axis=-1),
            user_rates=outcome.rates,
        )
    reference = scheduler_for(group.task, group.seeds, group.key, networks_digest, group.known)
    totals["reference"], totals["reference_objective"] = reference.value
    totals["unconverged_slots"], totals["never_served"] = reference.unconverged, 1 - ever_served.mean(axis=-1)
