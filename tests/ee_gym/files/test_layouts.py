"""Random networks, written in every layout, read back equal; and damaged, give a network or an InputError."""

import itertools
import json
import os
import re
import tracemalloc

import h5py
import numpy as np
import pandas as pd
import pytest

from ee_gym import InputError
from ee_gym.files import read_network
from ee_gym.files.readers.text import read_text

SEEDS = int(os.environ.get("EE_GYM_TEST_SEEDS", "8"))  # raise it for a longer search
LAYOUTS = {}


def layout(axes):
    """Register a writer for gains (T, K, K, N) with these axes besides K. It returns the path and the options."""
    return lambda write: LAYOUTS.setdefault(write.__name__, (axes, write))[1]


class Writer:
    """Saves tables in a random dialect."""

    def __init__(self, folder, rng, save_mat):
        self.folder, self.rng, self.save_mat = folder, rng, save_mat

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def table(self, frame, name="table", **how):
        sep, decimal = self.pick((",", "."), (";", ","), (";", "."), ("\t", "."), ("|", "."), (None, None))
        path = self.folder / f"{name}.{'csv' if sep else 'xlsx'}"
        if sep:
            frame.to_csv(path, sep=sep, decimal=decimal, encoding=self.pick("utf-8", "utf-8-sig", "utf-16"), **how)
        else:
            frame.to_excel(path, merge_cells=False, **how)
        return path

    def users(self, count):
        return self.pick(range(count), range(1, count + 1), [f"link {7 + user}" for user in range(count)])

    def links(self, gains):
        users = np.array(self.users(gains.shape[1]))
        slot, rx, tx, block = np.indices(gains.shape).reshape(4, -1)
        tx_name, rx_name = self.pick(("tx", "rx"), ("Transmitter", "Receiver"), ("SRC_ID", "DST_ID"), ("from", "to"))
        name, values = self.pick(
            ("gain", gains),
            ("Path loss [dB]", -10 * np.log10(gains)),
            ("channelGain_dB", 10 * np.log10(gains)),
            ("amplitude", np.sqrt(gains)),
        )
        columns = {tx_name: users[tx], rx_name: users[rx], name: values.ravel(), "distance_m": 10.5 + tx}
        columns |= {self.pick("time", "Slot", "t_ms"): slot * self.pick(1, 0.5, 10**9)} if gains.shape[0] > 1 else {}
        columns |= {self.pick("block", "RB", "subcarrier"): block} if gains.shape[3] > 1 else {}
        frame = pd.DataFrame(columns)
        return frame.iloc[self.rng.permutation(len(frame)), self.rng.permutation(frame.shape[1])]


def one_axis(gains):
    """The matrices, and whether they are slots or blocks."""
    return (gains[..., 0], "T") if gains.shape[0] > 1 else (np.moveaxis(gains[0], -1, 0), "N")


@layout("TN")
def links(gains, out):
    return out.table(out.links(gains), index=out.pick(False, True)), {}


@layout("T")
def links_without_a_header(gains, out):
    frame = out.links(gains)
    return out.table(frame, index=False, header=False), {"columns": list(frame.columns)}


@layout("TN")
def links_from_savetxt(gains, out):
    rows = np.column_stack([*np.indices(gains.shape).reshape(4, -1), gains.ravel()])
    np.savetxt(path := out.folder / "links.txt", rows, header="slot rx tx block gain")
    return path, {}


@layout("TN")
def links_in_json(gains, out):
    links = [dict(zip(("t", "rx", "tx", "rb", "gain"), (*at, gain), strict=True)) for at, gain in np.ndenumerate(gains)]
    (path := out.folder / "links.json").write_text(json.dumps(links))
    return path, {}


@layout("")
def pivot(gains, out):
    users, corner = out.users(gains.shape[1]), out.pick("tx", "Tx\\Rx", "from/to", "rx", "Receiver \\ Transmitter")
    matrix = gains[0, ..., 0] if corner[0] in "rR" else gains[0, ..., 0].T
    frame = pd.DataFrame(matrix, pd.Index(users, name=corner), users)
    return out.table(frame.iloc[:, out.rng.permutation(len(users))]), {}


@layout("")
def received_powers(gains, out):
    sent_w, users = out.rng.uniform(0.01, 1, gains.shape[1]), out.users(gains.shape[1])
    index = pd.Index(users, name=out.pick("RSRP (dBm)", "rx_power_dbm", "RSSI", "Received power [dBm]"))
    return out.table(pd.DataFrame(10 * np.log10(gains[0, ..., 0] * sent_w) + 30, index, users)), {"tx_power": sent_w}


