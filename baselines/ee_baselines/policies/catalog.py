"""The built-in policies: their names, parameters and the tasks they can play. Listing them compiles nothing."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ee_baselines.kinds import GRACE_REFERENCE, NEIGHBOURS, PAPERS, STATION_BASELINE, kind_of
from ee_baselines.policies.numbers import ContinuousNumber, FreeNumber, Number
from ee_baselines.policies.protocol import Policy
from ee_baselines.policies.stations import numbers as stations
from ee_baselines.policies.traffic import numbers as traffic
from ee_baselines.policies.tuned import tuned_parameters, tuning_task
from ee_baselines.tasks import Task, get_task
from ee_gym.errors import InputError, check_choice, check_number
from ee_gym.network import OBJECTIVES

UNTUNED = "defaults"
MAX_OPTIMUM_USERS = 6  # branch and bound grows exponentially, and a score needs thousands of solves
_NEEDS = {
    "traffic": "queues; give the task traffic=",
    "grace": "average-rate constraints; give the task grace_slots=",
    "stations": "base stations; it is for the tasks on ee_gym/BaseStations-v0",
    "neighbours": "neighbour reports; give the task neighbours=",
}


@dataclass(frozen=True)
class BuiltIn:
    """An entry of the catalog."""

    description: str
    implementation: str  # module.Class, in this package
    numbers: Mapping[str, Number] = field(default_factory=dict)
    central: bool = False  # it needs the whole network
    many_blocks_form: str | None = None  # for a policy that needs N = 1, the one to use otherwise
    needs: tuple[str, ...] = ()  # of `_NEEDS`
    traffic_form: str | None = None  # the implementation that plays a task with traffic


def _steps(first: float, last: float, step: float) -> tuple[float, ...]:
    return tuple(round(first + index * step, 6) for index in range(round((last - first) / step) + 1))


_SMALL_MARGINS = (0, 0.002, 0.005, 0.01, 0.02, 0.03, 0.04, 0.06, 0.08)
_LARGE_MARGINS = (*_steps(2.25, 6, 0.25), 7, 8, *_steps(10, 30, 2), 40)
_MARGINS = (*_SMALL_MARGINS, *_steps(0.1, 0.5, 0.025), *_steps(0.6, 2, 0.1), *_LARGE_MARGINS)
_MARGIN = {"margin": FreeNumber(0.1, _MARGINS, 0, 100)}
# A target paced to a deadline is small, and a station does best to send much faster and then sleep.
_STATION_MARGIN = {"margin": FreeNumber(0.1, (*_MARGINS, 50, 70, 100, 150, 200, 300, 500, 1000), 0, 1000)}
_STEP_SIZES = (0.02, 0.05, *_steps(0.1, 1, 0.1))
_STEP = {"step": FreeNumber(0.5, _STEP_SIZES, 1e-3, 1, needs_blocks=True)}
# Short steps help on one block too: they stop the users from answering each other's interference in kind.
_TRACKING_STEP = {"step": FreeNumber(0.5, (0.001, 0.002, 0.005, 0.01, *_STEP_SIZES), 1e-3, 1)}
_FRACTIONAL = {
    "level_db": FreeNumber(-5.0, _steps(-40, 30, 0.5), -200, 200),
    "exponent": FreeNumber(0.7, _steps(-0.5, 1.5, 0.05), -5, 5),
    "block_share": FreeNumber(0.25, _steps(0, 1, 0.0625)[1:], 0, 1, needs_blocks=True),
    "interference_weight": FreeNumber(0.0, _steps(0, 1, 0.125), 0, 1, needs_blocks=True),
}
_GUARDED = {
    "level_db": ContinuousNumber(-7.0, 4, -200, 200),
    "exponent": ContinuousNumber(0.6, 0.25, -5, 5),
    "interference_weight": ContinuousNumber(0.4, 0.4, -5, 5),
    "margin": ContinuousNumber(0.15, 0.1, 0, 100),
    "first_margin": ContinuousNumber(1.5, 2, 0, 100),
}
_GUARDED_RESPONSE = {
    "level_db": ContinuousNumber(-5.0, 4, -200, 200),
    "exponent": ContinuousNumber(0.3, 0.25, -5, 5),
    "curvature": ContinuousNumber(0.02, 0.02, -1, 1),
    "backoff": ContinuousNumber(0.4, 0.3, -5, 5),
    "interference_weight": ContinuousNumber(0.5, 0.4, -5, 5),
    "first_interference_db": ContinuousNumber(10.0, 4, 0, 100),
    "margin_db": ContinuousNumber(0.7, 0.4, 0, 100),
    "thrift": ContinuousNumber(0.0, 0.03, -1, 1),
    "hold": ContinuousNumber(0.25, 0.2, 0, 1),
    "softness": ContinuousNumber(0.25, 0.15, 0.01, 1),
    "reluctance_db": ContinuousNumber(7.0, 3, -100, 100, needs_blocks=True),
    "tenure": ContinuousNumber(3.5, 0.7, -20, 20, needs_blocks=True),
    "deference": ContinuousNumber(3.2, 0.7, -20, 20, needs_blocks=True),
    "urgency": ContinuousNumber(1.0, 0.5, 0, 3, needs_blocks=True),
    "first_preference": ContinuousNumber(2.0, 1, -20, 20, needs_blocks=True),
}
_PRICING = {
    "price_db": ContinuousNumber(1.0, 2.5, -100, 100),
    "harm_weight": ContinuousNumber(0.9, 0.1, 0, 100),
    "entry_nats": ContinuousNumber(1.2, 0.25, 0, 100),
    "inertia": ContinuousNumber(0.3, 0.1, 0, 1),
    "challenge": ContinuousNumber(-3.4, 0.7, -100, 100),
    "tenure": ContinuousNumber(5.3, 0.7, -100, 100),
    "rank_weight": ContinuousNumber(0.8, 0.15, -20, 20),
    "reach": ContinuousNumber(1.6, 0.25, -20, 20),
    "exposure": ContinuousNumber(0.5, 0.15, -20, 20),
    "floor_db": ContinuousNumber(8.0, 4, 0, 100),
    "trust": ContinuousNumber(0.35, 0.12, 0, 1),
    "first_snr_db": ContinuousNumber(56.0, 3, -200, 200),
}
_PRICING_ARREARS = {
    "price_db": ContinuousNumber(6.5, 3, -100, 100),
    "harm_weight": ContinuousNumber(2.0, 0.6, 0, 100),
    "entry_nats": ContinuousNumber(3.2, 2, -100, 100),
    "staying_nats": ContinuousNumber(0.82, 1.5, -100, 100),
    "challenge": ContinuousNumber(-13.0, 5, -100, 100),
    "tenure": ContinuousNumber(18.0, 5, -100, 100),
    "rank_weight": ContinuousNumber(2.3, 0.8, -20, 20),
    "reach": ContinuousNumber(0.24, 0.7, -20, 20),
    "exposure": ContinuousNumber(-1.6, 0.6, -20, 20),
    "floor_db": ContinuousNumber(10.0, 4, 0, 100),
    "trust": ContinuousNumber(0.0, 0.2, 0, 1),
    "first_snr_db": ContinuousNumber(45.0, 5, -200, 200),
    "top_worth": ContinuousNumber(40.0, 10, 0, 1000),
    "base_worth": ContinuousNumber(0.084, 0.15, 0, 100),
    "steepness": ContinuousNumber(2.5, 1.5, 0.1, 30),
    "spill_worth": ContinuousNumber(15.0, 12, 0, 1000),
    "urgency_nats": ContinuousNumber(4.0, 6, -100, 100),
    "boldness": ContinuousNumber(0.3, 0.7, -20, 20),
    "entry_caution_db": ContinuousNumber(0.0, 3, -100, 100),
    "hardship": ContinuousNumber(0.2, 0.07, -0.5, 0.5),
    "own_claim": ContinuousNumber(26.0, 8, -100, 100),
    "their_claim": ContinuousNumber(25.0, 8, -100, 100),
    "caution_db": ContinuousNumber(3.8, 2, -100, 100),
    "loudness": ContinuousNumber(7.6, 3, 0, 100),
    "courtesy": ContinuousNumber(0.5, 0.25, 0, 100),
    "opportunism": ContinuousNumber(0.44, 1, -100, 100),
    "knock_from": ContinuousNumber(0.48, 0.15, 0, 1),
    "knock_db": ContinuousNumber(13.0, 6, 0, 100),
    "knock_relief_db": ContinuousNumber(-5.7, 4, -100, 100),
    "knock_odds": ContinuousNumber(12.0, 5, -100, 100),
    "patience_nats": ContinuousNumber(0.84, 1.5, -100, 100),
    "horizon_slots": ContinuousNumber(-0.56, 1.5, -1e6, 1e6),
}
_DRIFT_PLUS_PENALTY = {
    "worth": ContinuousNumber(3.0, 0.7, -20, 20),
    "steepness": ContinuousNumber(8.0, 2.5, -100, 100),
    "curvature": ContinuousNumber(0.0, 2.5, -100, 100),
    "alarm": ContinuousNumber(0.3, 0.6, -20, 20),
    "hardship": ContinuousNumber(0.5, 0.8, -20, 20),
    "opportunism": ContinuousNumber(0.0, 0.25, -20, 20),
    "horizon_slots": ContinuousNumber(-0.3, 1, -1e6, 1e6),
}
_BACKOFF = {"backoff_db": FreeNumber(0.0, _steps(0, 50, 1), 0, 200)}


def _sum_rate_solver(description: str, class_name: str) -> BuiltIn:
    return BuiltIn(description, f"central.{class_name}", _BACKOFF, central=True)


def _papers(
    description: str, numbers: Mapping[str, Number], *, central: bool, many_blocks_form: str | None = None
) -> BuiltIn:
    """One of the paper's algorithms. With traffic its targets are paced to the deadlines."""
    plain, paced = (
        ("central.Centralized", "central.PacedCentralized")
        if central
        else ("local.BestResponse", "local.PacedBestResponse")
    )
    return BuiltIn(description, plain, numbers, central, many_blocks_form, traffic_form=f"traffic.{paced}")


