"""News from neighbours: right, one slot old, and of a size that does not depend on K."""

import numpy as np
import pytest
from cases import CELLULAR, FORMS, IDS, REPLAY, WITH_TRAFFIC, keywords, make, random_networks
from numpy.testing import assert_equal

import ee_gym
from ee_gym import InputError


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("csi_delay", [0, 2])
def test_the_news_is_the_last_slot_of_the_strongest_neighbours(env_id, csi_delay):
    simulator = ee_gym.make_simulator(env_id, **keywords(env_id, neighbours=2, csi_delay=csi_delay))
    simulator.reset([1])
    interface, rng, networks = simulator.interface, np.random.default_rng(0), []
    n_users, full_w = interface.n_users, interface.full_power_w[:, None]
    for _ in range(3):
        networks.append(simulator.network[0])
        powers = simulator.step(rng.uniform(0, 1, (1, n_users * interface.n_blocks))).powers[0]
    net, news = networks[-1 - csi_delay], interface.news_view(simulator.observe_agents()[0])
    leak = net.omega * full_w / net.noise[:, None]
    heard, harm = (net.omega * powers).sum(-1), (net.omega * (net.mu(powers) / net.alpha)[:, None]).sum(-1).T
    for user in range(n_users):
        others = np.delete(np.arange(n_users), user)
        links = np.concatenate([others[np.argsort(-rank[user, others], kind="stable")[:2]] for rank in (heard, harm)])
        own = [net.alpha / net.noise * full_w, net.mu(powers) * full_w, powers / full_w, net.sinr(powers)]
        expected = [*(each[links] for each in own), leak[user, links], leak[links, user]]
        assert np.array(news[:6])[:, user] == pytest.approx(np.array(expected), rel=1e-3, abs=1e-6)
    assert_equal(interface.news_view(simulator.observe()[0]), news)


def test_links_that_sent_come_before_silent_ones():
    simulator = ee_gym.make_simulator("ee_gym/D2D-v0", neighbours=3)
    simulator.reset([0])
    omega = simulator.network.omega[0, ..., 0]
    simulator.step(np.where(np.arange(10) == 9, -0.9, -1.0)[None])
    news = simulator.interface.news_view(simulator.observe_agents()[0, 0])
    assert news.awake.tolist() == [True, False, False] * 2
    assert news.leak_in[1, 0] / news.leak_in[2, 0] == pytest.approx(
        np.divide(*np.sort(omega[0, :9])[[-1, -2]]), rel=1e-3
    )


def observed(networks, n_slots=3, **kwargs):
    simulator = ee_gym.make_simulator(REPLAY, networks=networks, random_start=False, neighbours=2, **kwargs)
    simulator.reset([0])
    for _ in range(n_slots):
        simulator.step(np.full((1, 10), 0.6))
    return simulator


@pytest.mark.parametrize("slot", [0, 3])
@pytest.mark.parametrize("options", [{}, WITH_TRAFFIC], ids=["full", "traffic"])
def test_a_link_sees_nothing_of_the_present_slot_but_its_own_measurements(slot, options):
    """All of the present slot changes, but for link 0's gains, its noise and the sum of what it hears."""
    networks, other = (random_networks(seed, 8, n_users=5).replace(max_power=0.1) for seed in (0, 1))
    fields = {name: values.copy() for name, values in networks.fields().items()}
    for name in ("alpha", "phi", "noise", "omega", "min_rate", "circuit_power"):
        fields[name][slot, 1:] = getattr(other, name)[slot, 1:]
    fields["omega"][slot, 0, 1:] = fields["omega"][slot, 0, :0:-1].copy()  # all send the same power
    simulators = [observed(each, slot, power_range_db=100, **options) for each in (networks, ee_gym.Network(**fields))]
    if options:
        simulators[1].queues.bits[0, 1:, -1] += 3000  # the others' new packets
    before, after = (simulator.observe_agents()[0] for simulator in simulators)
    assert after[0] == pytest.approx(before[0], abs=1e-6)
    assert (np.abs(after[1:] - before[1:]).max(axis=-1) > 0.01).all()
    for simulator in simulators:
        simulator.step(np.full((1, 10), 0.6))
    assert np.abs(np.subtract(*(simulator.observe_agents()[0, 0] for simulator in simulators))).max() > 0.01


def test_with_traffic_it_tells_of_what_was_left_and_who_was_awake():
    simulator = ee_gym.make_simulator("ee_gym/D2D-v0", 30, n_users=2, neighbours=1, **WITH_TRAFFIC)
    simulator.reset(range(30))
    left = 0
    for actions in np.random.default_rng(0).uniform(-1, 0.3, (6, 30, 2)):
        outcome = simulator.step(actions)
        left += outcome.traffic.arrived_bits - outcome.traffic.delivered_bits - outcome.traffic.lost_bits
    observations = simulator.observe_agents()
    news, queue = simulator.interface.news_view(observations), simulator.interface.queue_view(observations)
    assert news.backlog_bits[..., 0] == pytest.approx(left[:, ::-1], abs=0.01)
    assert news.pace_bits[..., 1] == pytest.approx(
        queue._replace(queued_bits=queue.queued_bits[..., :-1]).pace_bits[:, ::-1], abs=0.01
    )
    assert_equal(news.awake[..., 0], actions[:, ::-1] > -0.5)
    assert_equal(observations[..., -1], actions[:, ::-1] > -0.5)
    assert left.any()


@pytest.mark.parametrize("n_users", [1, 3, 30])
def test_the_size_is_the_same_for_any_k_and_empty_places_are_zero(n_users):
    simulator = ee_gym.make_simulator(CELLULAR, 2, n_users=n_users, neighbours=4)
    interface = simulator.interface
    assert interface.agent_observation_space.shape == (6 + 8 * 6,)
    simulator.reset([0, 1])
    simulator.step(np.ones((2, n_users)))
    simulator.reset(None, np.array([False, True]))
    news = np.array(interface.news_view(simulator.observe_agents())[:6])[..., 0]
    assert_equal(news[:, 0] > 0, np.broadcast_to(np.tile(np.arange(4) < n_users - 1, 2), (6, n_users, 8)))
    assert not news[:, 1].any()
    assert all(row in interface.agent_observation_space for row in simulator.observe_agents().reshape(2 * n_users, -1))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("value", [-1, 1.5, 257, "2", True])
def test_a_bad_count_is_refused(form, value):
    with pytest.raises(InputError, match="neighbours must be a whole number from 0 to 256"):
        make(form, CELLULAR, neighbours=value)
