"""What labels say is used: units, which end is which, links not heard, users and stations, and sheets."""

import re
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest

from ee_gym import InputError
from ee_gym.files import load_network, read_network
from ee_gym.files.readers import delimited

GAINS = [[1e-9, 1e-11], [1e-12, 1e-10]]
LINEAR, LOSSES, DB = "1e-9,1e-11\n1e-12,1e-10\n", "90,110\n120,100\n", "-90,-110\n-120,-100\n"
LINKS = "tx,rx,gain\n1,1,1e-9\n2,1,1e-11\n1,2,1e-12\n2,2,1e-10\n"


def gains_of(net):
    return (net.omega + net.alpha[..., None, :] * np.eye(net.n_users)[..., None]).squeeze()


def links(header, values, tx="12", rx="12"):
    ends = [(sender, receiver) for receiver in rx for sender in tx]
    cells = values.replace("\n", ",").strip(",").split(",")
    return header + "\n" + "".join(f"{a},{b},{cell}\n" for (a, b), cell in zip(ends, cells, strict=True))


@pytest.fixture
def read(tmp_path):
    def run(text, **options):
        (tmp_path / "site.csv").write_text(text, encoding="utf-8")
        return read_network(tmp_path / "site.csv", **{"noise": 1e-13, "max_power": 0.1} | options)

    return run


