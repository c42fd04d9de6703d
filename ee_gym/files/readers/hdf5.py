"""HDF5: plain, or as MATLAB's .mat v7.3 and Octave's -hdf5, which store the axes of each array in reverse."""

import math
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ee_gym.files.stored import Contents, Stored, holds_of
from ee_gym.limits import check_entries

_NUMERIC_CLASSES = ("double", "single", "logical", "int", "uint")
_FILL_NAMES = ("_FillValue", "missing_value")  # netCDF's, for an entry that was never written
_MAX_DEPTH = 8


def read_hdf5(path: Path, open_files: ExitStack, *, matlab: bool) -> Contents:
    """Return the datasets of every group, and in a plain file the numeric attributes too."""
    return _members(open_files.enter_context(h5py.File(path, "r")), (), matlab, set())


def _members(group: h5py.Group, outer: tuple[str, ...], matlab: bool, seen: set[Any]) -> Contents:
    seen.add(group.id)  # hard links may form a loop
    matlab = matlab or "OCTAVE_NEW_FORMAT" in group.attrs
    contents = {} if matlab else _attributes(group, outer)
    for name in group:
        if name.startswith("#"):  # MATLAB's own store of cells and objects
            continue
        full_name = ".".join((*outer, name))
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            contents[full_name] = Stored.other("a link")
            continue
        node = group[name]
        if "MATLAB_sparse" in node.attrs or (
            isinstance(node, h5py.Dataset) and (matlab or "MATLAB_class" in node.attrs)
        ):
            contents[full_name] = replace(_matlab_array(node), column_major=True)
        elif isinstance(node, h5py.Dataset):
            contents[full_name] = _plain_array(node)
            contents |= _attributes(node, (*outer, name))
        elif isinstance(node, h5py.Group) and len(outer) < _MAX_DEPTH and node.id not in seen:
            contents |= _members(node, (*outer, name), matlab, seen)
    return contents


def _attributes(node: Any, outer: tuple[str, ...]) -> Contents:
    numeric = {name: found for name in node.attrs if (found := node.attrs.get_id(name)).dtype.kind in "fiu"}
    return {
        ".".join((*outer, name)): Stored(found.shape, partial(node.attrs.get, name))
        for name, found in numeric.items()
        if found.shape is not None and not name.startswith(("_", *_FILL_NAMES))
    }


def _texts(node: Any, name: str) -> list[str]:
    texts = np.ravel(node.attrs.get(name, []))
    return [text.decode(errors="replace") if isinstance(text, bytes) else str(text) for text in texts]


def _dataset(dataset: h5py.Dataset) -> Stored:
    if dataset.shape is None:
        return Stored.of(np.empty(0))
    if dataset.external or dataset.is_virtual:
        return Stored.other("a link to another file")
    if h5py.check_string_dtype(dataset.dtype):
        return Stored(dataset.shape, lambda: dataset.asstr(errors="replace")[()], "text")
    if dataset.dtype.hasobject:
        return Stored.other("references")
    dtype = dataset.dtype["real"] if dataset.dtype.names == ("real", "imag") else dataset.dtype
    return Stored(dataset.shape, partial(_values, dataset), holds_of(dtype))


def _plain_array(dataset: h5py.Dataset) -> Stored:
    fills = [fill for name in _FILL_NAMES for fill in np.ravel(dataset.attrs.get(name, [])) if np.isreal(fill)]
    unit, stored = " ".join(_texts(dataset, "units") or _texts(dataset, "unit")), _dataset(dataset)
    if fills and not stored.holds:
        stored = replace(stored, load=partial(_values, dataset, fills), has_gaps=True)
    return replace(stored, unit=unit, axis_names=tuple(_texts(dataset, "DIMENSION_LABELS")))


def _matlab_array(node: Any, *, in_cell: bool = False) -> Stored:
    if "MATLAB_sparse" in node.attrs:
        parts = _members(node, (), True, set())
        shape = (int(node.attrs["MATLAB_sparse"]), parts["jc"].size - 1)
        return Stored(shape, partial(_load_sparse, parts, shape))
    matlab_class = "".join(_texts(node, "MATLAB_class")) or "double"
    if node.attrs.get("MATLAB_empty"):
        return Stored.of(np.empty(0))
    if matlab_class == "cell" and not in_cell and not (node.external or node.is_virtual):
        return _cells(node)
    if not matlab_class.startswith(_NUMERIC_CLASSES) or not isinstance(node, h5py.Dataset):
        return Stored.other("text" if matlab_class in ("char", "string") else f"a MATLAB {matlab_class}")
    stored = _dataset(node)
    return replace(stored, shape=stored.shape[::-1], load=lambda: stored.load().T)


def _cells(references: h5py.Dataset) -> Stored:
    def cell(reference: Any) -> Stored:
        return _matlab_array(references.file[reference], in_cell=True)

    _check_size(references)
    first = cell(references[(0,) * references.ndim]).in_cells(references.shape[::-1])
    return replace(first, load=lambda: Stored.stack(list(map(cell, references[()].T.flat))).read("a cell array"))


def _check_size(dataset: h5py.Dataset) -> None:
    check_entries(dataset.name, max(dataset.size, math.prod(dataset.chunks or ())))


def _values(dataset: h5py.Dataset, fills: Any = ()) -> Any:
    _check_size(dataset)
    values = np.asarray(dataset[()])
    values = values["real"] + 1j * values["imag"] if values.dtype.names else values
    fills = np.array(fills, values.dtype if values.dtype.kind == "f" else None)  # rounded as the values are
    return np.where(np.isin(values, fills), np.nan, values) if fills.size else values


def _load_sparse(parts: Contents, shape: tuple[int, int]) -> Any:
    if "data" not in parts:  # all zeros
        return np.zeros(shape)
    values, rows, column_starts = (parts[name].read(f"a sparse {name}").ravel() for name in ("data", "ir", "jc"))
    columns = np.searchsorted(column_starts, np.arange(len(values)), side="right") - 1
    dense = np.zeros(shape, dtype=values.dtype)
    dense[rows.astype(np.intp), columns] = values
    return dense
