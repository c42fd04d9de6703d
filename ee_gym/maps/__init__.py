"""Radio maps: the path gains from base stations to points on the ground, for the bundled cities or your own site."""

import dataclasses
import functools
import hashlib
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ee_gym.errors import InputError, check_choice, check_integer
from ee_gym.formulas import Array
from ee_gym.limits import MAX_FILE_BYTES
from ee_gym.maps.checks import checked_gain, warn_if_implausible

CITIES = ("munich", "florence")
FORMAT_VERSION = 1
_PARTS = ("gain", "points_m", "stations_m")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class GainMap:
    """A validated radio map. It keeps only the points that at least one base station reaches.

    Attributes:
        gain: Linear path gains of shape (points, stations). An entry is 0 where no ray reaches the point.
        points_m, stations_m: Positions in metres, of shapes (points, 2) and (stations, 2). They are used only for
            rendering, and are None if the map does not give them.
        credit: The attribution that a picture of the map must show.
    """

    gain: NDArray[np.floating]
    points_m: Array | None
    stations_m: Array | None
    credit: str = ""

    @functools.cached_property
    def best_gain_db(self) -> Array:
        """The path gain in dB from each point's strongest base station, of shape (points,)."""
        return 10 * np.log10(self.gain.max(axis=1), dtype=np.float64)

    def __repr__(self) -> str:
        digest = hashlib.sha256(np.ascontiguousarray(self.gain, np.float64).data).hexdigest()[:16]
        return f"GainMap(shape={self.gain.shape}, sha256={digest})"


def gain_map(source: Any) -> GainMap:
    """Load and validate a map of linear path gains, which may be given in any of these forms.

    - The name of one of the `CITIES`.
    - An array of shape (points, stations) or, like Sionna RT's `path_gain`, (stations, y, x), or its .npy file.
      In a masked array, the masked entries count as not reached.
    - A dict or an .npz file that holds such an array as `gain`, and optionally `points_m` and `stations_m`.
    - A table with a row for each point and a column for each station, as `ee_gym.files.load_radio_map` reads it.

    Raises:
        InputError: The map has the wrong shape, is too large, or holds a number that is not a gain from 0 to 1.

    Warns:
        UserWarning: The axes seem to be in another order, or the gains are not physically plausible.
    """
    if isinstance(source, GainMap):
        return source
    if isinstance(source, str) and source in CITIES:
        return _city(source)
    if isinstance(source, str | os.PathLike):
        if (arrays := _read_arrays(Path(source))) is None:
            from ee_gym.files import load_radio_map

            return _checked(load_radio_map(source))  # which gives its own warnings
        source = arrays
    found = _checked(source if isinstance(source, Mapping) else {"gain": source})
    warn_if_implausible(found.gain)
    return found


@functools.cache
def _city(name: str) -> GainMap:
    city = _checked(_read_arrays(Path(__file__).with_name(f"{name}.npz")) or {})
    return dataclasses.replace(city, credit="Map data © OpenStreetMap contributors, ODbL")


def _read_arrays(path: Path) -> Mapping[str, Any] | None:
    """Return the arrays of an .npz file or of a grid in an .npy file, and None for a table."""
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
    return None


def _checked(parts: Mapping[str, Any]) -> GainMap:
    version = check_integer("A radio map's format_version", np.asarray(parts.get("format_version", 1)).tolist(), 1)
    if version > FORMAT_VERSION:
        raise InputError(f"The radio map has format version {version}; upgrade ee-gym to read it.")
    if "gain" not in parts:
        raise InputError(f"A radio map needs its path gains under the name 'gain', but has {list(parts)}.")
    for name in parts:
        check_choice("part of a radio map", name, (*_PARTS, "format_version"))
    gain = checked_gain(_real("radio_map", parts["gain"], masked_as=0))
    points_m, stations_m = (
        _places(name, parts.get(name), count) for name, count in zip(_PARTS[1:], gain.shape, strict=True)
    )
    if not (reached := gain.any(axis=1)).any():
        raise InputError("No station reaches any point of radio_map: all its gains are 0.")
    gain = gain[reached]
    gain.flags.writeable = False
    return GainMap(gain, None if points_m is None else points_m[reached], stations_m)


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


def _real(name: str, given: Any, masked_as: int | None = None) -> NDArray[Any]:
    try:
        values = np.ma.array(given)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers.") from error
    if values.dtype.kind not in "fiu":
        hint = " For complex channels h, pass abs(h)**2." if values.dtype.kind == "c" else ""
        raise InputError(
            f"{name} must be an array of real numbers, got {type(given).__name__} of {values.dtype}.{hint}"
        )
    return np.asarray(values if masked_as is None else values.filled(masked_as))