def _for_traffic(description: str, implementation: str, numbers: Mapping[str, Number]) -> BuiltIn:
    central = implementation.startswith("central.")
    return BuiltIn(description, f"traffic.{implementation}", numbers, central, needs=("traffic",))


POLICIES: Mapping[str, BuiltIn] = {
    "algorithm1": _papers(
        "Sequential fractional programming on one sub-band", {}, central=True, many_blocks_form="algorithm3"
    ),
    "algorithm1-margin": _papers(
        "Algorithm 1 with raised targets", _MARGIN, central=True, many_blocks_form="algorithm3-margin"
    ),
    "algorithm2": _papers("Algorithm 2: one best response a slot", {}, central=False, many_blocks_form="algorithm4"),
    "algorithm2-margin": _papers(
        "Algorithm 2 with raised targets", _MARGIN, central=False, many_blocks_form="algorithm4-margin"
    ),
    "algorithm3": _papers("Sequential fractional programming on several sub-bands", {}, central=True),
    "algorithm3-margin": _papers("Algorithm 3 with raised targets", _MARGIN, central=True),
    "algorithm4": _papers("Algorithm 4: one damped best response a slot", _STEP, central=False),
    "algorithm4-margin": _papers("Algorithm 4 with raised targets", _MARGIN | _STEP, central=False),
    GRACE_REFERENCE: BuiltIn(
        "Algorithm 1 with rates weighted by the virtual queues, in place of the targets",
        "weighted.WeightedCentralized",
        central=True,
        needs=("grace",),
    ),
    "drift-plus-penalty": BuiltIn(
        "Algorithm 1 with tuned weights from the virtual queues, the fading and the slots left",
        "weighted.DriftPlusPenalty",
        _DRIFT_PLUS_PENALTY,
        central=True,
        needs=("grace",),
    ),
    "max-weight": _for_traffic(
        "Max-weight scheduling: maximizes the weighted bits minus the energy", "central.MaxWeight", traffic.MAX_WEIGHT
    ),
    "threshold": _for_traffic("Sends when a tuned sum passes a threshold", "local.Threshold", traffic.THRESHOLD),
    "eager": _for_traffic("Sends whenever it has data", "local.Eager", traffic.EAGER),
    "lazy": _for_traffic("The least power that keeps pace with the deadlines", "local.Lazy", traffic.LAZY),
    "optimum": BuiltIn(
        "The certified optimum of the observed network", "central.Optimum", central=True, many_blocks_form="algorithm3"
    ),
    "equilibrium": BuiltIn("Best-response dynamics, run to convergence", "central.Equilibrium", central=True),
    "wmmse": _sum_rate_solver("WMMSE for the sum rate, which ignores the rate targets", "Wmmse"),
    "wmmse-late": _sum_rate_solver("WMMSE with CSI that is one slot old", "LateWmmse"),
    "fp": _sum_rate_solver("Closed-form fractional programming for the sum rate", "FractionalProgramming"),
    "fp-late": _sum_rate_solver("Fractional programming with CSI that is one slot old", "LateFractionalProgramming"),
    "pricing": BuiltIn(
        "Interference pricing from the neighbour reports", "pricing.Pricing", _PRICING, needs=("neighbours",)
    ),
    "pricing-arrears": BuiltIn(
        "Interference pricing in which a virtual queue raises the weight of a rate",
        "pricing_arrears.PricingArrears",
        _PRICING_ARREARS,
        needs=("grace", "neighbours"),
    ),
    "guarded-response": BuiltIn(
        "A best response with a power price, and a floor from the rate target",
        "guarded.GuardedResponse",
        _GUARDED_RESPONSE,
    ),
    "guarded": BuiltIn("Fractional power control with a floor from the rate target", "guarded.Guarded", _GUARDED),
    "fractional": BuiltIn("Fractional power control on the user's best sub-bands", "local.Fractional", _FRACTIONAL),
    "min-power": BuiltIn("Foschini–Miljanic tracking of raised targets", "local.MinPower", _MARGIN | _TRACKING_STEP),
    "max-power": BuiltIn("The whole budget, spread evenly", "local.MaxPower"),
    "random": BuiltIn("Uniform random actions", "local.Random"),
    "random-power": BuiltIn("Powers uniform in watts", "local.RandomPower"),
    STATION_BASELINE: BuiltIn(
        "Serves the most urgent user at once and at full power", "stations.local.EarliestDeadline", needs=("stations",)
    ),
    "cell-dtx": BuiltIn(
        "Periodic cell DTX with staggered cycles", "stations.local.CellDtx", stations.CELL_DTX, needs=("stations",)
    ),
}