SAME = [
    ("Path loss (dB)\n" + LOSSES, {}),
    ("# pathloss in dB\n" + LOSSES, {}),
    ("Site 4, attenuation in dB\n" + LOSSES, {"path_loss": True}),
    ("Path loss\n" + LOSSES, {}),
    ("Path loss\n" + LINEAR, {}),
    ("Path loss (linear)\n1e9,1e11\n1e12,1e10\n", {}),
    ("Channel gain [dB]\n" + DB, {}),
    ("Unit: dB\n" + DB, {}),
    ("a (dB),b (dB)\n" + LOSSES, {"path_loss": True}),
    ("-90 dB,-110 dB\n-120 dB,-100 dB\n", {}),
    ("-70 dBm,-90 dBm\n-100 dBm,-80 dBm\n", {"tx_power": 0.1}),
    ("-70,-80\n-100,-70\n", {"tx_power": [0.1, 1]}),
    ("Received power (mW)\n1e-7,1e-9\n1e-10,1e-8\n", {"tx_power": 0.1}),
    ("Noise (dBm) -100\nTx power 20 dBm\nGains at an SNR of 10 dB\n,a,b\na,1e-9,1e-11\nb,1e-12,1e-10\n", {}),
    ("Path loss exponent 3.5 with a linear array\n" + DB, {"db": True}),
    ("# rows: transmitters\n1e-9,1e-12\n1e-11,1e-10\n", {}),
    ("Columns are receivers\n1e-9,1e-12\n1e-11,1e-10\n", {"transpose": True}),
    (",rx1,rx2\ntx1,1e-9,1e-12\ntx2,1e-11,1e-10\n", {}),
    ('"rx1" "rx2"\n"tx1" 1e-9 1e-12\n"tx2" 1e-11 1e-10\n', {}),
    ("rx,1,2\ntx,,\n1,1e-9,1e-12\n2,1e-11,1e-10\n", {}),
    ("tx,tx1,tx2\nrx1,1e-9,1e-11\nrx2,1e-12,1e-10\n", {}),
    ("Tx →,1,2\n1,1e-9,1e-11\n2,1e-12,1e-10\n", {}),
    ("Tx-Rx path loss (dB),a,b\na,90,110\nb,120,100\n", {}),
    ("Tx position (loss in dB),a,b\na,90,120\nb,110,100\n", {}),
    ("from the drive test,a,b\na,1e-9,1e-11\nb,1e-12,1e-10\n", {}),
    ("rx2,rx1,tx\n1e-12,1e-9,1\n1e-10,1e-11,2\n", {}),
    ("```csv\n" + links("tx,rx,loss_db\n-,-,-", LOSSES) + "```\n", {}),
    ("time,a,b\na,1e-9,1e-11\nb,1e-12,1e-10\n", {}),
    ("gains by rx tx\n1e-9 1e-11\n1e-12 1e-10\n", {}),
    ("Drive test\n\n" + LINKS.replace("1,2,", "tx,rx,gain\n1,2,") + "Total,,5\nExported by the planner\n", {}),
    (links("tx,rx,gain_over_noise_db", DB), {}),
    ("Reference loss (dB) 30\n" + LINEAR, {}),
    (links("interferer,user,gain", LINEAR), {}),
    (
        "Sum of loss,,,\nRow Labels,1,2,Grand Total\n1,90,110,200\n2,120,100,220\nGrand Total,210,210,420\n",
        {"path_loss": True},
    ),
    (links("txid,rxid,pathlossdb", LOSSES), {}),
    (links("tx,rx,PL", LOSSES, ["Tx1", "Tx2"], ["Rx1", "Rx2"]), {}),
    (links("tx,rx,loss\n-,-,dB", LOSSES, ["u2", "u10"], ["u2", "u10"]), {}),
    (links("Path loss in dB\nsource,target,value", LOSSES), {}),
    (links("tx,rx,Dämpfung", LOSSES), {"path_loss": True}),
    (links("i,j,x", LOSSES), {"columns": "tx,rx,loss_db"}),
    (links("tx,rx,Path Loss (D B)", LOSSES), {}),
    (links("tx,rx,Rx Power (U W)", "1e-4,1e-6\n1e-7,1e-5"), {"tx_power": 0.1}),
    (links("tx,rx,loss (dB)\n-,-,dB", LOSSES), {}),
    (',a,b\n"first\nfloor",1e-9,1e-11\nroof,1e-12,1e-10\n', {}),
    ("tx,1E+00,2E+00\n1E+00,1e-9,1e-12\n2E+00,1e-11,1e-10\n", {}),
    ("tx,rx,rssi,tx_power_dbm\n1,1,-70,20\n2,1,-80,30\n1,2,-100,20\n2,2,-70,30\n", {}),
    ("tx,rx,tx_gain_db,loss_db\n1,1,3,90\n2,1,3,110\n1,2,3,120\n2,2,3,100\n", {"ignore": "tx_gain_db"}),
    ("tx,rx,rsrp,loss_db\n1,1,3,90\n2,1,3,110\n1,2,3,120\n2,2,3,100\n", {"variable": "loss_db"}),
    ("time,tx,rx,loss_db\n1,1,1,90\n2,2,1,110\n3,1,2,120\n4,2,2,100\n", {"ignore": "time"}),
]


@pytest.mark.parametrize(("text", "options"), SAME)
def test_labels_give_the_same_gains(read, text, options):
    net, reading = read(text, **options)
    np.testing.assert_allclose(gains_of(net), GAINS, rtol=1e-13)
    assert reading.notes == []


