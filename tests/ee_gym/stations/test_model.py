"""The base stations' rates, budgets, queues and energy, recomputed here from the powers alone."""

import copy
import itertools
import tracemalloc

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_equal

import ee_gym
from ee_gym import InputError, SleepMode, StationPower

ID = "ee_gym/BaseStations-v0"
SMALL = {"n_cells": 4, "n_users": 14}
SERVED = {"min_rate": 0.3, "grace_slots": 5}
FAST = {"traffic": {"packets_per_s": 15, "deadline_s": 0.02}}
# {name: (W at no load, W at full load, the budget in W, [(W asleep, least gap in s, J of the transition)])}
MODELS = {
    "3gpp-cat1-set1": (725, 1400, 316.228, [(275, 0, 0), (125, 0.006, 0.45), (5, 0.05, 5)]),
    "3gpp-cat1-set2": (550, 1000, 79.4328, [(250, 0, 0), (125, 0.006, 0.45), (5, 0.05, 5)]),
    "3gpp-cat1-set3": (418, 760, 1.99526, [(190, 0, 0), (125, 0.006, 0.45), (5, 0.05, 5)]),
    "3gpp-cat2-set1": (80.5, 160, 316.228, [(27.5, 0, 0), (10.5, 0.64, 5.44), (5, 10, 85)]),
    "3gpp-cat2-set2": (67, 130, 79.4328, [(25, 0, 0), (10.5, 0.64, 5.44), (5, 10, 85)]),
    "3gpp-cat2-set3": (44.2, 88, 1.99526, [(15, 0, 0), (10.5, 0.64, 5.44), (5, 10, 85)]),
    "earth-macro": (780, 1344, 120, [(450, 0, 0)]),
    "earth-rrh": (504, 840, 120, [(336, 0, 0)]),
    "earth-micro": (112, 144.76, 12.6, [(78, 0, 0)]),
    "earth-pico": (13.6, 14.64, 0.26, [(8.6, 0, 0)]),
    "earth-femto": (9.6, 10.4, 0.1, [(5.8, 0, 0)]),
}


def started(n_copies=2, **settings):
    simulator = ee_gym.make_simulator(ID, n_copies, **SMALL | settings)
    simulator.reset(range(n_copies))
    return simulator


def episode(env, seed=0):
    """Random actions, with pauses long enough for every depth of sleep."""
    env.reset(seed=seed)
    random = np.random.default_rng(seed)
    for slot in itertools.count():
        network, pause = env.unwrapped.network, slot % 40 > 22 or 50 < slot < 190
        *_, over, info = env.step(random.uniform(-1.4, 1.2, env.action_space.shape) - 3 * pause)
        yield network, info
        if over:
            return


def station_energy_j(shares, idle_w, full_w, modes, slot_s=5e-3):
    """A whole episode of one station, gap by gap. The first gap is the deepest sleep."""
    total_j = 0.0
    for place, (sends, run) in enumerate(itertools.groupby(shares, key=bool)):
        loads = list(run)
        seconds = len(loads) * slot_s
        if sends:
            total_j += sum(idle_w + (full_w - idle_w) * load for load in loads) * slot_s
        elif place == 0:
            total_j += modes[-1][0] * seconds
        else:
            total_j += min(joules + watts * seconds for watts, least_s, joules in modes if seconds >= least_s - 1e-12)
    return total_j


