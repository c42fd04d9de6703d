"""Which settings of an environment may change after it is built: the weights of the reward, and no others."""

import warnings
from typing import Any

from ee_gym.errors import InputError

PRICES = ("penalty", "reward_scale", "loss_price_j_per_bit")


def _of_the_simulator(name: str) -> Any:
    return property(
        lambda env: getattr(env.simulator, name),
        lambda env, value: setattr(env.simulator, name, value),
        doc=f"The simulator's `{name}`. It may be assigned, also by `set_wrapper_attr`.",
    )


class Prices:
    """For a class that has a `simulator`."""

    simulator: Any
    penalty, reward_scale, loss_price_j_per_bit = map(_of_the_simulator, PRICES)

    def __setattr__(self, name: str, value: Any) -> None:
        is_ours = type(self).__module__.startswith(("ee_gym.", "ee_train."))  # a subclass may have any attributes
        if is_ours and name[0] != "_" and name not in PRICES and "simulator" in vars(self):
            self.simulator.check_assignment(name, value)
        super().__setattr__(name, value)

    def _check_options(self, options: Any, known: tuple[str, ...] = ()) -> None:
        """A reset changes no setting. Other options may be meant for a wrapper, so they get only a warning."""
        for name in options or ():
            if name in PRICES:
                raise InputError(f"{name} is no option of reset: use env.set_wrapper_attr({name!r}, ...).")
            self.simulator.check_assignment(name, options[name])
            if name not in (*known, "options"):  # PettingZoo's conformance test sends that one
                warnings.warn(f"The environment does not read the option {name!r} of reset.", stacklevel=3)
