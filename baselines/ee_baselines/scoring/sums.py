"""From the slots of some episodes to the sums that a `Record` keeps."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from ee_baselines.scoring.player import Slot
from ee_baselines.scoring.record import SUMS, TRAFFIC_SUMS
from ee_baselines.scoring.reference import Reference, References, bound_for, links_alone, reference_for
from ee_baselines.scoring.result import SERVED_RATE
from ee_baselines.solvers.game.analysis import deviation_gain
from ee_baselines.tasks import TASKS, Task
from ee_gym.network import RATE_TOLERANCE, Network
from ee_gym.rewards import Outcome
from ee_gym.simulator import Simulator

MAX_DEVIATION_GAIN = 100.0  # a silent user's gain is infinite, and would be the whole mean


def episode_sums(
    slots: Iterator[Slot], task: Task, simulator: Simulator, seeds: list[int], known: References | None
) -> dict[str, Any]:
    """Play out `slots`, and return the fields of their record."""
    totals: Any = Counter()
    key = f"{task.name} {seeds[0]}+{len(seeds)}" if TASKS.get(task.name) == task else None  # frozen: no need to hash
    alone, arrivals, without_targets = [], [], True
    for slot, (net, outcome, decision_time_s) in enumerate(slots):
        if served := outcome.traffic:
            alone.append(links_alone(net))
            arrivals.append(served.arrived_bits.copy())
            amounts = {name: getattr(served, name).sum(axis=-1) for name in TRAFFIC_SUMS}
            amounts |= {"scored_slots": 1, "objective": served.cost_j.sum(-1), "min_rate": outcome.rates.min(-1)}
        else:
            reference = reference_for(net, task.objective, key and f"{key} {slot}", known)
            amounts = _objective_sums(net, outcome, task.objective, reference)
            if without_targets := without_targets and not net.min_rate.any():
                amounts["link_rate"] = outcome.rates.mean(axis=-1)
                amounts["served_share"] = (outcome.rates > SERVED_RATE).mean(axis=-1)
        for name, amount in (amounts | {"slots": 1, "decision_time_s": decision_time_s / len(seeds)}).items():
            totals[name] += amount
    if simulator.traffic:
        totals["reference"] = bound_for(alone, arrivals, simulator.traffic, simulator.scenario.slot_s, key, known).value
    sums: dict[str, Any] = {name: np.zeros(len(seeds)) + totals.pop(name, 0) for name in SUMS}
    return sums | {"extras": dict(totals) if without_targets else {}}


def _objective_sums(net: Network, outcome: Outcome, objective: str, reference: Reference) -> dict[str, Any]:
    scored, met = reference.feasible, (outcome.rates >= net.min_rate - RATE_TOLERANCE).all(axis=-1)
    sums = {
        "scored_slots": scored,
        "outage_slots": scored & ~met,
        "unconverged_slots": reference.unconverged,
        "reference": reference.value,
        "earned": outcome.objective * (scored & met),
        "objective": outcome.objective * scored,
        "min_rate": outcome.rates.min(axis=-1) * scored,
    }
    if objective == "own_ee":
        gains = np.minimum(deviation_gain(net, outcome.powers), MAX_DEVIATION_GAIN)
        sums["deviation_gain"] = gains.mean(axis=-1) * scored
    return sums
