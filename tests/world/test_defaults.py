"""The defaults make a fair task: mostly feasible, with the best powers inside the action's range."""

import pytest
from world.cases import IDS

import ee_gym
from ee_baselines import centralized


@pytest.mark.parametrize("env_id", IDS[:4])
def test_most_slots_are_feasible_and_the_action_can_play_the_solution(env_id):
    simulator = ee_gym.make_simulator(env_id, 300)
    simulator.reset(range(300))
    network = simulator.network
    powers = centralized(network, drop_infeasible_targets=True).powers
    outcome = simulator.step(simulator.interface.action_for(powers))
    feasible = network.meets_targets(outcome.powers).all(axis=-1)
    assert feasible.mean() >= 0.9
    assert outcome.gee == pytest.approx(network.gee(powers), rel=1e-4)
    assert outcome.reward[feasible].mean() == pytest.approx(1, abs=0.1)
