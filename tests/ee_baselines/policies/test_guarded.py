"""The guarded rules."""

import numpy as np
import pytest
from scipy.optimize import minimize

from ee_baselines import TASKS, evaluate, make_policy
from ee_baselines.policies.catalog import free_numbers
from ee_baselines.policies.filling import Blocks, filled_w, guard_w
from ee_baselines.solvers.game.response import best_responses


def view_after(task, slots, **parameters):
    """Play `guarded`; return the users' next view and the powers that they answer with."""
    policy, simulator = make_policy("guarded", task, **parameters), task.simulator(6)
    simulator.reset(range(6))
    for _ in range(slots + 1):
        observations = simulator.observe_agents()
        outcome = simulator.step(policy.predict(observations)[0].reshape(6, -1))
    return task.interface.local_view(observations), outcome.powers


def rates_at(mu, view, powers_w):
    return np.log2(1 + mu * powers_w / (1 + view.inverse_max_sinr * mu * powers_w)).sum(axis=-1)


@pytest.mark.parametrize(("slots", "margin"), [(0, 1.7), (3, 0.2)])
def test_guarded_sends_the_larger_of_its_two_powers_within_the_budget(slots, margin):
    numbers = {"level_db": -8, "exponent": 0.6, "interference_weight": 0.5, "margin": 0.2, "first_margin": 1.7}
    view, powers_w = view_after(TASKS["multicell-team-v0"], slots, **numbers)
    frugal_w = 0.01 * 10**-0.8 * (view.gain / 1e4) ** -0.6 * np.sqrt(view.mu / view.gain)
    needed_w = best_responses(view.mu, view.inverse_max_sinr, view.max_power_w, 0.0, view.min_rate * (1 + margin))[0]
    assert (frugal_w > needed_w).any()
    assert (frugal_w < needed_w).any()
    np.testing.assert_allclose(powers_w, np.minimum(np.maximum(frugal_w, needed_w), 0.1), rtol=1e-4)


@pytest.mark.parametrize("level_w", [1e-9, 1e-3, 10])
def test_filling_by_mu_gives_the_least_powers_for_a_target_or_spends_the_budget(level_w):
    view, _ = view_after(TASKS["relay-team-v0"], 2)
    view = view._replace(min_rate=view.min_rate * [0, 1, 8])
    blocks = Blocks(view.mu, view.mu, view.inverse_max_sinr, np.zeros(view.mu.shape))
    least = best_responses(view.mu, view.inverse_max_sinr, view.max_power_w, 0.0, view.min_rate).powers_w
    np.testing.assert_allclose(guard_w(blocks, np.full((6, 3), level_w), view), least, rtol=1e-4, atol=1e-9)


def test_filling_by_another_merit_still_meets_the_target_at_mu():
    view, _ = view_after(TASKS["relay-team-v0"], 2)
    merit, reluctance = np.random.default_rng(0).lognormal(0, 1, (2, *view.mu.shape))
    blocks = Blocks(merit * view.gain, view.mu, view.inverse_max_sinr, reluctance)
    powers_w = guard_w(blocks, np.full((6, 3), 1e-4), view, urgency=1.0)
    np.testing.assert_allclose(rates_at(view.mu, view, powers_w), view.min_rate, rtol=1e-6)


def test_a_level_is_the_best_response_to_a_price_on_power():
    view, _ = view_after(TASKS["relay-team-v0"], 2)
    one, level_w = type(view)(*(part[0, 0] for part in view)), np.array(2e-3)
    found = minimize(
        lambda shares: shares.sum() - np.log(2) * rates_at(one.mu, one, shares * level_w),
        np.full(16, 0.5),
        bounds=[(0, None)] * 16,
        tol=1e-13,
    )
    blocks = Blocks(one.mu, one.mu, one.inverse_max_sinr, np.zeros(16))
    np.testing.assert_allclose(filled_w(blocks, level_w) / level_w, found.x, atol=1e-4)


@pytest.mark.parametrize("name", ["guarded", "guarded-response"])
@pytest.mark.parametrize("task", ["mimo-team-v0", "relay-team-v0"])
def test_any_allowed_numbers_give_an_action_for_any_observation(name, task):
    task, generator = TASKS[task], np.random.default_rng(0)
    space = task.interface.agent_observation_space
    observations = np.clip(generator.normal(0, 8, (200, *space.shape)), space.low, space.high)
    for _ in range(40):
        numbers = free_numbers(name, task).items()
        chosen = {key: generator.choice([number.low, number.default, number.high]) for key, number in numbers}
        assert np.abs(make_policy(name, task, **chosen).predict(observations)[0]).max() <= 1, chosen


@pytest.mark.parametrize("task", ["mimo-team-v0", "multicell-team-v0", "d2d-team-v0", "relay-team-v0"])
def test_each_guarded_rule_beats_the_simpler_ones(task):
    scores = [evaluate(name, task, 25).score for name in ("min-power", "fractional", "guarded", "guarded-response")]
    assert max(scores[:2]) < scores[2] < scores[3]
