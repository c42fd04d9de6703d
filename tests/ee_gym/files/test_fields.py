"""Files with Network's field names, gain arrays, and the writer."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from ee_gym import InputError, Network
from ee_gym.files import load_network, save_network

pytestmark = pytest.mark.filterwarnings("error")

SUFFIXES = [".npz", ".mat", ".json"]
PLAIN = {"alpha": [4, 5], "omega": [[0, 0.1], [0.2, 0]], "noise": 0.01, "max_power": [1, 2], "circuit_power": 0.1}
NET = Network(**PLAIN | {"alpha": [[4], [5]], "omega": [[[0], [0.1]], [[0.2], [0]]]})


@pytest.fixture
def load_json(tmp_path):
    def load(document, encoding="utf-8", **options):
        path = tmp_path / "mine.json"
        path.write_text(document if isinstance(document, str) else json.dumps(document), encoding=encoding)
        return load_network(path, **options)

    return load


@pytest.fixture
def load_npz(tmp_path):
    def load(arrays, **options):
        np.savez_compressed(tmp_path / "mine.npz", **arrays)
        return load_network(tmp_path / "mine.npz", **options)

    return load


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("batch", [(), (1,), (2,), (3,), (2, 3)])
def test_what_is_saved_comes_back_exactly(tmp_path, random_network, suffix, batch):
    for n_users, n_blocks in [(1, 1), (1, 3), (3, 1), (2, 2), (3, 3), (3, 2)]:
        net = random_network(n_users, n_blocks, batch)
        for saved in (net, net.replace(noise=1e-26, min_rate=0.0, bandwidth=1.0)):
            save_network(tmp_path / f"net{suffix}", saved)
            assert load_network(tmp_path / f"net{suffix}") == saved


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_files_of_format_1_still_open(suffix):
    assert load_network(Path(__file__).parent / "samples" / f"format1{suffix}") == NET


@pytest.mark.parametrize(("n_users", "n_blocks"), [(200, 1), (4, 273)])
def test_large_real_networks(tmp_path, random_network, n_users, n_blocks):
    net = random_network(n_users, n_blocks)
    for suffix in SUFFIXES:
        save_network(tmp_path / f"net{suffix}", net)
        assert load_network(tmp_path / f"net{suffix}") == net


def test_the_writer_refuses_what_it_cannot_write_and_leaves_no_trace(tmp_path):
    (tmp_path / "folder.npz").mkdir()
    for path, net, cause in [
        ("a.csv", NET, "suffix"),
        ("a.npz", PLAIN, "Network"),
        ("folder.npz", NET, "cannot write"),
    ]:
        with pytest.raises(InputError, match=cause):
            save_network(tmp_path / path, net)
    assert [path.name for path in tmp_path.iterdir()] == ["folder.npz"]


@pytest.mark.parametrize(
    "document",
    [
        PLAIN,
        PLAIN | {"alpha": [[4, 5]], "max_power": [[1], [2]], "noise": [[0.01]]},
        PLAIN | {"noise": "1e-2", "comment": "measured on the roof", "format_version": 1},
        {"network": PLAIN},
        {name.replace("_", " ").title(): value for name, value in PLAIN.items()},
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_as_people_write_it(load_json, document, encoding):
    assert load_json(document, encoding) == NET


def test_a_list_of_objects_is_a_sequence(load_json):
    sequence = load_json([PLAIN, PLAIN | {"noise": 0.03}])  # as many slots as users
    assert sequence == Network.stack([NET, NET.replace(noise=0.03)])


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        (json.dumps(PLAIN)[:-9], "cut off"),
        (json.dumps(PLAIN)[:-1] + ",\n}", "line . ?, column.*trailing commas"),
        (json.dumps(PLAIN)[:-1] + ', "noise": 1}', "'noise' is given twice"),
        ({}, "empty"),
        ({name: PLAIN[name] for name in PLAIN if name != "omega"}, "omega is missing"),
        ({name: PLAIN[name] for name in PLAIN if name != "circuit_power"}, "circuit_power is missing"),
        (PLAIN | {"alpha": [4, float("nan")]}, r"alpha\[1, 0\] is NaN"),
        (PLAIN | {"noise": float("nan")}, "noise is NaN"),
        (PLAIN | {"alpha": [4, None]}, "alpha.*null"),
        (PLAIN | {"max_power": [1, True]}, "max_power.*true/false"),
        (PLAIN | {"omega": [[0, 0.1], [0.2]]}, "omega.*rows of different lengths"),
        (PLAIN | {"omega": [[0, 1, 1], [1, 0, 1]]}, "omega must be square"),
        (PLAIN | {"omega": [[4, 0.1], [0.2, 5]]}, "zero diagonal"),
        (PLAIN | {"alpha": [4, 5, 6]}, r"alpha, of shape \(3,\), does not fit"),
        (PLAIN | {"min_rate": [1, 2, 3]}, r"min_rate has shape \(3,\).*\(2,\)"),
        (PLAIN | {"min_rate": []}, "min_rate is empty"),
        (PLAIN | {"min_rates": 1}, "'min_rates' but no min_rate"),
        (PLAIN | {"bandwidth_rb": 1}, "'bandwidth_rb' but no bandwidth"),
        (PLAIN | {"alpha": [-80, -90]}, "--db"),
        (PLAIN | {"noise": -110}, "in W, not in dBm"),
        (PLAIN | {"gains": [[1, 0], [0, 1]]}, "both gains and alpha"),
        ({"format_version": 2, "anything": "else"}, "format version 2.*Upgrade"),
        ([PLAIN, PLAIN | {"min_rate": 1}], "entries 0 and 1.*min_rate"),
    ],
)
def test_bad_fields_name_the_file_and_the_cause(load_json, document, cause):
    with pytest.raises(InputError, match=rf"mine\.json: .*{cause}"):
        load_json(document)


def test_unused_numbers_are_reported(load_json):
    with pytest.warns(UserWarning, match=r"mine\.json: not used: Rmin"):
        assert load_json(PLAIN | {"Rmin": 2}) == NET


def test_keywords_replace_the_files_values(load_json):
    assert load_json(PLAIN | {"noise": "n/a"}, noise=[1, 2], min_rate=0.5) == NET.replace(
        noise=[[1], [2]], min_rate=0.5
    )
    with pytest.raises(InputError, match="Did you mean 'max_power'"):
        load_json(PLAIN, max_pwer=1)


def test_fields_in_db_and_transposed(load_json):
    in_db = PLAIN | {"alpha": [-10, -20], "omega": [[0, -30], [-40, 0]]}
    net = load_json(in_db, db=True, transpose=True)
    np.testing.assert_allclose(net.alpha[:, 0], [0.1, 0.01])
    np.testing.assert_allclose(net.omega[..., 0], [[0, 1e-4], [1e-3, 0]])
    with pytest.raises(InputError, match="phi is 0, which is ambiguous"):
        load_json(in_db | {"phi": 0}, db=True)


def test_complex_fields(load_npz):
    channels = {"alpha": np.sqrt(NET.alpha) * 1j, "omega": np.sqrt(NET.omega) * np.exp(1j), "phi": 0.25}
    net = load_npz(PLAIN | channels)
    np.testing.assert_allclose(net.sinr([[1], [2]]), NET.replace(phi=0.25).sinr([[1], [2]]))
    with pytest.raises(InputError, match=r"alpha is complex but omega is real.*--amplitude"):
        load_npz(PLAIN | {"alpha": channels["alpha"]})
    with pytest.raises(InputError, match="no imaginary part"):
        load_npz(PLAIN | {"alpha": NET.alpha + 1e-17j, "omega": NET.omega + 0j})


@pytest.mark.parametrize("axes", ["TKKN", "KKNT", "TNKK", "NKKT"])
def test_gain_arrays_in_any_order(tmp_path, random_network, axes):
    net = random_network(3, 2, (4,))
    gains = net.omega + np.einsum("tkn,kj->tkjn", net.alpha, np.eye(3))
    np.save(tmp_path / "gains.npy", np.einsum(f"TKJN->{axes.replace('KK', 'KJ')}", gains))
    with pytest.raises(InputError, match=r"ambiguous.*--axes"):
        load_network(tmp_path / "gains.npy", noise=1, max_power=1)
    loaded = load_network(tmp_path / "gains.npy", axes=axes, noise=1, max_power=1)
    assert loaded == Network(alpha=net.alpha, omega=net.omega, noise=1, max_power=1, circuit_power=0.01)


@pytest.mark.parametrize("dtype", ["<f4", ">f8", "i2", "u1"])
def test_a_gain_matrix_of_any_number_type(tmp_path, dtype):
    np.save(tmp_path / "gains.npy", np.asfortranarray([[200, 1], [2, 100]], dtype=dtype))
    net = load_network(tmp_path / "gains.npy", amplitude=True, noise=1, max_power=1)
    assert net.sinr([[1], [1]]).tolist() == [[40_000 / 2], [10_000 / 5]]


class LeavesAMark:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    payload = np.array([LeavesAMark(tmp_path / "mark")])
    np.save(tmp_path / "a.npy", payload)
    np.savez(tmp_path / "b.npz", **PLAIN | {"alpha": payload})
    (tmp_path / "c.npz").write_bytes(pickle.dumps(payload))
    for name in ("a.npy", "b.npz", "c.npz"):
        with pytest.raises(InputError, match=f"{name}.*never loaded"):
            load_network(tmp_path / name)
    assert not (tmp_path / "mark").exists()
    np.load(tmp_path / "a.npy", allow_pickle=True)
    assert (tmp_path / "mark").exists()
