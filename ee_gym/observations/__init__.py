"""From the observed channel and the components' state to the numbers that a policy gets."""

from ee_gym.observations.codes import DB_PER_NEPER, Code

__all__ = ["DB_PER_NEPER", "Code"]  # a model that holds an `Interface` was pickled with `Code` under this name
