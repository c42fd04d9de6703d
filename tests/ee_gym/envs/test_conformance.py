"""Other libraries' checkers over every id. Any warning fails."""

import concurrent.futures
import multiprocessing
import subprocess
import sys
import warnings

import gymnasium
import numpy as np
import pettingzoo
import pytest
from cases import IDS, WITH_TRAFFIC, keywords
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers import vector as vector_wrappers
from pettingzoo import test as zoo

import ee_gym

pytestmark = pytest.mark.filterwarnings("error")
every_id = pytest.mark.parametrize("env_id", IDS)


def test_the_ids_are_registered():
    names = ("MassiveMIMO", "MultiCell", "Relay", "D2D", "Replay", "Cellular", "CellFree", "RadioMap")
    assert [f"ee_gym/{name}-v0" for name in names] == IDS
    assert "ee_gym/BaseStations-v0" in ee_gym.env_ids()


@every_id
def test_gymnasium_checker(env_id):
    check_env(gymnasium.make(env_id, **keywords(env_id)).unwrapped)  # it also renders in every mode


@every_id
def test_sb3_checker(env_id):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    checker.check_env(gymnasium.make(env_id, **keywords(env_id)))


@every_id
@pytest.mark.parametrize("objective", ["gee", "own_ee"])
def test_pettingzoo_checkers(env_id, objective):
    kwargs = keywords(env_id, objective=objective, episode_length=5)
    zoo.api_test(ee_gym.aec_env(env_id, **kwargs), num_cycles=20)
    zoo.parallel_api_test(ee_gym.parallel_env(env_id, **kwargs), num_cycles=20)
    zoo.seed_test(lambda: ee_gym.aec_env(env_id, **kwargs), num_cycles=4)
    zoo.parallel_seed_test(lambda: ee_gym.parallel_env(env_id, **kwargs))
    zoo.state_test(ee_gym.aec_env(env_id, **kwargs), ee_gym.parallel_env(env_id, **kwargs))


@pytest.mark.parametrize("env_id", [IDS[2], IDS[3], IDS[4], IDS[5], IDS[7]])
@pytest.mark.parametrize(
    "options",
    [
        WITH_TRAFFIC,
        {"power_levels": 5, "neighbours": 2},
        WITH_TRAFFIC | {"power_levels": 2, "neighbours": 3, "csi_delay": 1},
        {"grace_slots": 3},
        {"grace_slots": 3, "power_levels": 2, "neighbours": 3, "csi_delay": 1},
    ],
    ids=["traffic", "levels", "all", "grace", "grace and all"],
)
def test_every_checker_with_the_options(env_id, options):
    kwargs = keywords(env_id, episode_length=6, **options)
    if "grace_slots" in options and "networks" not in kwargs:
        kwargs["min_rate"] = 0.5
    if "power_levels" in options:  # on several blocks they are MultiDiscrete, which PettingZoo advises against
        warnings.filterwarnings("ignore", "Action space for each agent probably should be")
    check_env(gymnasium.make(env_id, **kwargs).unwrapped, skip_render_check=True)
    zoo.api_test(ee_gym.aec_env(env_id, **kwargs), num_cycles=8)
    zoo.parallel_api_test(ee_gym.parallel_env(env_id, **kwargs), num_cycles=8)
    zoo.parallel_seed_test(lambda: ee_gym.parallel_env(env_id, **kwargs))
    zoo.state_test(ee_gym.aec_env(env_id, **kwargs), ee_gym.parallel_env(env_id, **kwargs))
    pytest.importorskip("stable_baselines3.common.env_checker").check_env(gymnasium.make(env_id, **kwargs))


@every_id
def test_an_unknown_keyword_raises_what_a_library_that_probes_expects(env_id):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as raised:
        gymnasium.make(env_id, frameskip=1, **keywords(env_id))
    assert isinstance(raised.value, ee_gym.InputError)


@every_id
@pytest.mark.skipif(not hasattr(pettingzoo, "make"), reason="this PettingZoo has no registry")
def test_pettingzoo_registry(env_id):
    kwargs = keywords(env_id, csi_delay=1, max_cycles=2)
    expected, _ = ee_gym.parallel_env(env_id, **kwargs).reset(seed=3)
    np.testing.assert_equal(pettingzoo.make("parallel", env_id, **kwargs).reset(seed=3)[0], expected)
    turns = pettingzoo.make("aec", env_id, **kwargs)
    turns.reset(seed=3)
    np.testing.assert_equal(turns.last()[0], expected["user_0"])
    assert turns.unwrapped.simulator.episode_length == 2


@every_id
def test_a_spec_rebuilds_its_environment(env_id):
    env = gymnasium.make(env_id, **keywords(env_id, csi_delay=2))
    np.testing.assert_equal(gymnasium.make(env.spec).reset(seed=1), env.reset(seed=1))
    envs = gymnasium.make_vec(env_id, 3, **keywords(env_id))
    np.testing.assert_equal(gymnasium.make_vec(envs.spec).reset(seed=1), envs.reset(seed=1))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_gymnasium_vector_wrappers_count_our_episodes(mode):
    native = gymnasium.make_vec(IDS[0], 3, episode_length=4, autoreset_mode=mode)
    envs = vector_wrappers.DictInfoToList(vector_wrappers.RecordEpisodeStatistics(native))
    envs.reset(seed=0)
    steps = [envs.step(np.zeros((3, 5), np.float32)) for _ in range(4)]
    assert [info["episode"]["l"] for info in steps[-1][4]] == [4, 4, 4]
    assert [info["episode"]["r"] for info in steps[-1][4]] == pytest.approx(sum(step[1] for step in steps))


def test_a_spawned_process_finds_the_id_through_its_module():
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        made_there = pool.submit(gymnasium.make, f"ee_gym:{IDS[0]}").result()
        seen_there, _ = pool.submit(made_there.unwrapped.reset, seed=5).result()
    np.testing.assert_array_equal(seen_there, gymnasium.make(IDS[0]).reset(seed=5)[0])


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, ee_gym; print(*{'numba', 'scipy', 'torch', 'matplotlib'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"
