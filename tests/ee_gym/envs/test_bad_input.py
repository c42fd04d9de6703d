"""Mistakes name their cause and change nothing; sizes past the limits are refused before allocation."""

import tracemalloc

import gymnasium
import numpy as np
import pytest
from cases import FORMS, IDS, MIMO, keywords, make, play, started
from gymnasium.error import ResetNeeded
from numpy.testing import assert_equal

import ee_gym
from ee_gym import InputError
from ee_gym.errors import check_choice

every_id = pytest.mark.parametrize("env_id", IDS)
every_form = pytest.mark.parametrize("form", FORMS)


@every_id
@every_form
def test_an_unknown_keyword_names_the_nearest(env_id, form):
    with pytest.raises(InputError, match=r"'csi_dealy'.*mean 'csi_delay'"):
        make(form, env_id, csi_dealy=1)


@pytest.mark.parametrize(
    ("name", "kwargs", "message"),
    [
        ("MassiveMIMO", {"objective": "GEE"}, "Unknown objective"),
        ("MassiveMIMO", {"objective": "minee"}, "mean 'min_ee'"),
        ("MassiveMIMO", {"max_power": 0.1}, "mean 'max_power_dbm'"),
        ("MassiveMIMO", {"rate_fraction": 20}, "0.2 is 20%"),
        ("MassiveMIMO", {"receiver": "mmse"}, "mrc, zf"),
        ("MassiveMIMO", {"receiver": "zf", "n_antennas": 4}, "at least 5 users"),
        ("MassiveMIMO", {"bs_impairment": 0}, "Give min_rate"),
        ("MassiveMIMO", {"n_users": 2.5}, "n_users must be a whole number"),
        ("MassiveMIMO", {"penalty": -1}, "penalty"),
        ("MassiveMIMO", {"reward_scale": 0}, "reward_scale"),
        ("MassiveMIMO", {"render_mode": "rgb"}, "mean 'rgb_array'"),
        ("MassiveMIMO", {"max_cycles": 3, "episode_length": 4}, "give one of them"),
        ("MassiveMIMO", {"rendermode": "ansi"}, "mean 'render_mode'"),
        ("MultiCell", {"doppler_hz": 5}, "Unknown keyword"),
        ("D2D", {"rate_fraction": 0.2}, "Unknown keyword"),
        ("Relay", {"min_distance_m": 400}, "max_distance_m"),
        ("Replay", {}, "needs networks="),
        ("Replay", {"networks": "missing.npz"}, "missing.npz"),
        ("MassiveMimo", {}, "mean 'ee_gym/MassiveMIMO-v0'"),
    ],
)
def test_a_bad_setting_names_its_cause(name, kwargs, message):
    with pytest.raises(InputError, match=message):
        ee_gym.parallel_env(f"ee_gym/{name}-v0", **kwargs)


@every_id
@pytest.mark.parametrize("value", [float("nan"), float("inf"), -1000, "five", [1, 2]])
def test_every_parameter_is_checked(env_id, value):
    scenario = ee_gym.make_simulator(env_id, **keywords(env_id)).scenario
    for name in {*scenario.parameter_names(), "objective", "penalty", "reward_scale", "csi_delay"} - {"networks"}:
        with pytest.raises(InputError, match=name):
            ee_gym.make_simulator(scenario, **{name: value})


def test_narrow_numpy_numbers_act_like_pythons():
    narrow = {"n_users": np.uint8(20), "csi_delay": np.uint8(2), "bandwidth_hz": np.float32(1e6)}
    plain = {name: value.item() for name, value in narrow.items()}
    assert_equal(*(play(started("vector", "ee_gym/D2D-v0", **kwargs)) for kwargs in (narrow, plain)))


def spoiled(action):
    """Wrong versions of a good action, with what the message must say."""
    last = np.arange(action.size).reshape(action.shape) == action.size - 1
    return [
        (np.where(last, np.nan, action), "NaN"),
        (np.where(last, np.inf, action), "inf"),
        (action[..., :-1], "shape"),
        (action[None], "shape"),
        (0.0, "shape"),
        (action + 1j, "real numbers"),
        (None, "real numbers"),
        ([[0.0], [0.0, 0.0]], "array of numbers"),
    ]


@every_id
@every_form
def test_a_bad_action_changes_nothing(env_id, form):
    env, twin = (started(form, env_id, csi_delay=1) for _ in range(2))
    assert_equal(play(env), play(twin))
    space = env.action_space if form in ("single", "vector") else env.action_space("user_1")
    good = np.zeros(space.shape, np.float32)
    for action, message in spoiled(good):
        with pytest.raises(InputError, match=message):
            env.step(dict.fromkeys(env.agents, good) | {"user_1": action} if form == "parallel" else action)
    assert_equal(play(env), play(twin))


