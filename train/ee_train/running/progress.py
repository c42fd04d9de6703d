"""Progress and notes, always on standard error so that standard output holds the result alone."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[int, int], None]  # called with (done, total)

_LOG_INTERVAL_S = 5.0
_PATIENCE_S = 10.0  # before saying why nothing is done yet


def note(message: str) -> None:
    """Print one line for the person watching."""
    print(message, file=sys.stderr, flush=True)


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """Yield a `Progress` that draws a bar on a terminal, and writes a line every few seconds to a log."""
    excuse = threading.Timer(_PATIENCE_S, note, ["Still working. A first run compiles its kernels."])
    excuse.daemon = True

    def report(done: int, total: int) -> None:
        if done:
            excuse.cancel()
        show(done, total)

    with _display(label) as show:
        excuse.start()
        try:
            yield report
        finally:
            excuse.cancel()


@contextmanager
def _display(label: str) -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield _log_lines(label)
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        line = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(line, completed=done, total=total)


def _log_lines(label: str) -> Progress:
    next_line_s = 0.0

    def report(done: int, total: int) -> None:
        nonlocal next_line_s
        if done == total or time.monotonic() >= next_line_s:
            next_line_s = time.monotonic() + _LOG_INTERVAL_S
            note(f"{label}: {done}/{total}")

    return report
