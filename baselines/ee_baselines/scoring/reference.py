"""The reference that sets the scale of every score. It alone sees the true network."""

import hashlib
import json
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Mapping, MutableMapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import ee_baselines
from ee_baselines.kinds import GRACE_REFERENCE, STATION_BASELINE
from ee_baselines.policies.catalog import make_policy, playable_name
from ee_baselines.solvers.centralized import centralized
from ee_baselines.solvers.game.equilibrium import equilibrium
from ee_baselines.solvers.solution import Status
from ee_baselines.tasks import Task
from ee_gym import InputError, Traffic
from ee_gym.formulas import Array
from ee_gym.network import Network
from ee_gym.objectives import AnyObjective, Objective, find_objective

_IDEAL = {"csi_delay": 0, "csi_error": 0.0, "neighbours": 0, "power_levels": None, "credit": "team"}
_IDEAL["interference_price_j_per_bit"] = None
_CACHED_BATCHES = 16_384  # about 15 MB at the usual group size


class Reference(NamedTuple):
    """The reference's outcome for each of a batch of episodes: in one slot, or with any queues in all."""

    value: Array  # zero where it is not feasible; two rows for a scheduler or a baseline
    feasible: NDArray[np.bool_]
    unconverged: NDArray[Any]  # slots


_cache: OrderedDict[str, Reference] = OrderedDict()
_cache_lock = threading.Lock()

References = MutableMapping[str, Reference]


def reference_for(net: Network, objective: Any, key: str | None = None, known: References | None = None) -> Reference:
    """Run `centralized`, or for `own_ee` find the equilibrium. Many policies on one task cost one solve.

    A user's objective is solved each time, since what its function reads cannot be known.

    Args:
        key: names these networks and this objective. By default it is a digest of them, so that a user's scenario
            that changes between calls cannot fool a cache; a frozen task can spare that cost.
        known: references from elsewhere, which gains this one.
    """
    if isinstance(objective := find_objective(objective), Objective):
        return _solve(net, objective)
    return _cached(key or digest_of(objective.name, net.fields().values()), known, lambda: _solve(net, objective))


def links_alone(net: Network) -> dict[str, Array]:
    """Copy what the traffic bound reads of a network: all but ω, which would fill the memory over an episode."""
    return {name: values.copy() for name, values in net.fields().items() if name != "omega"}


def bound_for(
    slots: list[dict[str, Array]],
    arrived_bits: list[Array],
    traffic: Traffic,
    slot_s: float,
    key: str | None = None,
    known: References | None = None,
) -> Reference:
    """Return the bound on the cost of each of a batch of episodes, from each slot's `links_alone` and arrivals."""
    fields, arrived = {name: np.array([slot[name] for slot in slots]) for name in slots[0]}, np.array(arrived_bits)

    def solve() -> Reference:
        *batch, n_users, n_blocks = fields["alpha"].shape
        networks = Network.unchecked(omega=np.broadcast_to(0.0, (*batch, n_users, n_users, n_blocks)), **fields)
        bound_j = ee_baselines.traffic_bound(networks, arrived, traffic, slot_s).sum(axis=-1)
        return Reference(bound_j, np.ones(len(bound_j), bool), np.zeros(len(bound_j), bool))

    return _cached(key or digest_of(f"{traffic!r} {slot_s!r}", [arrived, *fields.values()]), known, solve)


def check_has_reference(task: Task) -> None:
    """Refuse a task with average-rate targets on which its reference cannot play."""
    try:
        playable_name(_scheduler_of(task), task)
    except InputError as error:
        raise InputError(f"There is no reference to score against, since {error}") from error
    if task.solver_objective.is_selfish:
        raise InputError("There is no reference to score against: selfish base stations need traffic.")


def scheduler_for(
    task: Task, seeds: list[int], key: str | None, networks_digest: str, known: References | None = None
) -> Reference:
    """Play the central scheduler on the episodes of `seeds`, with its own virtual queues."""

    def solve() -> Reference:
        played = _play_ideally(_scheduler_of(task), task, seeds)
        totals = np.sum([np.broadcast_arrays(slot.reward, slot.objective, late) for slot, late in played], axis=0)
        return Reference(totals[:2], np.ones(len(seeds), bool), totals[2])

    if key is None and networks_digest:
        simulator = task.simulator()
        settings = (
            task.objective,
            simulator.grace_slots,
            simulator.penalty,
            simulator.reward_scale,
            _widest_range_db(task),
        )
        key = f"{settings} {networks_digest}"
    return _cached(key, known, solve)


def baseline_for(task: Task, seeds: list[int], key: str | None, known: References | None = None) -> Reference:
    """Return the cost and the energy of the base stations' baseline on the episodes of `seeds`."""

    def solve() -> Reference:
        played = (
            slot.traffic
            for slot, _ in _play_ideally(STATION_BASELINE, task.replace(task.name, control="per_user"), seeds)
        )
        totals = np.sum([(served.cost_j, served.energy_j) for served in played], axis=(0, 3))
        return Reference(totals, np.ones(len(seeds), bool), np.zeros(len(seeds)))

    return _cached(key, known, solve)


def _scheduler_of(task: Task) -> str:
    return "max-weight" if task.has_stations else GRACE_REFERENCE


def _widest_range_db(task: Task) -> float:
    return max(task.scenario.power_range_db or 0.0, task.scenario.default_power_range_db())


def _play_ideally(name: str, task: Task, seeds: list[int]) -> Iterator[tuple[Any, Any]]:
    """Yield each outcome of a built-in policy that has perfect CSI and any power, and whether it did not converge."""
    changes = {key: value for key, value in _IDEAL.items() if getattr(task.settings, key) != value}
    ideal = task.replace(task.name, power_range_db=_widest_range_db(task), **changes)
    policy: Any = make_policy(name, ideal)
    simulator = ideal.simulator(len(seeds))
    simulator.reset(seeds)
    for _ in range(simulator.episode_length):
        actions = policy.act(simulator.observe() if policy.central else simulator.observe_agents())
        yield simulator.step(actions.reshape(len(seeds), -1)), getattr(policy, "unconverged", False)


def digest_of(label: str, arrays: Iterable[NDArray[Any]]) -> str:
    """Return a key for the content of some arrays."""
    digest = hashlib.sha256(label.encode())
    for values in arrays:
        digest.update(str(values.shape).encode())
        digest.update(np.ascontiguousarray(values).data)
    return digest.hexdigest()


def references_to_text(references: Mapping[str, Reference]) -> str:
    """Return JSON that keeps every bit."""
    return json.dumps({key: [part.tolist() for part in reference] for key, reference in references.items()})


def references_from_text(text: str) -> dict[str, Reference]:
    """Undo `references_to_text`."""
    return {key: Reference._make(map(np.array, parts)) for key, parts in json.loads(text).items()}


def _cached(key: str | None, known: References | None, solve: Callable[[], Reference]) -> Reference:
    if key is None:
        return solve()
    with _cache_lock:
        reference = _cache.get(key)
    reference = reference or (known or {}).get(key) or solve()
    with _cache_lock:
        _cache[key] = reference
        _cache.move_to_end(key)
        if len(_cache) > _CACHED_BATCHES:
            _cache.popitem(last=False)
    if known is not None:
        known[key] = reference
    return reference


def _solve(net: Network, objective: AnyObjective) -> Reference:
    solution = equilibrium(net) if objective.is_selfish else centralized(net, objective)
    value = objective(net, solution.powers) if objective.is_selfish else solution.value
    feasible = solution.targets_met
    return Reference(np.where(feasible, value, 0.0), feasible, solution.status == Status.NOT_CONVERGED)
