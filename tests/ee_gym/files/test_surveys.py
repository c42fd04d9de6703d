"""Drive tests and Wi-Fi surveys, in which ids, zones and clocks stand beside the received powers."""

import json
import re

import numpy as np
import pandas as pd
import pytest

from ee_gym import InputError
from ee_gym.files import load_radio_map, read_network
from ee_gym.files.questions import Question

pytestmark = pytest.mark.filterwarnings("error")

DOWNLINK = {"direction": "downlink", "tx_power": 0.1}
FLAGS = "--direction downlink --noise-dbm -100 --max-power-dbm 20 --json"
CELL_IDS = np.array([41, 207, 315, 12, 88, 150])
# The GEE values for these three come from a multi-start search in SciPy.
DRIVE_DBM = np.array([[-68, -93, -101], [-99, -72, -95], [-91, -104, -65]])
ZONES_DBM = np.array(
    [[-52, -74, -83], [-57, -69, -88], [-77, -49, -72], [-71, -55, -79], [-86, -73, -51], [-81, -78, -58]]
)
WALK_DBM = np.array([[-61, -84, -92], [-64, -80, -90], [-70, -75, -91], [-78, -66, -87], [-85, -71, -69]])


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def survey_dbm(n_users=12, n_stations=5, seed=0):
    """Whole dBm, for users and stations that are dropped at random."""
    rng = np.random.default_rng(seed)
    distance_m = np.linalg.norm(rng.uniform(0, 400, (n_users, 1, 2)) - rng.uniform(0, 400, (n_stations, 2)), axis=-1)
    return (-10 - 35 * np.log10(20 + distance_m) + rng.normal(0, 6, distance_m.shape)).round()


def table(levels, name="ap{}", **others):
    return pd.DataFrame(others | {name.format(at + 1): column for at, column in enumerate(levels.T)})


def reports(dbm, names, ids=CELL_IDS, order=None):
    """`names` gives the headers of the id and the level at each rank."""
    order = np.argsort(-dbm, axis=1, kind="stable") if order is None else order
    columns = {}
    for stations, (id_name, level_name) in zip(order.T, names, strict=False):
        levels = dbm[np.arange(len(dbm)), stations]
        columns |= {id_name: pd.Series(ids[stations]).where(~np.isnan(levels)), level_name: levels}
    return pd.DataFrame(columns)


def numbered(id_name="pci_{}", level_name="rsrp_{}", count=5):
    return [(id_name.format(rank), level_name.format(rank)) for rank in range(1, count + 1)]


def read(frame, header=True, **options):
    """The received powers in dBm from each user's station at each user, and the warnings."""
    frame.to_csv("site.csv", index=False, header=header)
    net, reading = read_network("site.csv", noise=1e-13, max_power=0.1, **DOWNLINK | options)
    with np.errstate(divide="ignore"):
        dbm = 20 + 10 * np.log10(net.omega[..., 0] + net.alpha * np.eye(net.n_users))
    return dbm, " ".join(reading.notes)


def first_offer(frame, **options):
    with pytest.raises(Question) as asked:
        read(frame, **options)
    return read(frame, **options | asked.value.offers[0][1])


def check(outcome, dbm, note=""):
    dbm = np.nan_to_num(dbm, nan=-np.inf)
    np.testing.assert_allclose(outcome[0], dbm[:, dbm.argmax(axis=1)], rtol=1e-12)
    assert note in outcome[1] if note else not outcome[1]


SERVING = [("serving_pci", "serving_rsrp"), *numbered("n{}_pci", "n{}_rsrp", 4)]
CLOCK = [f"2024-05-02 09:00:0{second}" for second in (1, 1, 2, 3, 4)]


