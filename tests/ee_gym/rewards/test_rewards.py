"""Actions to powers, and powers to rewards, against `Network`'s own arithmetic."""

import re

import numpy as np
import pytest
from cases import IDS, MIMO, REPLAY, play, random_networks, started

OBJECTIVES = ("gee", "min_ee", "sum_rate", "min_rate", "own_ee")


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_reward_is_the_scaled_objective_less_the_weighted_cost(env_id, objective):
    targets = {"min_rate": 0.5} if re.search("/(Cell|RadioMap)", env_id) else {}  # they have none by default
    env = started("single", env_id, objective=objective, penalty=3.0, reward_scale=7.0, csi_delay=2, **targets)
    costs = []
    for slot in range(5):
        network = env.unwrapped.network
        _, reward, _, _, info = play(env, slot)
        powers = info["powers"]
        value = network.ee(powers).mean() if objective == "own_ee" else network.objective(objective, powers)
        costs.append(np.maximum(1 - network.rates(powers) / network.min_rate, 0).mean())
        assert network.within_budget(powers).all()
        assert info["rates"] == pytest.approx(network.rates(powers), rel=1e-12)
        assert info["ee"] == pytest.approx(network.ee(powers), rel=1e-12)
        expected = (network.gee(powers), value, costs[-1], value / 7 - 3 * costs[-1])
        assert (info["gee"], info["objective"], info["cost"], reward) == pytest.approx(expected, rel=1e-12)
    assert max(costs) > 0


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_agents_share_the_reward_unless_they_are_selfish(objective):
    env = started("parallel", MIMO, objective=objective, penalty=2.0, reward_scale=1e8)
    network = env.network
    _, rewards, _, _, infos = play(env)
    powers = np.array([info["powers"] for info in infos.values()])
    shortfall = np.maximum(1 - network.rates(powers) / network.min_rate, 0)
    selfish = objective == "own_ee"
    value = network.ee(powers) if selfish else network.objective(objective, powers)
    cost = shortfall if selfish else np.full(5, shortfall.mean())
    assert list(rewards.values()) == pytest.approx(value / 1e8 - 2 * cost)
    assert [info["cost"] for info in infos.values()] == pytest.approx(cost)


def test_the_penalty_can_follow_a_multiplier_during_training():
    free, charged = started("single", MIMO, penalty=0), started("single", MIMO, penalty=0)
    charged.unwrapped.simulator.penalty = 4.0
    (_, high, _, _, info), (_, low, _, _, charged_info) = play(free), play(charged)
    assert info["cost"] == charged_info["cost"] > 0
    assert high - low == pytest.approx(4 * info["cost"])


@pytest.mark.parametrize(("rate_fraction", "cost"), [(0.2, 1.0), (0.0, 0.0)])
def test_silence_earns_nothing_and_misses_any_target(rate_fraction, cost):
    _, reward, _, _, info = started("single", MIMO, rate_fraction=rate_fraction).step(np.full(5, -1, np.float32))
    assert (info["powers"].max(), info["gee"], info["cost"], reward) == (0, 0, cost, -5 * cost)


@pytest.mark.parametrize(("objective", "scale"), list(zip(OBJECTIVES, (3.2e8, 3.2e8, 16, 3.2, 3.2e8), strict=True)))
def test_the_default_scale(objective, scale):
    assert started("single", MIMO, objective=objective).unwrapped.simulator.reward_scale == pytest.approx(scale)


def test_actions_are_decibels_below_the_budget_and_are_clipped():
    env = started("single", MIMO).unwrapped
    action = [1e300, 1.0, 0.0, -0.5, -7.0]
    powers = env.step(action)[4]["powers"]
    assert powers[:, 0] == pytest.approx([0.1, 0.1, 1e-5, 1e-7, 0.0], abs=0, rel=1e-12)
    assert env.interface.powers_for(action) == pytest.approx(powers, abs=0, rel=1e-12)


def test_a_user_over_its_budget_is_scaled_down():
    env = started("single", "ee_gym/Relay-v0", n_users=2, n_blocks=3)
    powers = env.step(np.array([1, 1, 0.75, 0.75, 0.75, -1]))[4]["powers"]
    assert powers == pytest.approx(np.array([[0.1 / 2.1, 0.1 / 2.1, 0.01 / 2.1], [0.01, 0.01, 0]]))


def test_a_budget_that_changes_in_time_is_kept():
    networks = random_networks()
    env = started("single", REPLAY, networks=networks, random_start=False)
    for slot in range(5):
        assert env.step(np.ones(6))[4]["powers"].sum(axis=1) == pytest.approx(networks.max_power[slot])


@pytest.mark.parametrize("env_id", IDS)
def test_action_for_plays_the_powers_asked_for(env_id):
    env, agents, rng = started("single", env_id).unwrapped, started("parallel", env_id), np.random.default_rng(0)
    for _ in range(10):
        shape = env.network.alpha.shape
        powers = env.network.max_power[:, None] / shape[1] * 10 ** rng.uniform(-6, 0, shape) * (rng.random(shape) > 0.2)
        action = env.action_for(powers)
        assert action in env.action_space
        assert env.step(action)[4]["powers"] == pytest.approx(powers, rel=1e-6, abs=0)
        infos = agents.step(agents.action_for(powers))[4]
        assert np.array([info["powers"] for info in infos.values()]) == pytest.approx(powers, rel=1e-6, abs=0)


def test_powers_under_the_range_go_to_the_nearer_of_off_and_the_lowest_level():
    interface = started("single", MIMO).unwrapped.interface
    powers = interface.powers_for(interface.action_for([[1e-9], [6e-10], [4e-10], [0], [5.0]]))
    assert powers[:, 0] == pytest.approx([1e-9, 1e-9, 0, 0, 0.1], rel=1e-5, abs=0)


def test_a_penalty_and_a_scale_set_through_wrappers_reach_the_simulator():
    changed, made_so = started("single", IDS[0]), started("single", IDS[0], penalty=50, reward_scale=7.0)
    changed.set_wrapper_attr("penalty", 50)
    changed.set_wrapper_attr("reward_scale", 7.0)
    _, reward, _, _, info = play(changed)
    assert (reward, info["cost"] > 0) == (play(made_so)[1], True)
