"""From the objective and the QoS cost to the team's reward and each agent's, and what a step returns."""

from ee_gym.objectives import BUILT_IN_OBJECTIVES
from ee_gym.rewards.outcome import Outcome

__all__ = ["ENV_OBJECTIVES", "Outcome"]

ENV_OBJECTIVES = tuple(BUILT_IN_OBJECTIVES)
