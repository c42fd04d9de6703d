"""Using the cores. Threads treat each copy alone, so results do not depend on their number."""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

from ee_gym.errors import InputError

Answer = TypeVar("Answer")

# Waking a thread takes about a tenth of a millisecond, so each must get several times that much work.
_LEAST_NUMBERS_A_THREAD = 50_000


def thread_count() -> int:
    """Return `EE_GYM_THREADS`, or else the number of cores this process may use."""
    setting = os.environ.get("EE_GYM_THREADS")
    if not setting:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not setting.isdecimal() or int(setting) < 1:
        raise InputError(f"EE_GYM_THREADS must be a whole number of at least 1, got {setting!r}.")
    return int(setting)


def most_threads(n_copies: int, numbers_a_copy: int) -> int:
    """How many threads a batch can keep busy, if working on a copy means computing about so many numbers."""
    return max(1, min(n_copies, n_copies * numbers_a_copy // _LEAST_NUMBERS_A_THREAD))


def share_out(work: Callable[[slice], Answer], n_copies: int, most: int) -> list[Answer]:
    """Call `work` on equal slices of the copies at the same time, one of them in the calling thread."""
    count = 1 if most == 1 else min(most, thread_count())
    first, *others = (slice(n_copies * i // count, n_copies * (i + 1) // count) for i in range(count))
    running = [_pool(os.getpid(), len(others)).submit(work, copies) for copies in others]
    try:
        answer = work(first)
    except BaseException:
        wait(running)
        raise
    return [answer, *(each.result() for each in running)]


def on_slices(function: Callable[..., Answer], arrays: Sequence[Any], rest: Sequence[Any], most: int) -> list[Answer]:
    """`share_out` for a function whose first arguments are arrays with a leading axis of copies."""
    if most == 1:
        return [function(*arrays, *rest)]
    return share_out(lambda copies: function(*(each[copies] for each in arrays), *rest), len(arrays[0]), most)


@functools.lru_cache(maxsize=4)
def _pool(process_id: int, n_threads: int) -> ThreadPoolExecutor:
    """Starting threads anew would cost as much as a step gains. A forked process has none, and gets its own pool."""
    return ThreadPoolExecutor(n_threads, "ee-gym")