REFUSED = [
    ("Unit: dB\n" + LOSSES, {}, r"--db.*--path-loss"),
    ("Path loss (dB)\n" + LOSSES, {"db": True}, "db .*contradicts.*Path loss"),
    ("Path loss (dB)\n" + LOSSES, {"amplitude": True}, "amplitude .*contradicts"),
    ("Path loss (dB)\n" + LOSSES, {"tx_power": 1}, "tx_power .*contradicts"),
    ("Gain (linear)\n" + LINEAR, {"db": True}, "contradicts"),
    ("RSRP\n" + DB, {"path_loss": True}, "contradicts"),
    (DB, {"path_loss": True}, "negative sign.*--db"),
    (DB, {"tx_power": [1, 2, 3]}, "each of 2 transmitters"),
    ("rx\\tx,a,b\na,5,1\nb,2,6\n", {"transpose": True}, "contradicts.*rows are receivers"),
    (LINKS + "2,1,3e-11\n", {}, "rx 1, tx 2 is given more than once"),
    (LINKS.replace("2,2,1e-10\n", ""), {}, "no line gives rx 2, tx 2.*cut off"),
    (LINKS[:-7], {}, "line 5 has 2 cells.*cut off"),
    (LINKS.replace("1e-11", "1,5"), {}, "line 3 has 4 cells"),
    (LINKS.replace("1e-11", "weak"), {}, "line 3, column 3 holds 'weak'"),
    (LINKS.replace("2,1,", ",1,"), {}, r"line 3, column 1 \(tx\) is empty"),
    (LINKS.replace("2,1,", "2,n/a,"), {}, r"line 3, column 2 \(rx\) is empty or missing"),
    (",BS1,BS2\nUE1,about 9,1\nUE2,2,8\nUE3,7,3\n", {"direction": "uplink"}, "line 2, column 2 holds 'about 9'"),
    ("a,d,b,g\n3,5,3,1e-9\n3,6,7,1e-11\n7,7,3,2e-11\n7,8,7,2e-9\n", {}, "a matrix or a list of links"),
    ("92,-999\n110,95\n", {"path_loss": True}, "-999 would be a gain"),
    ("tx,rx,rssi,tx_power_dbm\n1,1,-70,\n", {}, "has no value in tx_power"),
    ("tx,rx,gain\n", {}, "no numbers"),
    (links("tx,rx,gain", LINEAR, "01", "12"), {}, "unclear which"),
    (links("tx,rx,distance", LOSSES), {}, "none of the columns.*--columns"),
    ("tx,rx,rsrp,loss_db\n1,1,3,90\n", {}, "any of the columns rsrp, loss_db.*--variable"),
    (links("ue,bs,gain", LINEAR), {}, "--direction uplink.*--direction downlink"),
    (links("tx,rx,gain", LINEAR, ["BS1", "BS2"], ["UE1", "UE2"]), {"direction": "uplink"}, "it is the downlink"),
    ("1,2,3,4\n" * 8, {"axes": "TKK"}, "ambiguous.*--axes T,KK.*--axes TK,K"),
    ("Block 1\n5,1\n2,6\nBlock 2\n5,1\n", {}, r"shape \(2, 2\) in part 0 and \(1, 2\) in part 1"),
]


@pytest.mark.parametrize(("text", "options", "cause"), REFUSED)
def test_a_contradiction_or_a_second_reading_is_named(read, text, options, cause):
    with pytest.raises(InputError, match=rf"site\.csv: .*{cause}"):
        read(text, **options)


@pytest.mark.parametrize(
    "text",
    [
        "90,,\n,100,110\n,,95\n",
        "90;-;n/a\nNA;100;110\n-;-;95\n",
        "90\t\t\n\t100\t110\n\t\t95\n",
        ",a,b,c\na,90,,\nb,,100,110\nc,,,95\n",
        "tx,1,2,3\n1,90,,\n2,,100,\n3,,110,95\n",
        "tx,rx,loss\n1,1,90\n2,2,100\n3,2,110\n1,3,\n3,3,95\n",
    ],
)
def test_links_that_were_not_heard(read, text):
    net, reading = read(text, path_loss=True)
    np.testing.assert_allclose(gains_of(net), [[1e-9, 0, 0], [0, 1e-10, 1e-11], [0, 0, 10**-9.5]], rtol=1e-13)
    assert "5 of 9 links" in reading.notes[0]


BY_USER = np.array([[9.0, 1], [2, 8], [7, 3]])  # users 0 and 2 are served by station 0
UPLINK = np.array([[9, 2, 7], [1, 8, 3], [9, 2, 7]])
LINES = "".join(f"UE{user},BS{station},{gain}\n" for (user, station), gain in np.ndenumerate(BY_USER))


