import numpy as np
import pytest
from cases import CELLULAR, IDS, WITH_TRAFFIC, keywords

import ee_gym
from ee_gym import InputError, make_simulator


def after_a_slot(env_id, n_copies=3, **changes):
    simulator = make_simulator(env_id, n_copies, **changes)
    simulator.reset(list(range(n_copies)))
    simulator.step(np.random.default_rng(0).uniform(-1.2, 1, (n_copies, *simulator.interface.action_space.shape)))
    return simulator


@pytest.mark.parametrize("env_id", IDS)
def test_without_a_limit_every_link_hears_every_other_of_its_copy(env_id):
    simulator = after_a_slot(env_id, **keywords(env_id))
    graph, n_users = simulator.interface.graph(simulator.observe()), simulator.interface.n_users
    pairs = {(b * n_users + j, b * n_users + k) for b, j, k in np.ndindex(3, n_users, n_users) if j != k}
    assert sorted(map(tuple, graph["edge_index"].T)) == sorted(pairs)
    assert graph["batch"].tolist() == [node // n_users for node in range(3 * n_users)]
    assert graph["edge_attr"].shape == (len(pairs), 2 * simulator.interface.n_blocks)
    assert [graph[name].dtype for name in graph] == [np.float32, np.int64, np.float32, np.int64]
    np.testing.assert_allclose(graph["x"], np.concatenate(simulator.observe_agents()), atol=1e-3)


@pytest.mark.parametrize("n_blocks", [1, 3])
def test_the_limit_keeps_the_strongest_cross_gains_into_each_link(n_blocks):
    simulator = after_a_slot("ee_gym/D2D-v0", n_blocks=n_blocks)
    interface, omega = simulator.interface, simulator.network.omega
    graph = interface.graph(simulator.observe(), max_in_edges=4)
    interferers, victims = graph["edge_index"]
    for node in range(30):
        copy, link = divmod(node, 10)
        assert (interferers[victims == node] - 10 * copy).tolist() == np.argsort(-omega[copy, link].sum(-1))[
            :4
        ].tolist()
    place, shape = interface.central_slices["leak"]
    coded = simulator.observe()[:, place].reshape(3, *shape)
    np.testing.assert_array_equal(
        graph["edge_attr"][:, :n_blocks], coded[victims // 10, victims % 10, interferers % 10]
    )
    np.testing.assert_array_equal(
        graph["edge_attr"][:, n_blocks:], coded[victims // 10, interferers % 10, victims % 10]
    )


@pytest.mark.parametrize(("n_users", "limit", "n_edges"), [(1, None, 0), (5, 0, 0), (5, 99, 20), (40, 2, 80)])
def test_one_observation_of_any_size_gives_features_of_one_width(n_users, limit, n_edges):
    simulator = after_a_slot(CELLULAR, n_users=n_users, neighbours=2, min_rate=0.3, grace_slots=5)
    graph = simulator.interface.graph(simulator.observe()[0], max_in_edges=limit)
    assert [values.shape for values in graph.values()] == [(n_users, 7), (2, n_edges), (n_edges, 2), (n_users,)]
    np.testing.assert_allclose(graph["x"][:, -1], simulator.arrears[0], atol=1e-6)


def test_a_wrong_limit_or_an_agents_observation_is_refused():
    simulator = after_a_slot("ee_gym/D2D-v0", **WITH_TRAFFIC)
    with pytest.raises(InputError, match="max_in_edges"):
        simulator.interface.graph(simulator.observe(), max_in_edges=-1)
    with pytest.raises(InputError, match="central"):
        simulator.interface.graph(simulator.observe_agents())


def test_the_nodes_of_base_stations_are_the_stations():
    simulator = after_a_slot("ee_gym/BaseStations-v0", n_cells=7, n_users=70, min_rate=0.2, grace_slots=5)
    graph = simulator.interface.graph(simulator.observe(), max_in_edges=1)
    np.testing.assert_array_equal(graph["x"], np.concatenate(simulator.observe_agents()))
    omega, serving, candidates = (
        simulator.network.omega[0, ..., 0],
        simulator.serving_station[0],
        simulator.candidates[0],
    )
    assert len(set(serving)) == 7
    for interferer, station in graph["edge_index"].T[:7]:
        users = candidates[station][candidates[station] >= 0]
        heard = [omega[users, np.flatnonzero(serving == other)[0]].sum() * (other != station) for other in range(7)]
        assert interferer == np.argmax(heard)


@pytest.mark.parametrize("changes", [{}, {"csi_delay": 2}, {"csi_error": 0.3}])
def test_each_agent_is_told_which_links_its_reports_come_from(changes):
    env = ee_gym.parallel_env(CELLULAR, n_users=9, n_cells=3, neighbours=2, **changes)
    env.reset(seed=0)
    assert (env.simulator.reporting_neighbours == -1).all()
    for powers_w in np.random.default_rng(0).uniform(0.1, 1, (4, 9, 1)):
        observations, *_, infos = env.step(env.action_for(powers_w))
        for agent, observation in observations.items():
            reported_w = env.interface.news_view(observation).power_share * env.interface.full_power_w[0]
            np.testing.assert_allclose(reported_w, powers_w[infos[agent]["neighbours"]], rtol=1e-4)


def test_each_station_is_told_which_stations_its_reports_come_from():
    simulator = after_a_slot("ee_gym/BaseStations-v0", n_copies=1, min_rate=0.2, grace_slots=5)
    view = simulator.interface.station_view(simulator.observe_agents()[0])
    assert view.last_share.any()
    np.testing.assert_array_equal(view.neighbour_share, view.last_share[simulator.reporting_neighbours[0]])
