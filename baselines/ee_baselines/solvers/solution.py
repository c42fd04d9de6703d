"""What every solver returns."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_gym.formulas import Array


class Status(StrEnum):
    """How a solve ended. It compares equal to its string."""

    CONVERGED = "converged"
    INFEASIBLE = "infeasible"
    NOT_CONVERGED = "not_converged"


CONVERGED, INFEASIBLE, NOT_CONVERGED = range(3)  # the same, as the kernels' codes
_STATUS_BY_CODE = np.array(list(Status), dtype=object)


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer. For a batch, every field is an array with the batch's leading axes.

    Attributes:
        powers: (K, N), W. Zero if a centralized solver finds the network infeasible.
        value: the objective at `powers`, in bit/J or bit/s/Hz; NaN if a centralized solver finds it infeasible.
        status: `converged`, `infeasible` or `not_converged`.
        iterations: outer iterations, rounds of best responses, or boxes.
        history: the objective at the start and after each iteration. In a batch, shorter ones repeat their end.
        targets_met: whether `powers` meets every target of the network as given.
        targets_dropped: whether the paper's fallback was taken: the targets were out of reach, so it solved without.
        upper_bound: from `global_optimum` only; no feasible powers do better.
    """

    powers: Array
    value: Any
    status: Any
    iterations: Any
    history: Array
    targets_met: Any
    targets_dropped: Any
    upper_bound: Any = None


def assemble(batch_shape: tuple[int, ...], status_codes: NDArray[Any], **fields: NDArray[Any]) -> Solution:
    """Build a `Solution` from arrays with one flat batch axis. One network gets plain Python scalars."""
    fields["status"] = _STATUS_BY_CODE[status_codes]
    if batch_shape:
        return Solution(**{name: rows.reshape(batch_shape + rows.shape[1:]) for name, rows in fields.items()})
    return Solution(**{name: rows.item() if rows.ndim == 1 else rows[0] for name, rows in fields.items()})
