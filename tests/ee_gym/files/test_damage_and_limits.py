"""Damaged files give a message, and oversized ones are refused before they are read."""

import io
import struct
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from ee_gym import InputError
from ee_gym.files import load_network, save_network
from ee_gym.files.readers.text import MAX_TEXT_BYTES
from ee_gym.files.readers.workbook import MAX_INFLATED_BYTES
from ee_gym.limits import MAX_FILE_BYTES, MAX_USERS


@pytest.fixture(params=["npz", "npy", "json", "mat 6", "mat 7", "mat 7.3", "h5", "xlsx", "mat 7 cells"])
def sound_file(request, tmp_path, random_network, save_mat):
    suffix, _, version = request.param.partition(" ")
    path, net = tmp_path / f"net.{suffix}", random_network()
    if suffix == "npy":
        np.save(path, np.eye(3) + 0.1)
    elif suffix == "h5":
        with h5py.File(path, "w") as file:
            file.create_group("net").update(net.fields())
    elif suffix == "xlsx":
        pd.DataFrame(np.eye(3) + 0.1).to_excel(path)
    elif version.endswith("cells"):
        save_mat(path, {"H": [np.eye(3) + 0.1]}, "7")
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
    ("name", "cause"), [("absent.npz", "No such file"), ("", "folder"), ("a.pdf", "suffix"), ("a.ods", "as CSV")]
)
def test_what_is_no_data_file(tmp_path, name, cause):
    (tmp_path / "a.pdf").write_text("%PDF")
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as workbook:
        workbook.writestr("content.xml", "")
    with pytest.raises(InputError, match=cause):
        load_network(tmp_path / name)


def assert_refused_unread(path, cause, **options):
    from ee_gym.files.readers import hdf5, matlab, workbook  # noqa: F401  (importing allocates too)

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
    with h5py.File(tmp_path / "big.h5", "w") as file:
        file.create_dataset("run/channels", shape, "f8", chunks=(1, 1, 1, 1), compression="gzip")
    for name in ("big.npy", "big.npz", "big.mat", "big.h5")[: 2 if cause == "cut off" else 4]:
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


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_a_cell_array_of_large_matrices(tmp_path, save_mat, version):
    cells = [np.zeros((MAX_USERS + 1, MAX_USERS + 1), dtype="u1")] * 2
    assert_refused_unread(save_mat(tmp_path / "cells.mat", {"H": cells}, version), "n_users", axes="TKK")


def test_a_table_of_links_that_names_too_many_users(tmp_path):
    (tmp_path / "links.csv").write_text("tx,rx,gain\n" + "".join(f"{k},{k},1\n" for k in range(MAX_USERS + 1)))
    assert_refused_unread(tmp_path / "links.csv", "n_users")
    (tmp_path / "links.csv").write_text("t,tx,rx,gain\n" + "".join(f"{k},{k},{k},1\n" for k in range(1000)))
    assert_refused_unread(tmp_path / "links.csv", "1000 × 1000².*limit")


def test_a_workbook_that_would_inflate_past_the_limit(tmp_path):
    pd.DataFrame(np.eye(2)).to_excel(tmp_path / "big.xlsx")
    with zipfile.ZipFile(tmp_path / "big.xlsx", "a") as archive:
        archive.writestr("xl/worksheets/sheet2.xml", "")
        archive.getinfo("xl/worksheets/sheet2.xml").file_size = MAX_INFLATED_BYTES
    assert_refused_unread(tmp_path / "big.xlsx", "inflates to .* limit")


def test_a_sheet_with_too_many_users(tmp_path):
    pd.DataFrame(np.ones((1, 3000))).to_excel(tmp_path / "wide.xlsx", header=False)
    with pytest.raises(InputError, match="limit is 2,048 users"):
        load_network(tmp_path / "wide.xlsx")


@pytest.mark.parametrize("kind", ["external link", "soft link", "external storage", "virtual"])
def test_plain_hdf5_reads_no_other_file(tmp_path, kind):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["G"] = np.eye(2)
    np.eye(2).tofile(tmp_path / "raw.bin")
    with h5py.File(tmp_path / "linked.h5", "w") as file:
        if kind == "external storage":
            file.create_dataset("gains", (2, 2), "f8", external=[(str(tmp_path / "raw.bin"), 0, 32)])
        elif kind == "virtual":
            layout = h5py.VirtualLayout((2, 2), "f8")
            layout[:] = h5py.VirtualSource(str(tmp_path / "other.h5"), "G", (2, 2))
            file.create_virtual_dataset("gains", layout)
        else:
            file["gains" if kind == "external link" else "far"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "G")
            file.update({"gains": h5py.SoftLink("/far")} if kind == "soft link" else {})
        file["loop"] = file
    with pytest.raises(InputError, match=r"gains .*a link"):
        load_network(tmp_path / "linked.h5", noise=1, max_power=1)