@pytest.mark.parametrize(
    ("text", "options", "gains"),
    [
        ("9,1\n2,8\n7,3\n", {"direction": "uplink"}, UPLINK),
        ("9,1\n2,8\n7,3\n", {"direction": "downlink"}, UPLINK.T),
        ("9,2,7\n1,8,3\n", {"direction": "uplink", "transpose": True}, UPLINK),
        (",UE1,UE2,UE3\ncell 1,9,2,7\ncell 2,1,8,3\n", {"direction": "downlink"}, UPLINK.T),
        (",0,1\n0,9,1\n1,2,8\n2,7,3\n", {"direction": "uplink"}, UPLINK),
        ("ue_id,AP1,AP2\n17,9,1\n4,2,8\n30,7,3\n", {"direction": "uplink"}, UPLINK),
        ("user,cell,gain\n" + LINES, {"direction": "downlink"}, UPLINK.T),
        ("tx,rx,gain\n" + LINES, {}, UPLINK),
        ("rx,tx,gain\n" + LINES, {}, UPLINK.T),
    ],
)
def test_users_are_served_by_their_strongest_station(read, text, options, gains):
    net, reading = read(text, noise=[1, 2, 3], **options)
    assert (gains_of(net).tolist(), reading.serving) == (gains.tolist(), [0, 1, 0])


def test_the_station_is_chosen_in_each_slot_over_all_blocks(tmp_path):
    gains = np.random.default_rng(0).random((4, 5, 3, 2))
    np.save(tmp_path / "cells.npy", gains)
    net = load_network(tmp_path / "cells.npy", axes="TKKN", direction="downlink", noise=1, max_power=1)
    for slot, receiver, sender in np.ndindex(4, 5, 5):
        station = gains[slot, sender].sum(axis=-1).argmax()
        assert (gains_of(net)[slot, receiver, sender] == gains[slot, receiver, station]).all()


def test_a_table_of_links_may_hold_the_powers_too(tmp_path):
    lines = [f"{t},{tx},{rx},6e-5,8e-5,{-90 - 10 * rx},{tx + 1}" for t in (0, 1) for tx in (0, 1) for rx in (0, 1)]
    (tmp_path / "all.csv").write_text("\n".join(["t,tx,rx,h_re,h_im,Noise (dBm),max_power_w", *lines, ""]))
    net = load_network(tmp_path / "all.csv")
    np.testing.assert_allclose(net.noise[..., 0], [[1e-12, 1e-13]] * 2)
    np.testing.assert_allclose(gains_of(net), np.full((2, 2, 2), 1e-8))
    assert net.max_power.tolist() == [[1, 2]] * 2


@pytest.mark.parametrize(
    "times",
    [
        ["9", "10"],
        ["0,5", "0,75"],
        ["t9", "t10"],
        ["31/01/2024", "01/02/2024"],
        ["1700000000000000001", "1700000000000000002"],
    ],
)
def test_slots_are_in_the_order_of_time(read, times):
    lines = [f"{time};1;1;{gain}\n" for gain, time in enumerate(times, start=1)]
    net, _ = read("time;tx;rx;gain\n" + "".join(lines if "/" in times[0] else lines[::-1]))
    assert net.alpha.ravel().tolist() == [1, 2]


def outcome(read, text):
    try:
        return read(text)[0]
    except InputError as error:
        return str(error)


@pytest.mark.parametrize("delimiter", [",", ";", " "])
@pytest.mark.parametrize(
    "line",
    [
        "{}",
        "",
        "# a remark",
        "Total,,,1",
        "t,tx,rx,gain",
        "25,a,b",
        "25,a,b,",
        "25,a,b,nan",
        "25,a,b,1,1",
        "25,,b,1",
        "25.0,a, b,1D-3",
        "x,a,b,1",
    ],
)
def test_a_long_table_reads_as_a_short_one_does(read, monkeypatch, delimiter, line):
    gains = np.random.default_rng(0).random((40, 2, 2)) * 1e-12
    lines = [f"{t},{'ab'[tx]},{'ab'[rx]},{gain:.30f}" for (t, tx, rx), gain in np.ndenumerate(gains)]
    lines[101] = line.format(lines[101])
    text = "\n".join(["t,tx,rx,gain", *lines, ""]).replace(",", delimiter).replace(".", ".,"[delimiter == ";"])
    short = outcome(read, text)
    monkeypatch.setattr(delimited, "_BULK_LENGTH", 0)
    assert outcome(read, text) == short


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def test_one_sheet_of_several(workbook):
    path = workbook(Distances=[[10, 50], [60, 20]], pathloss_dB=[[90, "110"], [120, 100.0]], Notes=[["Roof"]])
    with pytest.raises(InputError, match=r"--axes NKK.*--axes TKK.*--variable Distances"):
        load_network(path)
    for options in ({"variable": "pathloss_dB"}, {"ignore": ["Distances"]}):
        np.testing.assert_allclose(gains_of(load_network(path, noise=1, max_power=1, **options)), GAINS)


