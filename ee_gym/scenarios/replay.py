"""A recorded sequence of networks, played back."""

import hashlib
import math
import os
from typing import Any

import numpy as np

from ee_gym.errors import InputError
from ee_gym.network import Network
from ee_gym.scenario import Drop, Fading, Scenario, Slots
from ee_gym.streams import Streams


class Replay(Scenario):
    """Play `episode_length` consecutive networks of a recording, which starts over at its end.

    Attributes:
        networks: a `Network` with a leading time axis, a list of networks, or a file that holds one.
        episode_length: by default the whole recording, up to 100 slots.
        random_start: start each episode at a random slot from which it fits in the recording, not at the first.
    """

    networks: Any = None
    random_start: bool = True

    no_fast_fading = "a recording holds gains, and not the fading apart from them"
    unused_parameters = ("n_users", "n_blocks", "doppler_hz", "correlation")
    _length_is_default = False

    def prepare(self) -> None:
        self.networks = _recording(self.networks)
        self.n_slots, self.n_users, self.n_blocks = self.networks.alpha.shape
        if not isinstance(self.random_start, bool | np.bool_):
            raise InputError(f"random_start must be True or False, got {self.random_start!r}.")
        self._length_is_default = "episode_length" not in vars(self)
        if self._length_is_default:
            self.episode_length = min(self.n_slots, self.episode_length)

    def _set(self, parameters: dict[str, Any]) -> None:
        if self._length_is_default:  # it was cut to a recording that may now be replaced
            del self.episode_length
        super()._set(parameters)

    @property
    def fading_shape(self) -> tuple[int, ...]:
        return (0,)

    def default_power_range_db(self) -> float:
        """100 dB, or more if that cannot take the strongest link 20 dB under the noise."""
        snr = (self.networks.alpha / self.networks.noise * self.networks.max_power[..., None]).max()
        return max(super().default_power_range_db(), 10.0 * math.ceil(math.log10(snr) + 2))

    def sample_networks(self) -> Network:
        return self.networks

    def drop(self, random: Streams) -> Drop:
        n_starts = max(1, self.n_slots - self.episode_length + 1) if self.random_start else 1
        return {"start": random.uniform(0, n_starts).astype(np.int64)}

    def network(self, drop: Drop, fading: Fading, slot: Slots) -> Network:
        return self.networks[np.maximum(drop["start"] + slot, 0) % self.n_slots]

    def __repr__(self) -> str:
        digest = hashlib.sha256()
        for values in self.networks.fields().values():
            digest.update(np.ascontiguousarray(values).data)
        # A run resumes only if this text is what it stored, and format 1 stored no slot_s.
        settings = super().__repr__()[:-1].replace(f" slot_s={Scenario.slot_s!r},", "")
        return f"{settings}, sha256={digest.hexdigest()[:16]})"


def _recording(source: Any) -> Network:
    if isinstance(source, str | os.PathLike):
        from ee_gym.files import load_network

        source = load_network(source)
    elif isinstance(source, list | tuple) and all(isinstance(each, Network) for each in source):
        source = Network.stack(source)
    if not isinstance(source, Network):
        raise InputError(
            "Replay needs networks=: a Network with a leading time axis, a list of networks or a file, "
            f"got {type(source).__name__}."
        )
    if not source.batch_shape:
        return Network.stack([source])
    if len(source.batch_shape) > 1 or source.batch_shape == (0,):
        raise InputError(f"networks must have one leading time axis of 1 or more slots, got {source.batch_shape}.")
    return source