@pytest.mark.parametrize("settings", [{}, {"n_blocks": 3}, SERVED, {"radio_map": "florence", "n_cells": 19}])
@pytest.mark.parametrize("name", MODELS)
def test_rates_budgets_and_energy_follow_from_the_powers(name, settings):
    idle_w, full_w, budget_w, modes = MODELS[name]
    env = gymnasium.make(ID, power_model=name, episode_length=240, **SMALL | settings)
    shares, energy_j = [], 0.0
    for network, info in episode(env):
        serving, powers_w = env.unwrapped.serving_station, info["powers"]
        signal = network.alpha * powers_w
        heard = network.noise + np.einsum("kjn,jn->kn", network.omega, powers_w) + signal / 1000
        assert info["rates"] == pytest.approx(np.log2(1 + signal / heard).sum(axis=-1), rel=1e-9)
        own = serving == np.arange(len(info["station_energy_j"]))[:, None]
        assert (own @ (powers_w > 0).astype(int)).max() <= 1
        shares.append(own @ powers_w.sum(axis=-1) / network.max_power[0])
        energy_j += info["station_energy_j"]
    assert network.max_power == pytest.approx(budget_w, rel=1e-5)
    assert 0.5 < np.max(shares) < 1 + 1e-12
    assert energy_j == pytest.approx([station_energy_j(each, idle_w, full_w, modes) for each in np.transpose(shares)])


def test_the_channel_is_the_documented_one():
    simulator = started(400, n_cells=19, n_users=30, shadowing_db=0)
    network, ratios = simulator.network, []
    for copy_ in range(400):
        stations_m, users_m, _ = simulator.layout(copy_)
        distance_m = np.linalg.norm(users_m - stations_m, axis=-1)
        assert 35 <= distance_m.min() <= distance_m.max() <= 500 / np.sqrt(3)
        ratios.append(network.alpha[copy_, :, 0] * 10 ** ((138.1 + 37.6 * np.log10(distance_m / 1000)) / 10))
    assert (np.mean(ratios), np.std(ratios)) == pytest.approx((1, 1), abs=0.04)
    assert 10 * np.log10(network.noise.max()) + 30 == pytest.approx(-92, abs=0.02)
    assert simulator.scenario.fading_correlation() == pytest.approx(0.976, abs=1e-4)


def test_bits_are_sent_by_earliest_deadline_and_the_reward_is_minus_the_cost():
    env, queues = gymnasium.make(ID, episode_length=60, **SMALL, **FAST), np.zeros((14, 4))
    candidates = None
    for _, info in episode(env):
        queues[:, -1] = info["arrived_bits"]
        if candidates is not None:
            deadline = np.where(queues.any(axis=1), (queues > 0).argmax(axis=1), 99)
            for station, users in enumerate(candidates):
                own = np.sort(deadline[env.unwrapped.serving_station == station])
                assert deadline[users[users >= 0]].tolist() == own[own < 99][:3].tolist()
            assert set(np.flatnonzero(info["rates"])) <= set(candidates.ravel())
        sent = np.diff(np.minimum(queues.cumsum(axis=1), info["rates"][:, None] * 1e5), axis=1, prepend=0)
        assert info["delivered_bits"] == pytest.approx(sent.sum(axis=1), abs=1e-6)
        assert info["lost_bits"] == pytest.approx((queues - sent)[:, 0], abs=1e-6)
        assert info["objective"] == pytest.approx(-info["station_energy_j"].sum() - 1.5e-4 * info["lost_bits"].sum())
        queues = np.roll((queues - sent).round(6), -1, axis=1)
        candidates = env.unwrapped.candidates


def test_each_episode_draws_its_load():
    simulator = started(300, n_cells=19, n_users=114, episode_length=60)
    packets = sum(simulator.step(-np.ones((300, 57))).traffic.arrived_bits.mean(axis=1) for _ in range(60)) / 400e3
    assert np.percentile(packets / (41 * 5e-3), [10, 50, 90]) == pytest.approx([1.7, 4.5, 7.3], abs=0.45)


