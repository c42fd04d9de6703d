"""The scenarios' coefficients against simulations of the paper's signals, which never use α, φ or ω."""

import numpy as np
import pytest

from ee_gym import make_simulator
from ee_gym.scenarios import D2D, MassiveMIMO, MultiCell, Relay
from ee_gym.streams import Streams

SLOT = np.zeros(1, np.int64)


def complex_normal(rng, *shape):
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * np.float32(0.5**0.5)


def symbols(rng, *shape):
    return np.exp(2j * np.pi * rng.random(shape))


def power(signal, axis=0):
    return np.mean(np.abs(signal) ** 2, axis=axis, dtype=np.float64)


def noise_w(bandwidth_hz):
    return 10 ** ((-174 + 3 - 30) / 10) * bandwidth_hz


def path_gain(distance_m):
    return 2 * 10**-8.4 / (1 + (distance_m / 35) ** 3.5)


def one_slot(scenario, rng):
    """A layout, its fading, and the network that the scenario makes of them."""
    drop = scenario.drop(Streams(rng.integers(2**63, size=1).astype(np.uint64)))
    fading = complex_normal(rng, 1, *scenario.fading_shape)
    layout = scenario.layout({name: values[0] for name, values in drop.items()}, 0)
    return layout, fading[0].astype(complex), scenario.network(drop, fading, SLOT)[0]


def power_patterns(n_users, weak_w):
    """Noise, then the other users, then the first user's own signal limit the SINR."""
    return np.array([np.full(n_users, weak_w), np.linspace(0.01, 0.1, n_users), [10.0] + [weak_w] * (n_users - 1)])


def test_relay_matches_equations_24_to_27():
    rng, n_samples = np.random.default_rng(0), 400_000
    layout, fading, network = one_slot(Relay(n_users=4, n_blocks=2), rng)
    relay_w, noise_std = 10 ** ((16 - 30) / 10) / 2, noise_w(180e3) ** 0.5
    sent = symbols(rng, n_samples, 4)
    relay_noise = noise_std * complex_normal(rng, n_samples)
    station_noise = noise_std * complex_normal(rng, n_samples, 3)
    for block in range(2):
        first_hop = fading[block, :4] * path_gain(np.linalg.norm(layout.transmitters_m, axis=1)) ** 0.5
        second_hop = fading[block, 4:].reshape(3, 3) * path_gain(500.0) ** 0.5
        for powers in power_patterns(4, 1e-5):
            arriving = sent * (powers**0.5 * first_hop)
            at_relay = arriving.sum(axis=1) + relay_noise
            amplification = (relay_w / power(at_relay)) ** 0.5
            simulated = []
            for k in range(4):
                channel = second_hop[k % 3]
                combined = (amplification * at_relay[:, None] * channel + station_noise) @ channel.conj()
                useful = amplification * arriving[:, k] * np.vdot(channel, channel)
                simulated.append(power(useful) / power(combined - useful))
            assert network.sinr(np.tile(powers[:, None], 2))[:, block] == pytest.approx(simulated, rel=0.01, abs=0)


