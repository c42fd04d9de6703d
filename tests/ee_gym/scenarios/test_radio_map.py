"""`RadioMap-v0`: the shipped cities, users' own maps, and bad ones."""

import dataclasses
import subprocess
import sys
import warnings

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_equal

import ee_gym
from ee_baselines import TASKS, evaluate
from ee_gym import InputError, maps
from ee_gym.rendering import Frame, Viewer

RADIO_MAP = "ee_gym/RadioMap-v0"
GAIN = np.array([[1e-7, 1e-9, 0], [0, 0, 0], [2e-10, 3e-8, 1e-11], [0, 0, 5e-9]])
POINTS_M, STATIONS_M = np.arange(8.0).reshape(4, 2), np.array([[0, 0, 25], [50, 0, 25], [0, 50, 30]])


def first_networks(radio_map, n_copies=3, **kwargs):
    simulator = ee_gym.make_simulator(RADIO_MAP, n_copies, radio_map=radio_map, **{"n_users": 4} | kwargs)
    simulator.reset(range(n_copies))
    return simulator


def test_users_fall_on_reached_points_and_meet_the_maps_gains_under_rayleigh_fading():
    simulator = first_networks({"gain": GAIN, "points_m": POINTS_M, "stations_m": STATIONS_M}, 6000, extra_loss_db=10)
    net, layouts = simulator.network, [simulator.layout(copy) for copy in range(6000)]
    point = np.array([layout.receivers_m[:, 0] // 2 for layout in layouts], dtype=int)
    assert np.bincount(point.ravel()) / point.size == pytest.approx([1 / 3, 0, 1 / 3, 1 / 3], abs=0.01)
    station = np.array([0, -1, 1, 2])[point]
    assert_equal(np.array([layout.transmitters_m for layout in layouts]), STATIONS_M[station, :2])
    mean = GAIN[point[:, :, None], station[:, None]] / 10
    heard = net.omega[..., 0] + net.alpha * np.eye(4)
    assert_equal(heard == 0, mean == 0)
    fading = heard[mean > 0] / mean[mean > 0]
    assert (fading.mean(), fading.var()) == pytest.approx((1, 1), abs=0.04)
    assert net.alpha / net.phi == pytest.approx(1000)


def test_the_radio_is_the_cellular_one():
    city, hexagons = first_networks("florence").network, ee_gym.make_simulator("ee_gym/Cellular-v0", 3, n_users=4)
    hexagons.reset(range(3))
    for name in ("noise", "max_power", "circuit_power", "bandwidth", "min_rate"):
        assert_equal(getattr(city, name), getattr(hexagons.network, name))
    assert first_networks("florence").interface.agent_observation_space == hexagons.interface.agent_observation_space


def test_every_form_of_one_map_gives_the_same_networks(tmp_path):
    np.savez(tmp_path / "map.npz", gain=GAIN, points_m=POINTS_M, stations_m=STATIONS_M)
    as_sionna_gives_it = GAIN.T.reshape(3, 2, 2)
    for form in GAIN.tolist(), as_sionna_gives_it, tmp_path / "map.npz", str(tmp_path / "map.npz"), {"gain": GAIN}:
        assert first_networks(form).network == first_networks(GAIN).network
    assert first_networks(GAIN).layout() is None
    np.save(tmp_path / "sionna.npy", as_sionna_gives_it)
    assert first_networks(tmp_path / "sionna.npy").network == first_networks(GAIN).network


@pytest.mark.parametrize(
    "damage", [lambda data: data[:200], lambda data: data.replace(b"}", b" ", 1), lambda data: b""]
)
def test_a_damaged_array_file_is_named(damage, tmp_path):
    np.save(file := tmp_path / "map.npy", np.full((3, 8, 9), 1e-9))
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(InputError, match=r"Cannot read the radio map .*map\.npy"):
        maps.gain_map(file)


def test_a_map_that_seems_transposed_draws_a_warning():
    for shape in (4, 900), (30, 2, 3):
        with pytest.warns(UserWarning, match=f"{max(shape)} stations and only [46] points"):
            maps.gain_map(np.full(shape, 1e-9))


def smooth_map(shape=(3, 24, 20), shadowing_db=0, seed=0):
    """(stations, y, x) on a grid of 10 m."""
    rng = np.random.default_rng(seed)
    stations_m = rng.uniform(0, 10, (shape[0], 1, 1, 2)) * shape[1:]
    distance_m = np.linalg.norm(10 * np.moveaxis(np.indices(shape[1:]), 0, -1) - stations_m, axis=-1)
    return 10 ** (-(40 + 35 * np.log10(20 + distance_m) + rng.normal(0, shadowing_db, shape)) / 10)


@pytest.mark.parametrize(
    ("shape", "shadowing_db", "axis"),
    [((3, 24, 20), 0, -1), ((3, 24, 20), 8, -1), ((1, 24, 20), 0, -1), ((57, 30, 30), 0, -1), ((4, 30, 40), 1, 1)],
)
def test_stations_on_another_axis_get_the_call_that_moves_them(shape, shadowing_db, axis, tmp_path):
    np.save(tmp_path / "map.npy", moved := np.moveaxis(smooth_map(shape, shadowing_db), 0, axis))
    for form in moved, tmp_path / "map.npy":
        with pytest.warns(UserWarning, match=rf"read as {moved.shape[0]} stations.*np\.moveaxis\(gain, {axis}, 0\)"):
            gymnasium.make(RADIO_MAP, radio_map=form, n_users=6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(3, 24, 20), (1, 24, 20), (57, 30, 30), (8, 60, 3), (4, 1, 90), (4, 90, 1)])
def test_an_ordinary_map_draws_no_warning(shape):
    for seed in range(10):
        gain = smooth_map(shape, shadowing_db=seed % 3, seed=seed)
        assert maps.gain_map(gain).gain.shape == (shape[1] * shape[2], shape[0])
    assert [maps.gain_map(maps.gain_map(city).gain).gain.shape[1] for city in maps.CITIES] == [20, 20]


@pytest.mark.parametrize("n_triangles", [500, 5000])
def test_a_mesh_map_is_offered_its_transpose(n_triangles):
    with warnings.catch_warnings(action="error"), pytest.raises((UserWarning, InputError), match=r"\(gain\)\.T"):
        maps.gain_map(smooth_map((3, n_triangles // 20, 20)).reshape(3, -1))


@pytest.mark.parametrize(
    ("change", "doubt"),
    [
        (lambda gain: (gain / gain.max(axis=0)) ** 0.1 * 0.4, "median path gain is -4 dB"),
        (lambda gain: np.sort(gain, axis=0)[::-1], "sorted in every row"),
        (lambda gain: np.concatenate([gain, np.full((1, 24, 20), 1e-9)]), "hears station 3 equally"),
    ],
)
def test_an_implausible_map_draws_one_warning_in_every_form(change, doubt, tmp_path):
    grid = change(smooth_map())
    np.savez(tmp_path / "map.npz", gain=grid)
    np.savetxt(tmp_path / "map.csv", table := grid.reshape(len(grid), -1).T, delimiter=",")
    for form in grid, table, tmp_path / "map.npz", tmp_path / "map.csv":
        with pytest.warns(UserWarning, match=doubt) as caught:
            maps.gain_map(form)
        assert len(caught) == 1


@pytest.mark.parametrize("value", [2.5, -1, 1e20])
def test_a_few_bad_cells_are_named_without_advice_about_db(value):
    gain = smooth_map()
    gain[1, 4, 5] = value
    with pytest.raises(InputError, match=r"entry \[1, 4, 5\] is .* 1 of its 1,440 entries") as refused:
        maps.gain_map(gain)
    assert "dB" not in str(refused.value)


@pytest.mark.parametrize("hidden", [1e-3, np.nan, -999])
def test_masked_cells_are_not_reached(hidden):
    masked = np.ma.array(np.where(GAIN == 0, hidden, GAIN), mask=GAIN == 0)
    for form in masked, {"gain": masked}, list(masked):
        assert_equal(maps.gain_map(form).gain, GAIN[[0, 2, 3]])
    assert_equal(masked.data[1], hidden)


def test_an_array_saved_without_a_name_is_told_its_name(tmp_path):
    np.savez(tmp_path / "map.npz", GAIN)
    with pytest.raises(InputError, match=r"under the name 'gain', but has \['arr_0'\]"):
        maps.gain_map(tmp_path / "map.npz")


def test_the_picture_of_a_city_credits_openstreetmap():
    simulator = first_networks("florence", 1)
    frame = Frame(simulator.network[0], layout=simulator.layout(), backdrop=simulator.scenario.backdrop())
    assert "OpenStreetMap contributors" in frame.backdrop.credit
    uncredited = dataclasses.replace(frame, backdrop=frame.backdrop._replace(credit=""))
    assert (Viewer("rgb_array").render(frame) != Viewer("rgb_array").render(uncredited)).any()


def test_the_map_is_copied_and_its_content_names_the_scenario():
    gain = GAIN.copy()
    simulator = first_networks(gain)
    gain *= 2
    simulator.reset(range(3))
    assert simulator.network == first_networks(GAIN).network
    assert repr(simulator.scenario) == repr(first_networks(GAIN).scenario) != repr(first_networks(gain).scenario)


def test_a_task_takes_a_users_own_map_under_any_name():
    task = TASKS["city-served-team-v0"]
    own = task.replace(task.name, radio_map=GAIN, n_users=3, episode_length=5)
    assert own.training_task() is own
    assert evaluate("algorithm1-weighted", own, 2).score == pytest.approx(1)


@pytest.mark.parametrize("city", maps.CITIES)
def test_a_city_has_twenty_stations_whose_gain_falls_with_distance(city):
    found = maps.gain_map(city)
    assert found.gain.shape[1] == 20 < 1000 < len(found.gain)
    distance_m = np.linalg.norm(found.points_m[:, None] - found.stations_m, axis=-1)
    free_space = (0.15 / (4 * np.pi * np.hypot(distance_m, 23.5))) ** 2
    assert np.quantile(found.gain / free_space, 0.99) < 4  # a few paths add up
    assert np.median(found.gain[distance_m < 60]) > 100 * np.median(found.gain[distance_m > 300])


def test_a_city_needs_no_sionna_and_is_drawn_under_the_users():
    code = f"import sys, ee_gym; ee_gym.parallel_env({RADIO_MAP!r}).reset(); print('sionna' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
    env = gymnasium.make(RADIO_MAP, n_users=2, render_mode="rgb_array")
    env.reset(seed=0)
    layout_panel = env.render()[80:300, 80:440].astype(int)
    assert (layout_panel[..., 0] - layout_panel[..., 2] > 15).mean() > 0.1


def changed(place, value):
    gain = GAIN.copy()
    gain[place] = value
    return gain


@pytest.mark.parametrize(
    ("radio_map", "cause"),
    [
        (np.full((5, 2), -90.0), r"\[0, 0\] is -90. If the map is in dB"),
        (changed((2, 1), -np.inf), "is -inf. If the map is in dB"),
        (np.full((5, 2), 90), "path losses in dB"),
        (changed((2, 1), np.nan), r"\[2, 1\] is NaN"),
        (changed((2, 1), np.inf), "is inf"),
        (np.zeros((5, 2)), "No station reaches"),
        (np.full((20, 3000), 1e-9), "3,000 stations; the limit is 2,048"),
        (np.broadcast_to(1e-9, (20, 4000, 4000)), "the limit is 268,435,456"),
        (np.ones(4), "must have shape"),
        (np.ones((0, 3)), "must have shape"),
        (GAIN * 1j, "abs"),
        ([[1e-9], [1e-9, 0]], "rectangular"),
        (None, "real numbers"),
        ("paris", "neither a file nor one of the cities munich, florence"),
        ({"gains": GAIN}, r"under the name 'gain', but has \['gains'\]"),
        ({"gain": GAIN, "point_m": POINTS_M}, "Did you mean 'points_m'"),
        ({"points_m": POINTS_M}, "under the name 'gain'"),
        ({"gain": GAIN, "points_m": POINTS_M[1:]}, r"points_m must have shape \(4, 2\)"),
        ({"gain": GAIN, "stations_m": STATIONS_M * np.nan}, "stations_m must be finite"),
        ({"gain": GAIN, "format_version": 2}, "upgrade ee-gym"),
    ],
)
def test_a_bad_map_is_refused_with_its_cause(radio_map, cause):
    with pytest.raises(InputError, match=cause):
        first_networks(radio_map)


def test_a_bad_file_is_refused_and_runs_no_code(tmp_path, monkeypatch):
    path = tmp_path / "map.npz"
    np.savez(path, gain=np.array([print], dtype=object))
    with pytest.raises(InputError, match="Cannot read the radio map"):
        first_networks(path)
    np.savez(path, gain=GAIN)
    monkeypatch.setattr(maps, "MAX_FILE_BYTES", 50)
    with pytest.raises(InputError, match="unpacks to"):
        first_networks(path)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="Cannot read the radio map"):
        first_networks(path)
