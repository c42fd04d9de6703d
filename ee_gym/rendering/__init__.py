"""Pictures and text of a slot: the layout, powers per sub-band, rates against targets, and EE over time."""

from ee_gym.rendering.frame import Frame
from ee_gym.rendering.viewer import Viewer

__all__ = ["Frame", "Viewer"]
