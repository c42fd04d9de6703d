"""Maps of path gains from stations to points: the cities that ship, and users' own."""

import dataclasses
import functools
import hashlib
import os
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError, check_choice, check_integer
from ee_gym.formulas import Array
from ee_gym.limits import MAX_ENTRIES, MAX_FILE_BYTES, MAX_STATIONS

CITIES = ("munich", "florence")
FORMAT_VERSION = 1
_PARTS = ("gain", "points_m", "stations_m")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class GainMap:
    """A checked map, of the points that some station reaches.

    Attributes:
        gain: (points, stations), linear; 0 where there is no ray.
        points_m, stations_m: (points, 2) and (stations, 2), for pictures; None if the map does not give them.
        credit: what a picture of the map has to say of its source.
    """

    gain: NDArray[np.floating]
    points_m: Array | None
    stations_m: Array | None
    credit: str = ""

    @functools.cached_property
    def best_gain_db(self) -> Array:
        """(points,), from the strongest station."""
        return 10 * np.log10(self.gain.max(axis=1), dtype=np.float64)

    def __repr__(self) -> str:
        digest = hashlib.sha256(np.ascontiguousarray(self.gain, np.float64).data).hexdigest()[:16]
        return f"GainMap(shape={self.gain.shape}, sha256={digest})"


def gain_map(source: Any) -> GainMap:
    """Check a map of linear path gains, given in any of these forms.

    - The name of one of `CITIES`.
    - An array of (points, stations), or Sionna RT's `path_gain` of (stations, y, x), or its .npy file.
    - A dict or an .npz file that holds such an array as `gain`, and for pictures `points_m` and `stations_m`.
    - A table of points × stations that `ee_gym.files.load_radio_map` reads.
    """
    if isinstance(source, GainMap):
        return source
    if isinstance(source, str) and source in CITIES:
        return _city(source)
    if isinstance(source, str | os.PathLike):
        source = _read(Path(source))
    return _checked(source if isinstance(source, Mapping) else {"gain": source})


@functools.cache
def _city(name: str) -> GainMap:
    city = _checked(_read(Path(__file__).with_name(f"{name}.npz")))
    return dataclasses.replace(city, credit="Map data © OpenStreetMap contributors, ODbL")


def _read(path: Path) -> Mapping[str, Any]:
    if not path.is_file():
        raise InputError(f"radio_map={str(path)!r} is neither a file nor one of the cities {', '.join(CITIES)}.")
    try:
        if path.suffix.lower() == ".npy" and (gain := np.lib.format.open_memmap(path, "r")).ndim == 3:
            return {"gain": gain}
        if path.suffix.lower() == ".npz":
            with zipfile.ZipFile(path) as archive:
                if (size := sum(member.file_size for member in archive.infolist())) > MAX_FILE_BYTES:
                    raise ValueError(f"it unpacks to {size:,} bytes, and the limit is {MAX_FILE_BYTES:,}")
            with np.load(path, allow_pickle=False) as arrays:
                return dict(arrays)
    except Exception as error:  # on a damaged file NumPy lets through what its parser and zlib raise
        raise InputError(f"Cannot read the radio map {path} as whole arrays of numbers: {error}.") from error
    from ee_gym.files import load_radio_map

    return load_radio_map(path)


def _checked(parts: Mapping[str, Any]) -> GainMap:
    version = check_integer("A radio map's format_version", np.asarray(parts.get("format_version", 1)).tolist(), 1)
    if version > FORMAT_VERSION:
        raise InputError(f"The radio map has format version {version}; upgrade ee-gym to read it.")
    if "gain" not in parts:
        raise InputError(f"A radio map needs its path gains under the name 'gain', but has {list(parts)}.")
    for name in parts:
        check_choice("part of a radio map", name, (*_PARTS, "format_version"))
    gain = _checked_gain(_real("radio_map", parts["gain"]))
    points_m, stations_m = (
        _places(name, parts.get(name), count) for name, count in zip(_PARTS[1:], gain.shape, strict=True)
    )
    if not (reached := gain.any(axis=1)).any():
        raise InputError("No station reaches any point of radio_map: all its gains are 0.")
    gain = gain[reached]
    gain.flags.writeable = False
    return GainMap(gain, None if points_m is None else points_m[reached], stations_m)


def _checked_gain(gain: NDArray[Any]) -> NDArray[Any]:
    if gain.ndim not in (2, 3) or not gain.size:
        raise InputError(f"radio_map must have shape (points, stations) or (stations, y, x), got {gain.shape}.")
    n_stations = gain.shape[1] if gain.ndim == 2 else gain.shape[0]
    if n_stations > MAX_STATIONS:
        raise InputError(
            f"radio_map of shape {gain.shape} has {n_stations:,} stations; the limit is {MAX_STATIONS:,}. "
            "Its axes are (points, stations), or (stations, y, x)."
        )
    if gain.size > MAX_ENTRIES:
        raise InputError(f"radio_map has {gain.size:,} gains; the limit is {MAX_ENTRIES:,}. Use a coarser grid.")
    for wrong, cause in (
        (np.isnan(gain), "Write 0 where there is no ray."),
        (gain < 0, "If the map is in dB, pass 10 ** (gain_db / 10)."),
        (gain > 1, "If the map holds path losses in dB, pass 10 ** (-loss_db / 10)."),
    ):
        if wrong.any():
            place = np.unravel_index(wrong.argmax(), gain.shape)
            found = "NaN" if np.isnan(gain[place]) else f"{gain[place]:g}"
            raise InputError(
                f"radio_map must hold linear gains from 0 to 1, but entry {list(map(int, place))} is {found}. {cause}"
            )
    if n_stations > (n_points := gain.size // n_stations):
        warnings.warn(
            f"radio_map of shape {gain.shape} is read as {n_stations:,} stations and only {n_points:,} points. "
            "Its axes must be (points, stations), or (stations, y, x).",
            stacklevel=2,
        )
    return gain if gain.ndim == 2 else gain.reshape(n_stations, -1).T


def _places(name: str, given: Any, count: int) -> Array | None:
    """Positions without their height. A grid of them is read row by row, as its gains are."""
    if given is None:
        return None
    places = _real(name, given)
    if places.shape[-1:] not in ((2,), (3,)) or places.size != count * places.shape[-1]:
        raise InputError(f"{name} must have shape ({count}, 2) or ({count}, 3) to match the gains, got {places.shape}.")
    if not np.isfinite(places).all():
        raise InputError(f"{name} must be finite.")
    return places.reshape(count, -1)[:, :2].astype(np.float64)


def _real(name: str, given: Any) -> NDArray[Any]:
    try:
        values = np.asarray(given)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers.") from error
    if values.dtype.kind not in "fiu":
        hint = " For complex channels h, pass abs(h)**2." if values.dtype.kind == "c" else ""
        raise InputError(
            f"{name} must be an array of real numbers, got {type(given).__name__} of {values.dtype}.{hint}"
        )
    return values
