"""Measuring time and memory."""

import time
import tracemalloc
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

Work = Callable[[], Any]


def best_seconds(
    works: Sequence[Work], *, calls: int = 1, rounds: int = 5, clock: Work = time.process_time
) -> list[float]:
    """CPU seconds a call. The works take turns, so that all meet the same load, and each keeps its best round."""
    best = [np.inf] * len(works)
    for _ in range(rounds):
        for place, work in enumerate(works):
            start = clock()
            for _ in range(calls):
                work()
            best[place] = min(best[place], (clock() - start) / calls)
    return best


def peak_bytes(work: Work) -> int:
    """The most memory that a call holds at once. NumPy's and Numba's arrays are counted."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
