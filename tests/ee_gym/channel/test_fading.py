"""The random streams, the fading's law in time, the drops and the delayed view."""

import numpy as np
import pytest
from scipy import special, stats

from ee_gym import Network, Scenario, make_simulator
from ee_gym.streams import Streams, seed_key

RADIO_IDS = [f"ee_gym/{name}-v0" for name in ("MassiveMIMO", "MultiCell", "Relay", "D2D")]


class Probe(Scenario):
    """Shows its fading in the network, offset to be positive."""

    n_blocks: int = 8

    def network(self, drop, fading, slot):
        parts = fading[:, 0].astype(complex) + 10 + 10j
        omega = np.zeros((1, 1, self.n_blocks))
        return Network(alpha=parts.real, phi=parts.imag, noise=1, omega=omega, max_power=1, circuit_power=1)


def networks(env, n_slots, n_copies, **kwargs):
    simulator = make_simulator(env, n_copies, **kwargs)
    simulator.reset(range(n_copies))
    seen, true = [], []
    for _ in range(n_slots):
        seen.append(simulator.observe())
        true.append(simulator.network)
        simulator.step(-np.ones((n_copies, *simulator.interface.action_space.shape)))
    return Network.stack(true), np.array(seen), simulator.interface


def fading_of(network):
    return network.alpha - 10 + 1j * (network.phi - 10)


def streams(count):
    return Streams(np.array([seed_key(seed) for seed in range(count)], np.uint64))


def test_normals_are_normal_into_the_tails():
    values = streams(100).normal(shape=40_000).ravel()
    edges = np.array([-np.inf, *np.linspace(-4.2, 4.2, 169), np.inf])
    expected = np.diff(stats.norm.cdf(edges)) * values.size
    assert stats.chisquare(np.histogram(values, edges)[0], expected).pvalue > 1e-3


def test_uniforms_are_uniform_and_calls_do_not_repeat():
    random = streams(50)
    first, second = random.uniform(2, 5, 1000), random.uniform(2, 5, 1000)
    assert stats.kstest(first.ravel(), stats.uniform(2, 3).cdf).pvalue > 1e-3
    assert not np.isin(first, second).any()


def test_neighbouring_draws_and_seeds_are_uncorrelated():
    values = streams(1000).normal(shape=1000)
    for series in (values, values**2):
        for one, other in ((series[:, 1:], series[:, :-1]), (series[1:], series[:-1])):
            assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < 0.004


@pytest.mark.parametrize(
    ("kwargs", "correlation"),
    [
        ({}, special.j0(2 * np.pi * 20 * 1e-3)),
        ({"doppler_hz": 60, "slot_s": 2e-3}, special.j0(2 * np.pi * 0.12)),
        ({"doppler_hz": 600}, special.j0(2 * np.pi * 0.6)),  # negative
        ({"correlation": 0.0}, 0.0),
    ],
)
def test_fading_is_stationary_gauss_markov(kwargs, correlation):
    fading = fading_of(networks(Probe, 30, 4000, **kwargs)[0])
    for slot in (0, 29):
        assert stats.kstest(np.abs(fading[slot].ravel()) ** 2, "expon").pvalue > 1e-3
        assert abs(np.mean(fading[slot] ** 2)) < 0.03  # circular
    for lag in (1, 5):  # the mean square change is a far sharper estimate than the product where ρ is near 1
        assert np.mean(np.abs(fading[lag:] - fading[:-lag]) ** 2) == pytest.approx(2 - 2 * correlation**lag, rel=0.01)


@pytest.mark.parametrize("kwargs", [{"correlation": 1}, {"doppler_hz": 0}])
def test_frozen_fading_stays(kwargs):
    true = networks("ee_gym/MassiveMIMO-v0", 4, 2, **kwargs)[0]
    assert true[0] == true[3]


@pytest.mark.parametrize("env_id", RADIO_IDS)
def test_delay_shows_the_old_channel_and_leaves_the_true_one(env_id):
    true, fresh, _ = networks(env_id, 12, 3)
    same, stale, _ = networks(env_id, 12, 3, csi_delay=4)
    assert true == same
    np.testing.assert_array_equal(stale[4:], fresh[:-4])
    assert not (stale[:4, None] == fresh).all(axis=(-1, -2)).any()


def test_the_first_stale_observations_are_as_old_as_the_later_ones():
    true, seen, interface = networks(Probe, 6, 4000, correlation=0.9, csi_delay=3)
    stale = fading_of(interface.network_from(seen))
    for slot in range(6):
        assert np.mean(np.abs(stale[slot] - fading_of(true)[slot]) ** 2) == pytest.approx(2 - 2 * 0.9**3, rel=0.03)
    assert np.mean(np.abs(np.diff(stale, axis=0)) ** 2, axis=(1, 2, 3)) == pytest.approx(2 - 2 * 0.9, rel=0.03)


def positions(env_id, n_copies=1000, **kwargs):
    simulator = make_simulator(env_id, n_copies, **kwargs)
    simulator.reset(range(n_copies))
    layouts = [simulator.layout(copy) for copy in range(n_copies)]
    return np.array([each.transmitters_m for each in layouts]), np.array([each.receivers_m for each in layouts])


def test_mimo_users_fill_the_square_but_keep_35_m_away():
    users_m, _ = positions("ee_gym/MassiveMIMO-v0")
    assert np.linalg.norm(users_m, axis=-1).min() == pytest.approx(35)
    assert stats.kstest(users_m.ravel(), stats.uniform(-350, 700).cdf).pvalue > 1e-3


def test_relay_and_d2d_distances_are_uniform():
    users_m, _ = positions("ee_gym/Relay-v0")
    assert stats.kstest(np.linalg.norm(users_m, axis=-1).ravel(), stats.uniform(100, 200).cdf).pvalue > 1e-3
    lengths_m = np.linalg.norm(np.subtract(*positions("ee_gym/D2D-v0")), axis=-1)
    assert stats.kstest(lengths_m.ravel(), stats.uniform(10, 10).cdf).pvalue > 1e-3


def test_multicell_users_walk_at_their_speed_inside_their_cells():
    simulator = make_simulator("ee_gym/MultiCell-v0", speed_m_s=30, slot_s=0.2, shadowing_db=0, n_cells=1, n_users=3)
    simulator.reset([0])
    path_m, gains = [], []
    for _ in range(200):
        path_m.append(simulator.layout().transmitters_m)
        gains.append(simulator.network.phi[0, :, 0] / simulator.network.noise[0, :, 0])
        simulator.step(np.zeros((1, 3)))
    strides_m = np.linalg.norm(np.diff(path_m, axis=0), axis=-1)
    assert (np.median(strides_m), strides_m.max()) == pytest.approx((6, 6))
    assert 194 < np.abs(path_m).max() <= 200
    distance_m = np.maximum(np.linalg.norm(path_m, axis=-1), 35)
    assert stats.spearmanr(distance_m.ravel(), np.ravel(gains)).statistic < -0.999
