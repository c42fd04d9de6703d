"""What a step returns."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ee_gym.formulas import Array
from ee_gym.tuples import KeepsAttributes

if TYPE_CHECKING:
    from ee_gym.qos.packets import Served
    from ee_gym.slot import Slot


class Outcome(NamedTuple):
    """What a step gave in each of B copies.

    Attributes:
        powers: (B, K, N), W, after clipping and the budget.
        rates: (B, K), bit/s/Hz.
        ee: (B, K), bit/J.
        shortfall: (B, K), max(0, 1 − rate / target), or what overflowed the virtual queue; 0 without a target.
        agent_rewards: (B, K); `reward` for all, or for `own_ee` each user's EE and shortfall weighed alike.
            With `credit="difference"`, `reward` less what it would have been had the user been silent.
        gee: (B,), bit/J.
        objective: (B,), in its own unit; for `own_ee` the mean of the users' EEs.
        cost: (B,), the mean shortfall.
        reward: (B,).
        truncated: (B,), whether the episode is over.

    With traffic, `ee` and `gee` are the bits delivered over the energy, `shortfall` is the packets lost, and
    `objective` is minus the cost in J: the team's, or for `own_ee` the agents' mean.
    """

    powers: Array
    rates: Array
    ee: Array
    shortfall: Array
    agent_rewards: Array
    gee: Array
    objective: Array
    cost: Array
    reward: Array
    truncated: NDArray[np.bool_]

    @property
    def traffic(self) -> "Served | None":
        """What the slot did to the queues, if there is traffic. It is no field, so that the tuple stays the same."""
        return None

    @property
    def arrears(self) -> Array | None:
        """(B, K), any virtual queues after the slot, as a share of their limit. It is not a field either."""
        return None


class OutcomeWithOutputs(KeepsAttributes, Outcome):
    """An outcome to which components have added attributes."""

    arrears: Any = None
    traffic: Any = None


def outcome_of(slot: "Slot", truncated: NDArray[np.bool_]) -> Outcome:
    """Gather a finished slot."""
    of_users = slot.powers, slot.rates, slot.ee, slot.shortfall, slot.agent_rewards
    fields = (*of_users, slot.gee, slot.objective, slot.cost, slot.reward, truncated)
    if not slot.outputs:
        return Outcome._make(fields)
    outcome = OutcomeWithOutputs._make(fields)
    outcome.__dict__ = slot.outputs
    return outcome


def with_batch(outcome: Outcome, batch: tuple[int, ...]) -> Outcome:
    """Split the leading axis of everything in an outcome into the axes of `batch`."""

    def split(values: Any) -> Any:
        return (
            values._make(map(split, values)) if hasattr(values, "_make") else values.reshape(batch + values.shape[1:])
        )

    parts = outcome._asdict() | getattr(outcome, "__dict__", {})
    return outcome._replace(**{name: split(values) for name, values in parts.items()})


def added_info(outcome: Outcome) -> dict[str, Array]:
    """What the components add to an info, each with a leading axis of copies."""
    if type(outcome) is Outcome:
        return {}
    info: dict[str, Array] = {}
    for name, values in vars(outcome).items():
        if name == "traffic":
            info["arrived_bits"], info["delivered_bits"], info["lost_bits"], info["energy_j"], *_ = values
        else:
            info[name] = values
    return info