# The forms in which policies play base stations. The others cannot.
_FOR_STATIONS = (
    {name: POLICIES[name] for name in (STATION_BASELINE, "cell-dtx", "random")}
    | {
        name: replace(
            entry,
            implementation="stations.central.ScheduledCentralized"
            if entry.central
            else "stations.local.ScheduledBestResponse",
            numbers={key: _STATION_MARGIN.get(key, number) for key, number in entry.numbers.items()},
            traffic_form=None,
        )
        for name, entry in POLICIES.items()
        if name in PAPERS
    }
    | {
        "max-power": POLICIES[STATION_BASELINE],
        "threshold": BuiltIn("", "stations.local.StationThreshold", stations.THRESHOLD),
        "max-weight": BuiltIn("", "stations.central.StationMaxWeight", stations.MAX_WEIGHT, central=True),
    }
)
_WITH_STATION_TARGETS = _FOR_STATIONS | {
    "max-weight": BuiltIn("", "stations.central.VirtualQueueScheduler", central=True)
}

# With one block, Algorithms 3 and 4 are Algorithms 1 and 2.
_ONE_BLOCK_FORM = {
    entry.many_blocks_form: name
    for name, entry in POLICIES.items()
    if entry.many_blocks_form and name.startswith("algorithm")
}


def policy_names(task: Any = None) -> list[str]:
    """Return the built-in policies, or those that make a row on `task`, each under one name only."""
    if task is None:
        return list(POLICIES)
    task = get_task(task)
    listed = (name for name in POLICIES if name in kind_of(task).rows)
    return [name for name in listed if _refusal(name, task) is None and _own_name(name, task) == name]