def test_a_formula_gives_its_saved_value_and_is_never_run(workbook, tmp_path):
    path = workbook(Gains=[[5, "=1+1"], [3, 6]])
    with pytest.raises(InputError, match="B1 holds a formula with no saved value"):
        load_network(path)
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as saved:
        for name in source.namelist():
            saved.writestr(name, re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>4</v>", source.read(name)))
    assert gains_of(load_network(tmp_path / "saved.xlsx", noise=1, max_power=1)).tolist() == [[5, 4], [3, 6]]


@pytest.mark.parametrize(
    ("others", "phi", "note"),
    [
        ({"phi": [0.3, 1.2]}, 0, "not used: phi"),
        ({"phi": [-0.3, 1.2]}, 0, "not used: phi"),
        ({"phi": np.linspace(0, 3, 7)}, 0, "not used: phi"),
        ({"phi": 1e-13}, 1e-13, "--ignore phi"),
        ({"alpha": 3.5, "omega": 2e9}, 0, "not used: alpha, omega"),
        ({"weights": [1, 2]}, 0, "--ignore weights"),
    ],
)
def test_a_workspace_variable_that_shares_a_fields_name(tmp_path, save_mat, others, phi, note):
    path = save_mat(tmp_path / "ws.mat", {"G": np.array(GAINS)} | {k: np.array(v) for k, v in others.items()}, "7")
    with pytest.warns(UserWarning, match=note):
        net = load_network(path, noise=1, max_power=1)
    assert (gains_of(net).tolist(), net.phi.max()) == (GAINS, phi)
    assert read_network(path, noise=1, max_power=1, ignore=list(others))[1].notes == []


def test_names_and_attributes_of_variables_carry_units(tmp_path):
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file["PL_dB"], file["max_power"] = -10 * np.log10(GAINS), 20
        file["max_power"].attrs["units"], file.attrs["noise_dBm"] = "dBm", -100
    net = load_network(tmp_path / "run.h5")
    np.testing.assert_allclose(
        [*gains_of(net).flat, net.noise.max(), net.max_power.max()], [*np.ravel(GAINS), 1e-13, 0.1]
    )


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_cells_must_be_alike(tmp_path, save_mat, version):
    for cells, cause in ([np.eye(2), np.eye(3)], r"one shape.*\(3, 3\)"), (["a", "b"], "cells of text"):
        with pytest.raises(InputError, match=cause):
            load_network(save_mat(tmp_path / "cells.mat", {"H": cells}, version), axes="TKK")


def test_files_that_do_not_belong_together(tmp_path):
    for name, text in {
        "a": "loss_db,a,b\na,1,2\nb,3,4\n",
        "b": "loss_db,b,a\nb,1,2\na,3,4\n",
        "c": "gain_db,a,b\na,1,2\nb,3,4\n",
        "d": "5\n",
    }.items():
        (tmp_path / f"{name}.csv").write_text(text)
    for other, cause in {
        "b": "differ in their users",
        "c": "differ in unit",
        "d": "shape",
        "e": "e.csv: No such",
    }.items():
        with pytest.raises(InputError, match=cause):
            load_network([tmp_path / "a.csv", tmp_path / f"{other}.csv"], axes="NKK")