def test_the_greatest_entry_wins_its_sub_band_and_sub_bands_share_the_budget():
    simulator = started(1, n_cells=1, n_blocks=3, **SERVED)
    users, budget_w = simulator.candidates[0, 0], simulator.interface.full_power_w[0]
    powers_w = simulator.preview([[0.0, -0.5, -1, 0.5, -0.9, -1, 0.2, -0.6, 0]]).powers[0]
    assert powers_w[users] / budget_w == pytest.approx(np.array([[0, 0, 0], [0.1, 0, 0], [0, 0, 0.01]]))
    assert simulator.preview(np.ones((1, 9))).powers[0, users[0]] == pytest.approx(budget_w / 3)
    assert simulator.preview(simulator.action_for(powers_w)[None]).powers[0] == pytest.approx(powers_w, rel=1e-5)
    with pytest.raises(InputError, match="Only a station's candidates"):
        simulator.action_for(np.ones((14, 3)))


def test_a_discrete_action_is_silence_or_a_candidate_and_a_level():
    simulator = started(1, n_cells=1, power_levels=4, **SERVED)
    assert simulator.interface.agent_action_space == gymnasium.spaces.Discrete(10)
    powers_w = simulator.preview(np.arange(10).reshape(10, 1, 1)).powers[:, 0, simulator.candidates[0, 0], 0]
    expected = np.vstack([np.zeros(3), np.kron(np.eye(3), [[0.01], [0.1], [1]])])
    assert powers_w / simulator.interface.full_power_w[0] == pytest.approx(expected)
    assert simulator.interface.agent_action_for(powers_w[..., None]).ravel().tolist() == list(range(10))
    with pytest.raises(InputError, match="from 0 to 9, got 10"):
        simulator.step([[10]])


def test_without_queues_users_take_turns():
    simulator = started(1, n_cells=1, n_users=5, min_rate=0.0)
    assert [simulator.step([[1, -1, -1]]).rates[0].argmax() for _ in range(7)] == [0, 1, 2, 3, 4, 0, 1]


@pytest.mark.parametrize("settings", [FAST, SERVED, {"min_rate": 3}, FAST | {"n_blocks": 2}])
def test_every_credit_against_replays_without_each_station(settings):
    credits = ["team", "difference", "own", "interference"]
    simulators = {credit: started(credit=credit, **settings) for credit in credits}
    team, random = simulators["team"], np.random.default_rng(0)
    own, scale = team.serving_station[:, None] == np.arange(4)[:, None], team.reward_scale
    for _ in range(12):
        actions = random.uniform(-1.5, 1, (2, 4, team.interface.agent_action_space.shape[0]))
        without = [
            copy.deepcopy(team).step(np.where(np.arange(4)[:, None] == at, -1, actions).reshape(2, -1))
            for at in range(4)
        ]
        paid = {credit: each.step(actions.reshape(2, -1)) for credit, each in simulators.items()}
        played = paid["team"]
        expected = {"difference": played.reward[:, None] - np.transpose([each.reward for each in without])}
        if played.traffic:
            lost_bits = np.einsum("bsk,bk->bs", own, played.traffic.lost_bits)
            expected["own"] = -(played.station_energy_j + 1.5e-4 * lost_bits) / scale
            gained = np.stack([each.traffic.delivered_bits - played.traffic.delivered_bits for each in without], axis=1)
            expected["interference"] = expected["own"] - 3e-5 * (gained * ~own).sum(axis=-1) / scale
        else:
            added = played.objective[:, None] - np.transpose([each.objective for each in without])
            expected["own"] = added / scale - 5 * np.einsum("bsk,bk->bs", own, played.shortfall) / 14
            owed = [each.shortfall + (0 if each.arrears is None else 5 * each.arrears) for each in (played, *without)]
            delayed = np.stack([owed[0] - each for each in owed[1:]], axis=1)
            expected["interference"] = expected["own"] - 0.3 * 5 * (delayed * ~own).sum(axis=-1) / 14
        for credit, rewards in expected.items():
            assert paid[credit].agent_rewards == pytest.approx(rewards, abs=1e-10), credit


