"""Recordings and users' own scenarios."""

import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from cases import FORMS, MIMO, REPLAY, Pairs, play, random_networks, started
from numpy.testing import assert_equal

import ee_gym
from ee_gym import InputError, Scenario, make_simulator
from ee_gym.files import save_network
from ee_gym.packing import pack
from ee_gym.scenarios import MassiveMIMO, Replay

every_form = pytest.mark.parametrize("form", FORMS)


def first_copy(env):
    return env.unwrapped.simulator.network[0]


@every_form
@pytest.mark.parametrize("source", ["network", "list", "npz", "mat", "json"])
def test_replay_plays_the_recording_in_order(form, source, tmp_path):
    networks = given = random_networks(n_slots=4)
    if source == "list":
        given = [networks[slot] for slot in range(4)]
    elif source != "network":
        given = tmp_path / f"recording.{source}"
        save_network(given, networks)
    env = started(form, REPLAY, networks=given)
    assert env.unwrapped.simulator.episode_length == 4
    for slot in range(4):
        assert first_copy(env) == networks[slot]
        play(env)


def test_replay_starts_anywhere_that_an_episode_fits():
    networks = random_networks(n_slots=10)
    simulator = make_simulator(REPLAY, 200, networks=networks, episode_length=7)
    simulator.reset(range(200))
    assert set(simulator.network.alpha[:, 0, 0]) == set(networks.alpha[:4, 0, 0])


def test_replay_starts_over_at_its_end_and_takes_one_network():
    networks = random_networks(n_slots=3)
    env, still = started("single", REPLAY, networks=networks, episode_length=8), networks[1]
    for slot in range(8):
        assert first_copy(env) == networks[slot % 3]
        play(env)
    assert first_copy(started("single", REPLAY, networks=still)) == still


def test_another_recording_brings_its_own_episode_length():
    short, long = random_networks(n_slots=3), random_networks(n_slots=9)
    assert Replay(networks=short).replace(networks=long).episode_length == 9
    assert Replay(networks=short, episode_length=3).replace(networks=long).episode_length == 3


def test_replaying_an_episode_gives_its_rewards():
    live, networks, rewards = started("single", MIMO), [], []
    for slot in range(5):
        networks.append(live.unwrapped.network)
        rewards.append(play(live, slot)[1])
    again = started("single", REPLAY, networks=networks, power_range_db=80, reward_scale=3.2e8)
    assert [play(again, slot)[1] for slot in range(5)] == pytest.approx(rewards, rel=1e-12)


@pytest.fixture(scope="module")
def pairs_id():
    ee_gym.register_scenario("tests/Pairs-v0", Pairs, coupling=0.2)
    yield "tests/Pairs-v0"
    del gymnasium.registry["tests/Pairs-v0"]


@every_form
def test_a_registered_scenario_works_in_every_form(form, pairs_id):
    env = started(form, pairs_id, seed=4, n_users=4)
    simulator = make_simulator(Pairs(n_users=4, coupling=0.2))
    simulator.reset([4])
    for _ in range(3):
        assert first_copy(env) == simulator.network[0]
        play(env), simulator.step(np.zeros((1, 4)))


def test_budgets_that_a_scenario_draws_are_observed_and_kept():
    simulator = make_simulator(Pairs, 50)
    simulator.reset(range(100, 150))
    budgets, interface = simulator.network.max_power, simulator.interface
    assert interface.network_from(simulator.observe()).max_power == pytest.approx(budgets, rel=1e-5)
    assert simulator.step(np.ones((50, 3))).powers[..., 0] == pytest.approx(np.minimum(budgets, interface.full_power_w))


def test_a_built_in_scenario_can_be_amended():
    class Weighted(MassiveMIMO):
        def network(self, drop, fading, slot):
            return super().network(drop, fading, slot).replace(weights=[1, 2, 3, 4, 5])

    stock, amended = started("parallel", MIMO), ee_gym.parallel_env(Weighted)
    amended.reset(seed=0)
    assert amended.network == stock.network.replace(weights=[1, 2, 3, 4, 5])
    assert amended.interface.network_from(amended.state()).weights == pytest.approx([1, 2, 3, 4, 5], rel=1e-5)


def test_a_scenario_is_found_by_module_and_attribute():
    simulators = [make_simulator(name) for name in ("ee_gym.scenarios:MassiveMIMO", f"ee_gym:{MIMO}")]
    for simulator in simulators:
        simulator.reset([0])
    assert_equal(*(simulator.observe() for simulator in simulators))
    with pytest.raises(InputError, match="Cannot import"):
        make_simulator("ee_gym.scenarios:Nothing")


@pytest.mark.parametrize(
    ("method", "result", "message"),
    [
        ("drop", None, "Broken.drop must return a dict"),
        ("drop", {"budget": np.ones(3)}, "'budget' a leading axis"),
        ("network", None, "Broken.network must return a Network"),
        ("network", random_networks()[0], r"\(64, 3, 1\), got Network\(n_users=3, n_blocks=2"),
    ],
)
def test_a_broken_scenario_is_told_what_to_return(method, result, message):
    with pytest.raises(InputError, match=message):
        make_simulator(type("Broken", (Pairs,), {method: lambda *_: result}))


def test_the_simulator_imports_no_concrete_scenario():
    code = "import sys, ee_gym.simulator; print(*(name for name in sys.modules if 'ee_gym.scenarios' in name))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"


def test_any_scenario_can_take_the_fast_road_of_the_built_in_ones():
    stock = MassiveMIMO()

    class Fast(Scenario):
        n_users, levels, fading_shape, drop = 5, stock.levels, stock.fading_shape, stock.drop

        def packed_networks(self, drop, fading, slot):
            return pack(stock.network(drop, fading, slot).fields(), len(slot), 5, 1)

        def fixed_hardware(self):
            return stock.settings

    ours, theirs = started("parallel", MIMO), ee_gym.parallel_env(Fast, power_range_db=80)
    theirs.reset(seed=0)
    assert_equal(play(theirs), play(ours))


def test_a_scenario_keeps_its_own_parameters_of_the_names_that_came_later():
    class Older(Pairs):
        traffic: str = "light"
        neighbours: int = 1
        rows: int = 2

    simulator = gymnasium.make("ee_gym/D2D-v0", scenario=Older, traffic="heavy", neighbours=2).unwrapped.simulator
    assert (simulator.scenario.traffic, simulator.scenario.neighbours) == ("heavy", 2)
    assert (simulator.traffic, simulator.interface.neighbours) == (None, 0)
