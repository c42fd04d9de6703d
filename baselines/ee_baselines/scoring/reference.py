"""The reference that sets the scale of every score. It alone sees the true network."""

import hashlib
import threading
from collections import OrderedDict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ee_baselines.solvers.centralized import centralized
from ee_baselines.solvers.game.equilibrium import equilibrium
from ee_baselines.solvers.solution import Status
from ee_gym.formulas import Array
from ee_gym.network import Network

_CACHED_BATCHES = 16_384  # about 15 MB at the usual group size


class Reference(NamedTuple):
    """The reference's outcome for one slot of each of a batch of episodes."""

    value: Array  # zero where it is not feasible
    feasible: NDArray[np.bool_]
    unconverged: NDArray[np.bool_]


_cache: OrderedDict[bytes, Reference] = OrderedDict()
_cache_lock = threading.Lock()


def reference_for(net: Network, objective: str) -> Reference:
    """Run Algorithm 1 or 3, or for `own_ee` find the equilibrium. Many policies on one task cost one solve.

    The cache is keyed on the networks' content, so a user's scenario that changes between calls cannot fool it.
    """
    digest = hashlib.sha256(f"{objective}{net.alpha.shape}".encode())
    for values in net.fields().values():
        digest.update(values.tobytes())
    key = digest.digest()
    with _cache_lock:
        if key in _cache:
            _cache.move_to_end(key)
            return _cache[key]
    reference = _solve(net, objective)
    with _cache_lock:
        _cache[key] = reference
        if len(_cache) > _CACHED_BATCHES:
            _cache.popitem(last=False)
    return reference


def _solve(net: Network, objective: str) -> Reference:
    solution = equilibrium(net) if objective == "own_ee" else centralized(net, objective)
    value = net.ee(solution.powers).mean(axis=-1) if objective == "own_ee" else solution.value
    feasible = solution.targets_met
    return Reference(np.where(feasible, value, 0.0), feasible, solution.status == Status.NOT_CONVERGED)
