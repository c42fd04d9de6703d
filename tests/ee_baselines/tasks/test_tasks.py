"""The named tasks stay as they were released."""

import dataclasses
import itertools
import pickle
import subprocess
import sys

import pytest

import ee_baselines
from ee_baselines import TASKS, Task, episode_seeds, evaluate
from ee_baselines.seeds import MAX_EPISODES, MAX_SEED, SPLITS
from ee_gym import InputError, Traffic

# On the first two test episodes, in the task's unit: the reference's mean objective, and the random policy's.
# If one moves, so do published scores: restore it, and give the changed task a new version.
RELEASED = {
    "mimo-gee-v0": (326_573_948, 139_607_253),
    "mimo-fair-v0": (292_832_448, 1_465_102),
    "mimo-delayed-v0": (330_137_762, 140_668_386),
    "mimo-team-v0": (326_573_948, 139_607_253),
    "mimo-game-v0": (188_016_157, 112_347_607),
    "multicell-team-v0": (387_538_644, 119_969_719),
    "relay-gee-v0": (124_474_790, 17_481_868),
    "relay-team-v0": (124_474_790, 17_481_868),
    "d2d-gee-v0": (495_277_505, 191_275_743),
    "d2d-team-v0": (495_277_505, 191_275_743),
    "mimo-traffic-v0": (7.055064e-06, 8.335827e-05),
    "d2d-traffic-v0": (1.567094e-05, 0.0002242891),
    "d2d-traffic-team-v0": (1.567094e-05, 0.0002242891),
    "cellular-rate-team-v0": (100.6153, 24.86113),
    "cellular-gee-team-v0": (5118079, 610015.2),
    "cellular-transfer-v0": (118.5881, 24.49172),
    "cellular-served-team-v0": (3994295, 615351.4),
    "city-served-team-v0": (5461724, 992994.3),
    "cellular-gee-v0": (5118079, 610015.2),
    "cellular-served-v0": (3994295, 615351.4),
    "stations-day-team-v0": (24.00348, 19.3522),
    "stations-busy-team-v0": (48.02628, 39.20904),
    "stations-city-team-v0": (49.81361, 39.16131),
    "stations-served-team-v0": (168090.2, 74002.21),
}


@pytest.mark.parametrize("name", TASKS)
def test_a_task_has_not_moved(name):
    result = evaluate("random", name, 2)
    assert result.reference == pytest.approx(RELEASED[name][0], rel=1e-3)  # rounding may pick another local optimum
    assert result.objective == pytest.approx(RELEASED[name][1], rel=1e-5)


@pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)
def test_a_task_spells_out_every_keyword(task):
    keywords = {*task.simulator().scenario.parameter_names(), "penalty", "reward_scale", "csi_delay"}
    of_traffic = vars(Traffic()).keys()
    if task.has_stations:  # only one kind of layout and of QoS can be given, and the power model has the sleep modes
        keywords -= {"n_cells", "site_distance_m", "min_distance_m", "shadowing_db"} if task.held_out else {"radio_map"}
        keywords -= {"min_rate", "penalty"} if task.has_traffic else set()
        of_traffic = {name for name in of_traffic if "sleep" not in name and "wake" not in name}
    assert set(task.env_kwargs) - {"traffic", "neighbours", "grace_slots"} == keywords  # without those there is none
    if "traffic" in task.env_kwargs:
        assert task.env_kwargs["traffic"].keys() == of_traffic


@pytest.mark.parametrize("name", [name for name in TASKS if not (TASKS[name].has_traffic or TASKS[name].has_stations)])
def test_nine_slots_in_ten_are_feasible(name):
    result = evaluate("max-power", TASKS[name].replace("snapshots", episode_length=1), 600, split="tune")
    assert result.infeasible_share <= 0.1
    assert result.reference_not_converged == 0


def test_tasks_are_frozen_hashable_and_picklable():
    task = TASKS["mimo-gee-v0"]
    with pytest.raises(TypeError, match="frozen"):
        task.env_kwargs["n_users"] = 3
    with pytest.raises(dataclasses.FrozenInstanceError):
        task.control = "per_user"
    assert {pickle.loads(pickle.dumps(task))} == {task}
    assert task.replace(task.name, n_users=3) != task
    with pytest.raises(InputError, match="Did you mean 'per_user'"):
        Task("mine", task.env, control="per-user")


def test_traffic_replaces_a_tasks_targets_and_transfer_trains_on_fewer_links():
    task = TASKS["d2d-gee-v0"].replace("mine", traffic={"deadline_s": 0.008})
    assert (task.interface.traffic.deadline_s, task.env_kwargs["spacing_m"]) == (0.008, 50)
    transfer = TASKS["cellular-transfer-v0"]
    assert (transfer.n_users, transfer.training_task().n_users) == (100, 20)
    assert transfer.training_task().interface.agent_observation_space == transfer.interface.agent_observation_space


def test_no_two_splits_seeds_or_episodes_share_an_environment_seed():
    corners = itertools.product(SPLITS, (0, 1, MAX_SEED), (0, MAX_EPISODES - 2))
    seeds = [each for split, seed, first in corners for each in episode_seeds(split, seed, 2, first)]
    assert len(set(seeds)) == len(seeds) == 36
    assert episode_seeds("train", 0, 3) == [0, 1, 2]
    for beyond in ((MAX_SEED + 1, 1), (0, 2, MAX_EPISODES - 1)):
        with pytest.raises(InputError):
            episode_seeds("train", *beyond)


def test_every_public_name_loads():
    assert all(getattr(ee_baselines, name) is not None for name in ee_baselines.__all__)


def test_listing_tasks_and_policies_imports_nothing_slow():
    code = (
        "import sys; from ee_baselines import TASKS, policy_names; policy_names();"
        "print(*(name for name in ('numba', 'scipy', 'torch') if name in sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.strip() == ""


def test_a_change_of_traffic_keeps_the_training_load_unless_it_names_the_load():
    city = TASKS["stations-city-team-v0"]
    for change, expected in ({"deadline_s": 0.05}, ((5, 8), 0.05)), ({"packets_per_s": 3}, (3, 0.1)):
        trained_on = city.replace("mine", traffic=change).training_task()
        assert (trained_on.interface.traffic.packets_per_s, trained_on.interface.traffic.deadline_s) == expected
        assert trained_on.training_kwargs == {}


@pytest.mark.parametrize("split", ["tune", "test"])
def test_the_stations_baseline_loses_1_to_5_percent_in_each_city(split):
    assert 0.01 < evaluate("earliest-deadline", "stations-city-team-v0", 50, split=split).lost_share < 0.05


def test_the_stations_scheduler_meets_the_target_of_95_percent_of_the_users():
    assert evaluate("max-weight", "stations-served-team-v0", 6).at_target_share >= 0.95
