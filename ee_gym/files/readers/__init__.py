"""From a file to its named arrays or tables. Readers do not guess what those mean."""

import zipfile
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from ee_gym.errors import InputError
from ee_gym.files.readers.delimited import read_delimited
from ee_gym.files.readers.json_files import read_json
from ee_gym.files.readers.numpy_files import read_npy, read_npz
from ee_gym.files.stored import Contents, Table, damage
from ee_gym.limits import MAX_FILE_BYTES

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_BINARY_SUFFIXES = (".npz", ".npy", ".h5", ".hdf5", ".xlsx", ".xlsm")
_NPY_MAGIC, _ZIP_MAGIC = b"\x93NUMPY", (b"PK\x03\x04", b"PK\x05\x06")
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSET = 512  # after MATLAB's header


def read(path: Path, decimal: str, open_files: ExitStack) -> Contents | dict[str, Table]:
    """Binary formats are known by their first bytes, and text by its suffix."""
    head, suffix = _head(path), path.suffix.lower()
    is_hdf5 = head.startswith((_HDF5_MAGIC, b"MATLAB 7.3")) or head[_HDF5_OFFSET:] == _HDF5_MAGIC
    if suffix in (".json", *_TABLE_SUFFIXES) and not (is_hdf5 or head.startswith((_NPY_MAGIC, *_ZIP_MAGIC))):
        return read_json(path) if suffix == ".json" else {"": read_delimited(path)}
    with damage():
        if head.startswith(_NPY_MAGIC):
            contents = read_npy(path)
        elif head.startswith(_ZIP_MAGIC):
            archive = open_files.enter_context(zipfile.ZipFile(path))
            if "xl/workbook.xml" in archive.namelist():
                from ee_gym.files.readers.workbook import read_workbook

                return read_workbook(path, archive, decimal, open_files)
            contents = read_npz(archive)
        elif is_hdf5:
            from ee_gym.files.readers.hdf5 import read_hdf5

            contents = read_hdf5(path, open_files, matlab=head.startswith(b"MATLAB"))
        else:
            contents = _read_matlab(path, head, suffix)
    return {name: replace(stored, load=damage()(stored.load)) for name, stored in contents.items()}


def _head(path: Path) -> bytes:
    try:
        if not 0 < (size_bytes := path.stat().st_size) <= MAX_FILE_BYTES or not path.is_file():
            size = f"has {size_bytes:,} bytes; the limit is {MAX_FILE_BYTES:,}" if size_bytes else "is empty"
            raise InputError(f"the file {size}." if path.is_file() else "this is a folder or a device, not a file.")
        with path.open("rb") as file:
            return file.read(_HDF5_OFFSET + len(_HDF5_MAGIC))
    except OSError as error:
        raise InputError(f"{error.strerror}.") from error


def _read_matlab(path: Path, head: bytes, suffix: str) -> Contents:
    """MATLAB's older formats are the last that a file can have."""
    if head.startswith(b"\x80"):
        raise InputError("this is a pickle, which is never loaded because that can run code. Use numpy.savez.")
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls workbook, or one with a password. Save it as .xlsx or as CSV.")
    if suffix in _BINARY_SUFFIXES:
        raise InputError(f"the file is cut off, or is no {suffix} file: it lacks that format's header.")
    if suffix != ".mat":
        raise InputError(f"its suffix must be one of {', '.join((*_BINARY_SUFFIXES, *_TABLE_SUFFIXES))}, .mat, .json.")
    from ee_gym.files.readers.matlab import read_mat, read_mat_v4

    if head[126:128] in (b"IM", b"MI") or b"MATLAB".startswith(head[:6]):
        return read_mat(path)
    if 0 in head[:4]:
        return read_mat_v4(path)
    raise InputError("this is no binary MAT file. In Octave or MATLAB, write it with save -v7.")
