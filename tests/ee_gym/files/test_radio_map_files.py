"""Tables of points × stations, with or without coordinates."""

import gymnasium
import numpy as np
import pandas as pd
import pytest

from ee_gym import InputError
from ee_gym.files import load_radio_map
from ee_gym.files.questions import Question

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
LOSS_DB = RNG.uniform(80, 130, (6, 3)).round(1)
GAIN = 10 ** (-LOSS_DB / 10)
POINTS_M = np.indices((3, 2)).reshape(2, -1).T * 10
STATIONS = ["BS1", "BS2", "BS3"]


def table(values, stations=STATIONS, **others):
    return pd.DataFrame(others | dict(zip(stations, values.T, strict=True)))


def links(**others):
    point, station = np.indices(GAIN.shape).reshape(2, -1)
    others = {name: values[point] for name, values in others.items()}
    return pd.DataFrame({"point": point, "cell": station, "pathloss_db": LOSS_DB.ravel()} | others)


XY = {"x": POINTS_M[:, 0], "y": POINTS_M[:, 1]}


@pytest.fixture
def load(tmp_path):
    def run(frame, header=True, **options):
        frame.to_csv(tmp_path / "map.csv", index=False, header=header)
        return load_radio_map(tmp_path / "map.csv", **options)

    return run


@pytest.mark.parametrize(
    ("frame", "options", "has_points"),
    [
        (table(GAIN), {}, False),
        (table(GAIN), {"header": False}, False),
        (table(GAIN, **XY), {}, True),
        (table(GAIN, **XY), {"header": False, "columns": "x,y,a,b,c"}, True),
        (table(GAIN, **XY), {"ignore": "x,y"}, False),
        (table(GAIN, ["north", "mast", "hill"], point=range(6), **XY), {}, True),
        (table(GAIN, ["a", "b", "c"], **XY), {}, True),
        (table(GAIN, [101, 102, 107], **XY), {}, True),
        (table(GAIN, **{"Y (km)": POINTS_M[:, 1] / 1e3, "pos_x_m": POINTS_M[:, 0]}), {}, True),
        (table(LOSS_DB, **XY), {"path_loss": True}, True),
        (table(LOSS_DB, [f"{name} loss (dB)" for name in STATIONS], **XY), {}, True),
        (table(-LOSS_DB), {"db": True}, False),
        (table(30 - LOSS_DB, [f"rsrp_{n}" for n in range(3)]), {"tx_power": 1}, False),
        (table(GAIN.T, range(6)), {"header": False, "transpose": True}, False),
        (table(GAIN.T, [f"p{n}" for n in range(6)], station=STATIONS), {}, False),
        (links(), {}, False),
        (links(**XY), {}, True),
    ],
)
def test_layouts(load, frame, options, has_points):
    radio_map = load(frame, **options)
    assert list(radio_map) == ["gain", "points_m"][: 1 + has_points]
    np.testing.assert_allclose(radio_map["gain"], GAIN, rtol=1e-12)
    np.testing.assert_allclose(radio_map.get("points_m", POINTS_M), POINTS_M)


def test_the_environment_takes_the_name_of_a_table(tmp_path):
    table(GAIN, **XY).to_csv(tmp_path / "map.csv", index=False)
    maps = (str(tmp_path / "map.csv"), GAIN)
    from_file, from_array = (gymnasium.make("ee_gym/RadioMap-v0", radio_map=each, n_users=4) for each in maps)
    np.testing.assert_array_equal(from_file.reset(seed=0)[0], from_array.reset(seed=0)[0])


def test_a_unit_in_the_name_and_in_a_line_of_units_counts_once(load):
    frame = links(x_m=XY["x"], y_m=XY["y"])
    units = pd.DataFrame([["-", "-", "dB", "m", "m"]], columns=frame.columns)
    np.testing.assert_allclose(load(pd.concat([units, frame]))["points_m"], POINTS_M)


def test_an_empty_line_does_not_part_a_map(tmp_path):
    (tmp_path / "map.csv").write_text("1e-9,2e-9\n3e-9,4e-9\n\n5e-9,6e-9\n7e-9,8e-9\n")
    assert load_radio_map(tmp_path / "map.csv")["gain"].shape == (4, 2)


def test_a_square_map_keeps_its_order_and_may_have_gaps_anywhere(load):
    gain = GAIN[:3] * (1 - np.eye(3))
    with pytest.warns(UserWarning, match="3 of 9 links have no value"):
        radio_map = load(table(np.where(gain, gain, np.nan), ["BS3", "BS1", "BS2"], point=["p1", "p2", "p3"]))
    assert (radio_map["gain"] == gain).all()


def test_a_map_may_have_more_points_than_a_network_has_users(load, tmp_path):
    gain = RNG.random((3000, 2)) * 1e-9
    np.save(tmp_path / "map.npy", gain)
    for radio_map in (load(table(gain, STATIONS[:2])), load_radio_map(tmp_path / "map.npy")):
        assert (radio_map["gain"] == gain).all()


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (table(LOSS_DB, **XY), {}),
        (table(-LOSS_DB), {}),
        (table(-LOSS_DB), {"path_loss": True}),
        (table(LOSS_DB, **XY), {"header": False}),
    ],
)
def test_no_unit_is_assumed_and_the_first_offer_is_right(load, frame, options):
    with pytest.raises(Question) as asked:
        load(frame, **options)
    np.testing.assert_allclose(load(frame, **options | asked.value.offers[0][1])["gain"], GAIN)


@pytest.mark.parametrize("others", [{"z": np.ones(6)}, {"x": XY["x"]}, {"lat": XY["x"], "lon": XY["y"]}])
def test_other_columns_are_named(load, others):
    with pytest.warns(UserWarning, match=f"not used: {', '.join(others)}"):
        assert list(load(table(GAIN, **others))) == ["gain"]


@pytest.mark.parametrize(
    ("frame", "options", "cause"),
    [
        (table(GAIN), {"direction": "uplink"}, "Unknown keyword 'direction'"),
        (pd.concat([links().assign(slot=0), links().assign(slot=1)]), {}, "without slots or blocks"),
        (links(**XY).drop(columns="point"), {}, "the points need a column of their own"),
        (table(GAIN, x=XY["x"], y=[1, 2, 3, 4, None, 6]), {}, "point 4 has no coordinates"),
    ],
)
def test_refusals(load, frame, options, cause):
    with pytest.raises(InputError, match=cause):
        load(frame, **options)
