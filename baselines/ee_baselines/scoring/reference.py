"""The reference that sets the scale of every score. It alone sees the true network."""

import hashlib
import json
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping, MutableMapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import ee_baselines
from ee_baselines.solvers.centralized import centralized
from ee_baselines.solvers.game.equilibrium import equilibrium
from ee_baselines.solvers.solution import Status
from ee_gym import Traffic
from ee_gym.formulas import Array
from ee_gym.network import Network

_CACHED_BATCHES = 16_384  # about 15 MB at the usual group size


class Reference(NamedTuple):
    """The reference's outcome for each of a batch of episodes: in one slot, or with traffic in all."""

    value: Array  # zero where it is not feasible
    feasible: NDArray[np.bool_]
    unconverged: NDArray[np.bool_]


_cache: OrderedDict[str, Reference] = OrderedDict()
_cache_lock = threading.Lock()

References = MutableMapping[str, Reference]


def reference_for(net: Network, objective: str, key: str | None = None, known: References | None = None) -> Reference:
    """Run Algorithm 1 or 3, or for `own_ee` find the equilibrium. Many policies on one task cost one solve.

    Args:
        key: names these networks and this objective. By default it is a digest of them, so that a user's scenario
            that changes between calls cannot fool a cache; a frozen task can spare that cost.
        known: references from elsewhere, which gains this one.
    """
    return _cached(key or _digest(objective, net.fields().values()), known, lambda: _solve(net, objective))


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

    return _cached(key or _digest(f"{traffic!r} {slot_s!r}", [arrived, *fields.values()]), known, solve)


def _digest(label: str, arrays: Iterable[NDArray[Any]]) -> str:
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


def _cached(key: str, known: References | None, solve: Callable[[], Reference]) -> Reference:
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


def _solve(net: Network, objective: str) -> Reference:
    solution = equilibrium(net) if objective == "own_ee" else centralized(net, objective)
    value = net.ee(solution.powers).mean(axis=-1) if objective == "own_ee" else solution.value
    feasible = solution.targets_met
    return Reference(np.where(feasible, value, 0.0), feasible, solution.status == Status.NOT_CONVERGED)
