"""Noisy estimates, Jakes fading and moving users, against their statistics."""

import copy

import numpy as np
import pytest
from cases import CELL_FREE, CELLULAR, IDS, MIMO, REPLAY, WITH_TRAFFIC, keywords
from numpy.testing import assert_equal
from scipy import special, stats

import ee_gym
from ee_baselines import TASKS, evaluate
from ee_gym import InputError

D2D, MULTICELL, RADIO_MAP = "ee_gym/D2D-v0", "ee_gym/MultiCell-v0", "ee_gym/RadioMap-v0"
COPIES = 20_000
ONE_LINK = {"n_users": 1, "shadowing_db": 0, "min_distance_m": 10, "max_distance_m": 10}
FADING_IDS = [each for each in IDS if each not in (MULTICELL, CELL_FREE, REPLAY)]
ALL_AT_ONCE = {"csi_error": 0.2, "fading_model": "jakes", "speed_m_s": 20, "csi_delay": 2, "neighbours": 2}


def started(env_id, n_copies=2, **settings):
    simulator = ee_gym.make_simulator(env_id, n_copies, **keywords(env_id, **settings))
    simulator.reset(range(n_copies))
    return simulator


def step(simulator, action=0.3):
    return simulator.step(np.full((simulator.n_copies, *simulator.interface.action_space.shape), action))


def snr(network):
    return (network.alpha / network.noise)[:, 0, 0]


def observed(simulator):
    return simulator.interface.network_from(simulator.observe())


@pytest.mark.parametrize("doppler_hz", [50, 100, 900])
def test_under_jakes_fading_gains_correlate_as_j0_squared(doppler_hz):
    simulator = started(D2D, COPIES, fading_model="jakes", doppler_hz=doppler_hz, csi_delay=3, **ONE_LINK)
    gains, past = [], snr(observed(simulator))
    for _ in range(31):
        gains.append(snr(simulator.network))
        step(simulator)
    expected = special.j0(2 * np.pi * doppler_hz * 1e-3 * np.arange(31)) ** 2
    assert np.corrcoef(gains)[0] == pytest.approx(expected, abs=0.05)
    assert np.corrcoef(past, gains[2])[0, 1] == pytest.approx(expected[5], abs=0.05)
    assert stats.kstest(gains[7] / gains[0].mean(), "expon").statistic < 0.015


def test_jakes_fading_is_independent_from_link_to_link():
    simulator = started(D2D, COPIES, fading_model="jakes", n_blocks=2, **ONE_LINK)
    assert abs(np.corrcoef(simulator.network.alpha[:, 0].T)[0, 1]) < 0.03


def test_an_estimate_correlates_with_the_truth_as_one_less_the_error():
    simulator = started(D2D, COPIES, csi_error=0.3, correlation=1, **ONE_LINK)
    first = snr(observed(simulator))
    step(simulator)
    true, second = snr(simulator.network), snr(observed(simulator))
    assert np.corrcoef([true, first, second])[[0, 0, 1], [1, 2, 2]] == pytest.approx([0.7, 0.7, 0.49], abs=0.02)
    assert second.mean() == pytest.approx(true.mean(), rel=0.03)


@pytest.mark.parametrize("env_id", FADING_IDS)
def test_estimates_leave_the_true_channel_and_the_rewards_alone_and_can_be_late(env_id):
    exact, noisy, late = started(env_id), started(env_id, csi_error=0.3), started(env_id, csi_error=0.3, csi_delay=2)
    seen = []
    for slot in range(5):
        seen.append(observed(noisy))
        assert not np.allclose(snr(seen[-1]), snr(exact.network), rtol=1e-3)
        assert slot < 2 or observed(late) == seen[slot - 2]
        assert_equal([step(noisy), step(late)], [step(exact)] * 2)


@pytest.mark.parametrize("env_id", FADING_IDS)
def test_no_observed_entry_reveals_the_true_channel(env_id):
    """With a full error, a change of the true fading alone must leave everything as it is."""
    one = started(env_id, csi_error=1, neighbours=2)
    other = copy.deepcopy(one)
    other.components.channel.state.fading[...] *= 3
    for _ in range(3):
        step(one), step(other)
        assert one.network != other.network
        assert_equal((one.observe(), one.observe_agents()), (other.observe(), other.observe_agents()))


@pytest.mark.parametrize("env_id", [each for each in IDS if each not in (MULTICELL, REPLAY)])
def test_users_start_where_they_would_rest_and_walk_at_their_speed(env_id):
    at_rest, moving = (started(env_id, slot_s=0.1, correlation=1, speed_m_s=speed) for speed in (0, 8))
    assert moving.network == at_rest.network
    places = [np.hstack(moving.layout()[:2])]
    for _ in range(20):
        step(moving)
        places.append(np.hstack(moving.layout()[:2]))
    end = slice(0, 2) if env_id in (MIMO, CELL_FREE, "ee_gym/Relay-v0") else slice(2, 4)
    strides_m = np.linalg.norm(np.diff(places, axis=0)[..., end], axis=-1)
    assert np.isin(strides_m.round(9), [0, 0.8]).all()  # a user that turns back stands for a slot
    assert np.mean(strides_m > 0) > 0.7
    assert not np.allclose(moving.network.alpha, at_rest.network.alpha, rtol=1e-3, atol=0)
    ee_gym.Network(**moving.network.fields())  # which checks every field


