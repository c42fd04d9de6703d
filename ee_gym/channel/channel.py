"""The true channels of B copies through time."""

import math
import secrets
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ee_gym.arrays import Floats, Indices
from ee_gym.channel.fading import FADING_MODELS
from ee_gym.channel.mobility import Mobility
from ee_gym.channel.state import ChannelState, Process
from ee_gym.compiling import lean_kernel
from ee_gym.errors import InputError, check_choice, check_number
from ee_gym.formulas import Array
from ee_gym.limits import check_entries
from ee_gym.packing import MIN_RATE, user_columns
from ee_gym.scenario import Drop, Scenario
from ee_gym.settings import Settings
from ee_gym.streams import EpisodeStreams, Streams, Words, seed_key
from ee_gym.threads import most_threads, share_out


class NewEpisodes(NamedTuple):
    """Episodes that have been drawn for some copies, and have not begun."""

    copies: Indices
    keys: Words
    numbers: Words
    streams: EpisodeStreams
    state: ChannelState
    rows: Array


class Channel:
    """Each episode has its own random streams, set by the seed and the number of resets since.

    So it does not depend on how long earlier episodes ran, nor on any setting of another component.

    Attributes:
        rows: the true networks, packed. It is replaced, never written to.
        state: what they were made from.
    """

    def __init__(self, scenario: Scenario, n_copies: int, settings: Settings) -> None:
        self.scenario, self._fading_shape = scenario, tuple(scenario.fading_shape)
        self.row_width, n_parts = scenario.packed_width(n_copies), 2 * math.prod(self._fading_shape)
        check_entries(f"The fading of {n_copies} copies, each {self._fading_shape},", n_copies * n_parts)
        check_entries(f"A batch of {n_copies} networks", n_copies * self.row_width)
        fading_model = FADING_MODELS[check_choice("fading_model", settings.fading_model, FADING_MODELS)]
        self._processes: list[Process] = [fading_model(scenario, n_copies)]
        if speed_m_s := check_number("speed_m_s", settings.speed_m_s, 0, 1e4):
            self._processes.append(Mobility(scenario, speed_m_s, settings.decorrelation_m))
        elif settings.decorrelation_m is not None:
            raise InputError("decorrelation_m has no effect on users at rest: give speed_m_s too.")
        self._cleared = None if settings.traffic is None else user_columns(MIN_RATE, scenario.n_users)
        # Our scenarios write their `rows` in place. A user's code may not be safe to run in threads.
        is_ours = type(scenario).__module__.startswith("ee_gym.") and hasattr(scenario, "rows")
        self._most_threads = most_threads(n_copies, n_parts + self.row_width // 4) if is_ours else 1

        self._keys, self._episodes = np.zeros((2, n_copies), np.uint64)
        self.rows = np.empty((0, self.row_width))
        self.state = ChannelState(np.zeros(n_copies, np.int64), {}, np.zeros((0, n_parts), np.float32), {})

    def draw(self, copies: Indices, seeds: Sequence[int | None]) -> NewEpisodes:
        """Draw episodes for `copies`, with one seed or None for each. Nothing changes."""
        keys, numbers = self._keys[copies], self._episodes[copies] + np.uint64(1)
        for place, seed in enumerate(seeds):
            if seed is not None or not len(self.rows):
                keys[place], numbers[place] = seed_key(secrets.randbits(64) if seed is None else seed), 0
        streams, fading = (
            EpisodeStreams.of(keys, numbers),
            np.zeros((len(copies), self.state.fading.shape[1]), np.float32),
        )
        state = ChannelState(np.zeros(len(copies), np.int64), self._draw_drop(streams.drop), fading, {})
        for process in self._processes:
            process.start(state, streams)
        return NewEpisodes(copies, keys, numbers, streams, state, self.rows_of(state, fading))

    def past_of(self, new: NewEpisodes) -> Iterator[ChannelState]:
        """Yield slots −1, −2, … of new episodes, each in the place of the last."""
        state = new.state.map(np.copy)
        for process in self._processes:
            process.turn_back(state, new.streams)
        while True:
            self._step(state, -1)
            yield state

    def begin(self, new: NewEpisodes) -> None:
        """Start the episodes that `draw` returned."""
        self._keys[new.copies], self._episodes[new.copies] = new.keys, new.numbers
        self.rows = with_copies(self.rows, new.copies, new.rows, len(self._keys))
        if len(new.copies) == len(self._keys):
            self.state = new.state
        else:
            self.state.assign(new.copies, new.state)

    def advance(self) -> None:
        """Move every copy on by one slot."""
        if self._most_threads == 1:
            self._step(self.state, 1)
            self.rows = self.rows_of(self.state, self.state.fading)
            return
        rows = np.empty_like(self.rows)

        def advance_some(copies: slice) -> None:
            self._step(state := self.state.map(lambda values: values[copies]), 1)
            self.rows_of(state, state.fading, rows[copies])

        share_out(advance_some, len(rows), self._most_threads)
        self.rows = rows

    def has_reached(self, slot: int) -> NDArray[np.bool_]:
        """Whether each copy is at that slot of its episode, or later."""
        fill_reached(reached := np.empty(len(self._keys), bool), self.state.slot, slot)
        return reached

    def rows_of(self, state: ChannelState, fading: Floats, out: Array | None = None) -> Array:
        """The networks that a state gives with some fading: its own, or an estimate of it."""
        coefficients = fading.view(np.complex64).reshape((len(fading), *self._fading_shape))
        given, scenario = (state.drop, coefficients, state.slot), self.scenario
        rows = scenario.packed_networks(*given) if out is None else scenario.rows(*given, out)  # type: ignore[attr-defined]
        if self._cleared:  # deadlines replace the rate targets
            rows[:, self._cleared] = 0.0
        return rows

    def _step(self, state: ChannelState, direction: int) -> None:
        _add(state.slot, direction)
        for process in self._processes:
            process.advance(state)

    def _draw_drop(self, states: Words) -> Drop:
        drop, name = self.scenario.drop(Streams(states)), type(self.scenario).__name__
        if not isinstance(drop, dict):
            raise InputError(f"{name}.drop must return a dict of arrays, got {type(drop).__name__}.")
        arrays = {key: np.array(values, order="C") for key, values in drop.items()}
        for key, values in arrays.items():
            if values.shape[:1] != states.shape:
                raise InputError(
                    f"{name}.drop must give {key!r} a leading axis of {len(states)} copies, got shape {values.shape}."
                )
        return arrays


def with_copies(rows: Array, copies: Indices, new_rows: Array, n_copies: int) -> Array:
    """Return `rows` with those of some copies replaced. It is not written to, since a `Network` may be viewing it."""
    if len(copies) == n_copies:
        return new_rows
    rows = rows.copy()
    rows[copies] = new_rows
    return rows


# On the few numbers of a single environment, a call of a kernel takes a quarter of the time of NumPy's operator.
@lean_kernel
def _add(slots: Indices, step: int) -> None:
    for copy in range(len(slots)):
        slots[copy] += step


@lean_kernel
def fill_reached(reached: NDArray[np.bool_], slots: Indices, slot: int) -> None:
    """The kernel of `has_reached`."""
    for copy in range(len(slots)):
        reached[copy] = slots[copy] >= slot
