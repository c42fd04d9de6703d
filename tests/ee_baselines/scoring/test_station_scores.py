"""The base stations' scores, figures and heuristics."""

import itertools

import numpy as np
import pytest

from ee_baselines import Record, Task, episode_seeds, evaluate, make_policy, play, policy_names, summarize
from ee_baselines.policies import POLICIES
from ee_baselines.solvers.station_scheduler import Worth, schedule_stations
from ee_gym import InputError

ID = "ee_gym/BaseStations-v0"
SMALL = {"n_cells": 4, "n_users": 20, "episode_length": 60}
PACKETS = Task("packets", ID, SMALL | {"traffic": {"packets_per_s": (6, 10)}}, "per_user")
SERVED = Task("served", ID, SMALL | {"min_rate": 0.2, "grace_slots": 20}, "per_user")
pytestmark = pytest.mark.filterwarnings("error")


def played_by_hand(action):
    env, infos = PACKETS.make(), []
    for seed in episode_seeds("test", 0, 3):
        env.reset(seed=seed)
        infos += [env.step(np.tile(action, 4))[4] for _ in range(60)]
    return {key: np.array([info[key] for info in infos]) for key in infos[0]}


def test_the_score_is_the_share_of_the_baselines_cost_that_is_saved():
    action = np.array([0.6, -1, -1], np.float32)
    mine, baseline = played_by_hand(action), played_by_hand([1, -1, -1])
    result = evaluate(lambda rows: np.tile(action, (len(rows), 1)), PACKETS, 3)
    energy_j, delivered = mine["station_energy_j"].sum(), mine["delivered_bits"]
    queued = (mine["arrived_bits"] - delivered - mine["lost_bits"]).cumsum(axis=0) + delivered + mine["lost_bits"]
    assert result.score == pytest.approx(1 - mine["objective"].sum() / baseline["objective"].sum(), rel=1e-6)
    assert result.energy_saved_share == pytest.approx(1 - energy_j / baseline["station_energy_j"].sum(), rel=1e-6)
    assert result.station_power_w == pytest.approx(energy_j / (4 * 180 * 5e-3))
    assert result.user_throughput_bit_s == pytest.approx(delivered.sum() / ((queued > 1).sum() * 5e-3))
    assert result.delivered_bit_per_j == pytest.approx(delivered.sum() / energy_j)
    assert evaluate("earliest-deadline", PACKETS, 3).score == evaluate("max-power", PACKETS, 3).score == 0


def test_the_central_scheduler_is_the_reference_under_rate_targets():
    assert evaluate("max-weight", SERVED, 2).score == pytest.approx(1)
    assert evaluate("max-weight", SERVED.replace("noisy", csi_error=0.8), 2).score < 0.95


@pytest.mark.parametrize("task", [PACKETS, SERVED], ids=lambda task: task.name)
@pytest.mark.parametrize("changes", [{}, {"n_blocks": 2}, {"power_levels": 5}, {"control": "central"}])
def test_every_row_plays_and_only_yardsticks_are_not_local(task, changes):
    task = task.replace("x", **changes)
    assert {"threshold", "cell-dtx", "earliest-deadline", "max-weight"} < set(policy_names(task))
    for name in policy_names(task):
        record = play(name, task, 2)
        assert record.local is (None if task.control == "central" else not POLICIES[name].central)
        assert summarize(Record.from_dict(record.to_dict())) == summarize(record)


def test_a_heuristic_for_links_is_refused_with_those_that_fit():
    with pytest.raises(InputError, match=r"it is for links.*threshold"):
        make_policy("guarded", PACKETS)
    with pytest.raises(InputError, match="needs base stations"):
        make_policy("cell-dtx", "d2d-traffic-v0")


def test_cell_dtx_sends_only_in_its_own_part_of_the_cycle():
    policy, simulator = make_policy("cell-dtx", SERVED, cycle_slots=8, on_share=0.25, backoff_db=10), SERVED.simulator()
    simulator.reset([0])
    state, shares = None, []
    for _ in range(16):
        actions, state = policy.predict(simulator.observe_agents()[0], state)
        shares.append(simulator.agent_infos(simulator.step(actions.reshape(1, -1)))["powers"][0, :, 0] / 79.4328)
    assert np.array(shares[:8]) == pytest.approx(np.array(shares[8:]))
    assert np.sum(shares[:8], axis=0) == pytest.approx(0.2, rel=1e-4)
    assert np.count_nonzero(shares, axis=1).tolist() == [1] * 16


def test_the_scheduler_is_near_the_best_of_all_schedules():
    random, levels = np.random.default_rng(0), [0, *10 ** (-np.arange(0, 13, 3) / 10)]
    gains = 10 ** random.uniform(-0.5, 1.5, (40, 3, 2, 3, 1))
    gains[:, range(3), :, range(3)] *= 30
    worth = Worth(
        random.uniform(0.2, 1, (40, 3, 2)), random.uniform(2, 9, (40, 3, 2)), 0.3, np.ones((40, 3)), np.ones(40)
    )

    def value(shares):
        signal = np.einsum("bscs,bsc->bsc", gains[..., 0], shares)
        heard = 1 + np.einsum("bsct,bt->bsc", gains[..., 0] * (1 - np.eye(3))[:, None], shares.sum(axis=-1))
        rates = np.log2(1 + signal / (heard + signal / 1000))
        earned = worth.of_rate * np.minimum(rates, worth.most_rate) + 0.3 * (rates >= worth.most_rate)
        return (earned - (shares > 0) - shares).sum(axis=(1, 2))

    choices = [level * place for level in levels for place in np.eye(2)]
    best = np.max([value(np.broadcast_to(each, (40, 3, 2))) for each in itertools.product(choices, repeat=3)], axis=0)
    found = value(schedule_stations(gains, worth, 1000, 12)[0][..., 0])
    assert (found <= best + 1e-9).all()
    assert found.sum() > 0.95 * best.sum()
