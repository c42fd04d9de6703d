"""The window of the `human` mode."""

import time

import matplotlib.pyplot as plt
import numpy as np

from ee_gym.rendering.frame import Frame
from ee_gym.rendering.picture import HEIGHT_PX, WIDTH_PX, draw


class Window:
    """A pyplot figure that shows one picture at a time. Once the user closes it, frames are skipped."""

    def __init__(self, fps: float) -> None:
        self.figure = plt.figure(figsize=(WIDTH_PX / 100, HEIGHT_PX / 100), dpi=100)
        axes = self.figure.add_axes((0, 0, 1, 1))
        axes.set_axis_off()
        self._image = axes.imshow(np.full((HEIGHT_PX, WIDTH_PX, 3), 255, dtype=np.uint8))
        self._period_s, self._shown_at_s = 1 / fps, -np.inf

    def show(self, frame: Frame) -> None:
        """Draw the frame, and keep the window responsive until the next one is due."""
        if not plt.fignum_exists(self.figure.number):
            return
        self._image.set_data(draw(frame))
        canvas = self.figure.canvas
        canvas.draw()  # not draw_idle: when frames come late, Tk is never idle and the window stays blank
        canvas.flush_events()
        if (wait_s := self._shown_at_s + self._period_s - time.monotonic()) > 0.001:
            canvas.start_event_loop(wait_s)
        self._shown_at_s = time.monotonic()

    def close(self) -> None:
        """Close the figure."""
        plt.close(self.figure)


def open_window(fps: float) -> Window | None:
    """Return a window on the screen, or None if Matplotlib's backend has none."""
    window = Window(fps)
    if window.figure.canvas.required_interactive_framework is None:
        window.close()
        return None
    window.figure.show()
    return window
