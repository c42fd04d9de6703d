"""Writing a Network to a file."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from ee_gym.atomic import atomic_path
from ee_gym.errors import InputError
from ee_gym.files.readers.text import MAX_TEXT_BYTES
from ee_gym.files.stored import FORMAT_VERSION, VERSION_NAME
from ee_gym.limits import MAX_FILE_BYTES
from ee_gym.network import Network

_MAX_BYTES = {".npz": MAX_FILE_BYTES, ".mat": MAX_FILE_BYTES, ".json": MAX_TEXT_BYTES}


def save_network(path: str | os.PathLike[str], net: Network) -> None:
    """Write a network or a batch of networks as .npz, .mat or .json, according to the suffix of the path.

    `load_network` reads it back exactly. An existing file is replaced only once the new one is complete.
    """
    if not isinstance(net, Network):
        raise InputError(f"save_network takes a path and then a Network, got {type(net).__name__}.")
    suffix = Path(path).suffix.lower()
    if suffix not in _MAX_BYTES:
        raise InputError(f"{path}: the suffix must be one of {', '.join(_MAX_BYTES)}; only these hold every field.")
    if net.alpha.size == 0:
        raise InputError(f"{path}: the batch is empty.")
    fields: dict[str, Any] = {VERSION_NAME: np.asarray(FORMAT_VERSION)}
    for name, values in net.fields().items():
        uniform = name not in ("alpha", "omega") and values.min() == values.max()
        fields[name] = np.asarray(values.flat[0]) if uniform else values
    try:
        with atomic_path(Path(path).expanduser()) as draft:
            with draft.open("wb") as file:
                if suffix == ".npz":
                    np.savez(file, **fields)
                elif suffix == ".mat":
                    import scipy.io

                    scipy.io.savemat(file, fields)
                else:
                    members = (f'  "{name}": {json.dumps(values.tolist())}' for name, values in fields.items())
                    file.write(("{\n" + ",\n".join(members) + "\n}\n").encode())
            if draft.stat().st_size > (max_bytes := _MAX_BYTES[suffix]):
                raise InputError(f"{path}: the file would pass the limit of {max_bytes:,} bytes and never load.")
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}.") from error
