import copy
import itertools
import math
import pickle

import draws
import numpy as np
import pytest

from ee_gym import InputError, Network


def fields(**changes):
    rng = np.random.default_rng(0)
    return {
        "alpha": rng.uniform(1, 5, (3, 2)),
        "phi": rng.uniform(0, 0.2, (3, 2)) * [1, 0],
        "noise": rng.uniform(0.1, 1, (3, 2)),
        "omega": rng.uniform(0, 1, (3, 3, 2)) * (1 - np.eye(3))[..., None],
        "max_power": 2.0,
        "circuit_power": [0.1, 0.2, 0.3],
        "bandwidth": 1e3,
        "weights": [1, 2, 3],
        "rate_weights": [3, 1, 2],
        "amplifier_efficiency": 0.5,
    } | changes


POWERS = np.array([[0.5, 0.0], [1.0, 1.0], [0.1, 0.7]])


def test_every_quantity_equals_the_papers_sums_written_out():
    given, net = fields(), Network(**fields())
    sinr, mu = np.zeros((2, 3, 2))
    for k, n in itertools.product(range(3), range(2)):
        others = given["noise"][k, n] + sum(given["omega"][k, j, n] * POWERS[j, n] for j in range(3) if j != k)
        sinr[k, n] = given["alpha"][k, n] * POWERS[k, n] / (others + given["phi"][k, n] * POWERS[k, n])
        mu[k, n] = given["alpha"][k, n] / others
    rates = np.array([sum(math.log2(1 + each) for each in row) for row in sinr])
    consumed = 2 * POWERS.sum(axis=1) + given["circuit_power"]
    np.testing.assert_allclose(net.sinr(POWERS), sinr)
    np.testing.assert_allclose(net.mu(POWERS), mu)
    np.testing.assert_allclose(net.rates(POWERS), rates)
    np.testing.assert_allclose(net.ee(POWERS), 1e3 * rates / consumed)
    assert net.gee(POWERS) == pytest.approx(1e3 * (rates @ [3, 1, 2]) / consumed.sum())
    assert net.min_ee(POWERS) == pytest.approx(min(1e3 * rates / consumed * [1, 2, 3]))
    np.testing.assert_allclose(net.power_for_sinr(sinr, mu), POWERS)
    assert np.isinf(net.power_for_sinr(np.full((3, 2), 1e9), mu)[:, 0]).all()


def test_batches_broadcast_and_index():
    net = Network(**fields(max_power=[[1.0], [2.0]]))
    assert net.batch_shape == (2,)
    assert net[1] == Network(**fields()) != net[0]
    assert net.gee(np.stack([POWERS] * 4)[:, None]).shape == (4, 2)


def test_it_is_immutable_even_after_copying():
    given = fields()
    net = Network(**given)
    given["alpha"][:] = 99
    for each in (net, pickle.loads(pickle.dumps(net)), copy.deepcopy(net)):
        assert each == Network(**fields())
        assert len({each, net}) == 1
        with pytest.raises(ValueError, match="read-only"):
            each.alpha[0, 0] = 1
        with pytest.raises(AttributeError, match="immutable"):
            each.alpha = 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"alpha": np.ones(3)}, r"alpha must have shape \(K, N\)"),
        ({"noise": 0.0}, "noise must be finite and positive"),
        ({"phi": np.full((3, 2), np.nan)}, r"phi\[0, 0\] is NaN"),
        ({"max_power": -1}, "max_power is negative"),
        ({"omega": np.ones((3, 3, 2))}, "zero diagonal"),
        ({"omega": np.zeros((3, 3))}, "omega must have shape"),
        ({"min_rate": [1, 2]}, "min_rate must have shape"),
        ({"alpha": np.ones((3, 2)) * 1j}, "complex"),
        ({"rate_weights": 0}, "rate_weights"),
        ({"amplifier_efficiency": 2}, "at most 1"),
        ({"alpha": np.broadcast_to(1.0, (10**5, 10**5))}, "n_users"),
    ],
)
def test_bad_fields_are_named(change, message):
    with pytest.raises(InputError, match=message):
        Network(**fields(**change))


def test_an_unknown_field_names_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'max_power'"):
        draws.mimo(1).replace(maxpower=1)


@pytest.mark.parametrize(("powers", "message"), [(-POWERS, "negative"), (POWERS * np.nan, "NaN"), (POWERS.T, "shape")])
def test_bad_powers_are_named(powers, message):
    with pytest.raises(InputError, match=message):
        Network(**fields()).rates(powers)
