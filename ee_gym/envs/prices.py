"""The weights of the reward that training may move, as attributes of an environment."""

from typing import Any

PRICES = ("penalty", "reward_scale", "loss_price_j_per_bit")


def _of_the_simulator(name: str) -> Any:
    return property(
        lambda env: getattr(env.simulator, name),
        lambda env, value: setattr(env.simulator, name, value),
        doc=f"The simulator's `{name}`. It may be assigned, also by `set_wrapper_attr`.",
    )


class Prices:
    """For a class that has a `simulator`."""

    penalty, reward_scale, loss_price_j_per_bit = map(_of_the_simulator, PRICES)
