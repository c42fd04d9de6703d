"""The search for many continuous numbers: CMA-ES with restarts, on episodes that are new in every generation.

The candidates of one generation meet the same episodes, so few are enough to rank them. As none is played twice, the
search cannot fit their luck.
"""

import dataclasses
import itertools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ee_baselines.policies.numbers import ContinuousNumber
from ee_baselines.seeds import episode_seeds
from ee_gym.errors import check_integer
from ee_gym.formulas import Array
from ee_gym.limits import MAX_BATCH

Judge = Callable[[dict[str, float], list[int]], float]  # (numbers, episode seeds) to a merit: more is better

_FINAL_EPISODES_FACTOR = 3  # near the top the candidates differ less, and the same noise would hide it
_LINKS_A_BATCH = 768
_DECIMALS = 4


@dataclasses.dataclass(frozen=True)
class Effort:
    """The size of a search. It plays (restarts + 3) × generations × population × episodes episodes.

    Attributes:
        restarts: searches from different starts, the first from the defaults. The best goes on for as many
            generations again, on three times the episodes.
        generations: of each restart; by default 10 + 2n, for n numbers.
        population: candidates a generation; by default 8 + n.
        episodes: that a generation's candidates play; by default from 64 down to 4 as the network grows.
    """

    restarts: int = 4
    generations: int | None = None
    population: int | None = None
    episodes: int | None = None

    def __post_init__(self) -> None:
        for name, least in (("restarts", 1), ("generations", 1), ("population", 4), ("episodes", 1)):
            if getattr(self, name) is not None or name == "restarts":
                check_integer(name, getattr(self, name), least, MAX_BATCH)


class Found(NamedTuple):
    """The best numbers, their merit on the judging episodes, and that of each restart."""

    parameters: dict[str, float]
    merit: float
    restarts: tuple[float, ...]


def evolve(
    judge: Judge,
    numbers: Mapping[str, ContinuousNumber],
    judging_seeds: list[int],
    seed: int,
    effort: Effort,
    n_links: int = 1,
) -> Found:
    """Maximize `judge`. `judging_seeds` only pick among the defaults and the ends of the restarts.

    `n_links` is the users times the sub-bands of an episode. A larger network averages out more of its own noise.
    """
    from cmaes import CMA

    default, spread, low, high = np.array([(n.default, n.spread, n.low, n.high) for n in numbers.values()]).T
    generations, population = effort.generations or 10 + 2 * len(numbers), effort.population or 8 + len(numbers)
    batch = effort.episodes or min(max(_LINKS_A_BATCH // n_links, 4), 64)
    generator = np.random.default_rng(seed)
    batch_starts = itertools.count(0, batch * _FINAL_EPISODES_FACTOR)
    # The points are in units of the spread. They may pass a limit by one, so that the limit itself gets tried.
    bounds = np.stack([(low - default) / spread - 1, (high - default) / spread + 1], axis=-1)

    def parameters(point: Array) -> dict[str, float]:
        return dict(zip(numbers, np.clip((default + spread * point).round(_DECIMALS), low, high).tolist(), strict=True))

    def new_seeds(count: int) -> list[int]:
        return episode_seeds("tune", seed + 1, count, next(batch_starts))

    def start(restart: int) -> Array:
        """The defaults, or the best of some points scattered around them: much of the space is flat."""
        if restart == 0:
            return np.zeros(len(numbers))
        points, seeds = generator.normal(0, 1.5, (population, len(numbers))), new_seeds(batch)
        return max(points.clip(*bounds.T), key=lambda point: judge(parameters(point), seeds))

    def climb(search: CMA, episodes: int) -> tuple[float, dict[str, float]]:
        means = []
        for _ in range(generations):
            points, seeds = [search.ask() for _ in range(population)], new_seeds(episodes)
            search.tell([(point, -judge(parameters(point), seeds)) for point in points])
            means.append(search.mean.copy())
        # The mean wanders about the top with the noise, and its own average lies nearer, unless it is still climbing.
        ends = (parameters(means[-1]), parameters(np.mean(means[-1 - generations // 3 :], axis=0)))
        return max(((judge(end, judging_seeds), end) for end in ends), key=_merit)

    searches = [
        CMA(start(restart), 1.0, bounds, seed=int(generator.integers(2**32)), population_size=population)
        for restart in range(effort.restarts)
    ]
    results = [climb(search, batch) for search in searches]
    restarts = tuple(map(_merit, results))
    final = climb(searches[int(np.argmax(restarts))], batch * _FINAL_EPISODES_FACTOR)
    untuned = parameters(np.zeros(len(numbers)))
    merit, best = max(final, *results, (judge(untuned, judging_seeds), untuned), key=_merit)
    return Found(best, merit, restarts)


def _merit(result: tuple[float, dict[str, float]]) -> float:
    return result[0]
