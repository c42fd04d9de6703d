"""From a file to its named arrays or tables. Readers do not guess what those mean."""

import zipfile
from contextlib import ExitStack
from pathlib import Path

from ee_gym.errors import InputError
from ee_gym.files.readers.delimited import read_delimited
from ee_gym.files.readers.json_files import read_json
from ee_gym.files.readers.numpy_files import read_npy, read_npz
from ee_gym.files.stored import Source
from ee_gym.limits import MAX_FILE_BYTES

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_BINARY_SUFFIXES = (".npz", ".npy", ".h5", ".hdf5", ".xlsx", ".xlsm")
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSET = 512  # after MATLAB's header


def read(path: Path, decimal: str, open_files: ExitStack) -> Source:
    """Binary formats are known by their first bytes, and text by its suffix."""
    size_bytes, suffix = path.stat().st_size, path.suffix.lower()
    if not path.is_file():
        raise InputError("this is a folder or a device, not a file.")
    if size_bytes == 0:
        raise InputError("the file is empty.")
    if size_bytes > MAX_FILE_BYTES:
        raise InputError(f"the file has {size_bytes:,} bytes; the limit is {MAX_FILE_BYTES:,}.")
    with path.open("rb") as file:
        head = file.read(_HDF5_OFFSET + len(_HDF5_MAGIC))
    if head.startswith(b"\x93NUMPY"):
        return read_npy(path)
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = open_files.enter_context(zipfile.ZipFile(path))
        if "xl/workbook.xml" not in archive.namelist():
            return read_npz(archive)
        from ee_gym.files.readers.workbook import read_workbook

        return read_workbook(path, archive, decimal, open_files)
    if head.startswith((_HDF5_MAGIC, b"MATLAB 7.3")) or head[_HDF5_OFFSET:] == _HDF5_MAGIC:
        from ee_gym.files.readers.hdf5 import read_hdf5

        return read_hdf5(path, open_files, matlab=head.startswith(b"MATLAB"))
    if suffix == ".json":
        return read_json(path)
    if suffix in _TABLE_SUFFIXES:
        return {"": read_delimited(path)}
    if head.startswith(b"\x80"):
        raise InputError("this is a pickle, which is never loaded because that can run code. Use numpy.savez.")
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls workbook, or one with a password. Save it as .xlsx or as CSV.")
    if suffix == ".mat":
        return _read_matlab(path, head)
    if suffix in _BINARY_SUFFIXES:
        raise InputError(f"the file is cut off, or is no {suffix} file: it lacks that format's header.")
    raise InputError(f"its suffix must be one of {', '.join((*_BINARY_SUFFIXES, '.mat', '.json', *_TABLE_SUFFIXES))}.")


def _read_matlab(path: Path, head: bytes) -> Source:
    from ee_gym.files.readers.matlab import read_mat, read_mat_v4

    if head[126:128] in (b"IM", b"MI") or b"MATLAB".startswith(head[:6]):
        return read_mat(path)
    if 0 in head[:4]:
        return read_mat_v4(path)
    raise InputError("this is no binary MAT file. In Octave or MATLAB, write it with save -v7.")