@pytest.mark.parametrize(
    ("frame", "header", "tx_power_dbm", "asks_for", "gee"),
    [
        (table(DRIVE_DBM, "BS{} (dBm)", ue=[1, 2, 3]), True, 15, None, 507.898),
        (pd.DataFrame({"ue": [1, 2, 3]}).join(reports(DRIVE_DBM, numbered())), True, 15, None, 507.898),
        (pd.DataFrame({"point": [1, 2, 3]}).join(reports(DRIVE_DBM, SERVING)), True, 15, None, 507.898),
        (table(ZONES_DBM).assign(zone=[1, 1, 2, 2, 3, 3]), False, 20, "--ignore 'column 4'", 348.079),
        (table(WALK_DBM, spot=["A1", "A2", "A1", "B1", "B2"], date=CLOCK), True, 15, "--ignore date", 248.335),
    ],
)
def test_the_command_gives_the_best_gee_or_offers_one_that_does(command, frame, header, tx_power_dbm, asks_for, gee):
    frame.to_csv("site.txt", index=False, header=header, sep="," if header else "\t")
    ran = command(f"solve site.txt --tx-power-dbm {tx_power_dbm} {FLAGS}")
    if asks_for:
        assert (ran.status, asks_for in ran.err, "cut off" in ran.err) == (2, True, False)
        ran = command(re.search("ee-gym (solve .*)", ran.err)[1])
    else:
        assert not ran.err
    assert json.loads(ran.out)["value"] == pytest.approx(gee, abs=6e-4)


@pytest.mark.parametrize(
    "names",
    [
        numbered(),
        numbered("cell{}", "RSSI {} (dBm)"),
        numbered("Zelle {}", "Pegel {}"),
        numbered("ap{}Id", "ap{}Rssi"),
        numbered("id_{}", "rx_power_dbm_{}"),
        SERVING,
        [("cell_id", "rsrp"), *numbered("neighbour{}", "neighbour{}_rsrp", 4)],
    ],
)
@pytest.mark.parametrize("shape", [(12, 5), (40, 2), (6, 3)])
@pytest.mark.parametrize("arrangement", ["pairs", "level first", "ids first", "reversed"])
def test_reports_under_any_headers_and_in_any_arrangement(names, shape, arrangement):
    frame = reports(dbm := survey_dbm(*shape), names)
    ids, levels = list(frame)[::2], list(frame)[1::2]
    order = {"pairs": list(frame), "level first": np.ravel([levels, ids], "F"), "ids first": ids + levels}
    order["reversed"] = list(frame)[::-1]
    check(read(pd.DataFrame({"ue": range(len(dbm))}).join(frame[order[arrangement]])), dbm)


def test_reports_without_a_header_or_with_losses_or_with_more_measurements():
    frame = reports(dbm := survey_dbm(), numbered())
    check(read(frame, header=False), dbm)
    losses = reports(20 - dbm, numbered("pci_{}", "loss_db_{}"), order=np.argsort(-dbm, axis=1))
    check(read(losses, tx_power=None), dbm)
    for rank in range(5):
        frame.insert(4 * rank, f"earfcn_{rank + 1}", 1300)
        frame.insert(4 * rank + 3, f"rsrq_{rank + 1}", -10 - rank)
    check(read(frame), dbm, "not used: earfcn_1, rsrq_1")


@pytest.mark.parametrize("ids", [CELL_IDS, np.array([f"a4:2b:{letter}0:ee" for letter in "fedcba"])])
def test_reports_of_different_lengths(ids):
    dbm = survey_dbm(n_stations=6)
    ranks = np.argsort(np.argsort(-dbm, axis=1, kind="stable"), axis=1)
    dbm[ranks >= np.array([1, 4, 2, 3, 4, 4, 1, 2, 4, 3, 4, 1])[:, None]] = np.nan
    check(read(reports(dbm, numbered(count=4), ids)), dbm, "taken as not heard")


def test_reports_in_which_the_serving_cell_is_not_always_the_strongest():
    order = np.argsort(-(dbm := survey_dbm()), axis=1)
    order[::3, :2] = order[::3, 1::-1]
    check(read(reports(dbm, SERVING, order=order)), dbm)


def test_reports_in_no_order_are_a_question():
    order = np.random.default_rng(0).random((12, 5)).argsort(axis=1)
    for header in True, False:
        check(first_offer(reports(dbm := survey_dbm(), numbered(), order=order), header=header), dbm)


def test_reports_need_a_direction():
    with pytest.raises(Question, match="--direction downlink"):
        read(reports(DRIVE_DBM, numbered()), direction=None)


def test_reports_in_time_and_on_a_map():
    dbm, points_m = survey_dbm(), np.arange(24.0).reshape(12, 2) - 7.5
    frame = reports(dbm, numbered())
    in_time, _ = read(frame.assign(time=np.arange(3).repeat(4), ue=[*"abcd"] * 3))
    for slot in range(3):
        check((in_time[slot], ""), dbm[4 * slot : 4 * slot + 4])
    frame.assign(x=points_m[:, 0], y=points_m[:, 1]).to_csv("map.csv", index=False)
    radio_map = load_radio_map("map.csv", tx_power=0.1)
    np.testing.assert_allclose(10 * np.log10(radio_map["gain"]) + 20, dbm[:, np.argsort(CELL_IDS[:5])])
    np.testing.assert_allclose(radio_map["points_m"], points_m)


