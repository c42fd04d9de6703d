"""MATLAB's .mat up to v7.

SciPy decodes the values. It cannot give the shapes inside a struct without loading it, and it trusts the sizes
and types that a file declares, so the headers are walked here first.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import scipy.io
import scipy.sparse

from ee_gym.errors import InputError
from ee_gym.files.stored import Contents, Stored, cut_off, holds_of
from ee_gym.limits import check_entries

_HEADER_BYTES = 128
_CHUNK_BYTES = 2**16
_MAX_LABEL_BYTES = 2**20  # of flags, dimensions and names
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _CHAR, _SPARSE, _OPAQUE = 1, 2, 4, 5, 17
_NUMERIC_CLASSES = range(_SPARSE, 16)
_COMPLEX_FLAG = 0x800
_HOLDS = {_CELL: "an empty cell array", _STRUCT: "a struct array; join it with cat", _CHAR: "text"}

Member = tuple[tuple[str, ...], Stored]  # the names from the top down, and what the headers say


def read_mat(path: Path) -> Contents:
    """Return the variables of a v5, v6 or v7 file, and the members of its structs."""
    contents: Contents = {}
    variable = cache(partial(_load_variable, path))

    def load(start: int, names: tuple[str, ...]) -> Any:
        value = variable(start, names[0])
        for name in names[1:]:
            value = value[name].flat[0]
        if not value.dtype.hasobject:
            return _dense(value)
        cells = [Stored(cell.shape, partial(_dense, cell), holds_of(cell.dtype)) for cell in value.flat]
        return Stored.stack(cells).read("a cell array")

    size_bytes, start = path.stat().st_size, _HEADER_BYTES
    if size_bytes < _HEADER_BYTES:
        cut_off()
    with path.open("rb") as file:
        while start < size_bytes:
            stream = _Stream(file, start)
            if stream.end > size_bytes:
                cut_off()
            for names, declared in _members(stream, (), check_values=False):
                contents[".".join(names)] = replace(declared, load=partial(load, start, names), column_major=True)
            start = stream.end
    return contents


def read_mat_v4(path: Path) -> Contents:
    """Return the variables of a v4 file, which has neither structs nor compression."""

    def load(name: str) -> Any:
        return _dense(scipy.io.loadmat(path, variable_names=[name])[name])

    return {
        name: Stored(tuple(map(int, shape)), partial(load, name), "text" if kind == "char" else None, column_major=True)
        for name, shape, kind in scipy.io.whosmat(path)
    }


def _load_variable(path: Path, start: int, name: str) -> Any:
    with path.open("rb") as file:
        for _ in _members(_Stream(file, start), (), check_values=True):
            pass
        file.seek(0)
        return scipy.io.loadmat(file, variable_names=[name])[name]


def _dense(value: Any) -> Any:
    if not scipy.sparse.issparse(value):
        return value
    value = value.tocsc()
    value.check_format(full_check=True)
    return value.toarray()


class _Stream:
    """The bytes of the variable at `start`, inflated piece by piece."""

    def __init__(self, file: IO[bytes], start: int) -> None:
        file.seek(_HEADER_BYTES - 2)
        self._order = "<" if file.read(2) == b"IM" else ">"
        file.seek(start)
        self._file, self.position, self.entries = file, 0, 0
        self._inflater: Any = None
        kind, size = self.integers(self.read(8))
        self.end, self.position = start + 8 + size, 0
        if kind == _COMPRESSED:
            self._inflater = zlib.decompressobj()
        else:
            file.seek(start)

    def integers(self, data: bytes) -> tuple[int, ...]:
        return struct.unpack(f"{self._order}{len(data) // 4}I", data)

    def read(self, count: int) -> bytes:
        data = b"" if self._inflater else self._file.read(count)
        while len(data) < count:
            source = self._inflater and (self._inflater.unconsumed_tail or self._file.read(_CHUNK_BYTES))
            piece = self._inflater.decompress(source, count - len(data)) if self._inflater else b""
            if not piece and (not source or self._inflater.eof):
                cut_off()
            data += piece
        self.position += count
        return data

    def skip_to(self, position: int) -> None:
        _require(position >= self.position)
        while self.position < position:
            self.read(min(position - self.position, _CHUNK_BYTES))

    def element(self, max_bytes: int = _MAX_LABEL_BYTES, *, keep: bool = True) -> bytes:
        """Read one element that is not a matrix."""
        (tag,) = self.integers(self.read(4))
        packed_size, kind = divmod(tag, 2**16)  # up to four bytes share the tag's eight
        size = packed_size or self.integers(self.read(4))[0]
        _require(kind in _PLAIN_TYPES and size <= max_bytes and packed_size <= 4)
        end = self.position + (4 if packed_size else size + -size % 8)
        data = self.read(size) if keep else b""
        self.skip_to(end)
        return data


def _members(stream: _Stream, names: tuple[str, ...], *, check_values: bool) -> Iterator[Member]:
    """Walk one matrix, yielding it or, for a single struct, its members."""
    kind, size = stream.integers(stream.read(8))
    _require(kind == _MATRIX)
    end, nested = stream.position + size, bool(names)
    if size == 0:
        yield names, Stored((0, 0))
        return
    flags = stream.integers(stream.element())[0]
    matlab_class = flags & 0xFF
    shape = () if matlab_class == _OPAQUE else stream.integers(stream.element())
    name = stream.element().decode("latin-1")
    names, entries = names or (name,), math.prod(shape)
    if check_values:  # a struct or a cell array is loaded whole, so all its members count
        stream.entries += entries if matlab_class != _SPARSE else max(shape)
        check_entries(f"{'.'.join(names)}, of shape {shape},", stream.entries)
    if matlab_class == _STRUCT and (entries == 1 or check_values):
        (width,), labels = stream.integers(stream.element()), stream.element()
        for place in range(0, len(labels) * entries, max(width, 1)):
            member = labels[place % len(labels) :][:width].split(b"\0")[0].decode("latin-1")
            yield from _members(stream, (*names, member), check_values=check_values)
    elif matlab_class == _CELL and entries:
        first_cell = list(_members(stream, names, check_values=check_values))
        for _ in range(entries - 1 if check_values else 0):
            list(_members(stream, names, check_values=True))
        plain = [name for name, _ in first_cell] == [names]
        yield names, (first_cell[0][1] if plain else Stored.other("structs")).in_cells(shape)
    elif matlab_class not in _NUMERIC_CLASSES:
        yield names, Stored(shape, holds=_HOLDS.get(matlab_class, "a MATLAB object; convert it with double"))
    elif names[0]:  # the nameless variable is MATLAB's own store of objects
        yield names, Stored(shape)
        parts = 1 + bool(flags & _COMPLEX_FLAG) + 2 * (matlab_class == _SPARSE)
        for _ in range(parts if check_values else 0):
            stream.element(8 * (entries + max(shape) + 1), keep=False)
    if nested:
        stream.skip_to(end)


def _require(sound: bool) -> None:
    if not sound:
        raise InputError("the file is damaged: its headers contradict each other.")