def test_the_path_loss_follows_the_distance():
    simulator = started(D2D, 1, n_users=4, shadowing_db=0, correlation=1, slot_s=0.1, speed_m_s=10)
    fading = []
    for _ in range(60):
        transmitters_m, receivers_m, _ = simulator.layout()
        length_m = np.linalg.norm(receivers_m - transmitters_m, axis=-1)
        assert ((length_m >= 10) & (length_m <= 20)).all()
        fading.append(simulator.network.alpha[0, :, 0] * length_m**4)
        step(simulator)
    assert np.array(fading) / fading[0] == pytest.approx(1)


def test_shadowing_decorrelates_over_distance_and_users_stay_uniform_in_their_cells():
    settings = {"n_users": 1, "n_cells": 1, "slot_s": 1, "speed_m_s": 10, "decorrelation_m": 80, "correlation": 1}
    simulator = started(CELLULAR, 5000, **settings)
    before = copy.deepcopy(simulator.components.channel.state.drop)
    for _ in range(8):
        step(simulator)
    after = simulator.components.channel.state.drop
    shadowing_db = [drop["shadowing_db"].ravel() for drop in (before, after)]
    assert (np.corrcoef(shadowing_db)[0, 1], shadowing_db[1].std()) == pytest.approx((np.exp(-1), 10), rel=0.1)
    distances_m = [np.linalg.norm(drop["users_m"][:, 0], axis=-1) for drop in (before, after)]
    assert stats.ks_2samp(*distances_m).statistic < 0.03
    assert 35 <= distances_m[1].min() < distances_m[1].max() <= 400


@pytest.mark.parametrize("env_id", FADING_IDS)
def test_all_combine_with_traffic_and_a_copy_does_not_depend_on_its_batch(env_id):
    batch, alone = started(env_id, 3, **ALL_AT_ONCE, **WITH_TRAFFIC), started(env_id, 1, **ALL_AT_ONCE, **WITH_TRAFFIC)
    step(batch)
    batch.reset([None, 0, None], np.array([False, True, False]))
    for _ in range(5):
        assert_equal(batch.observe_agents()[1], alone.observe_agents()[0])
        assert step(batch).reward[1] == step(alone).reward[0]


@pytest.mark.parametrize("settings", [{}, ALL_AT_ONCE, {"credit": "difference"}])
def test_results_do_not_depend_on_the_number_of_threads(settings, monkeypatch):
    def played(threads):
        monkeypatch.setenv("EE_GYM_THREADS", str(threads))
        simulator = TASKS["cellular-served-team-v0"].simulator(64, **settings)
        simulator.reset(range(64))
        return [(step(simulator, 0.1 * slot), simulator.observe(), simulator.observe_agents()) for slot in range(3)]

    assert_equal(played(1), played(3))


def test_the_reference_knows_the_true_channel():
    task = TASKS["cellular-served-team-v0"].replace("small", n_users=8, n_cells=4, episode_length=20)
    exact, noisy = (evaluate("algorithm1-weighted", task.replace("x", csi_error=error), 2) for error in (0, 0.5))
    assert noisy.reference_reward == exact.reference_reward
    assert noisy.score < 0.97 < exact.score


@pytest.mark.parametrize(
    ("env_id", "settings", "cause"),
    [
        (MULTICELL, {"csi_error": 0.1}, "averaged out"),
        (CELL_FREE, {"fading_model": "jakes"}, "averaged out"),
        (REPLAY, {"csi_error": 0.1}, "a recording holds gains"),
        (REPLAY, {"speed_m_s": 1}, "where its users stand"),
        (RADIO_MAP, {"speed_m_s": 1, "radio_map": 1e-9 * np.random.default_rng(0).random((50, 3))}, "points_m"),
        (MIMO, {"speed_m_s": 1, "decorrelation_m": 5}, "no such shadowing"),
        (D2D, {"decorrelation_m": 5}, "give speed_m_s too"),
        (D2D, {"fading_model": "jakes", "correlation": 0.5}, "give doppler_hz"),
        (D2D, {"fading_model": "Jakes"}, "Did you mean 'jakes'"),
        (D2D, {"csi_error": 1.5}, "at most 1"),
    ],
)
def test_a_setting_without_a_meaning_is_refused_with_the_reason(env_id, settings, cause):
    with pytest.raises(InputError, match=cause):
        started(env_id, **settings)
