"""The search for a few numbers on grids."""

from collections.abc import Callable, Sequence

from ee_baselines.policies.numbers import FreeNumber

_SCAN_POINTS = 12

Point = tuple[int, ...]  # an index into each grid
Score = Callable[[Point], float]


def on_edge(number: FreeNumber, value: float) -> bool:
    """Whether the grid ends at `value` although the policy allows more. A margin of zero, say, is no edge."""
    return value in (number.grid[0], number.grid[-1]) and value not in (number.low, number.high)


def grid_search(score: Score, rough_score: Score, sizes: Sequence[int], start: Point) -> Point:
    """Return a point of the grid that no neighbour beats: scan each axis coarsely with `rough_score`, then climb."""
    best = start
    for axis, size in enumerate(sizes):
        line = [_moved(best, axis, index) for index in range(0, size, max(1, size // _SCAN_POINTS))]
        best = max([best, *line], key=rough_score)
    return _climb(score, sizes, best, len(sizes) - 1)


def _climb(score: Score, sizes: Sequence[int], best: Point, axis: int) -> Point:
    """Climb along `axis`, settling the earlier axes anew at each step, which follows a ridge that runs askew."""
    if axis < 0:
        return best
    best = _climb(score, sizes, best, axis - 1)
    for direction in (1, -1):
        ahead, misses = best, 0
        # On the first axis, where steps are cheap, look past one dip: a score is rough at the scale of its grid.
        while misses <= (axis == 0) and 0 <= ahead[axis] + direction < sizes[axis]:
            ahead = _climb(score, sizes, _moved(ahead, axis, ahead[axis] + direction), axis - 1)
            best, misses = (ahead, 0) if score(ahead) > score(best) else (best, misses + 1)
    return best


def _moved(point: Point, axis: int, index: int) -> Point:
    return (*point[:axis], index, *point[axis + 1 :])
