"""Spreading a batch of networks over the cores.

The kernels release the GIL and treat each network alone, so results do not depend on the thread count.
Threads live for one call only, which keeps forked workers safe.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from ee_gym.threads import thread_count

ChunkResult = TypeVar("ChunkResult")


def map_chunks(solve: Callable[[slice], ChunkResult], size: int, chunk_size: int) -> list[ChunkResult]:
    """Call `solve` on consecutive slices of `range(size)`, on all cores, and return the results in order.

    Choose `chunk_size` for some milliseconds of work: Ctrl-C is seen between chunks.
    """
    chunks = [slice(first, min(first + chunk_size, size)) for first in range(0, max(size, 1), chunk_size)]
    if len(chunks) == 1 or (threads := min(thread_count(), len(chunks))) == 1:
        return [solve(chunk) for chunk in chunks]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(solve, chunks))
