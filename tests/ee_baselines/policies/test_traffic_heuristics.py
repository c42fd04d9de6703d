"""The analytic policies with traffic."""

import itertools

import numpy as np
import pytest
from cases import REPLAY, WITH_TRAFFIC, keywords

from ee_baselines import TASKS, Task, centralized, evaluate, make_policy, policy_names
from ee_baselines.scoring.playing import played_slots
from ee_baselines.solvers.scheduler import Weights, schedule
from ee_gym import InputError, Network, Traffic
from ee_gym.traffic.observed import QueueView

TEAM, CENTRAL = TASKS["d2d-traffic-team-v0"], TASKS["d2d-traffic-v0"]
RULES = ("lazy", "eager", "threshold")


def outcomes(policy, task, count=4):
    return [outcome for _, outcome, _ in played_slots(policy, task, task.simulator(count), list(range(count)))]


def test_the_rows_of_the_traffic_tasks():
    assert {*RULES, "algorithm2"} <= set(policy_names(TEAM)) <= set(policy_names(CENTRAL))
    assert {"max-weight", "algorithm1"} <= set(policy_names(CENTRAL)) - set(policy_names(TEAM))
    with pytest.raises(InputError, match="needs queues"):
        make_policy("threshold", "d2d-team-v0")


@pytest.mark.parametrize("n_blocks", [1, 3])
def test_lazy_alone_sends_each_packet_evenly_up_to_its_deadline(n_blocks):
    task = TEAM.replace("alone", n_users=1, n_blocks=n_blocks, traffic=Traffic(8000, 30, 0.004))
    played = outcomes(make_policy("lazy", task, pace=1, margin_db=0, cap_db=100), task, 1)
    arrived, delivered, lost = np.array([each.traffic[:3] for each in played])[:, :, 0, 0].T
    first = np.flatnonzero(arrived)[0]
    assert arrived[first : first + 5].tolist() == [8000, 0, 0, 0, 0]
    assert delivered[first : first + 5] == pytest.approx([2000] * 4 + [0], rel=1e-3)
    assert not lost.any()


def test_algorithm1_solves_the_users_with_data_for_their_pace():
    simulator, policy = CENTRAL.simulator(6), make_policy("algorithm1", CENTRAL)
    simulator.reset(range(6))
    for _ in range(10):
        simulator.step(np.full((6, 10), -1.0))
    net, bits = simulator.network, simulator.queues.bits.copy()
    powers = simulator.step(policy.predict(simulator.observe())[0]).powers
    for copy in range(6):
        users = np.flatnonzero(bits[copy].any(axis=-1))
        pace = [max(queue[: left + 1].sum() / (left + 1) for left in range(16)) / 1000 for queue in bits[copy, users]]
        links = {
            "alpha": net.alpha[copy, users],
            "omega": net.omega[copy][np.ix_(users, users)],
            "noise": net.noise.max(),
        }
        few = Network(**links, max_power=0.1, circuit_power=0.01, min_rate=pace)
        assert few.gee(powers[copy, users]) == pytest.approx(centralized(few, drop_infeasible_targets=True).value, 1e-3)
        assert not np.delete(powers[copy], users).any()


def test_the_schedule_is_near_the_best_of_a_fine_grid():
    rng, count = np.random.default_rng(0), 60
    simulator = CENTRAL.replace("three", n_users=3).simulator(count)
    simulator.reset(range(count))
    queued = rng.uniform(0, 20_000, (count, 3, 2)) * (rng.random((count, 3, 2)) < [0.2, 0.9])
    net, queue = simulator.network, QueueView(queued, np.zeros((count, 3)), np.full((count, 3), 1000.0))
    weights = Weights(*(rng.uniform(low, high, (count, 3)) for low, high in [(1e-9, 1e-8), (1e-5, 2e-5), (0, 1e-5)]))

    def worth_j(powers):
        bits, sends = np.minimum(net.rates(powers) * 1000, queued.sum(axis=-1)), powers[..., 0] > 0
        due = np.minimum(bits, queued[..., 0])
        extras = weights.finish_j * (bits >= queued.sum(axis=-1)) * (bits > 0) - weights.awake_j * sends
        return (2e-8 * due + weights.worth_j_per_bit * (bits - due) + extras - 1e-3 * powers[..., 0]).sum(axis=-1)

    grid = np.array(list(itertools.product([0, *np.logspace(-6, -1, 21)], repeat=3)))[:, None, :, None]
    found = schedule(net, queue, weights, 2e-8, 1e-3)
    assert net.within_budget(found).all()
    assert worth_j(found).sum() > 0.99 * worth_j(grid).max(axis=0).sum()


@pytest.mark.parametrize("name", [*RULES, "algorithm4"])
def test_a_local_rule_is_local_and_plays_alike_under_central_control(name):
    team, central = (
        Task("mine", REPLAY, keywords(REPLAY, episode_length=12, **WITH_TRAFFIC), each)
        for each in ("per_user", "central")
    )
    result = evaluate(name, team, 6)
    assert result.local
    assert result.score == pytest.approx(evaluate(name, central, 6).score, rel=1e-3)
    assert result.score > 1.5 * evaluate("random", team, 6).score


def test_max_weight_schedules_many_blocks():
    task = TASKS["relay-gee-v0"].replace("mine", traffic=Traffic(3000, 80, 0.008, 2e-7))
    assert evaluate("max-weight", task, 5).score > evaluate("lazy", task, 5).score


def test_the_memory_starts_anew_with_an_episode():
    simulator, policy = TEAM.simulator(2), make_policy("threshold", TEAM)
    simulator.reset([0, 1])
    first, second = simulator.observe_agents()
    state = policy.predict(first)[1]
    mixed = policy.predict(second, state, np.arange(10) < 4)[1]
    assert (mixed[:4] == policy.predict(second)[1][:4]).all()
    assert mixed[4:, 1:] == pytest.approx((state + policy.predict(second)[1])[4:, 1:] / 2)


@pytest.mark.parametrize("name", ["mimo-traffic-v0", "d2d-traffic-v0"])
def test_the_tuned_rules_keep_their_order_and_leave_room(name):
    scores = [evaluate(policy, name, 25).score for policy in (*RULES, "max-weight")]
    assert scores[:3] == sorted(scores[:3])
    assert max(scores) <= 0.9
    assert scores[3] > scores[1]
