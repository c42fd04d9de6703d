"""Tables as pandas, spreadsheets and simulators export them, which could pass for another network."""

import json

import h5py
import numpy as np
import pandas as pd
import pytest

from ee_gym import InputError
from ee_gym.files import load_radio_map, read_network
from ee_gym.files.questions import Question

G = np.array([[1e-9, 1e-11], [1e-12, 1e-10]])  # receiver × transmitter
LINKS = pd.DataFrame({"tx": ["a", "b"] * 2, "rx": ["a", "a", "b", "b"]})
LOSS_DB = -10 * np.log10(G).ravel()
BY_USER = np.array([[9, 1], [2, 8], [7, 3]]) * 1e-10  # user × station
UP = BY_USER.T[[0, 1, 0]]
UPLINK = {"direction": "uplink"}


def gains_in(path, **options):
    net, reading = read_network(path, noise=1e-13, max_power=0.1, **options)
    return (net.omega + net.alpha[..., None, :] * np.eye(net.n_users)[..., None]).squeeze(), " ".join(reading.notes)


def check(outcome, gains, note=""):
    np.testing.assert_allclose(outcome[0], gains, rtol=1e-12)
    assert note in outcome[1] if note else not outcome[1]


def first_offer(read, content, **options):
    with pytest.raises(Question) as asked:
        read(content, **options)
    return read(content, **options | asked.value.offers[0][1])


def rows(header, values):
    return header + "\n" + "".join(f"UE{user},{','.join(map(str, row))}\n" for user, row in enumerate(values))


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        text = content if isinstance(content, str) else content.to_csv(index=False)
        (tmp_path / "site.csv").write_text(text, "utf-8")
        return gains_in(tmp_path / "site.csv", **options)

    return run


@pytest.mark.parametrize(
    ("content", "options", "gains"),
    [
        (rows("ue,BS1 (uW),BS2 (nW)", BY_USER * [1e5, 1e8]), UPLINK, UP),
        (rows("ue,BS1_mw,BS2_mw", BY_USER * 100), UPLINK, UP),
        (rows("ue,BS1,BS2\n,nW,nW", BY_USER * 1e8), UPLINK, UP),
        (rows("ue,BS1,BS2\n-,[W],[mW]", BY_USER * [0.1, 100]), UPLINK, UP),
        (rows("Unit: mW\nue,BS1,BS2", BY_USER * 100), UPLINK, UP),
        (LINKS.assign(**{"value (mW)": G.ravel() * 100}), {}, G),
    ],
)
def test_a_unit_of_power_alone_marks_received_powers(read, content, options, gains):
    check(read(content, tx_power=0.1, **options), gains)
    with pytest.raises(InputError, match="received powers and not gains"):
        read(content, **options)


def test_a_unit_of_power_in_an_attribute(tmp_path):
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file["P"] = G * 100
        file["P"].attrs["units"] = "mW"
    check(gains_in(tmp_path / "run.h5", tx_power=0.1), G)


def test_compass_points_are_no_watts(read):
    check(read(rows("ue,NW,W", BY_USER), **UPLINK), UP)


@pytest.mark.parametrize("name", ["eirp_dbm", "P_mW"])
def test_a_power_beside_the_gains_is_no_rival(read, name):
    check(read(LINKS.assign(**{name: 23, "gain": G.ravel()})), G, f"not used: {name}")


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"rsrq_db": -LOSS_DB}, {}),
        ({"h_real": G.ravel()}, {}),
        *(({name: 20 - LOSS_DB}, {"tx_power": 0.1}) for name in ("rssi (dBmV)", "rssi_dbfs", "rssi (dBm/Hz)")),
    ],
)
def test_a_label_that_is_half_understood_is_named(read, columns, options):
    check(read(LINKS.assign(**columns), **options), G, f"{next(iter(columns))!r} is not understood in full")


def test_short_spellings(read):
    check(read(LINKS.assign(h_amp=G.ravel() ** 0.5)), G)
    check(read(LINKS.assign(rssi_dbm=20 - LOSS_DB, txPwr_dBm=20)), G)


def test_pivot_tables_of_pandas(read):
    links = LINKS.assign(loss_db=LOSS_DB)
    for line_end in ("\n", ",\n"):
        check(read(links.pivot(index="tx", columns="rx").to_csv(lineterminator=line_end)), G)
    check(read(links.pivot_table("loss_db", "tx", "rx", margins=True).to_csv(), path_loss=True), G)


@pytest.mark.parametrize(("name", "times"), [("slot", [18, 19, 0, 1]), ("subframe", np.roll(range(10), 3))])
def test_a_count_that_starts_again_keeps_the_files_order(read, name, times):
    frame = pd.concat([LINKS.assign(**{name: time}, gain=G.ravel() * (1 + at)) for at, time in enumerate(times)])
    check(read(frame), [G * (1 + at) for at in range(len(times))], "keep the file's order")


