"""Frames as image files."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from PIL import Image

from ee_gym.atomic import atomic_path
from ee_gym.rendering.frame import Frame
from ee_gym.rendering.picture import draw


def write_png(path: Path, frame: Frame) -> None:
    """Write one picture."""
    with atomic_path(path) as draft:
        Image.fromarray(draw(frame)).save(draft, "PNG", optimize=True)


def write_gif(path: Path, frames: Sequence[Frame], fps: float, progress: Callable[[int, int], None]) -> None:
    """Write an animation that loops. `progress` is called with (frames drawn, frames in all)."""

    def pictures() -> Iterator[Image.Image]:
        for done, frame in enumerate(frames, 1):
            # Maximum coverage keeps the rare colours of a colour bar, which Pillow's default would band.
            yield Image.fromarray(draw(frame)).quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
            progress(done, len(frames))

    rest = pictures()
    with atomic_path(path) as draft:
        next(rest).save(draft, "GIF", save_all=True, append_images=rest, duration=round(1000 / fps), loop=0)
