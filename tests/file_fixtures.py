import shlex
import sys
from typing import NamedTuple

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from ee_gym import Network
from ee_train.cli import main


def _random_network(n_users=3, n_blocks=2, batch=(), seed=0):
    """Every entry differs from every other, so that no mix-up of axes goes unseen."""
    rng = np.random.default_rng(seed)
    links, users = (*batch, n_users, n_blocks), (*batch, n_users)
    return Network(
        alpha=rng.uniform(1, 2, links) * 1e-9,
        phi=rng.uniform(1, 2, links) * 1e-12,
        noise=rng.uniform(1, 2, links) * 1e-13,
        omega=rng.uniform(1, 2, (*users, n_users, n_blocks)) * 1e-11 / n_users * (1 - np.eye(n_users))[..., None],
        max_power=rng.uniform(0.1, 0.2, users),
        circuit_power=rng.uniform(0.01, 0.02, users),
        min_rate=rng.uniform(0.5, 1, users),
        bandwidth=rng.uniform(1e5, 1e6, batch),
        weights=rng.uniform(1, 2, users),
        rate_weights=rng.uniform(1, 2, users),
        amplifier_efficiency=rng.uniform(0.5, 1, users),
    )


def _as_matlab_holds(value):
    """At least two axes, and no trailing axis of length 1 after them."""
    if isinstance(value, dict):
        return {name: _as_matlab_holds(member) for name, member in value.items()}
    if isinstance(value, list):
        cells = np.empty((1, len(value)), dtype=object)
        for place, cell in enumerate(value):
            cells[0, place] = _as_matlab_holds(cell)
        return cells
    if isinstance(value, str) or scipy.sparse.issparse(value):
        return value
    value = np.atleast_2d(value)
    while value.ndim > 2 and value.shape[-1] == 1:
        value = value[..., 0]
    return value


def _fill_hdf5(group, variables):
    for name, value in variables.items():
        matlab_class = "double"
        if isinstance(value, dict):
            _fill_hdf5(group.create_group(name), value)
            matlab_class = "struct"
        elif scipy.sparse.issparse(value):
            columns, node = value.tocsc(), group.create_group(name)
            node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
            node.update(data=columns.data, ir=columns.indices.astype("u8"), jc=columns.indptr.astype("u8"))
        elif isinstance(value, str):
            group[name], matlab_class = np.array([[ord(letter)] for letter in value], dtype="u2"), "char"
        elif value.dtype == object:
            store = group.file.require_group("#refs#")
            cells = {f"{name}{place}": cell for place, cell in enumerate(value.flat)}
            _fill_hdf5(store, cells)
            group[name], matlab_class = np.array([[store[cell].ref] for cell in cells], dtype=h5py.ref_dtype), "cell"
        elif np.iscomplexobj(value):
            group[name] = np.ascontiguousarray(value.T).view([("real", "f8"), ("imag", "f8")])
        else:
            group[name] = value.T
        group[name].attrs["MATLAB_class"] = np.bytes_(matlab_class)


def _save_mat(path, variables, version):
    variables = _as_matlab_holds(variables)
    if version != "7.3":
        scipy.io.savemat(path, variables, format="4" if version == "4" else "5", do_compression=version == "7")
        return path
    with h5py.File(path, "w", userblock_size=512) as file:
        _fill_hdf5(file, variables)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


@pytest.fixture
def random_network():
    return _random_network


@pytest.fixture
def save_mat():
    """Write variables as MATLAB's `save -v4`, `-v6`, `-v7` or `-v7.3` lays them out. A list is a cell array."""
    return _save_mat


class Ran(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run an `ee-gym` line in this process, in an empty folder. A traceback would fail the test."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(line):
        with pytest.raises(SystemExit) as exit_:
            main(shlex.split(line))
        return Ran(exit_.value.code, *capsys.readouterr())

    return run