def test_the_gee_counts_the_stations_power_but_no_refund():
    refunds = 0
    for _, info in episode(gymnasium.make(ID, episode_length=45, **SMALL, **SERVED)):
        refunds += (info["station_energy_j"] < 0).sum()
        assert info["gee"] == pytest.approx(
            info["rates"].sum() * 1e5 / max(info["station_energy_j"].clip(0).sum(), 1e-9)
        )
    assert refunds


def test_an_observation_holds_what_its_view_says():
    simulator = started(1, n_cells=7, n_users=30, correlation=1, **FAST)
    for _ in range(3):
        powers_w = simulator.step(np.random.default_rng(0).uniform(-1, 1, (1, 21))).powers[0]
    network, interface, serving = simulator.network[0], simulator.interface, simulator.serving_station[0]
    view, candidates, budget_w = (
        interface.station_view(simulator.observe()[0]),
        simulator.candidates[0],
        network.max_power[0],
    )
    users, stations = candidates[view.present], np.nonzero(view.present)[0]
    assert_equal(view.present, candidates >= 0)
    assert_equal(interface.agents_from(simulator.observe()), simulator.observe_agents())
    assert view.snr[view.present] == pytest.approx((network.alpha / network.noise * budget_w)[users], rel=1e-4)
    others = np.where((serving[:, None] == serving)[..., None], 0, network.omega)
    heard = network.noise + np.einsum("kjn,jn->kn", others, powers_w)
    assert view.sinr[view.present] == pytest.approx((network.alpha / heard * budget_w)[users], rel=1e-4)
    assert view.backlog[view.present] * 400e3 == pytest.approx(simulator.queues.bits[0, users].sum(axis=-1), rel=1e-4)
    assert view.last_share[:, 0] == pytest.approx(np.bincount(serving, powers_w[:, 0], 7) / budget_w, abs=1e-5)
    gains, neighbours = interface.gains_from(simulator.observe()[0]), simulator.components.observer.neighbours[0]
    assert gains[view.present][np.arange(len(users)), stations] == pytest.approx(view.snr[view.present])
    assert view.cross_snr == pytest.approx(np.take_along_axis(gains[..., 0], neighbours[:, None], axis=-1), rel=1e-4)
    assert view.neighbour_share == pytest.approx(view.last_share[neighbours])
    sinr = np.bincount(serving, (network.alpha * powers_w / heard)[:, 0], 7)
    assert view.neighbour_sinr[..., 0] == pytest.approx(sinr[neighbours], rel=1e-4, abs=1e-6)
    assert sinr.any()