def test_a_report_that_names_a_station_twice():
    frame = reports(dbm := survey_dbm(), numbered())
    dbm[3, list(CELL_IDS).index(frame.pci_5[3])] = np.nan
    frame.loc[3, ["pci_5", "rsrp_5"]] = frame.pci_1[3], -140
    with pytest.raises(InputError, match=r"line 5 names a station twice.*--unheard"):
        read(frame)
    check(read(frame, unheard=-140), dbm, "taken as not heard")


@pytest.mark.parametrize("name", ["sinr_{}", "distance_{}", "channel_{}", "los_{}"])
def test_a_second_measurement_of_each_station_is_no_id(name):
    dbm = survey_dbm(40, 3)
    others = {"channel_{}": np.tile([1, 6, 11], (40, 1)), "los_{}": dbm > -80}.get(name, dbm + 120).astype(int)
    frame = table(others, name).join(table(dbm, "rsrp_{}"))
    frame = frame.iloc[:, [0, 3, 1, 4, 2, 5]]
    if name.startswith(("sinr", "channel")):
        check(first_offer(frame), dbm)
    else:
        check(read(frame), dbm, f"not used: {name.format(1)}")


def test_a_floor_is_not_paired_with_the_second_measurements():
    dbm = survey_dbm(6, 2)
    frame = table(dbm, "rsrp_{}", floor=[1, 2, 2, 1, 3, 1]).assign(antenna_1=[2, 1, 2, 3, 1, 2], antenna_2=1)
    check(read(frame.iloc[:, [0, 1, 3, 2, 4]]), dbm, "not used: floor, antenna_1, antenna_2")


def test_a_second_measurement_of_each_rank_is_no_id():
    ranked = -np.sort(-survey_dbm(40, 3), axis=1) - [0, 1, 2]
    with pytest.raises(Question, match="--ignore sinr_1,sinr_2,sinr_3"):
        read(table(ranked, "rsrp_{}").join(table(ranked + 120, "sinr_{}")))


def test_ranks_without_their_ids_draw_a_warning():
    assert "sorted in every row" in read(reports(DRIVE_DBM, numbered()), ignore="pci_1,pci_2,pci_3")[1]
    for shape, step, name in ((20, 2), -1, "rsrp{}"), ((8, 4), 1, "rsrp{}"), ((8, 3), -1, "ap{}"):
        assert "sorted in every row" in read(table(np.sort(survey_dbm(*shape))[:, ::step], name))[1]


@pytest.mark.parametrize(("shape", "name"), [((2, 3), "rsrp{}"), ((8, 2), "rsrp{}"), ((4, 3), "BS{}")])
def test_a_small_table_may_be_sorted_by_chance(shape, name):
    check(read(table(dbm := np.sort(survey_dbm(*shape))[:, ::-1], name)), dbm)


@pytest.mark.parametrize("shape", [(2, 2), (3, 3), (4, 2), (6, 3), (20, 7)])
def test_ordinary_surveys_draw_no_warning(shape):
    for seed in range(40):
        check(read(table(dbm := survey_dbm(*shape, seed), "BS{}")), dbm)


LABELS = {
    "zones": np.arange(12) // 4 + 1,
    "floors from the basement": np.arange(12) % 4 - 1,
    "one building": np.full(12, 7),
    "a clock": 1714640401 + np.arange(12) // 2,
    "metres": np.linspace(0.5, 80, 12),
}


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
@pytest.mark.parametrize("place", [0, 2, 5])
@pytest.mark.parametrize("header", [False, ["north", "mast", "hill", "roof", "yard", "gate"]])
def test_a_column_of_labels_never_serves_everyone(labels, place, header):
    frame = table(dbm := survey_dbm())
    frame.insert(place, "label", labels)
    check(first_offer(frame, header=header), dbm)


