"""Cellular against its stated laws, and CellFree against a simulation of its signals."""

import tracemalloc

import numpy as np
import pytest
from cases import CELL_FREE, CELLULAR
from scipy import stats

import ee_gym
from ee_gym import InputError
from ee_gym.scenarios import CellFree, Cellular
from ee_gym.streams import Streams


def streams(count):
    return Streams(np.random.default_rng(0).integers(2**63, size=count).astype(np.uint64))


def test_users_are_uniform_in_the_hexagons_around_their_stations():
    scenario, rng = Cellular(n_users=100, min_distance_m=150), np.random.default_rng(1)
    drop = scenario.drop(streams(100))
    layouts = [scenario.layout({name: values[copy] for name, values in drop.items()}, 0) for copy in range(100)]
    served_by, users = (np.concatenate([layout[end] for layout in layouts]) for end in (0, 1))
    stations, counts = np.unique(served_by, axis=0, return_counts=True)
    rings = np.sort(np.linalg.norm(stations, axis=1)) / (400 * np.sqrt(3))
    assert rings == pytest.approx(np.sqrt([0] + [1] * 6 + [3] * 6 + [4] * 6 + [7]))
    assert stats.chisquare(counts).pvalue > 0.001
    assert (stations[np.linalg.norm(users[:, None] - stations, axis=-1).argmin(axis=1)] == served_by).all()
    points = rng.uniform(-400, 400, (40_000, 2))
    points = points[np.linalg.norm(points[:, None] - stations, axis=-1).min(axis=1) == np.linalg.norm(points, axis=1)]
    points = points[np.linalg.norm(points, axis=1) > 150]
    for measure in (np.hypot, np.arctan2, np.add):
        assert stats.ks_2samp(measure(*points.T), measure(*(users - served_by).T)).pvalue > 0.001


def test_cellular_gains_follow_the_path_loss_and_links_of_a_cell_share_a_channel():
    simulator = ee_gym.make_simulator(CELLULAR, 100, n_blocks=2)
    simulator.reset(range(100))
    net, layouts = simulator.network, [simulator.layout(copy) for copy in range(100)]
    distance_m = np.array([np.linalg.norm(each.receivers_m - each.transmitters_m, axis=1) for each in layouts])
    rest_db = 10 * np.log10(net.alpha[..., 0]) + 128.1 + 37.6 * np.log10(distance_m / 1000)
    assert (rest_db.mean(), rest_db.std()) == pytest.approx((-2.51, np.hypot(10, 5.57)), abs=0.4)  # Rayleigh's, in dB
    assert (net.noise.max(), net.max_power.max()) == pytest.approx((10**-14.4, 10**0.8), rel=1e-9, abs=0)
    assert net.max_sinr == pytest.approx(1000)
    gains = net.omega[0] + np.eye(60)[..., None] * net.alpha[0]
    same_cell = (layouts[0].transmitters_m[:, None] == layouts[0].transmitters_m).all(axis=-1)
    assert ((gains[:, :, None] == gains[:, None]).all(axis=(0, 3)) == same_cell).all()


def test_cell_free_path_loss_has_three_slopes_and_wraps_around():
    drop = CellFree(side_m=300).drop(streams(4))
    shifts = 300 * np.array([(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)])
    apart_m = drop["users_m"][:, :, None, None] - drop["points_m"][:, None, :, None] + shifts
    km = np.linalg.norm(apart_m, axis=-1).min(axis=-1) / 1000
    near_db = 15 * np.log10(0.05) + 20 * np.log10(np.maximum(km, 0.01))
    assert -10 * np.log10(drop["gain"]) == pytest.approx(140.7 + np.where(km > 0.05, 35 * np.log10(km), near_db))
    assert km.min() < 0.01


def test_cell_free_sinr_matches_a_simulation_of_pilots_estimates_and_combining():
    n_users, n_points, n_pilots, trials = 5, 6, 2, 150_000
    scenario = CellFree(n_users=n_users, n_access_points=n_points, n_pilots=n_pilots, side_m=250, shadowing_db=3)
    rng = np.random.default_rng(0)

    def normal(*shape):
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)

    drop, shadowing = scenario.drop(streams(1)), normal(1, n_users, n_points).astype(np.complex64)
    net, beta = scenario.network(drop, shadowing, np.zeros(1, int))[0], scenario.large_scale_gains(drop, shadowing)[0]
    noise_w = 10 ** ((-174 + 9 - 30) / 10) * 20e6
    pilots = np.sqrt(0.1) * np.fft.fft(np.eye(n_pilots))[np.arange(n_users) % n_pilots]
    channels = np.sqrt(beta) * normal(trials, n_users, n_points)
    received = pilots.T @ channels + np.sqrt(noise_w) * normal(trials, n_pilots, n_points)
    despread = pilots.conj() @ received
    estimates = despread * (channels * despread.conj()).mean(axis=0).real / (np.abs(despread) ** 2).mean(axis=0)
    combined = estimates.conj() @ channels.swapaxes(1, 2)  # trial, combiner, user
    own = np.einsum("tkk->tk", combined)
    assert net.alpha[:, 0] == pytest.approx(np.abs(own.mean(axis=0)) ** 2, rel=0.03, abs=0)
    assert net.phi[:, 0] == pytest.approx(own.var(axis=0), rel=0.04, abs=0)
    assert net.omega[..., 0] == pytest.approx(
        (np.abs(combined) ** 2).mean(axis=0) * (1 - np.eye(n_users)), rel=0.04, abs=0
    )
    noise = (estimates.conj() * np.sqrt(noise_w) * normal(trials, 1, n_points)).sum(axis=-1)
    assert net.noise[:, 0] == pytest.approx(noise.var(axis=0), rel=0.03, abs=0)
    assert net.bandwidth == pytest.approx(20e6 * (1 - 2 / 200))


@pytest.mark.parametrize(
    ("env_id", "kwargs", "message"),
    [
        (CELLULAR, {"n_cells": 0}, "n_cells"),
        (CELLULAR, {"min_distance_m": 380}, "within the cell"),
        (CELLULAR, {"n_users": 5000}, "n_users"),
        (CELLULAR, {"n_users": 200, "n_cells": 2000, "n_blocks": 1000}, "The fading"),
        (CELL_FREE, {"n_pilots": 201}, "coherence interval"),
        (CELL_FREE, {"n_access_points": 0}, "n_access_points"),
        (CELL_FREE, {"n_users": 2048, "n_access_points": 65_536}, "limit"),
    ],
)
def test_impossible_settings_and_sizes_are_refused_before_allocation(env_id, kwargs, message):
    tracemalloc.start()
    with pytest.raises(InputError, match=message):
        ee_gym.make_simulator(env_id, 2, **kwargs)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7
