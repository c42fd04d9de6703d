"""The answer of `ee-gym solve`, as data and as text."""

import math
from collections import Counter
from typing import Any

import numpy as np
from rich.console import Console

import ee_baselines
from ee_baselines.solvers.best_effort import best_effort
from ee_gym import Network
from ee_gym.files import Reading
from ee_gym.files.questions import listing
from ee_gym.formulas import Array
from ee_gym.objectives import find_objective
from ee_gym.rendering.frame import ee_unit, watts_to_dbm
from ee_train.running.progress import progress_bar
from ee_train.terminal import text_table

Answer = dict[str, Any]

_BOUND_KEYS = {"optimum": ("upper_bound",), "auto": ("upper_bound", "gap", "optimality")}
_WEIGHTED_OBJECTIVES = {
    "weights": ("min_ee", "sum_ee", "product_ee"),
    "rate_weights": ("gee", "sum_rate", "proportional_fair"),
}
_NETWORKS_AT_ONCE = 256
_MAX_BLOCK_ROWS = 32
_MAX_SLOT_ROWS = 20


def answer_for(net: Network, objective: str, method: str, drop_targets: bool, settings: dict[str, Any]) -> Answer:
    """Solve, and return the keys of the JSON. For a batch, each figure has the batch's axes first."""
    heading = {"method": method, "objective": objective, "unit": find_objective(objective).unit}
    settings = settings | {"drop_infeasible_targets": drop_targets}
    if not net.batch_shape:
        return heading | _solve(net, objective, method, settings)
    count, pieces = math.prod(net.batch_shape), []
    step = 1 if method == "optimum" else _NETWORKS_AT_ONCE
    with progress_bar("Networks") as progress:
        if method == "auto":  # it shares one budget among all
            return heading | _solve(net, objective, method, settings | {"progress": progress})
        for first in range(0, count, step):
            places = np.unravel_index(np.arange(first, min(first + step, count)), net.batch_shape)
            pieces.append(_solve(net[places], objective, method, settings))
            progress(min(first + step, count), count)
    joined = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    return heading | {name: rows.reshape(net.batch_shape + rows.shape[1:]) for name, rows in joined.items()}


def strict(value: Any) -> Any:
    """Return plain Python values with None for NaN and infinity, which JSON cannot hold."""
    array = np.asarray(value)
    return (np.where(np.isfinite(array), array, np.array(None)) if array.dtype.kind == "f" else array).tolist()


def weights_note(net: Network, objective: str) -> list[str]:
    """Say so if the network has weights, but not the ones that the objective uses."""
    given = [name for name in _WEIGHTED_OBJECTIVES if (getattr(net, name) != 1).any()]
    if not given or any(objective in _WEIGHTED_OBJECTIVES[name] for name in given):
        return []
    of_ee, of_rates = (", ".join(names) for names in _WEIGHTED_OBJECTIVES.values())
    return [
        f"{given[0]} has no effect on {objective}: weights is for {of_ee}, and rate_weights (--rate-weights) is for "
        f"{of_rates}. Rename it if you meant the other."
    ]


def print_reading(reading: Reading) -> None:
    """Print how the file was read."""
    lines = {
        "Read": reading.source,
        "Receiver": reading.receiver,
        "Unit": reading.unit,
        "Size": f"K = {reading.n_users}, N = {reading.n_blocks}, T = {reading.n_slots}",
        "Users": listing(reading.users) if reading.users != list(map(str, range(reading.n_users))) else "",
        "Stations": listing(list(map(str, reading.serving))) if reading.serving and reading.n_slots == 1 else "",
        "Also read": ", ".join(reading.fields),
    }
    print("".join(f"{name + ':':<11}{text}\n" for name, text in lines.items() if text))


def print_answer(net: Network, answer: Answer) -> None:
    """Print one network's answer by user, or a batch's by network."""
    console = Console(markup=False, highlight=False, emoji=False)
    print(
        f"{_count(net.n_users, 'user')}, {_count(net.n_blocks, 'sub-band')} of {_span(net.bandwidth)} Hz; "
        f"maximum power {_span(watts_to_dbm(net.max_power))} dBm, "
        f"circuit power {_span(watts_to_dbm(net.circuit_power))} dBm"
    )
    if net.batch_shape:
        _print_batch(console, answer)
        return
    print(f"{answer['method']}: {_verdict(answer)}")
    if not answer["feasible"]:
        share = math.floor(answer["feasible_share"] * 1e4) / 100  # rounded down, so that it can be met as printed
        print(f"Infeasible: {answer['reason']}.\nThe targets can be met if all are scaled to {share:g}%.")
        if np.isnan(answer["value"]):
            print("--drop-targets solves without them.")
            return
        print("Solved without the targets." if answer["targets_dropped"] else "These powers miss targets.")
    elif not answer["targets_met"].all():
        print("Feasible, but these powers miss targets.")
    else:
        print("Feasible: every target is met." if net.min_rate.any() else "Feasible: there are no rate targets.")
    for label, name in ((answer["objective"], "value"), ("upper bound", "upper_bound")):
        if name in answer and (name == "value" or np.isfinite(answer[name])):
            print(f"{label}: {_with_unit(answer[name], answer['unit'])}")
    _print_users(console, net, answer)