@pytest.mark.parametrize("impairment", [0.0, 0.1])  # (16) and (23)
def test_multicell_matches_equations_16_and_23(impairment):
    rng, n_draws, n_antennas, n_users, n_cells = np.random.default_rng(1), 300_000, 4, 5, 3
    scenario = MultiCell(
        n_users=n_users,
        n_cells=n_cells,
        n_antennas=n_antennas,
        user_impairment=impairment,
        side_m=120.0,  # small cells, so that pilot contamination matters
        edge_margin_m=0.0,
        pilot_power_dbm=-20.0,
    )
    layout, fading, network = one_slot(scenario, rng)
    distance_m = np.linalg.norm(layout.receivers_m[:n_cells, None] - layout.transmitters_m, axis=-1)
    gains = path_gain(np.maximum(distance_m, 35)) * 10 ** (4 * 2**0.5 * fading.real / 10)
    pilots = np.exp(1j * np.pi * np.outer(np.arange(n_users) // n_cells, range(2)))  # two orthogonal sequences
    unit_channels = complex_normal(rng, n_draws, n_antennas, n_users)
    pilot_noise = noise_w(1e6) ** 0.5 * complex_normal(rng, n_draws, n_antennas, 2)
    for k in range(n_users):
        channels = unit_channels * gains[k % n_cells] ** 0.5
        received = (1e-5**0.5 * channels.reshape(-1, n_users) @ pilots).reshape(pilot_noise.shape) + pilot_noise
        despread = received @ pilots[k].conj()
        estimate = despread * np.vdot(despread, channels[..., k]) / np.vdot(despread, despread)  # least squares
        through = np.einsum("dm,dmj->dj", estimate.conj(), channels)
        mean_gain, variance, mean_power = abs(through[:, k].mean()) ** 2, through[:, k].var(), power(through)

        noise = noise_w(1e6) * power(estimate).sum()
        self_leak = (1 - impairment) * variance + impairment * mean_power[k]
        leaks = np.where(np.arange(n_users) == k, 0.0, mean_power)
        simulated = np.array([self_leak, noise, *leaks]) / ((1 - impairment) * mean_gain)
        ours = np.array([network.phi[k, 0], network.noise[k, 0], *network.omega[k, :, 0]]) / network.alpha[k, 0]
        assert ours == pytest.approx(simulated, rel=0.01, abs=0)


def mimo_channels(receiver, rng, **parameters):
    scenario = MassiveMIMO(receiver=receiver, **parameters)
    layout, fading, network = one_slot(scenario, rng)
    channels = fading * path_gain(np.linalg.norm(layout.transmitters_m, axis=1))[:, None] ** 0.5
    combiners = channels if receiver == "mrc" else np.linalg.pinv(channels).conj().swapaxes(-1, -2)
    return channels, combiners, network


@pytest.mark.parametrize("receiver", ["mrc", "zf"])
def test_mimo_matches_equations_85_to_87(receiver):
    channels, combiners, network = mimo_channels(receiver, np.random.default_rng(2), n_blocks=3, rate_fraction=0.25)
    ceiling = np.zeros(5)
    for n, k in np.ndindex(3, 5):
        c, h = combiners[n, k], channels[n]
        direct = np.abs(h @ c.conj()) ** 2
        distortion = np.array([0.01 * (c.conj() @ np.diag(np.abs(each) ** 2) @ c).real for each in h])
        leaks = np.where(np.arange(5) == k, 0.0, direct + distortion)
        expected = np.array([distortion[k], noise_w(1e6) * np.vdot(c, c).real, *leaks]) / direct[k]
        ours = np.array([network.phi[k, n], network.noise[k, n], *network.omega[k, :, n]]) / network.alpha[k, n]
        assert ours == pytest.approx(expected, rel=1e-9, abs=0)
        ceiling[k] += np.log2(1 + direct[k] / distortion[k])
    assert network.min_rate == pytest.approx(0.25 * ceiling)
    assert network.rates(np.diag([1e9] * 5)[:, :, None].repeat(3, axis=2)).diagonal() == pytest.approx(ceiling)


@pytest.mark.parametrize("receiver", ["mrc", "zf"])
def test_mimo_matches_a_distorting_base_station(receiver):
    rng, n_samples = np.random.default_rng(3), 300_000
    (channels,), (combiners,), network = mimo_channels(receiver, rng, n_users=3, n_antennas=6, bs_impairment=0.05)
    sent, noise, distortion = symbols(rng, n_samples, 3), *complex_normal(rng, 2, n_samples, 6)
    for powers in power_patterns(3, 1e-4):
        clean = sent * powers**0.5 @ channels
        combined = (
            clean + (0.05 * power(clean)) ** 0.5 * distortion + noise_w(1e6) ** 0.5 * noise
        ) @ combiners.conj().T
        useful = sent * powers**0.5 * (channels * combiners.conj()).sum(axis=1)
        simulated = power(useful) / power(combined - useful)
        assert network.sinr(powers[:, None])[:, 0] == pytest.approx(simulated, rel=0.01, abs=0)


def test_d2d_is_the_plain_interference_channel():
    layout, fading, network = one_slot(D2D(n_users=6, n_blocks=2, shadowing_db=0), np.random.default_rng(4))
    distance_km = np.linalg.norm(layout.receivers_m[:, None] - layout.transmitters_m, axis=-1) / 1000
    gains = 10 ** (-(148 + 40 * np.log10(np.maximum(distance_km, 0.005))) / 10)[..., None] * np.abs(fading) ** 2
    assert network.omega + np.eye(6)[..., None] * network.alpha == pytest.approx(gains, rel=1e-9, abs=0)
    assert not network.phi.any()
    assert network.noise == pytest.approx(noise_w(1e6), rel=1e-9, abs=0)
    assert (network.min_rate == 0.5).all()


def test_d2d_shadowing_has_its_standard_deviation():
    shadowed, plain = (make_simulator("ee_gym/D2D-v0", 2000, shadowing_db=std_db) for std_db in (6.0, 0.0))
    for simulator in (shadowed, plain):
        simulator.reset(range(2000))
    shadowing_db = 10 * np.log10(shadowed.network.alpha / plain.network.alpha)
    assert (shadowing_db.mean(), shadowing_db.std()) == pytest.approx((0, 6), abs=0.1)