def test_agents_are_named_in_errors():
    env = started("parallel", MIMO)
    good = dict.fromkeys(env.agents, np.zeros(1))
    for actions, message in [
        (good | {"user_3": [np.nan]}, "user_3.*NaN"),
        (good | {"user_3": [0, 0]}, "user_3.*shape"),
        (good | {"user3": [0]}, "mean 'user_3'"),
        ({agent: good[agent] for agent in env.agents[:4]}, "No action for user_4"),
        (np.zeros(5), "must be a dict"),
    ]:
        with pytest.raises(InputError, match=message):
            env.step(actions)


@every_form
@pytest.mark.parametrize(
    ("powers", "message"),
    [(np.full((5, 1), -20.0), "negative"), (np.full((5, 1), np.nan), "NaN"), (np.ones(5), r"shape \(5, 1\)")],
)
def test_bad_powers(form, powers, message):
    with pytest.raises(InputError, match=message):
        started(form, MIMO).unwrapped.action_for(powers)


@every_form
@pytest.mark.parametrize("seed", [-1, 1.5, "7"])
def test_a_bad_seed_changes_nothing(form, seed):
    env, twin = started(form, MIMO), started(form, MIMO)
    with pytest.raises(InputError, match="seed"):
        env.reset(seed=seed)
    assert_equal(play(env), play(twin))


def test_bad_vector_resets():
    envs = make("vector", MIMO)
    with pytest.raises(InputError, match="first reset must cover every copy"):
        envs.reset(options={"reset_mask": np.array([True, False])})
    with pytest.raises(InputError, match="2 booleans"):
        envs.reset(options={"reset_mask": np.array([0, 1])})
    for seed in ([1, 2, 3], np.array(3)):
        with pytest.raises(InputError, match="each of the 2 copies"):
            envs.reset(seed=seed)
    with pytest.raises(InputError, match="mean 'autoreset_mode'"):
        make("vector", MIMO, autoreset="SameStep")
    with pytest.raises(InputError, match="mean 'SameStep'"):
        make("vector", MIMO, autoreset_mode="same_step")


@pytest.mark.parametrize("form", ["single", "vector", "parallel"])
def test_use_before_reset(form):
    env = make(form, MIMO).unwrapped
    for use in (lambda: play(env), lambda: env.network, env.render):
        with pytest.raises(ResetNeeded):
            use()


@pytest.mark.parametrize(
    ("name", "num_envs", "kwargs", "message"),
    [
        ("D2D", 1, {"n_users": 10**9}, "n_users .* 2,048"),
        ("Relay", 1, {"n_blocks": 10**9}, "n_blocks .* 8,192"),
        ("D2D", 10**12, {}, "copies .* 1,048,576"),
        ("D2D", 1, {"n_users": 2048, "n_blocks": 8192}, "the limit is"),
        ("D2D", 10**5, {"n_users": 200}, "the limit is"),
        ("D2D", 1000, {"n_users": 1000, "n_blocks": 200}, "the limit is"),
        ("D2D", 16_000, {"n_users": 1, "n_blocks": 8192}, "batch of 16000 networks"),
        ("MassiveMIMO", 10**4, {"n_antennas": 65_536}, "fading"),
        ("MassiveMIMO", 10**4, {"csi_delay": 10_000}, "csi_delay"),
    ],
)
def test_sizes_past_the_limits_are_refused_before_allocation(name, num_envs, kwargs, message):
    make("vector", f"ee_gym/{name}-v0")  # imports allocate too
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            gymnasium.make_vec(f"ee_gym/{name}-v0", num_envs, **kwargs)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("env_id", IDS[:4])
@pytest.mark.parametrize("size", [{"n_users": 1}, {"n_users": 100}, {"n_users": 200}, {"n_blocks": 273}], ids=str)
def test_small_and_large_networks_step(env_id, size):
    env = started("single", env_id, **size)
    network = env.unwrapped.network
    seen, _, _, _, info = play(env)
    assert seen in env.observation_space
    assert ee_gym.Network(**network.fields()).gee(info["powers"]) == pytest.approx(info["gee"])
    assert size.items() <= {"n_users": network.n_users, "n_blocks": network.n_blocks}.items()


def test_the_nearest_name_ignores_case():
    with pytest.raises(InputError, match="Did you mean 'mlp'"):
        check_choice("network", "MLP", ["shared", "mlp", "gated"])
