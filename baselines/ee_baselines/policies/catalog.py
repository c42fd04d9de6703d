"""The built-in policies: their names, free numbers and the tasks they can play. Listing them compiles nothing."""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from ee_baselines.policies.numbers import ContinuousNumber, FreeNumber, Number
from ee_baselines.policies.protocol import Policy
from ee_baselines.policies.traffic import numbers as traffic
from ee_baselines.policies.tuned import tuned_parameters
from ee_baselines.tasks import Task, get_task
from ee_gym.errors import InputError, check_choice, check_number

MAX_OPTIMUM_USERS = 6  # branch and bound grows exponentially, and a score needs thousands of solves
GRACE_REFERENCE = "algorithm1-weighted"

Kind = Literal["plain", "neighbours", "grace", "traffic"]  # of a task; see `kind_of`
_EVERY_KIND: tuple[Kind, ...] = ("plain", "neighbours", "grace", "traffic")
_SLOT_BY_SLOT: tuple[Kind, ...] = ("plain", "neighbours")


@dataclass(frozen=True)
class BuiltIn:
    """An entry of the catalog."""

    description: str
    implementation: str  # module.Class, in this package
    numbers: Mapping[str, Number] = field(default_factory=dict)
    central: bool = False  # it needs the whole network
    many_blocks_form: str | None = None  # for a policy that needs N = 1, the one to use otherwise
    listed_on: tuple[Kind, ...] = ("plain",)  # where it is a row of the board; by name it may play elsewhere too
    yardstick_on: tuple[Kind, ...] = ()  # where it plays per-user tasks though central, unranked, as papers show it
    traffic_form: str | None = None  # the implementation that plays a task with traffic


def _steps(first: float, last: float, step: float) -> tuple[float, ...]:
    return tuple(round(first + index * step, 6) for index in range(round((last - first) / step) + 1))


_SMALL_MARGINS = (0, 0.002, 0.005, 0.01, 0.02, 0.03, 0.04, 0.06, 0.08)
_LARGE_MARGINS = (*_steps(2.25, 6, 0.25), 7, 8, *_steps(10, 30, 2), 40)
_MARGINS = (*_SMALL_MARGINS, *_steps(0.1, 0.5, 0.025), *_steps(0.6, 2, 0.1), *_LARGE_MARGINS)
_MARGIN = {"margin": FreeNumber(0.1, _MARGINS, 0, 100)}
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
    "price_db": ContinuousNumber(3.4, 3, -100, 100),
    "harm_weight": ContinuousNumber(1.3, 0.4, 0, 100),
    "entry_nats": ContinuousNumber(4.0, 2, -100, 100),
    "staying_nats": ContinuousNumber(0.91, 1.5, -100, 100),
    "challenge": ContinuousNumber(-10.0, 4, -100, 100),
    "tenure": ContinuousNumber(13.0, 4, -100, 100),
    "rank_weight": ContinuousNumber(1.6, 0.8, -20, 20),
    "reach": ContinuousNumber(0.29, 0.7, -20, 20),
    "exposure": ContinuousNumber(-0.58, 0.6, -20, 20),
    "floor_db": ContinuousNumber(8.7, 4, 0, 100),
    "trust": ContinuousNumber(0.0, 0.2, 0, 1),
    "first_snr_db": ContinuousNumber(44.0, 5, -200, 200),
    "top_worth": ContinuousNumber(34.0, 10, 0, 1000),
    "base_worth": ContinuousNumber(0.33, 0.15, 0, 100),
    "steepness": ContinuousNumber(4.0, 1.5, 0.1, 30),
    "hardship": ContinuousNumber(0.17, 0.07, -0.5, 0.5),
    "own_claim": ContinuousNumber(16.0, 6, -100, 100),
    "their_claim": ContinuousNumber(15.0, 6, -100, 100),
    "caution_db": ContinuousNumber(2.0, 2, -100, 100),
    "loudness": ContinuousNumber(7.2, 3, 0, 100),
    "courtesy": ContinuousNumber(0.51, 0.25, 0, 100),
    "opportunism": ContinuousNumber(0.8, 1, -100, 100),
    "knock_from": ContinuousNumber(0.51, 0.15, 0, 1),
    "knock_db": ContinuousNumber(9.4, 6, 0, 100),
    "knock_relief_db": ContinuousNumber(-5.3, 4, -100, 100),
    "knock_odds": ContinuousNumber(11.0, 5, -100, 100),
    "patience_nats": ContinuousNumber(-1.1, 1.5, -100, 100),
    "horizon_slots": ContinuousNumber(0.75, 1.5, -1e6, 1e6),
}
_BACKOFF = {"backoff_db": FreeNumber(0.0, _steps(0, 50, 1), 0, 200)}