def make_policy(name: str, task: Any, **parameters: float) -> Policy:
    """Build a built-in policy for a task.

    Its parameters are those given here, else those tuned on the named task that `task` is or derives from, else the
    catalog's defaults. Its attribute `tuned_on` says which. The name of a shipped agent, such as `ppo`, loads the agent
    that was trained on that named task, which needs the `train` extra.
    """
    task = get_task(task)
    if not (isinstance(name, str) and name in POLICIES):
        offered = _offered_policies()
        build = offered[check_choice("policy", name, [*POLICIES, *offered])]
        if parameters:
            raise InputError(f"{name} has no parameters, got {', '.join(parameters)}.")
        return build(task)
    name = playable_name(name, task)
    entry, numbers = _catalog_for(task)[name], free_numbers(name, task)
    if parameters and not entry.numbers:
        raise InputError(f"{name} has no parameters, got {', '.join(parameters)}.")
    for key, value in parameters.items():
        number = entry.numbers[check_choice(f"parameter of {name}", key, entry.numbers)]
        check_number(key, value, number.low, number.high)
    tuned = tuned_parameters(task, name)
    values = {key: tuned.get(key, number.default) for key, number in numbers.items()} | parameters
    implementation = entry.traffic_form if entry.traffic_form and task.has_traffic else entry.implementation
    module, class_name = implementation.rsplit(".", 1)
    policy = getattr(importlib.import_module(f"{__package__}.{module}"), class_name)(task, **values)
    if not_given := numbers.keys() - parameters.keys():
        policy.tuned_on = tuning_task(task) if not_given & tuned.keys() else UNTUNED
    return policy