@layout("T|N")
def a_matrix_a_row(gains, out):
    (matrices, axis), labelled = one_axis(gains), out.pick(False, True)
    frame = pd.DataFrame(matrices.reshape(len(matrices), -1))
    return out.table(frame, index=labelled, header=out.pick(labelled, True)), {"axes": f"{axis},KK"}


@layout("T")
def a_column_a_link(gains, out):
    pairs = list(itertools.product(range(gains.shape[1]), repeat=2))
    name = out.pick("h{rx}{tx}", "gain_{rx}_{tx}", "tx{tx}_rx{rx}", "Rx{rx}<-Tx{tx}")
    frame = pd.DataFrame({name.format(rx=rx, tx=tx): gains[:, rx, tx, 0] for rx, tx in out.rng.permutation(pairs)})
    return out.table(frame.rename_axis(out.pick("time", None)), index=out.pick(False, True)), {}


@layout("T|N")
def stacked_or_side_by_side(gains, out):
    matrices, axis = one_axis(gains)
    join, axes = out.pick((np.vstack, f"{axis}K,K"), (np.hstack, f"K,{axis}K"))
    return out.table(pd.DataFrame(join(matrices)), index=False, header=False), {"axes": axes}


@layout("T|N")
def stacked_with_an_index(gains, out):
    matrices, axis = one_axis(gains)
    frames = [pd.DataFrame(matrix.T).add_prefix("rx") for matrix in matrices]
    return out.table(pd.concat(dict(enumerate(frames)), names=[{"T": "slot", "N": "block"}[axis], "tx"])), {}


@layout("T|N")
def titled_tables(gains, out):
    (matrices, axis), labelled = one_axis(gains), out.pick(False, True)
    title = out.pick("", "# {}\n", "{}\n")
    titles = [title.format(f"{'Slot' if axis == 'T' else 'Block'} {number}") for number in range(len(matrices))]
    tables = [pd.DataFrame(matrix).to_csv(index=labelled, header=labelled) for matrix in matrices]
    (path := out.folder / "tables.csv").write_text("\n".join(map("".join, zip(titles, tables, strict=True))))
    return path, {} if title else {"axes": f"{axis}KK"}


@layout("T|N")
def a_file_each(gains, out):
    matrices, axis = one_axis(gains)
    stem, options = out.pick(({"T": "slot_", "N": "rb"}[axis], {}), ("part", {"axes": f"KK{axis}"}))
    paths = [out.table(pd.DataFrame(matrix), f"{stem}{8 + number}") for number, matrix in enumerate(matrices)]
    return sorted(paths, key=str), options


@layout("TN")
def a_table_of_links_for_each_block(gains, out):
    paths = [
        links_from_savetxt(gains[..., [n]], out)[0].rename(out.folder / f"block{n}.txt") for n in range(gains.shape[3])
    ]
    return paths, {}


@layout("T|N")
def a_sheet_each(gains, out):
    matrices, axis = one_axis(gains)
    with pd.ExcelWriter(path := out.folder / "book.xlsx") as book:
        pd.DataFrame({"About": ["Measured on the roof"]}).to_excel(book, sheet_name="Notes", index=False)
        for number, matrix in enumerate(matrices):
            name = f"{'t' if axis == 'T' else 'Subband '}{number}"
            pd.DataFrame(matrix).to_excel(book, sheet_name=name, startrow=2, startcol=out.pick(0, 1))
    return path, {}


@layout("T|N")
def a_variable_each(gains, out):
    matrices, axis = one_axis(gains)
    np.savez(path := out.folder / "series.npz", **{f"H{9 + number}": matrix for number, matrix in enumerate(matrices)})
    return path, {"axes": f"{axis}KK"}


@layout("TN")
def plain_hdf5(gains, out):
    order, labelled = out.rng.permutation(4), out.pick(False, True)
    with h5py.File(path := out.folder / out.pick("a.h5", "a.hdf5", "a.mat", "a.dat"), "w") as file:
        dataset = file.create_dataset("run/1/H", data=10 * np.log10(gains).transpose(order), compression="gzip")
        dataset.attrs["units"], file["run/seeds"] = "dB", np.arange(5)
        for dimension, axis in zip(dataset.dims if labelled else [], order, strict=False):
            dimension.label = ("time", "receiver", "transmitter", "subcarrier")[axis]
    axes, transposed = "".join("TKKN"[axis] for axis in order), list(order).index(2) < list(order).index(1)
    return path, {} if labelled else {"axes": axes, "transpose": transposed, "variable": out.pick(None, "/run/1/H")}