def _yardstick(description: str, class_name: str, listed_on: tuple[Kind, ...] = ("neighbours",)) -> BuiltIn:
    return BuiltIn(
        description,
        f"central.{class_name}",
        _BACKOFF,
        central=True,
        listed_on=listed_on,
        yardstick_on=("neighbours", "grace"),
    )


def _papers(
    description: str, numbers: Mapping[str, Number], *, central: bool, many_blocks_form: str | None = None
) -> BuiltIn:
    """One of the paper's algorithms. With traffic its targets are paced to the deadlines."""
    plain, paced = (
        ("central.Centralized", "central.PacedCentralized")
        if central
        else ("local.BestResponse", "local.PacedBestResponse")
    )
    # A grace absorbs what a central margin would guard against.
    listed_on: tuple[Kind, ...] = ("plain", "traffic") if central and numbers else ("plain", "grace", "traffic")
    return BuiltIn(description, plain, numbers, central, many_blocks_form, listed_on, ("grace",), f"traffic.{paced}")


def _for_traffic(description: str, implementation: str, numbers: Mapping[str, Number]) -> BuiltIn:
    central = implementation.startswith("central.")
    return BuiltIn(description, f"traffic.{implementation}", numbers, central, listed_on=("traffic",))


POLICIES: Mapping[str, BuiltIn] = {
    "algorithm1": _papers("Algorithm 1 on the observed network", {}, central=True, many_blocks_form="algorithm3"),
    "algorithm1-margin": _papers(
        "Algorithm 1 with raised targets", _MARGIN, central=True, many_blocks_form="algorithm3-margin"
    ),
    "algorithm2": _papers("Algorithm 2: one best response a slot", {}, central=False, many_blocks_form="algorithm4"),
    "algorithm2-margin": _papers(
        "Algorithm 2 with raised targets", _MARGIN, central=False, many_blocks_form="algorithm4-margin"
    ),
    "algorithm3": _papers("Algorithm 3 on the observed network", {}, central=True),
    "algorithm3-margin": _papers("Algorithm 3 with raised targets", _MARGIN, central=True),
    "algorithm4": _papers("Algorithm 4: one damped best response a slot", _STEP, central=False),
    "algorithm4-margin": _papers("Algorithm 4 with raised targets", _MARGIN | _STEP, central=False),
    GRACE_REFERENCE: BuiltIn(
        "Algorithm 1 with rates weighted by the arrears, in place of the targets",
        "weighted.WeightedCentralized",
        central=True,
        listed_on=("grace",),
        yardstick_on=("grace",),
    ),
    "max-weight": _for_traffic(
        "The schedule of most weighted bits less energy", "central.MaxWeight", traffic.MAX_WEIGHT
    ),
    "threshold": _for_traffic("Sends when a tuned sum passes a threshold", "local.Threshold", traffic.THRESHOLD),
    "eager": _for_traffic("Sends whenever it has data", "local.Eager", traffic.EAGER),
    "lazy": _for_traffic("The least power that keeps pace with the deadlines", "local.Lazy", traffic.LAZY),
    "optimum": BuiltIn(
        "The certified optimum of the observed network", "central.Optimum", central=True, many_blocks_form="algorithm3"
    ),
    "equilibrium": BuiltIn(
        "Algorithm 2 or 4, run to rest on the observed network", "central.Equilibrium", central=True
    ),
    "wmmse": _yardstick("WMMSE for the sum rate, blind to the targets", "Wmmse", _SLOT_BY_SLOT),
    "wmmse-late": _yardstick("WMMSE, a slot late", "LateWmmse"),
    "fp": _yardstick("Closed-form fractional programming for the sum rate", "FractionalProgramming"),
    "fp-late": _yardstick("Fractional programming, a slot late", "LateFractionalProgramming"),
    "pricing": BuiltIn(
        "Interference pricing from the neighbours' news", "pricing.Pricing", _PRICING, listed_on=("neighbours", "grace")
    ),
    "pricing-arrears": BuiltIn(
        "Interference pricing in which arrears raise a rate's worth",
        "pricing_arrears.PricingArrears",
        _PRICING_ARREARS,
        listed_on=("grace",),
    ),
    "guarded-response": BuiltIn(
        "A priced best response, raised to guard the target", "guarded.GuardedResponse", _GUARDED_RESPONSE
    ),
    "guarded": BuiltIn(
        "Fractional power control, raised to guard the target", "guarded.Guarded", _GUARDED, listed_on=_SLOT_BY_SLOT
    ),
    "fractional": BuiltIn("Fractional power control on the user's best blocks", "local.Fractional", _FRACTIONAL),
    "min-power": BuiltIn("Foschini–Miljanic tracking of raised targets", "local.MinPower", _MARGIN | _TRACKING_STEP),
    "max-power": BuiltIn("The whole budget, spread evenly", "local.MaxPower", listed_on=_EVERY_KIND),
    "random": BuiltIn("Uniform random actions", "local.Random", listed_on=_EVERY_KIND),
    "random-power": BuiltIn("Powers uniform in watts", "local.RandomPower", listed_on=("neighbours",)),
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
    listed = (name for name, entry in POLICIES.items() if kind_of(task) in entry.listed_on)
    return [name for name in listed if _refusal(name, task) is None and _own_name(name, task) == name]


def kind_of(task: Task) -> Kind:
    """Which family of rows a task gets: that for traffic, for a grace, for news from neighbours, or the paper's."""
    if task.has_traffic:
        return "traffic"
    return "grace" if task.has_grace else "neighbours" if task.has_neighbours else "plain"


def make_policy(name: str, task: Any, **parameters: float) -> Policy:
    """Build a built-in policy for a task.

    Its free numbers are those given here, else those tuned for a named task, else the catalog's defaults.
    """
    task = get_task(task)
    name = playable_name(name, task)
    entry, numbers = POLICIES[name], free_numbers(name, task)
    if parameters and not entry.numbers:
        raise InputError(f"{name} has no free numbers, got {', '.join(parameters)}.")
    for key, value in parameters.items():
        number = entry.numbers[check_choice(f"free number of {name}", key, entry.numbers)]
        check_number(key, value, number.low, number.high)
    values = {key: number.default for key, number in numbers.items()} | tuned_parameters(task, name) | parameters
    implementation = entry.traffic_form if entry.traffic_form and task.has_traffic else entry.implementation
    module, class_name = implementation.rsplit(".", 1)
    return getattr(importlib.import_module(f"{__package__}.{module}"), class_name)(task, **values)


def playable_name(name: str, task: Task) -> str:
    """Return the name under which a policy plays `task`, or raise with the reason that it cannot."""
    if refusal := _refusal(check_choice("policy", name, POLICIES), task):
        raise InputError(f"{name} cannot play {task.name}: {refusal}.")
    return _own_name(name, task)


def free_numbers(name: str, task: Task) -> dict[str, Number]:
    """Return the free numbers of a policy that have an effect on `task`."""
    if kind_of(task) == "neighbours" and "neighbours" in POLICIES[name].yardstick_on and task.objective == "sum_rate":
        return {}  # on its own problem it runs as published
    return {
        key: number for key, number in POLICIES[name].numbers.items() if task.n_blocks > 1 or not number.needs_blocks
    }


def _own_name(name: str, task: Task) -> str:
    return _ONE_BLOCK_FORM.get(name, name) if task.n_blocks == 1 else name


def _refusal(name: str, task: Task) -> str | None:
    entry = POLICIES[name]
    if entry.listed_on == ("traffic",) and not task.has_traffic:
        return "it needs queues; give the task traffic="
    if entry.listed_on == ("grace",) and not task.has_grace:
        return "it needs arrears; give the task grace_slots="
    if name == GRACE_REFERENCE and task.objective not in ("gee", "sum_rate"):
        return f"it weighs the rates in the objectives gee and sum_rate, and this task's is {task.objective}"
    if name.startswith("pricing") and not task.has_neighbours:
        return "it needs news from neighbours; give the task neighbours="
    if entry.central and task.control != "central" and kind_of(task) not in entry.yardstick_on:
        return "it needs the whole network, and on this task each user sees only its own link"
    if entry.many_blocks_form and task.n_blocks > 1:
        return f"it is for one block, and this task has {task.n_blocks}; use {entry.many_blocks_form}"
    if name == "optimum" and task.objective == "own_ee":
        return "the game has no common objective to maximize"
    if name == "optimum" and task.n_users > MAX_OPTIMUM_USERS:
        return (
            f"a certificate in every slot is too slow for {task.n_users} users (the limit is {MAX_OPTIMUM_USERS}); "
            "call global_optimum on single networks"
        )
    return None
