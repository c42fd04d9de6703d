"""Queues, sleep and cost, against a replay packet by packet that shares nothing with the kernel."""

import copy
import pickle
import tracemalloc

import gymnasium
import numpy as np
import pytest
from cases import FORMS, IDS, MIMO, WITH_TRAFFIC, Pairs, keywords, make, play, started
from numpy.testing import assert_equal
from scipy import stats

import ee_gym
from ee_gym import InputError, Traffic
from ee_gym.scenarios import D2D

D2D_ID = "ee_gym/D2D-v0"


def bursty_actions(rng, n_slots, n_users, n_blocks):
    """Random powers, with silent gaps of every length."""
    awake = rng.random((n_slots, n_users)) < rng.choice([0.03, 0.2, 0.7], n_users)
    return np.where(awake[..., None], rng.uniform(-0.7, 1.1, (n_slots, n_users, n_blocks)), -0.6).reshape(n_slots, -1)


def replay(networks, powers, arrived_bits, packet_bits, deadline_slots, slot_s):
    """Delivered bits, lost bits, energy and Σ bits × delay, each (T, K)."""
    out = np.zeros((4, *arrived_bits.shape))
    for user in range(arrived_bits.shape[1]):
        packets, gap_ms = [], None
        for slot, (net, power) in enumerate(zip(networks, powers, strict=True)):
            packets += [[slot, packet_bits] for _ in range(round(arrived_bits[slot, user] / packet_bits))]
            heard = net.noise[user] + net.phi[user] * power[user] + (net.omega[user] * power).sum(axis=0)
            room = np.log2(1 + net.alpha[user] * power[user] / heard).sum() * net.bandwidth * slot_s
            for packet in packets:
                sent = min(room, packet[1])
                room, packet[1] = room - sent, packet[1] - sent
                out[0, slot, user] += sent
                out[3, slot, user] += sent * (slot + 1 - packet[0]) * slot_s
            out[1, slot, user] = sum(bits for born, bits in packets if slot == born + deadline_slots - 1)
            packets = [packet for packet in packets if slot < packet[0] + deadline_slots - 1]
            if power[user].any():
                watts, gap_ms = net.circuit_power[user] + power[user].sum() / net.amplifier_efficiency[user], 0.0
                out[2, slot, user] = watts * slot_s
            elif gap_ms is None:
                out[2, slot, user] = net.circuit_power[user] * slot_s / 250
            else:
                before, after = (min(45 * n, 100 + 20 * n, 450 + n) / 250 for n in (gap_ms, gap_ms + slot_s * 1e3))
                out[2, slot, user], gap_ms = net.circuit_power[user] * (after - before) / 1e3, gap_ms + slot_s * 1e3
    return out


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize(("slot_s", "csi_delay", "blocks"), [(1e-3, 0, {}), (2.5e-3, 2, {"n_blocks": 3})])
def test_a_replay_packet_by_packet_gives_the_same_bits_and_energy(env_id, slot_s, csi_delay, blocks):
    traffic = Traffic(packet_bits=2500, packets_per_s=300, deadline_s=5 * slot_s, loss_price_j_per_bit=3e-8)
    settings = keywords(env_id, traffic=traffic, slot_s=slot_s, csi_delay=csi_delay, episode_length=70)
    simulator = ee_gym.make_simulator(env_id, **settings, **({} if "Replay" in env_id else blocks))
    simulator.reset([3])
    networks, outcomes = [], []
    for action in bursty_actions(np.random.default_rng(1), 70, *simulator.network.alpha.shape[1:]):
        networks.append(simulator.network[0])
        outcomes.append(simulator.step(action[None]))
    arrived, delivered, lost, energy_j, cost_j, delay = np.array([each.traffic for each in outcomes])[:, :, 0].swapaxes(
        0, 1
    )
    expected = replay(networks, [each.powers[0] for each in outcomes], arrived, 2500, 5, slot_s)
    assert np.array([delivered, lost]) == pytest.approx(expected[:2], abs=1e-6)
    assert energy_j == pytest.approx(expected[2], rel=1e-9)
    assert delay == pytest.approx(expected[3], abs=1e-8)
    assert min(delivered.sum(), lost.sum()) > 0
    assert cost_j == pytest.approx(energy_j + 3e-8 * lost, rel=1e-12)
    assert [each.reward[0] * simulator.reward_scale for each in outcomes] == pytest.approx(-cost_j.sum(axis=1))
    assert not any(net.min_rate.any() for net in networks)


