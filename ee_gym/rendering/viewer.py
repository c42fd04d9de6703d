"""Gymnasium's render modes."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import check_choice, check_number
from ee_gym.rendering.frame import Frame
from ee_gym.rendering.text import describe

RENDER_MODES = ["rgb_array", "human", "ansi"]


class Viewer:
    """Shows frames in one render mode.

    Args:
        render_mode: `rgb_array` returns a (640, 960, 3) uint8 image and `ansi` returns text. `human` shows the
            image in a window, or prints the text where there is no display, and returns None.
        fps: the most frames a second that the window shows.
    """

    def __init__(self, render_mode: str, fps: float = 5.0) -> None:
        self.render_mode = check_choice("render mode", render_mode, RENDER_MODES)
        self.fps = check_number("fps", fps, 0.0, above=True)
        self._window: Any = None

    def render(self, frame: Frame) -> NDArray[np.uint8] | str | None:
        """Show one frame."""
        if self.render_mode == "ansi":
            return describe(frame)
        if self.render_mode == "rgb_array":
            from ee_gym.rendering.picture import draw

            return draw(frame)
        if self._window is None:
            from ee_gym.rendering.window import open_window

            self._window = open_window(self.fps) or _Terminal()
        self._window.show(frame)
        return None

    def close(self) -> None:
        """Close the window, if there is one. A later `render` opens another."""
        if self._window is not None:
            self._window.close()
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_window": None}  # a copy of an environment opens its own


class _Terminal:
    def __init__(self) -> None:
        print("Matplotlib has no window to draw in, so frames are printed as text.", file=sys.stderr)

    def show(self, frame: Frame) -> None:
        encoding = sys.stdout.encoding or "utf-8"
        print(describe(frame).encode(encoding, "replace").decode(encoding))

    def close(self) -> None:
        pass