def test_labels_beside_losses_and_linear_gains_and_in_two_columns():
    dbm, zones = survey_dbm(), LABELS["zones"]
    check(first_offer(table(20 - dbm).assign(zone=zones), header=False, tx_power=None, path_loss=True), dbm)
    check(first_offer(table(10 ** (dbm / 10 - 2)).assign(zone=zones - 1), header=False, tx_power=None), dbm)
    check(first_offer(table(dbm).assign(zone=zones, metres=LABELS["metres"]), header=False), dbm)


def test_labels_in_an_array_or_under_axes_draw_a_warning():
    frame = table(survey_dbm()).assign(zone=LABELS["zones"])
    assert "column 6 may hold labels" in read(frame, header=False, axes="KK")[1]
    np.save("site.npy", frame.to_numpy())
    assert "column 6 may hold labels" in read_network("site.npy", noise=1, max_power=1, **DOWNLINK)[1].notes[0]


def test_labels_that_are_plausible_as_losses_stand_out_as_whole_numbers():
    losses_db = 20.5 - survey_dbm(4, 3)
    frame = table(losses_db, foo=[117, 84, 130, 99])
    assert "column 1 is read as gains" in read(frame, header=False, tx_power=None, path_loss=True)[1]
    assert "line 1 is read as gains" in read(table(losses_db, "10{}"), tx_power=None, path_loss=True)[1]


def test_a_bare_array_may_hold_received_powers_or_losses():
    for values, options in ((dbm := survey_dbm()), {}), (20 - dbm, {"tx_power": None, "path_loss": True}):
        np.save("site.npy", values)
        net, reading = read_network("site.npy", noise=1e-13, max_power=0.1, **DOWNLINK | options)
        np.testing.assert_allclose(20 + 10 * np.log10(net.alpha[:, 0]), dbm.max(axis=1))
        assert not reading.notes


def test_a_mark_for_no_signal_that_fills_a_column_is_no_label():
    dbm = survey_dbm()
    dbm[:, 2] = dbm[::2, 0] = np.nan
    check(first_offer(table(dbm).fillna(100)), dbm)


def test_a_station_that_every_user_hears_equally():
    frame = table(dbm := survey_dbm())
    assert "hears station 5 equally" in read(frame.assign(ap6=-60 - np.arange(12) % 2))[1]
    check(read(frame.assign(ap6=-140)), dbm)  # it serves nobody, so it changes nothing


def test_gains_that_no_radio_path_gives():
    grey = table(np.random.default_rng(0).uniform(0.2, 0.45, (6, 3)))
    assert "median path gain is -4 dB" in read(grey, tx_power=None)[1]
    assert not read_network("site.csv", direction="downlink", noise=0.01, max_power=1)[1].notes  # they are normalized


@pytest.mark.parametrize("seconds", [(1, 2, 2, 3, 4), (1, 2, 3, 4, 4), (1, 1, 2, 2, 3), (1, 1, 1, 2, 3)])
@pytest.mark.parametrize("spots", [{}, {"point": [*"abcde"]}])
def test_readings_that_share_a_second(seconds, spots):
    frame = table(survey_dbm(5, 6), **spots, timestamp=[f"09:00:0{second}" for second in seconds])
    check(first_offer(frame), survey_dbm(5, 6))


def test_different_points_that_are_read_as_one_user_in_time_are_named():
    frame = table(survey_dbm(8, 3), point=[*"abcdefgh"], time=range(8))
    assert "--ignore time" in read(frame)[1]
    assert not read(frame.assign(point="a"))[1]


def test_a_last_matrix_that_stops_early_may_be_cut_off():
    with pytest.raises(InputError, match="may be cut off"):
        read(table(survey_dbm(11, 3), ue=[*"abcdabcdabc"], time=np.arange(11) // 4))


@pytest.mark.parametrize(
    ("axes", "place"), [("TKK", "in slot 2,"), ("NKK", "on sub-band 2,"), ("TKKN", "in slot 2 on sub-band 1,")]
)
def test_a_blocked_user_is_named_with_its_slot(command, axes, place):
    amplitudes = np.random.default_rng(0).uniform(1e-6, 1e-5, (5, 3, 3, 2)[: len(axes)])
    amplitudes[(2, 1, slice(None), 1)[: len(axes)]] = 0
    np.save("blocked.npy", amplitudes)
    ran = command(f"solve blocked.npy --axes {axes} --amplitude --noise-dbm -100 --max-power-dbm 20")
    assert (ran.status, f"user 1's is 0 or was not heard {place}" in ran.err) == (2, True)