@pytest.mark.parametrize("seed", range(12))
def test_every_bit_is_delivered_or_lost_by_the_end(seed):
    rng = np.random.default_rng(seed)
    length, rate = int(rng.integers(1, 30)), 10 ** rng.uniform(2, 7)
    traffic = Traffic(10 ** rng.uniform(1, 5), rate, int(rng.integers(1, length + 1)) * 1e-3)
    simulator = ee_gym.make_simulator(Pairs, 20, traffic=traffic, episode_length=length, n_blocks=1 + seed % 3)
    for seeds in (range(20), None):
        simulator.reset(seeds)
        totals = 0
        for _ in range(length):
            assert all(row in simulator.interface.observation_space for row in simulator.observe())
            outcome = simulator.step(rng.uniform(-1, 1, (20, simulator.interface.action_space.shape[0])))
            totals += np.array(outcome.traffic[:3])
        assert outcome.truncated.all()
        assert totals[0] == pytest.approx(totals[1] + totals[2], rel=1e-9)
        assert totals[0].any()


@pytest.mark.parametrize("mean", [0.06, 3.0, 2e4])
def test_arrivals_are_poisson_and_independent(mean):
    simulator = ee_gym.make_simulator(D2D_ID, 500, traffic=Traffic(1, mean * 1000, 0.001))
    simulator.reset(range(500))
    counts = np.array([simulator.step(np.zeros((500, 10))).traffic.arrived_bits for _ in range(4)])
    values = np.unique(counts)
    seen = np.searchsorted(np.sort(counts, axis=None), values, side="right") / counts.size
    assert np.abs(seen - stats.poisson.cdf(values, mean)).max() < 1.7 / np.sqrt(counts.size)
    for axis in range(3):
        assert abs(np.corrcoef(counts.ravel(), np.roll(counts, 1, axis).ravel())[0, 1]) < 0.03


def test_actions_move_neither_arrivals_nor_channels_and_traffic_moves_no_channel():
    silent, loud, plain = (started("single", MIMO, **kwargs) for kwargs in (WITH_TRAFFIC, WITH_TRAFFIC, {}))
    for slot in range(10):
        assert silent.unwrapped.network == loud.unwrapped.network == plain.unwrapped.network.replace(min_rate=0)
        assert_equal(silent.step(-np.ones(5))[4]["arrived_bits"], loud.step(np.ones(5))[4]["arrived_bits"])
        play(plain, slot)


def test_the_observation_shows_the_queue_before_the_action_and_the_silent_gap():
    env = ee_gym.parallel_env(MIMO, **WITH_TRAFFIC)
    observations, _ = env.reset(seed=2)
    interface, arrivals = env.interface, []
    for slot, gap in enumerate([np.inf, np.inf, 0, 1, 2, 3]):
        view = interface.queue_view(np.array(list(observations.values())))
        assert_equal(tuple(view), tuple(interface.queue_view(env.state())))
        assert interface.agents_from(env.state()) == pytest.approx(np.array(list(observations.values())), abs=1e-4)
        assert view.silent_slots[0] == gap
        actions = dict.fromkeys(env.agents, np.array([-0.5])) | {"user_0": np.array([-0.499 if slot == 1 else -0.5])}
        observations, *_, infos = env.step(actions)
        arrivals.append([info["arrived_bits"] for info in infos.values()])
        assert view.queued_bits[1:] == pytest.approx(np.array([[0] * 5] * 3 + arrivals)[-4:].T[1:])


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_form_equals_single_environments_under_their_seeds(mode):
    kwargs = WITH_TRAFFIC | {"episode_length": 6, "csi_delay": 1, "neighbours": 2, "n_blocks": 2, "n_users": 4}
    native = gymnasium.make_vec(D2D_ID, 3, autoreset_mode=mode, **kwargs)
    singles = gymnasium.make_vec(D2D_ID, 3, "sync", {"autoreset_mode": mode}, **kwargs)
    assert_equal(native.reset(seed=5), singles.reset(seed=5))
    for slot in range(16):
        ours, theirs = play(native, slot), play(singles, slot)
        assert_equal(*(list(step[4].pop("final_obs", [])) for step in (ours, theirs)))
        assert_equal(ours, theirs)


@pytest.mark.parametrize("objective", ["gee", "own_ee"])
def test_agents_get_the_teams_cost_or_their_own(objective):
    single, parallel = (started(form, MIMO, objective=objective, **WITH_TRAFFIC) for form in ("single", "parallel"))
    scale_j, losses = single.unwrapped.simulator.reward_scale, 0
    for slot in range(12):
        (_, reward, _, _, info), (_, rewards, _, _, infos) = play(single, slot), play(parallel, slot)
        cost_j, packets = info["energy_j"] + 2e-8 * info["lost_bits"], info["lost_bits"] / 3000
        own = objective == "own_ee"
        assert list(rewards.values()) == pytest.approx(-(cost_j if own else np.full(5, cost_j.sum())) / scale_j)
        assert [each["cost"] for each in infos.values()] == pytest.approx(packets if own else [packets.mean()] * 5)
        assert reward == pytest.approx(np.mean(list(rewards.values())))
        assert info["gee"] == pytest.approx(info["delivered_bits"].sum() / info["energy_j"].sum())
        for key in ("arrived_bits", "delivered_bits", "lost_bits", "energy_j"):
            assert [each[key] for each in infos.values()] == info[key].tolist()
        losses += info["cost"]
    assert losses > 0


