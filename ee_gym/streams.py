"""One random stream for each copy of a simulator, so that a copy's draws do not depend on its neighbours.

A stream is SplitMix64, whose whole state is one 64-bit word. Normals come from a 256-layer ziggurat, two a word.
"""

import hashlib
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ee_gym.compiling import compiled
from ee_gym.formulas import Array

Words = NDArray[np.uint64]

_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_TAIL_START = 3.6541528853610088  # the one edge at which 256 layers of equal area close at the top


class EpisodeStreams(NamedTuple):
    """The states (B,) of an episode's independent streams. New ones go last, so that released episodes stay."""

    drop: Words
    fading: Words
    past_fading: Words
    arrivals: Words
    csi_error: Words
    past_csi_error: Words
    walk: Words
    past_walk: Words
    load: Words

    @classmethod
    def of(cls, keys: Words, episodes: Words) -> "EpisodeStreams":
        """Return the streams of episode `episodes[i]` under seed key `keys[i]`."""
        return cls._make(_branches(keys, episodes, len(cls._fields)))


class Streams:
    """Random numbers for B copies at once. Each method returns shape (B, *shape)."""

    def __init__(self, states: Words) -> None:
        self.states = states

    def uniform(self, low: ArrayLike = 0.0, high: ArrayLike = 1.0, shape: int | tuple[int, ...] = ()) -> Array:
        """Draw uniformly from `low` to `high`."""
        shape = self._with_copies(shape)
        count = math.prod(shape[1:])
        counters = self.states[:, None] + _STRIDE * np.arange(count + 1, dtype=np.uint64)
        self.states = counters[:, -1].copy()
        return low + np.subtract(high, low) * _unit(_scramble(counters[:, 1:])).reshape(shape)

    def normal(self, mean: ArrayLike = 0.0, std: ArrayLike = 1.0, shape: int | tuple[int, ...] = ()) -> Array:
        """Draw from a normal distribution."""
        shape = self._with_copies(shape)
        count = math.prod(shape[1:])
        values = np.zeros((len(self.states), count + count % 2), dtype=np.float32)
        blend_normals(self.states, values, 0.0, 1.0)
        return np.add(mean, np.multiply(std, values[:, :count].astype(np.float64).reshape(shape)))

    def _with_copies(self, shape: int | tuple[int, ...]) -> tuple[int, ...]:
        return (len(self.states), *(shape if isinstance(shape, tuple | list) else (shape,)))


def seed_key(seed: int) -> int:
    """Hash a seed of any size to 64 bits."""
    return int.from_bytes(hashlib.blake2b(b"%x" % seed, digest_size=8).digest(), "little")


def _scramble(word: Any) -> Any:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


def _unit(word: Any) -> Any:
    """Map a word into the open interval (0, 1)."""
    return ((word >> np.uint64(12)) + 0.5) * 2.0**-52


def _ziggurat_edges() -> Array:
    """Right edges of the layers under exp(−x²/2), widest first. The first is stretched to hold the tail's area."""
    height = math.exp(-(_TAIL_START**2) / 2)
    area = _TAIL_START * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL_START / math.sqrt(2))
    edges = [area / height, _TAIL_START]
    while len(edges) < 256:
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat_edges()
_HEIGHTS = np.exp(-(_EDGES**2) / 2)
_scramble_one, _unit_one = compiled(_scramble), compiled(_unit)


@compiled
def _branches(keys: Words, episodes: Words, count: int) -> Words:
    states = np.empty((count, len(keys)), np.uint64)
    for copy in range(len(keys)):
        episode = _scramble_one(_scramble_one(keys[copy] + _STRIDE * episodes[copy]))
        for index in range(count):
            states[index, copy] = _scramble_one(_scramble_one(episode + _STRIDE * np.uint64(index)))
    return states


@compiled
def next_uniform(state: Any) -> tuple[float, Any]:
    """Return a draw from (0, 1), and the stream's next state."""
    state += _STRIDE
    return _unit_one(_scramble_one(state)), state


@compiled
def _candidate(word: Any) -> tuple[Any, float]:
    """Turn the low 32 bits into a layer and a point across it."""
    layer = word & np.uint64(0xFF)
    across = np.int64((word >> np.uint64(8)) & np.uint64(0xFFFFFF)) - (2.0**23 - 0.5)
    return layer, across * 2.0**-23 * _EDGES[layer]


@compiled
def _settle(layer: Any, value: float, state: Any) -> tuple[float, Any]:
    """Finish a draw whose candidate may lie above the density: 1.5% of them."""
    while abs(value) >= _EDGES[layer + np.uint64(1)]:
        chance, state = next_uniform(state)
        state += _STRIDE
        if layer == 0:
            beyond = -math.log(chance) / _TAIL_START
            if -2 * math.log(_unit_one(_scramble_one(state))) > beyond * beyond:
                return math.copysign(_TAIL_START + beyond, value), state
            continue
        floor = _HEIGHTS[layer]
        if floor + chance * (_HEIGHTS[layer + np.uint64(1)] - floor) < math.exp(-value * value / 2):
            break
        layer, value = _candidate(_scramble_one(state))
    return value, state


@compiled(forceinline=True)
def _normal(word: Any, state: Any) -> tuple[float, Any]:
    layer, value = _candidate(word)
    if abs(value) >= _EDGES[layer + np.uint64(1)]:
        return _settle(layer, value, state)
    return value, state


@compiled
def blend_normals(states: Words, values: NDArray[np.float32], keep: float, fresh: float) -> None:
    """Set `values` (B, an even count) to keep × values + fresh × new standard normals, and advance `states`."""
    for copy in range(len(states)):
        state = states[copy]
        for pair in range(values.shape[1] // 2):
            state += _STRIDE
            word = _scramble_one(state)
            first, state = _normal(word, state)
            second, state = _normal(word >> np.uint64(32), state)
            place, beside = np.uint64(2 * pair), np.uint64(2 * pair + 1)  # unsigned, to skip the test for a negative
            values[copy, place] = keep * values[copy, place] + fresh * first
            values[copy, beside] = keep * values[copy, beside] + fresh * second
        states[copy] = state