def test_slots_may_start_in_the_middle_of_a_frame(read):
    times = [(7, 2), (8, 0), (8, 1)]
    frame = pd.concat([LINKS.assign(frame=a, slot=b, gain=G.ravel() * (1 + at)) for at, (a, b) in enumerate(times)])
    check(read(frame), [G, 2 * G, 3 * G])


def test_stations_in_time_are_one_user_and_no_flat_matrix(read):
    text = "time,{}\n0,1e-9,1e-11,1e-12,1e-10\n1,2e-9,2e-11,2e-12,2e-10\n2,3e-9,3e-11,3e-12,3e-10\n"
    check(first_offer(read, text.format("BS1,BS2,BS3,BS4")), [1e-9, 2e-9, 3e-9])
    check(read(text.format("BS1,BS2,BS3,BS4"), axes="T,KK"), [G, 2 * G, 3 * G])
    check(read(text.format("a,b,c,e")), [G, 2 * G, 3 * G], "each line is read as a whole matrix")


def test_a_user_on_several_rows_is_named(read):
    text = rows("ue,BS1,BS2", BY_USER).replace("UE2", "UE0")
    check(read(text, **UPLINK), UP, "'UE0' labels several rows")


def test_a_second_series_names_the_flag_that_leaves_it_out(read):
    text = rows("ue,BS1,BS2,sinr1,sinr2", np.hstack([BY_USER, BY_USER / 100]))
    check(read(text, **UPLINK), UP, "--ignore sinr1,sinr2")
    check(read(text, ignore="sinr1,sinr2", **UPLINK), UP)


def test_the_first_offer_is_right(read):
    check(first_offer(read, LINKS.assign(fspl_db=LOSS_DB - 12, clutter_db=10, wall_db=2)), G)
    check(first_offer(read, ",Tx1,Tx2\nRx1,90,110\nRx2,120,100\nPmax (dBm),20,20\n", path_loss=True), G)
    links = [(user, 1, sector, gain) for (user, sector), gain in np.ndenumerate(BY_USER)]
    check(first_offer(read, pd.DataFrame(links, columns=["ue", "site", "sector", "gain"]), **UPLINK), UP)


def test_links_in_the_rows_of_an_array(tmp_path, save_mat):
    links = np.array([(user + 1, cell + 1, -10 * np.log10(gain)) for (user, cell), gain in np.ndenumerate(BY_USER)])
    path = save_mat(tmp_path / "links.mat", {"links": links}, "7")
    check(gains_in(path, columns="ue,cell,loss_db", **UPLINK), UP)
    check(first_offer(gains_in, path, path_loss=True, **UPLINK), UP)


def test_a_column_without_a_header_is_ignored_by_its_number(tmp_path):
    np.savetxt(tmp_path / "bare.csv", table := np.column_stack([[1.5, 7.5, 4.5], BY_USER]), delimiter=",")
    check(gains_in(tmp_path / "bare.csv", ignore="column1", **UPLINK), UP)
    np.save(tmp_path / "bare.npy", np.vstack([table, table]))
    with pytest.raises(InputError, match="Unknown name to ignore 'column1'"):
        gains_in(tmp_path / "bare.npy", ignore="column1", **UPLINK)


def test_a_unit_in_a_text_variable_is_named(tmp_path):
    (tmp_path / "site.json").write_text(json.dumps({"unit": "linear", "gains": G.tolist()}))
    check(gains_in(tmp_path / "site.json"), G, "not used: unit")


def test_links_that_cannot_be_read_say_how_to_save_them(tmp_path):
    links = LINKS.assign(gain=G.ravel())
    links.to_json(tmp_path / "links.json")
    np.save(tmp_path / "links.npy", np.zeros(4, [("tx", int), ("rx", int), ("gain", float)]))
    for name, cause in {"links.json": "a list of objects", "links.npy": "records of tx, rx, gain"}.items():
        with pytest.raises(InputError, match=cause):
            gains_in(tmp_path / name)


def test_free_names_in_a_map_without_coordinates_are_listed(tmp_path):
    (tmp_path / "map.csv").write_text("easting,northing,mast\n110.5,205.5,91.2\n120.5,205.5,96.4\n")
    with pytest.warns(UserWarning, match="easting, northing, mast are all read as stations"):
        load_radio_map(tmp_path / "map.csv", path_loss=True)
    radio_map = load_radio_map(tmp_path / "map.csv", path_loss=True, columns="x,y,mast")
    np.testing.assert_allclose(radio_map["gain"].ravel(), 10 ** -np.array([9.12, 9.64]))