def test_a_preview_a_bad_action_and_a_copy_leave_the_queues_alone():
    simulator = ee_gym.make_simulator(MIMO, 3, **WITH_TRAFFIC)
    simulator.reset(range(3))
    for tries in np.random.default_rng(0).uniform(-1, 1, (8, 2, 3, 5)):
        twin, previewed = pickle.loads(pickle.dumps(simulator)), simulator.preview(tries)
        with pytest.raises(InputError, match="NaN"):
            simulator.step(np.full((3, 5), np.nan))
        for place, played in enumerate([simulator.step(tries[0]), copy.deepcopy(twin).step(tries[1])]):
            assert_equal([field[place] for field in (*previewed, *previewed.traffic)], [*played, *played.traffic])


@pytest.mark.parametrize(
    ("traffic", "others", "message"),
    [
        ({"deadline_s": 0.0005}, {}, "at least one slot"),
        ({"deadline_s": 0.2}, {}, "past the end of an episode of 100"),
        ({"deadline_s": 0.0025}, {}, "whole number of slots"),
        ({"deadline_s": 1e300}, {}, "past the end"),
        ({"deadline_s": 5.0}, {"episode_length": 10**6}, "limit is 4,096"),
        ({"packets_per_s": -1}, {}, "packets_per_s"),
        ({"packets_per_s": 1e13}, {}, "packets a slot"),
        ({"packet_bits": float("nan")}, {}, "packet_bits"),
        ({"loss_price_j_per_bit": -1e-9}, {}, "loss_price"),
        ({"deep_sleep_share": 0.5}, {}, "no more than light"),
        ({"deadline": 0.016}, {}, "mean 'deadline_s'"),
        ("heavy", {}, "a dict of its settings"),
        ({}, {"min_rate": 1.0}, "min_rate=1.0 contradicts"),
        ({}, {"rate_fraction": 0.2}, "rate_fraction=0.2 contradicts"),
        ({}, {"objective": "sum_rate"}, "'sum_rate' contradicts"),
        ({}, {"penalty": 1.0}, "loss_price_j_per_bit"),
    ],
)
@pytest.mark.parametrize("form", FORMS)
def test_bad_traffic_names_its_cause(form, traffic, others, message):
    with pytest.raises(InputError, match=message):
        make(form, MIMO, traffic=traffic, **others)


def test_a_scenario_object_with_targets_contradicts_traffic_too():
    with pytest.raises(InputError, match="contradicts"):
        ee_gym.make_simulator(D2D(min_rate=2), traffic={})


def test_queues_past_the_limit_are_refused_before_they_are_allocated():
    ee_gym.make_simulator(D2D_ID)
    tracemalloc.start()
    with pytest.raises(InputError, match="Queues of"):
        ee_gym.make_simulator(D2D_ID, 8_000, traffic={"deadline_s": 4.0}, episode_length=10**6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7


@pytest.mark.parametrize("env_id", [D2D_ID, "ee_gym/Cellular-v0"])
def test_the_picture_and_the_text_show_queues_and_sleep(env_id):
    text, image = (started("single", env_id, render_mode=mode, **WITH_TRAFFIC) for mode in ("ansi", "rgb_array"))
    action = np.where(np.arange(text.action_space.shape[0]) < 2, 1.0, -1.0)
    for _ in range(6):
        queued_bits = text.unwrapped.simulator.queues.bits.sum()
        lost_bits = text.step(action)[4]["lost_bits"].sum()
        image.step(action)
    asleep = f"{len(action) - 2} of {len(action)} asleep"
    assert f"Slot 5: {asleep}, {queued_bits / 1000:.1f} kbit queued, {lost_bits / 1000:.1f} kbit lost" in text.render()
    assert text.render().count("asleep") == len(action) - 1
    viridis = image.render()[400:590, 72:380].reshape(-1, 3).astype(int)
    assert (np.abs(viridis - (236, 236, 236)).sum(axis=-1) == 0).mean() > 0.2  # the sleepers' columns
    assert (np.ptp(viridis, axis=-1) > 60).mean() > 0.1  # their bits
