"""Small-scale fading: CN(0, 1) coefficients that are correlated in time."""

import math

import numpy as np
from numpy.typing import NDArray

from ee_gym.arrays import Indices
from ee_gym.channel.state import ChannelState, Process
from ee_gym.compiling import lean_kernel
from ee_gym.errors import InputError, check_number
from ee_gym.formulas import Array
from ee_gym.limits import check_entries
from ee_gym.scenario import Fading, Scenario
from ee_gym.streams import EpisodeStreams, Streams, blend_normals

PART_STD = math.sqrt(0.5)  # of the real and of the imaginary part of CN(0, 1)
_PATHS = 32


class GaussMarkovFading(Process):
    """h' = ρ h + √(1 − ρ²) w, so that the correlation after n slots is ρⁿ."""

    def __init__(self, scenario: Scenario, n_copies: int) -> None:
        correlation = scenario.fading_correlation() if scenario.correlation is None else scenario.correlation
        self._keep = check_number("correlation", correlation, -1, 1)
        self._fresh = PART_STD * math.sqrt(1 - self._keep**2)

    def start(self, state: ChannelState, streams: EpisodeStreams) -> None:
        state.hidden["fading_stream"] = streams.fading
        blend_normals(streams.fading, state.fading, 0.0, PART_STD)

    def advance(self, state: ChannelState) -> None:
        if self._keep != 1:
            blend_normals(state.hidden["fading_stream"], state.fading, self._keep, self._fresh)

    def turn_back(self, state: ChannelState, streams: EpisodeStreams) -> None:
        state.hidden["fading_stream"] = streams.past_fading


class JakesFading(Process):
    """A sum of 32 paths with Gaussian amplitudes, so that the correlation after n slots is J0(2π f_d n T).

    Each path arrives at a random angle within its own 32nd of the half circle. So the coefficients are exactly
    Gaussian, and over episodes their correlation is exact at every lag. That of the gains exceeds J0² by under 1/32.
    """

    def __init__(self, scenario: Scenario, n_copies: int) -> None:
        scenario.require_fast_fading('fading_model="jakes"')
        if scenario.correlation is not None:
            raise InputError(
                'correlation sets first-order fading, and contradicts fading_model="jakes": give doppler_hz.'
            )
        check_entries(f"Jakes fading of {n_copies} copies", n_copies * _PATHS * math.prod(scenario.fading_shape))
        self._radians_a_slot = 2 * math.pi * scenario.doppler_hz * scenario.slot_s

    def start(self, state: ChannelState, streams: EpisodeStreams) -> None:
        random = Streams(streams.fading)
        angles = np.pi / _PATHS * (np.arange(_PATHS) + random.uniform(shape=_PATHS))
        amplitudes = np.zeros((len(angles), _PATHS * state.fading.shape[1]), np.float32)
        blend_normals(random.states, amplitudes, 0.0, PART_STD / math.sqrt(_PATHS))
        state.hidden["doppler_shifts"] = self._radians_a_slot * np.cos(angles)
        state.hidden["path_amplitudes"] = amplitudes.view(np.complex64).reshape(len(angles), _PATHS, -1)
        self.advance(state)

    def advance(self, state: ChannelState) -> None:
        hidden = state.hidden
        _sum_paths(state.fading.view(np.complex64), hidden["path_amplitudes"], hidden["doppler_shifts"], state.slot)


FADING_MODELS = {"gauss-markov": GaussMarkovFading, "jakes": JakesFading}


@lean_kernel
def _sum_paths(fading: Fading, amplitudes: NDArray[np.complex64], shifts: Array, slot: Indices) -> None:
    n_copies, n_paths, n_coefficients = amplitudes.shape
    for copy in range(n_copies):
        for at in range(n_coefficients):
            fading[copy, at] = 0
        for path in range(n_paths):
            phase = shifts[copy, path] * slot[copy]
            turn = np.complex64(complex(math.cos(phase), math.sin(phase)))
            for at in range(n_coefficients):
                fading[copy, at] += turn * amplitudes[copy, path, at]