@layout("T|N")
def cell_array(gains, out):
    matrices, axis = one_axis(gains)
    variables = out.pick({"H": list(matrices)}, {"data": {"H": list(matrices), "name": "roof"}})
    path = out.save_mat(out.folder / "cells.mat", variables, out.pick("6", "7", "7.3"))
    return path, {"axes": out.pick(f"{axis}KK", f"KK{axis}")}


@layout("TN")
def cells_of_blocks(gains, out):
    return out.save_mat(out.folder / "cells.mat", {"H": list(gains)}, out.pick("7", "7.3")), {"axes": "TKKN"}


@layout("T")
def matlab_columns(gains, out):
    columns = np.column_stack([matrix.ravel(order="F") for matrix in gains[..., 0]])
    return out.save_mat(out.folder / "flat.mat", {"X": columns}, out.pick("4", "7", "7.3")), {"axes": "KK,T"}


def written(name, folder, rng, save_mat):
    axes, write = LAYOUTS[name]
    axes = rng.choice(axes.split("|"))
    n_users, n_slots, n_blocks = rng.integers(2, 6), *(rng.integers(2, 5) if axis in axes else 1 for axis in "TN")
    gains = 10 ** rng.uniform(-13, -8, (n_slots, n_users, n_users, n_blocks))
    folder.mkdir()
    return gains, *write(gains, Writer(folder, rng, save_mat))


@pytest.mark.parametrize("name", LAYOUTS)
def test_random_networks_come_back_equal(tmp_path, save_mat, name):
    for seed in range(SEEDS):
        gains, path, options = written(name, tmp_path / str(seed), np.random.default_rng(seed), save_mat)
        net, reading = read_network(path, noise=1e-13, max_power=0.1, **options)
        assert (reading.n_slots, reading.n_users, reading.n_users, reading.n_blocks) == gains.shape
        read = net.omega + net.alpha[..., None, :] * np.eye(net.n_users)[..., None]
        np.testing.assert_allclose(read.reshape(gains.shape), gains, rtol=1e-13, err_msg=f"seed {seed}")


PIECES = [
    *',;\t |"\n\n.-e0#[',
    "",
    "tx",
    "rx",
    "dB",
    "dBm",
    "NaN",
    "1e999",
    "9" * 30,
    "block 1",
    "time",
    "Total",
    "2j",
    "UE",
]
OPTIONS = [
    {"axes": "TKK"},
    {"axes": "K,NK"},
    {"direction": "uplink"},
    {"path_loss": True},
    {"columns": "tx,rx,gain"},
    {},
]


def damaged(text, rng):
    for _ in range(rng.integers(1, 4)):
        lines, start = text.split("\n"), rng.integers(len(text) + 1)
        line, cells = rng.integers(len(lines)), re.split(r"([,;\t|\n])", text)
        cells[2 * rng.integers((len(cells) + 1) // 2)] = rng.choice(PIECES)
        text = [
            text[:start] + rng.choice(PIECES) + text[start + rng.integers(4) :],
            "".join(cells),
            "".join(cells),
            text[:start],
            "\n".join(lines[:line] + lines[line + 1 :]),
            "\n".join([*lines[:line], rng.choice(lines), *lines[line:]]),
        ][rng.integers(6)]
    return text


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [name for name in LAYOUTS if not re.search("each|hdf5|cell|matlab", name)])
def test_damaged_text_gives_a_network_or_a_message_of_our_own(tmp_path, save_mat, name):
    """Text is never called damaged, and an exception that we did not foresee would pass through."""
    messages, most_bytes = [], 0
    for seed in range(SEEDS // 2):
        rng = np.random.default_rng(seed)
        _, path, options = written(name, tmp_path / str(seed), rng, save_mat)
        text = read_text(path) if path.suffix != ".xlsx" else ""
        for _ in range(12 if text else 0):
            path.write_text(damaged(text, rng), encoding="utf-8")
            tracemalloc.start()
            try:
                read_network(
                    path, noise=1e-13, max_power=0.1, **(options if rng.random() < 0.7 else rng.choice(OPTIONS))
                )
            except InputError as error:
                messages.append(str(error))
            finally:
                most_bytes = max(most_bytes, tracemalloc.get_traced_memory()[1])
                tracemalloc.stop()
    assert most_bytes < 2e7
    assert messages
    assert not [message for message in messages if "cut off or damaged (" in message]
