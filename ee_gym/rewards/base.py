"""What the two kinds of reward share."""

from ee_gym.compiling import lean_kernel
from ee_gym.errors import check_number
from ee_gym.formulas import Array
from ee_gym.slot import Component, Slot


class Reward(Component):
    """Its stage sets `ee`, `gee`, `objective` and `reward`."""

    penalty: float
    _scale: float | None = None

    @property
    def scale(self) -> float:
        """What the objective is divided by. The usual level is found on first use, since it may run a user's code."""
        if self._scale is None:
            self._scale = self.usual_level()
        return self._scale

    @scale.setter
    def scale(self, value: float) -> None:
        self._scale = check_number("reward_scale", value, 0, above=True)

    def set_penalty(self, value: float) -> None:
        """Check and set the weight of the QoS cost."""
        raise NotImplementedError

    def usual_level(self) -> float:
        """The size of the objective under a good policy."""
        raise NotImplementedError

    def own_rewards(self, slot: Slot) -> Array:
        """Each transmitter's own part, (T·B, A)."""
        raise NotImplementedError


@lean_kernel
def spent(consumed: Array) -> float:
    """The denominator of a slot's GEE. It leaves out a sleeping station's refund, which could bring it near zero."""
    total = 0.0
    for each in consumed:
        total += max(each, 0.0)
    return total
