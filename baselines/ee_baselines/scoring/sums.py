"""From the slots of some episodes to the sums that a `Record` keeps."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from ee_baselines.scoring.player import Slot
from ee_baselines.scoring.record import SUMS
from ee_baselines.scoring.reference import Reference, References, reference_for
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
    has_targets = False
    frozen = TASKS.get(task.name) == task  # then its name and seeds tell the networks, and none is hashed
    for slot, (net, outcome, decision_time_s) in enumerate(slots):
        key = f"{task.name} {seeds[0]}+{len(seeds)} {slot}" if frozen else None
        amounts = _objective_sums(net, outcome, task.objective, reference_for(net, task.objective, key, known))
        has_targets = has_targets or bool(net.min_rate.any())
        if not has_targets:
            amounts |= {"link_rate": outcome.rates.mean(-1), "served_share": (outcome.rates > SERVED_RATE).mean(-1)}
        for name, amount in (amounts | {"slots": 1, "decision_time_s": decision_time_s / len(seeds)}).items():
            totals[name] += amount
    sums: dict[str, Any] = {name: np.zeros(len(seeds)) + totals.pop(name, 0) for name in SUMS}
    return sums | {"extras": {} if has_targets else dict(totals)}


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
