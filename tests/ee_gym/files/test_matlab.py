"""MATLAB's files: dropped axes, vectors, structs, sparse and complex arrays, in each version."""

import h5py
import numpy as np
import pytest
import scipy.sparse

from ee_gym import InputError
from ee_gym.files import load_network

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(params=["6", "7", "7.3"])
def load(request, tmp_path, save_mat):
    return lambda variables, **options: load_network(save_mat(tmp_path / "ws.mat", variables, request.param), **options)


@pytest.mark.parametrize("n_users", [1, 2, 3])
@pytest.mark.parametrize("n_blocks", [1, 2, 3])
@pytest.mark.parametrize("vector_shape", [(1, -1), (-1, 1)], ids=["rows", "columns"])
def test_one_network_with_dropped_axes_and_either_kind_of_vector(load, random_network, n_users, n_blocks, vector_shape):
    net = random_network(n_users, n_blocks)
    vectors = {
        name: values.reshape(vector_shape)
        for name, values in net.fields().items()
        if values.ndim == 1 or values.shape == (n_users, 1)
    }
    assert load(net.fields() | vectors) == net


@pytest.mark.parametrize("n_slots", [3, 4])
def test_a_sequence_on_one_block_is_told_from_one_network_on_many(load, random_network, n_slots):
    net = random_network(3, 1, (n_slots,))
    assert load(net.fields(), axes="TKK") == net
    with pytest.warns(UserWarning, match=f"{n_slots} slots of one block"):
        assert load(net.fields()) == net


@pytest.mark.parametrize(("n_blocks", "axes"), [(1, "KKT"), (2, "KKNT"), (3, "KKNT")])
def test_time_as_the_last_axis(load, random_network, n_blocks, axes):
    net = random_network(3, n_blocks, (4,))
    last = {name: np.moveaxis(values, 0, -1) for name, values in net.fields().items()}
    if n_blocks == 1:
        last = {name: values.squeeze() for name, values in last.items()}
    else:
        with pytest.raises(InputError, match="--axes KKNT"):
            load(last)
    assert load(last, axes=axes) == net


def test_a_vector_that_fits_two_axes_is_ambiguous(load, random_network):
    vector = np.array([[1.0], [2.0], [3.0]])
    with pytest.raises(InputError, match=r"noise.*ambiguous.*per user or per block"):
        load(random_network(3, 3).fields() | {"noise": vector})
    with pytest.raises(InputError, match=r"max_power.*ambiguous.*per slot or per user"):
        load(random_network(3, 2, (3,)).fields() | {"max_power": vector})
    assert load(random_network(3, 2).fields() | {"noise": vector.T}).noise.tolist() == [[1, 1], [2, 2], [3, 3]]
    assert load(random_network(2, 3).fields() | {"noise": vector}).noise.tolist() == [[1, 2, 3], [1, 2, 3]]


def test_structs(load, random_network):
    net, other = random_network(), random_network(seed=1)
    assert load({"site": "Pisa", "net": {"name": "first", "radio": net.fields()}}) == net
    with pytest.raises(InputError, match=r"both 'a\.\w+' and 'b\.\w+'.*--variable b"):
        load({"a": net.fields(), "b": other.fields()})
    assert load({"a": net.fields(), "b": other.fields()}, variable="b") == other


def test_sparse_omega(load, random_network):
    net = random_network(4, 1)
    assert load(net.fields() | {"omega": scipy.sparse.csc_matrix(net.omega[..., 0])}) == net


def test_a_workspace_with_complex_channels(load):
    channels = np.array([[3 + 4j, 1j], [1 + 1j, 2]])
    assert load({"H": channels}, noise=1, max_power=1).omega[..., 0].tolist() == [[0, 1], [pytest.approx(2), 0]]
    with pytest.raises(InputError, match=r"any of G, H.*--variable"):
        load({"G": abs(channels), "H": channels})
    with pytest.warns(UserWarning, match="not used: G, alpha"):
        net = load({"G": abs(channels), "H": channels, "alpha": 3.5, "noise": 2.0}, variable="H", max_power=1)
    assert (net.alpha.tolist(), net.noise.tolist()) == ([[25], [4]], [[2], [2]])


def test_text_in_place_of_a_field(load, random_network):
    with pytest.raises(InputError, match=r"ws\.mat: noise .*holds text"):
        load(random_network().fields() | {"noise": "1e-13"})


def test_version_4(tmp_path, save_mat, random_network):
    net = random_network(3, 1)
    assert load_network(save_mat(tmp_path / "old.mat", net.fields(), "4")) == net


def test_links_to_other_files_are_not_followed(tmp_path, save_mat, random_network):
    fields = random_network().fields()
    other = save_mat(tmp_path / "other.mat", {"noise": fields.pop("noise")}, "7.3")
    path = save_mat(tmp_path / "linked.mat", fields, "7.3")
    with h5py.File(path, "r+") as file:
        file["noise"] = h5py.ExternalLink(str(other), "noise")
    with pytest.raises(InputError, match=r"noise.*a link"):
        load_network(path)


def test_octaves_text_format_says_how_to_save(tmp_path):
    (tmp_path / "octave.mat").write_text("# name: G\n# type: scalar\n1\n")
    with pytest.raises(InputError, match="save -v7"):
        load_network(tmp_path / "octave.mat")