def _offered_policies() -> dict[str, Callable[[Task], Policy]]:
    """Installed packages offer policies through an entry point, so that this one need not know of `ee_train`."""
    from importlib.metadata import entry_points

    return {
        name: build for entry in entry_points(group="ee_baselines.policies") for name, build in entry.load().items()
    }


def playable_name(name: str, task: Task) -> str:
    """Return the name under which a policy plays `task`, or raise with the reason that it cannot."""
    if refusal := _refusal(check_choice("policy", name, POLICIES), task):
        raise InputError(f"{name} cannot play {task.name}: {refusal}.")
    return _own_name(name, task)


def free_numbers(name: str, task: Task) -> dict[str, Number]:
    """Return the parameters of a policy that have an effect on `task`."""
    if kind_of(task) is NEIGHBOURS and name in NEIGHBOURS.yardsticks and task.objective == "sum_rate":
        return {}  # on its own problem it runs as published
    numbers = _catalog_for(task)[name].numbers
    return {key: number for key, number in numbers.items() if task.n_blocks > 1 or not number.needs_blocks}


def _catalog_for(task: Task) -> Mapping[str, BuiltIn]:
    if not task.has_stations:
        return POLICIES
    return _FOR_STATIONS if task.has_traffic else _WITH_STATION_TARGETS


def _own_name(name: str, task: Task) -> str:
    return _ONE_BLOCK_FORM.get(name, name) if task.n_blocks == 1 else name


def _refusal(name: str, task: Task) -> str | None:
    if name not in _catalog_for(task):
        return f"it is for links, and this task's agents are base stations; use one of {', '.join(kind_of(task).rows)}"
    entry, objective = _catalog_for(task)[name], task.solver_objective
    if task.has_stations and entry.central and objective.name not in ("gee", "own_ee", "sum_rate"):
        return f"on base stations it knows the objectives gee and sum_rate, and this task's is {objective.name}"
    for need in entry.needs:
        if not getattr(task, f"has_{need}"):
            return f"it needs {_NEEDS[need]}"
    if entry.implementation.startswith("weighted.") and objective.name not in ("gee", "sum_rate"):
        return f"it weighs the rates in the objectives gee and sum_rate, and this task's is {objective.name}"
    if entry.central and task.control != "central" and name not in kind_of(task).yardsticks:
        return "it needs the whole network, and on this task each user sees only its own link"
    if entry.many_blocks_form and task.n_blocks > 1:
        return f"it is for one sub-band, and this task has {task.n_blocks}; use {entry.many_blocks_form}"
    if name == "optimum" and objective.is_selfish:
        return "the game has no common objective to maximize"
    if name == "optimum" and objective.name not in OBJECTIVES:
        return f"it has bounds for {', '.join(OBJECTIVES)} only, and this task's objective is {objective.name}"
    if name == "optimum" and task.n_users > MAX_OPTIMUM_USERS:
        return (
            f"a certificate in every slot is too slow for {task.n_users} users (the limit is {MAX_OPTIMUM_USERS}); "
            "call global_optimum on single networks"
        )
    return None