def _verdict(answer: Answer) -> str:
    """What is known of one network's answer."""
    if answer.get("optimality") is None:
        return str(answer["status"])
    gap = f"{100 * answer['gap']:.2g}" if answer["gap"] < 0.1 else f"{100 * answer['gap']:.0f}"
    return {
        "proven": f"proven optimum, to within {gap}%",
        "bounded": f"best found, not proven; the optimum is at most {gap}% higher",
        "local": "local optimum, the best of the starts tried; a better one may exist",
    }[answer["optimality"]] + ("" if answer["status"] == "converged" else f" ({answer['status']})")


def _solve(net: Network, objective: str, method: str, settings: dict[str, Any]) -> Answer:
    if method == "equilibrium":
        solution = ee_baselines.equilibrium(net, **settings)
        value = net.objective(objective, solution.powers)
    else:
        solvers: dict[str, Any] = {"auto": best_effort, "optimum": ee_baselines.global_optimum}
        solution = solvers.get(method, ee_baselines.centralized)(net, objective, **settings)
        value = solution.value
    powers_w = solution.powers
    feasible = (np.asarray(solution.status) != "infeasible") & ~np.asarray(solution.targets_dropped)
    share, reason = np.ones(net.batch_shape), np.full(net.batch_shape, None)
    if not feasible.all():
        share[~feasible] = ee_baselines.feasible_share(net[~feasible] if net.batch_shape else net)
    for place in map(tuple, np.argwhere(~feasible)):
        reason[place] = ee_baselines.infeasibility_reason(net[place] if place else net)
    return {
        "status": solution.status,
        "value": value,
        **{name: getattr(solution, name) for name in _BOUND_KEYS.get(method, ())},
        "powers": powers_w,
        "rates": net.rates(powers_w),
        "ee": net.ee(powers_w),
        "gee": net.gee(powers_w),
        "iterations": solution.iterations,
        "targets_met": net.meets_targets(powers_w),
        "targets_dropped": solution.targets_dropped,
        "feasible": feasible,
        "feasible_share": share,
        "reason": reason,
    }


def _print_users(console: Console, net: Network, answer: Answer) -> None:
    powers_w = answer["powers"]
    totals_w = powers_w.sum(axis=-1)
    scale, unit = ee_unit(answer["ee"].max())
    rows = [
        (
            str(user),
            f"{totals_w[user]:.6g}",
            _dbm(totals_w[user]),
            f"{answer['rates'][user]:.4f}",
            f"{net.min_rate[user]:.4f}",
            "yes" if answer["targets_met"][user] else "NO",
            f"{answer['ee'][user] / scale:.6g}",
        )
        for user in range(net.n_users)
    ]
    headings = ("user", "power W", "dBm", "rate bit/s/Hz", "target", "met", f"EE {unit}")
    console.print("", text_table(headings, rows, figures=True))
    if net.n_blocks > _MAX_BLOCK_ROWS or (net.n_blocks > 1 and 9 * (net.n_users + 1) > console.width):
        print("\n--json gives the power on each sub-band.")
    elif net.n_blocks > 1:
        blocks = [(str(block), *map(_dbm, powers_w[:, block])) for block in range(net.n_blocks)]
        headings_by_user = ("sub-band", *(f"user {user}" for user in range(net.n_users)))
        console.print("", text_table(headings_by_user, blocks, title="Power, dBm", figures=True))


def _print_batch(console: Console, answer: Answer) -> None:
    status, values, shares = (answer[name].ravel() for name in ("status", "value", "feasible_share"))
    kinds = answer.get("optimality", status).ravel()
    verdicts = [
        str(kind if kind and state == "converged" else state) for kind, state in zip(kinds, status, strict=True)
    ]
    tally = ", ".join(f"{count} {name}" for name, count in Counter(verdicts).items())
    print(f"{answer['method']} on {_count(len(status), 'network')}: {tally}")
    if len(gaps := answer.get("gap", values).ravel()[kinds == "bounded"]):
        print(f"Where the status is bounded, the global optimum is not proven, but is at most {gaps.max():.2%} higher.")
    if (kinds == "local").any():
        print("Where the status is local, the answer is the best local optimum found, and a better one may exist.")
    if dropped := answer["targets_dropped"].sum():
        print(f"{dropped} solved without their targets.")
    if len(solved := values[status != "infeasible"]):
        print(f"mean {answer['objective']} over the feasible networks: {_with_unit(solved.mean(), answer['unit'])}")
    met = answer["targets_met"].all(axis=-1).ravel()
    rows = [
        (
            str(index),
            verdicts[index],
            _with_unit(values[index], answer["unit"]),
            "yes" if met[index] else "NO",
            f"{shares[index]:.3f}",
        )
        for index in range(min(len(status), _MAX_SLOT_ROWS))
    ]
    headings = ("network", "status", answer["objective"], "targets met", "feasible target scale")
    console.print("", text_table(headings, rows, figures=True))
    print(f"\n--json gives the powers and rates of all {len(status)} networks, and why any is infeasible.")


def _with_unit(value: float, unit: str) -> str:
    if not np.isfinite(value):
        return "none"
    scale, unit = ee_unit(value) if unit == "bit/J" else (1.0, unit)
    return f"{value / scale:.6g} {unit}"


def _dbm(power_w: Array) -> str:
    return f"{watts_to_dbm(power_w):.2f}" if power_w > 0 else "off"


def _span(values: Array) -> str:
    return " to ".join(dict.fromkeys(f"{end:.6g}" for end in (values.min(), values.max())))


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
