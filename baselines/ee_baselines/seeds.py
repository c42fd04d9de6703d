"""Episode seeds for training, tuning and testing."""

from ee_gym.errors import check_choice, check_integer

SPLITS = ("train", "tune", "test")
MAX_SEED = 2**28 - 1
MAX_EPISODES = 2**32


def episode_seeds(split: str, seed: int, count: int, first: int = 0) -> list[int]:
    """Return the environment seeds of episodes `first` to `first + count − 1` of a split.

    The split, the seed and the episode's number each have their own bits, so no two triples share a seed.
    Every seed below 2⁶⁰, and so any that one would type into `env.reset`, is a training seed.
    """
    split_index = SPLITS.index(check_choice("split", split, SPLITS))
    first = check_integer("first", first, 0, MAX_EPISODES)
    start = (split_index << 60) + (check_integer("seed", seed, 0, MAX_SEED) << 32) + first
    return list(range(start, start + check_integer("count", count, 0, MAX_EPISODES - first)))