def test_with_a_full_csi_error_no_entry_reveals_the_true_fading():
    one = started(csi_error=1, csi_delay=1, **FAST)
    other = copy.deepcopy(one)
    other.components.channel.state.fading[...] *= 3
    for simulator in one, other:
        for _ in range(3):
            simulator.step(-np.ones((2, 12)))
    assert one.network != other.network
    assert_equal(one.observe(), other.observe())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "settings",
    [
        {"n_users": 2, "n_cells": 7},
        {"n_cells": 1, "neighbours": 5},
        {"neighbours": 0, "candidates": 1},
        {"traffic": {"packets_per_s": 3000}},
        {"traffic": {"packets_per_s": 0}},
        {"csi_error": 0.2, "csi_delay": 2, "fading_model": "jakes", "speed_m_s": 30},
        {"radio_map": "munich", "n_cells": 19, "speed_m_s": 30},
        {"power_model": StationPower(100, 300, [("nap", 10, 0.01, 0.2)], 40)},
        {"power_model": StationPower(100, 100, [SleepMode("off", 0)]), "objective": "own_ee", **SERVED},
        {"objective": ee_gym.Objective("bits", lambda net, powers: net.sum_rate(powers)), "credit": "own", **SERVED},
    ],
)
def test_edge_cases_are_ordinary_and_a_copy_does_not_depend_on_its_batch(settings):
    batch, alone = started(3, **settings), started(1, **settings)
    size = alone.interface.action_space.shape[0]
    batch.step(np.ones((3, size)))
    batch.reset([None, 0, None], np.array([False, True, False]))
    for level in (1, 1, -1, -1, 0.2, -1):
        assert alone.observe()[0] in alone.interface.observation_space
        assert_equal(batch.observe()[1], alone.observe()[0])
        many, one = batch.step(np.full((3, size), level)), alone.step(np.full((1, size), level))
        assert all(np.isfinite(field).all() for field in many)
        assert many.agent_rewards[1] == pytest.approx(one.agent_rewards[0], rel=1e-12)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"min_rate": 0.2, "traffic": {}}, "contradicts traffic"),
        ({"grace_slots": 5, "traffic": {}}, "contradicts traffic"),
        ({"radio_map": "munich", "n_cells": 7}, "contradicts radio_map"),
        ({"power_model": "earth-macro", "watts_per_unit": 2}, "is for the 3GPP models"),
        ({"power_model": "earth-makro"}, "Did you mean 'earth-macro'"),
        ({"power_model": ee_gym.PowerModel("mine", print)}, "StationPower"),
        ({"power_model": "3gpp-cat2-set1", "max_power_dbm": 60}, "draw only 331.9 W"),
        ({"grace_slots": 5}, "give min_rate too"),
        ({"traffic": {"deep_sleep_share": 0.001}}, "is for terminals"),
        ({"traffic": {"packets_per_s": (5, 2)}}, "at least 5"),
        ({"objective": "min_ee", "min_rate": 0.2}, "For fairness"),
        ({"interference_price_j_per_bit": 1e-5}, "has no effect"),
        (SERVED | {"credit": "interference", "interference_price_j_per_bit": 1e-5}, "has no effect"),
        ({"n_users": 10**6}, "n_users"),
        ({"n_users": 2000, "n_cells": 2000, "num_envs": 1000}, "the limit is"),
        ({"n_cells": 2000, "candidates": 200}, "the limit is"),
    ],
)
def test_contradictions_and_oversized_networks_are_refused_before_anything_is_allocated(settings, cause):
    started()
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            gymnasium.make_vec(ID, **settings)
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()


def test_memory_grows_as_users_times_stations():
    def peak_bytes(n_users):
        tracemalloc.start()
        simulator = started(4, n_cells=19, n_users=n_users, credit="interference")
        simulator.step(np.ones((4, 57)))
        simulator.observe()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_bytes(114)
    assert peak_bytes(1140) < 10 * peak_bytes(114)


@pytest.mark.parametrize("env_id", ["ee_gym/Cellular-v0", "ee_gym/RadioMap-v0", ID])
def test_users_of_one_serving_station_share_a_transmitter(env_id):
    env = gymnasium.make(env_id)
    env.reset(seed=0)
    serving, transmitters_m = env.unwrapped.serving_station, env.unwrapped.simulator.layout().transmitters_m
    assert_equal(serving[:, None] == serving, (transmitters_m[:, None] == transmitters_m).all(axis=-1))


@pytest.mark.parametrize("budget_dbm", [30, 40, 56])
def test_another_budget_keeps_the_cost_of_a_radiated_watt(budget_dbm):
    env = gymnasium.make(ID, **SMALL, power_model="earth-macro", min_rate=0, max_power_dbm=budget_dbm)
    env.reset(seed=0)
    info = env.step(np.ones(env.action_space.shape))[4]
    assert info["powers"].max() == pytest.approx(10 ** (budget_dbm / 10 - 3))
    assert info["station_energy_j"].max() / 5e-3 == pytest.approx(780 + 4.7 * info["powers"].max())


def test_a_small_power_becomes_the_lowest_level_and_not_silence():
    powers_w = np.zeros((2, 3, 1))
    powers_w[0, 1] = 0.08
    assert started(power_levels=4).interface.agent_action_for(powers_w).tolist() == [[4], [0]]
