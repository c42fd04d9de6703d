"""MATLAB's .mat v7.3, which is HDF5 with the axes of each array reversed."""

import math
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ee_gym.files.stored import Contents, Stored, holds_of
from ee_gym.limits import check_entries

_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")
_MAX_DEPTH = 8


def read_mat_hdf5(path: Path, open_files: ExitStack) -> Contents:
    """Return the variables, and the members of structs."""
    return _members(open_files.enter_context(h5py.File(path, "r")), ())


def _members(group: h5py.Group, outer: tuple[str, ...]) -> Contents:
    contents: Contents = {}
    for name in group:
        if name.startswith("#"):  # MATLAB's own store of cells and objects
            continue
        full_name = ".".join((*outer, name))
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            contents[full_name] = Stored.other("a link")
        elif isinstance(node := group[name], h5py.Dataset):
            contents[full_name] = _dense(node)
        elif "MATLAB_sparse" in node.attrs:
            shape = (int(node.attrs["MATLAB_sparse"]), node["jc"].size - 1)
            contents[full_name] = Stored(shape, partial(_load_sparse, node, shape))
        elif len(outer) < _MAX_DEPTH:
            contents |= _members(node, (*outer, name))
    return contents


def _dense(dataset: h5py.Dataset) -> Stored:
    matlab_class = dataset.attrs.get("MATLAB_class", "double")
    matlab_class = matlab_class.decode() if isinstance(matlab_class, bytes) else str(matlab_class)
    if dataset.attrs.get("MATLAB_empty") or dataset.shape is None:
        return Stored.of(np.empty(0))
    if not matlab_class.startswith(_NUMERIC_CLASSES):
        return Stored.other("text" if matlab_class in ("char", "string") else f"a MATLAB {matlab_class}")
    if dataset.dtype.hasobject:
        return Stored.other("a cell or struct array; join it with cat")
    if dataset.external or dataset.is_virtual:
        return Stored.other("a link to another file")
    dtype = dataset.dtype["real"] if dataset.dtype.names == ("real", "imag") else dataset.dtype
    return Stored(dataset.shape[::-1], lambda: _values(dataset).T, holds_of(dtype))


def _values(dataset: h5py.Dataset) -> Any:
    check_entries(dataset.name, max(dataset.size, math.prod(dataset.chunks or ())))
    values = np.asarray(dataset[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _load_sparse(group: h5py.Group, shape: tuple[int, int]) -> Any:
    if "data" not in group:  # all zeros
        return np.zeros(shape)
    values, rows, column_starts = (_dense(group[part]).read(group[part].name).ravel() for part in ("data", "ir", "jc"))
    columns = np.searchsorted(column_starts, np.arange(len(values)), side="right") - 1
    dense = np.zeros(shape, dtype=values.dtype)
    dense[rows.astype(np.intp), columns] = values
    return dense
