"""The keywords of an environment that are not the scenario's. Each is checked by the component that reads it."""

import dataclasses
from typing import Any

DEFAULT_PENALTY = 5.0


@dataclasses.dataclass(frozen=True)
class Settings:
    """The keywords that every environment takes. A scenario's own parameter of the same name comes first.

    Attributes:
        objective: the name of a built-in objective, such as `gee` or `sum_ee`, or an `ee_gym.Objective` of your own.
        penalty: the weight of the QoS cost in the reward. It may be assigned later.
        reward_scale: what the objective is divided by; None takes its usual level. It may be assigned later.
        csi_delay: the age of the observed channel, in slots.
        csi_error: ε, from 0 to 1. Policies observe the fading √(1 − ε) h + √ε w, while rewards use h.
        fading_model: `gauss-markov` for first-order fading, or `jakes` for Jakes's correlation at every lag.
        speed_m_s: users move at this speed, and their path loss and shadowing follow.
        decorrelation_m: the distance over which a moving user's shadowing decorrelates; None is 50 m.
        traffic: a `Traffic` or a dict of its settings. None gives every user data at all times, and rate targets.
        grace_slots: makes the rate targets average-rate constraints. Each user has a virtual queue, which may hold
            this many slots' worth of its target before that counts as a shortfall.
        power_model: an `ee_gym.PowerModel` of your own; None is the scenario's.
        power_levels: makes actions whole numbers from 0, which is off, to this − 1, which is the budget.
        neighbours: n. Each agent gets reports, one slot late, of the n links that disturb it most and the n that it
            disturbs most. A base station gets those of n stations. None is 0 for links, and 3 for base stations.
        credit: how agents are paid. `team` gives all the team's reward, and `difference` gives each the team's
            reward less what that would have been had the agent been silent. `own` charges each for its own energy and
            lost bits, or under rate targets pays what it adds to the objective less its own users' shortfall.
            `interference` is `own` plus a price on the bits or the rate that an agent's interference costs others.
        interference_price_j_per_bit: that price with traffic; None is a fifth of the price of a lost bit.
    """

    objective: Any = "gee"
    penalty: float = DEFAULT_PENALTY
    reward_scale: float | None = None
    csi_delay: int = 0
    csi_error: float = 0.0
    fading_model: str = "gauss-markov"
    speed_m_s: float = 0.0
    decorrelation_m: float | None = None
    traffic: Any = None
    grace_slots: int = 0
    power_model: Any = None
    power_levels: int | None = None
    neighbours: int | None = None
    credit: str = "team"
    interference_price_j_per_bit: float | None = None


KEYWORDS = tuple(field.name for field in dataclasses.fields(Settings))
