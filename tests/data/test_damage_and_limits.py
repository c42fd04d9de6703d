"""Damaged files give a message, and oversized ones are refused before they are read."""

import io
import struct
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import scipy.sparse

from ee_gym import InputError
from ee_gym.files import load_network, save_network
from ee_gym.files.text import MAX_TEXT_BYTES
from ee_gym.limits import MAX_FILE_BYTES, MAX_USERS


@pytest.fixture(params=["npz", "npy", "json", "mat 6", "mat 7", "mat 7.3"])
def sound_file(request, tmp_path, random_network, save_mat):
    suffix, _, version = request.param.partition(" ")
    path, net = tmp_path / f"net.{suffix}", random_network()
    if suffix == "npy":
        np.save(path, np.eye(3) + 0.1)
    elif version:
        save_mat(path, {"net": net.fields()}, version)
    else:
        save_network(path, net)
    return path


def test_a_file_cut_anywhere_says_so(sound_file):
    whole = sound_file.read_bytes().rstrip(b"\n")
    for length in np.linspace(0, len(whole) - 1, 60).astype(int):
        sound_file.write_bytes(whole[:length])
        with pytest.raises(InputError, match=rf"{sound_file.name}: .*(cut off|empty)"):
            load_network(sound_file, noise=1, max_power=1)


@pytest.mark.filterwarnings("ignore")
def test_a_changed_byte_gives_a_network_or_a_message(sound_file):
    whole, rng, messages = sound_file.read_bytes(), np.random.default_rng(0), []
    for _ in range(100):
        damaged = bytearray(whole)
        damaged[rng.integers(len(whole))] = rng.integers(256)
        sound_file.write_bytes(damaged)
        try:
            load_network(sound_file, noise=1, max_power=1)
        except InputError as error:
            messages.append(str(error))
    assert messages
    assert all(message.startswith(str(sound_file)) for message in messages)


@pytest.mark.parametrize(
    ("name", "cause"), [("absent.npz", "No such file"), ("", "folder"), ("a.pdf", "suffix"), ("a.xlsx", "as CSV")]
)
def test_what_is_no_data_file(tmp_path, name, cause):
    (tmp_path / "a.pdf").write_text("%PDF")
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as workbook:
        workbook.writestr("xl/workbook.xml", "")
    with pytest.raises(InputError, match=cause):
        load_network(tmp_path / name)


def assert_refused_unread(path, cause, **options):
    from ee_gym.files import matlab, matlab_hdf5  # noqa: F401  (importing allocates too)

    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"{path.name}: .*{cause}"):
            load_network(path, noise=1, max_power=1, **options)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < 4e6


def npy_header(shape):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": shape})
    return header.getvalue()


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        ((1, MAX_USERS + 1, MAX_USERS + 1, 1), "n_users"),
        ((1, 10, 10, 9000), "n_blocks"),
        ((2_000_000, 2, 2, 1), "batch size"),
        ((10**6, 100, 100, 100), "limit"),
        ((100, 100, 100, 100), "cut off"),
    ],
)
def test_declared_shapes(tmp_path, save_mat, shape, cause):
    (tmp_path / "big.npy").write_bytes(npy_header(shape))
    with zipfile.ZipFile(tmp_path / "big.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("gains.npy", npy_header(shape))
    with h5py.File(save_mat(tmp_path / "big.mat", {}, "7.3"), "r+") as file:
        file.create_dataset("gains", shape[::-1], "f8", chunks=(1, 1, 1, 1))
    for name in ("big.npy", "big.npz", "big.mat")[: 2 if cause == "cut off" else 3]:
        assert_refused_unread(tmp_path / name, cause, axes="TKKN")


def test_compressed_zeros(tmp_path, save_mat):
    fields = {"alpha": np.ones(MAX_USERS + 1), "omega": np.zeros((MAX_USERS + 1, MAX_USERS + 1))}
    np.savez_compressed(tmp_path / "zeros.npz", **fields)
    assert_refused_unread(tmp_path / "zeros.npz", "n_users")
    assert_refused_unread(save_mat(tmp_path / "zeros.mat", {"net": fields}, "7"), "n_users")


def test_a_small_network_with_one_huge_field(tmp_path):
    np.savez_compressed(tmp_path / "odd.npz", gains=np.eye(2), min_rate=np.zeros(2_000_000))
    assert_refused_unread(tmp_path / "odd.npz", "min_rate has shape")


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_a_sparse_matrix(tmp_path, save_mat, version):
    assert_refused_unread(save_mat(tmp_path / "sparse.mat", {"G": scipy.sparse.eye(10_000)}, version), "n_users")


def test_a_mat_file_that_declares_more_bytes_than_its_shape_holds(tmp_path, save_mat):
    whole = save_mat(tmp_path / "odd.mat", {"G": np.eye(2)}, "6").read_bytes()
    packed = zlib.compress(whole[128:].replace(struct.pack("<II", 9, 32), struct.pack("<II", 9, 2**31)))
    (tmp_path / "odd.mat").write_bytes(whole[:128] + struct.pack("<II", 15, len(packed)) + packed)
    assert_refused_unread(tmp_path / "odd.mat", "damaged")


@pytest.mark.parametrize(("name", "size_bytes"), [("big.npz", MAX_FILE_BYTES + 1), ("big.json", MAX_TEXT_BYTES + 1)])
def test_file_size(tmp_path, name, size_bytes):
    with (tmp_path / name).open("wb") as file:
        file.truncate(size_bytes)
    assert_refused_unread(tmp_path / name, "limit")


def test_a_long_table(tmp_path):
    (tmp_path / "long.csv").write_text("1,2\n" * 200_000)
    assert_refused_unread(tmp_path / "long.csv", "limit is 2,048 users")
