"""The floor on the cost: under every policy, and near the true optimum of a user alone."""

import itertools

import numpy as np
import pytest
from cases import IDS, keywords
from scipy.optimize import minimize

import ee_gym
from ee_baselines import TASKS, Task, make_policy, policy_names, traffic_bound
from ee_baselines.scoring.playing import played_slots
from ee_gym import InputError, Network, Traffic


def episodes(task, policy, count=3):
    """The networks (T, B), the arrivals (T, B, K) and each user's cost (B, K)."""
    slots = list(played_slots(make_policy(policy, task), task, task.simulator(count), list(range(count))))
    arrived = np.array([outcome.traffic.arrived_bits for _, outcome, _ in slots])
    return Network.stack([net for net, _, _ in slots]), arrived, sum(outcome.traffic.cost_j for _, outcome, _ in slots)


@pytest.mark.parametrize("seed", range(10))
def test_no_policy_costs_less(seed):
    rng, env_id = np.random.default_rng(seed), IDS[seed % len(IDS)]
    traffic = Traffic(
        10 ** rng.uniform(3, 4.5), 10 ** rng.uniform(1.7, 2.7), rng.integers(1, 9) / 1e3, 10 ** rng.uniform(-9, -6)
    )
    alone = {"n_users": 1} if seed >= len(IDS) else {}  # where a good policy comes closest
    settings = keywords(env_id, traffic=traffic, slot_s=1e-3, episode_length=24, **alone)
    task, least_j = Task("mine", env_id, settings), np.inf
    for policy in policy_names(task):
        networks, arrived, cost_j = episodes(task, policy)
        least_j = np.minimum(least_j, cost_j)
    for resolution in (1, 5, 256):
        bound_j = traffic_bound(networks, arrived, traffic, 1e-3, resolution=resolution)
        assert (bound_j <= least_j * (1 + 1e-12)).all()
    assert bound_j.sum() > (0.6 if alone else 0.01) * least_j.sum()


def brute_force_j(net, arrived_bits, deadline_slots, price):
    """Every pattern of sleep, each with SLSQP on its powers and on the bits that each slot sends of each arrival."""
    n_slots, n_blocks, best = len(arrived_bits), net.n_blocks, np.inf
    for awake in itertools.product([False, True], repeat=n_slots):
        runs = [(on, len(list(run))) for on, run in itertools.groupby(awake)]
        fixed = sum(
            n if on else (n if at == 0 else min(45 * n, 100 + 20 * n, 450 + n)) / 250 for at, (on, n) in enumerate(runs)
        )
        slots = np.flatnonzero(awake)
        born = np.flatnonzero(arrived_bits)
        allowed = (slots[:, None] >= born) & (slots[:, None] < born + deadline_slots)
        if not allowed.any(axis=1).all():
            continue
        links, split = net[slots], len(slots) * n_blocks

        def cost(x, split=split):  # in slots of circuit power, with powers in units of it and bits in kbit
            return x[:split].sum() / 0.5 + price * 1e8 * (arrived_bits.sum() / 1e3 - x[split:].sum())

        def slack(x, links=links, split=split, allowed=allowed, born=born):
            power, sent = np.maximum(x[:split], 0).reshape(-1, 1, n_blocks), x[split:].reshape(allowed.shape)
            room = links.rates(0.01 * power)[:, 0] - sent.sum(axis=1)
            return np.concatenate([room, arrived_bits[born] / 1e3 - sent.sum(axis=0), 3 - power.sum(axis=(1, 2))])

        x = np.zeros(split + allowed.size)
        if len(slots):
            bounds = [(0, 3)] * split + [(0, 100 * may) for may in allowed.ravel()]
            found = minimize(cost, x, method="SLSQP", bounds=bounds, constraints={"type": "ineq", "fun": slack})
            assert slack(found.x).min() > -1e-4
            x = found.x
        best = min(best, fixed + cost(x))
    return best * 1e-5


@pytest.mark.parametrize("seed", [0, 2, 4, 5, 7])
def test_the_bound_is_just_under_the_brute_force_optimum(seed):
    rng, n_blocks, price = np.random.default_rng(seed), 1 + seed % 2, [2e-8, 4e-9, 1e-7][seed % 3]
    alpha = rng.exponential(2000, (6, 1, n_blocks))
    hardware = {"max_power": 0.03, "circuit_power": 0.01, "amplifier_efficiency": 0.5, "bandwidth": 1e6}
    net = Network(alpha=alpha, phi=alpha * (seed > 3) / 100, noise=1, omega=np.zeros((1, 1, n_blocks)), **hardware)
    arrived = 5000.0 * np.array([seed % 2, 1, *rng.integers(0, 3, 2), 0, 0])
    bound_j = traffic_bound(net, arrived[:, None], Traffic(5000, 1, 0.003, price), 1e-3)
    assert 0.985 < bound_j[0] / brute_force_j(net, arrived, 3, price) < 1 + 1e-4


def test_long_gaps_are_charged_as_light_and_deep_sleep():
    net = Network(alpha=np.full((60, 1, 1), 1e12), noise=1, omega=[[[0]]], max_power=1, circuit_power=1, bandwidth=1e6)
    arrived = np.isin(np.arange(60), [5, 8, 19, 50])[:, None] * 100.0
    gaps = 5 + 45 * 2 + (100 + 20 * 10) + (450 + 30) + (100 + 20 * 9)
    assert traffic_bound(net, arrived, Traffic(100, 1, 0.001, 1.0), 1e-3) == pytest.approx((4 + gaps / 250) / 1e3)


@pytest.mark.parametrize("name", ["mimo-traffic-v0", "d2d-traffic-v0"])
def test_a_much_finer_grid_adds_under_two_percent(name):
    networks, arrived, _ = episodes(TASKS[name], "max-power", 2)
    traffic = TASKS[name].interface.traffic
    usual, fine = (traffic_bound(networks, arrived, traffic, 1e-3, **more) for more in ({}, {"resolution": 8192}))
    assert usual == pytest.approx(fine, rel=0.02)
    assert usual.sum() < fine.sum()
    one_episode = [networks[slot, 1] for slot in range(100)]
    assert (traffic_bound(one_episode, arrived[:, 1], vars(traffic), 1e-3) == usual[1]).all()


def test_overload_costs_nearly_the_price_of_all_bits():
    task = TASKS["d2d-traffic-v0"].replace("flood", traffic=Traffic(packets_per_s=1e8), episode_length=30)
    networks, arrived, cost_j = episodes(task, "max-power", 1)
    bound_j = traffic_bound(networks, arrived, task.interface.traffic, 1e-3)
    assert (0.99 * cost_j < bound_j).all()
    assert (bound_j <= cost_j).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"arrived_bits": np.ones((20, 3))}, r"shape \(20, 10\)"),
        ({"arrived_bits": -np.ones((20, 10))}, "negative"),
        ({"arrived_bits": np.full((20, 10), np.nan)}, "NaN"),
        ({"slot_s": 0.003}, "whole number of slots"),
        ({"networks": [1, 2]}, "Network"),
        ({"resolution": 10**6}, "resolution"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    simulator = ee_gym.make_simulator("ee_gym/D2D-v0", 20)
    simulator.reset(range(20))
    good = {"networks": simulator.network, "arrived_bits": np.ones((20, 10)), "traffic": Traffic(), "slot_s": 1e-3}
    with pytest.raises(InputError, match=message):
        traffic_bound(**good | change)
