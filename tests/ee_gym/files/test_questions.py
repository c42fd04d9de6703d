"""Each kind of question, with every reading that it offers; and what is accounted for without one."""

import json
import pickle
import re

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io

from ee_gym import InputError
from ee_gym.files import read_network
from ee_gym.files.meaning import links as links_module
from ee_gym.files.questions import Question
from ee_gym.files.readers import delimited

G = np.array([[1e-9, 1e-11], [1e-12, 1e-10]])  # receiver × transmitter
BY_USER = 10 ** (-np.array([[91.2, 114.7], [96.4, 108.3], [118.9, 89.5]]) / 10)
UP = BY_USER.T[[0, 0, 1]]
LOSSES = "1,1,90\n2,1,110\n1,2,120\n2,2,100\n"  # tx, rx
CELLS = "1,1,91.2\n2,1,96.4\n3,1,118.9\n1,2,114.7\n2,2,108.3\n3,2,89.5\n"  # user, station
WIDE = "{}91.2,114.7{}\n{}96.4,108.3{}\n{}118.9,89.5{}\n"
SERVED = {"direction": "uplink", "path_loss": True}


def wide(header, before=("", "", ""), after=("", "", "")):
    return header + "\n" + WIDE.format(*(cell for pair in zip(before, after, strict=True) for cell in pair))


def beside(header, *columns):
    """The four links of G, with more columns."""
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(LOSSES.split(), *columns, strict=True))


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        if isinstance(content, str):
            (path := tmp_path / ("site.json" if content[0] in "[{" else "site.csv")).write_text(content, "utf-8")
        else:
            scipy.io.savemat(path := tmp_path / "site.mat", content)
        net, reading = read_network(path, **{"noise": 1e-13, "max_power": 0.1} | options)
        return (net.omega + net.alpha[..., None, :] * np.eye(net.n_users)[..., None]).squeeze(), reading, net

    return run


FIELDS = {"alpha": G.diagonal(), "omega": G * (1 - np.eye(2)), "circuit_power": 1}
STACK = np.stack([G, 2 * G, 3 * G])
QUESTIONS = {  # the content, the options, and the gains of each offer in order
    "unknown ends": ("foo,bar,pathloss_db\n" + CELLS, {"direction": "uplink"}, [UP, BY_USER[[0, 2]], ...]),
    "one unknown end": ("foo,cell,pathloss_db\n" + CELLS, {"direction": "uplink"}, [UP, ...]),
    "numbered ends": ("node1,node2,pathloss_db\n" + LOSSES, {}, [G, G.T, ...]),
    "no header": (CELLS, SERVED, [UP, ...]),
    "no known word": ("a1,b2,c3\n" + LOSSES, {}, [G, G.T, ...]),
    "unknown time": (beside("tx,rx,loss_db,foo", [0] * 4) + beside("", [1] * 4), {}, [[G, G], np.dstack([G, G])]),
    "time that counts lines": (beside("tx,rx,loss_db,time", range(4)), {}, [G]),
    "two losses": (beside("tx,rx,path_loss_db,wall_loss_db", [10] * 4), {}, [G, G * 0 + 0.1, G / 10]),
    "only other numbers": ("tx,rx,min_loss_db\n" + LOSSES, {"path_loss": True}, [G]),
    "a field that varies": (beside("tx,rx,loss_db,min_rate", range(4)), {}, [G]),
    "a field in an unknown unit": (beside("tx,rx,loss_db,Min rate (Mbps)", [1] * 4), {}, [G]),
    "unpaired ends": ("tx,rx,loss_db\n" + CELLS, {}, [UP, BY_USER[[0, 2]].T]),
    "a wrong direction": ("ue_tx,bs_rx,loss_db\n" + CELLS, {"direction": "downlink"}, [UP]),
    "one named column": (
        "loss_db,foo\n90,5.5\n100,7.5\n95,1.5\n",
        {"direction": "uplink"},
        [[[1e-9, 1e-10, 10**-9.5]] * 3, ...],
    ),
    "ids under a free name": (wide("foo,north,mast", ["17,", "4,", "30,"]), SERVED, [UP]),
    "a transmit power without a unit": (
        "tx,rx,rssi,tx_power\n1,1,-70,0.1\n2,1,-90,0.1\n1,2,-100,0.1\n2,2,-80,0.1\n",
        {},
        [G, ...],
    ),
    "mixed units": (wide("BS1 loss (dB),BS2 gain (dB)"), SERVED, [[BY_USER[:, 0]] * 3, ...]),
    "an extra column": ("a,b,foo\n90,110,5\n120,100,7\n", {"path_loss": True}, [G, ...]),
    "slots by users": (
        "time,UE1,UE2\n0,1,2\n1,3,4\n",
        {},
        [[[[1, 2]] * 2, [[3, 4]] * 2], [[[1, 1], [2, 2]], [[3, 3], [4, 4]]]],
    ),
    "gains or losses": ("Unit: dB\n90,110\n120,100\n", {}, [G, 1 / G]),
    "negative": ("-90,-110\n-120,-100\n", {}, [G, (10 * np.log10(G)) ** 2]),
    "a mark among gains": ("1e-9,-1\n1e-12,1e-10\n", {}, [G * [[1, 0], [1, 1]], ...]),
    "a mark among losses": ("90,-999\n120,100\n", {"path_loss": True}, [G * [[1, 0], [1, 1]]]),
    "a mark among powers": ("-70,100\n-100,-80\n", {"tx_power": 0.1}, [G * [[1, 0], [1, 1]], G * [[1, 1e19], [1, 1]]]),
    "nan": ("1e-9,NaN\n1e-12,1e-10\n", {}, [G * [[1, 0], [1, 1]]]),
    "nan in an array": ({"G": G * [[1, np.nan], [1, 1]]}, {}, [G * [[1, 0], [1, 1]]]),
    "decimal mark": ("5,500;2\n3;6,500\n", {"noise": 1}, [[[5.5, 2], [3, 6.5]], [[5500, 2], [3, 6500]]]),
    "a flag against a label": ("Path loss (dB)\n90,110\n120,100\n", {"db": True}, [G]),
    "axes against labels": (beside("tx,rx,loss_db,t", [0] * 4) + beside("", [1] * 4), {"axes": "NKK"}, [[G, G]]),
    "tables": ("1e-9,1e-11\n1e-12,1e-10\n\n" * 2, {}, [np.dstack([G, G]), [G, G]]),
    "three axes": ({"G": STACK}, {}, [STACK, np.moveaxis(STACK, 0, -1)]),
    "a series": ({"H1": G, "H2": 2 * G}, {}, [np.dstack([G, 2 * G]), STACK[:2], G, 2 * G]),
    "two structs": ({"a": FIELDS, "b": FIELDS | {"alpha": 2 * G.diagonal()}}, {}, [G, G + np.diag(G.diagonal())]),
    "gains and alpha": (FIELDS | {"gains": 2 * G}, {}, [2 * G]),
    "omega with a diagonal": (FIELDS | {"omega": 2 * G}, {}, [2 * G]),
    "a misspelt field": (FIELDS | {"min_rates": 1}, {}, [G]),
    "a name by chance": ({"G": G, "weights": np.ones(5)}, {}, [G]),
    "real as complex": ({"H": np.sqrt(G) + 0j}, {}, [G]),
    "unknown ends in json": (
        json.dumps({"foo": ["a", "b"] * 2, "bar": ["a", "a", "b", "b"], "gain": G.ravel().tolist()}),
        {},
        [G, G.T, ...],
    ),
}


@pytest.mark.parametrize(("content", "options", "expected"), QUESTIONS.values(), ids=QUESTIONS)
def test_each_offer_gives_the_reading_that_it_promises(read, content, options, expected):
    with pytest.raises(Question) as asked:
        read(content, **options)
    offers = pickle.loads(pickle.dumps(asked.value)).offers
    outcomes = [read(content, **options | changes) for _, changes in offers]
    for (meaning, changes), (_, reading, _) in zip(offers, outcomes, strict=True):
        assert meaning.endswith(f"(K = {reading.n_users}, N = {reading.n_blocks}, T = {reading.n_slots})")
        assert all(f"{name}={value!r}" in str(asked.value) for name, value in changes.items())
    if expected[-1] is ...:
        expected, outcomes = expected[:-1], outcomes[: len(expected) - 1]
    for gains, (got, _, _) in zip(expected, outcomes, strict=True):
        np.testing.assert_allclose(got, gains, rtol=1e-12)


USERS = ("UE1,", "UE2,", "UE3,")
WARNED = [
    (wide("ue,BS1,BS2,foo", USERS, [",7"] * 3), SERVED, UP, "not used: foo"),
    (wide("ue,BS1,BS2,kind", USERS, [",phone"] * 3), SERVED, UP, "not used: kind"),
    (wide("ue,101,102,foo", USERS, [",7.5"] * 3), SERVED, UP, "not used: foo"),
    (wide("foo,101,102", USERS), SERVED, UP, "'foo' is taken for the name of the rows"),
    (wide("foo,BS1,BS2", ["17,", "4,", "30,"]), SERVED, UP, "not used: foo"),
    (wide("north,mast,distance", after=[",7.5"] * 3), SERVED, UP, "not used: distance"),
    (wide("BS1,BS2", ["gateway,", *USERS[1:]]).replace("BS1", ",BS1"), SERVED, UP, "gateway is read as gains"),
    (wide("# x y BS1 BS2", ["1.5,2.5,"] * 3).replace(",", " "), SERVED, UP, "not used: x, y"),
    (wide("BS1,mast"), SERVED, UP, "mast is read as gains"),
    (",UE1,UE2,UE3\nBS1,91.2,96.4,118.9\nBS2,114.7,108.3,89.5\nheight,1.5,1.5,2\n", SERVED, UP, "not used: height"),
    (",a1,b,foo\na1,90,110,5\nb,120,100,7\n", {"path_loss": True}, G, "not used: foo"),
    ("h11,h12,h21,h22,foo\n1e-9,1e-11,1e-12,1e-10,7\n", {}, G, "not used: foo"),
    (beside("tx,rx,loss_db,", range(4)), {}, G, "not used: unnamed 4"),
    (beside("tx,rx,loss_db,tx_power_dbm", [20] * 4), {}, G, "not used: tx_power_dbm"),
    (beside("tx,rx,loss_db,max_power", [20] * 4), {"max_power": None}, G, "'max_power' has no unit"),
    ("tx,rx,foo_loss\n" + LOSSES, {}, G, "'foo_loss' is not understood in full"),
    ("1e-10,1e-12\n1e-13,1e-11\n", {"tx_power": 0.1}, G, "read in W"),
    ("90,-1\n120,100\n", {"path_loss": True}, G * [[1, 10**11.1], [1, 1]], "--unheard -1"),
]


@pytest.mark.parametrize(("content", "options", "gains", "note"), WARNED)
def test_what_is_left_over_or_doubtful_is_named(read, content, options, gains, note):
    got, reading, _ = read(content, **options)
    np.testing.assert_allclose(got, gains, rtol=1e-12)
    assert note in " ".join(reading.notes)
    assert note in reading.source or "not used" not in note


@pytest.mark.parametrize("ends", ["rnti,pci", "client,gateway", "STA,BSSID", "imei,eci", "node,anchor", "ue,mast"])
@pytest.mark.parametrize("n_slots", [1, 400])
def test_ids_under_unknown_words_never_pass_for_losses(read, ends, n_slots):
    lines = [f"{slot},{link}\n" for slot in range(n_slots) for link in CELLS.split()]
    text = f"time,{ends},pathloss_db\n" + "".join(lines)
    with pytest.raises(Question) as asked:
        read(text, direction="uplink")
    gains = read(text, direction="uplink", **asked.value.offers[0][1])[0]
    np.testing.assert_allclose(gains.reshape(-1, 3, 3), [UP] * n_slots)


def test_many_titled_tables_are_no_list_of_links(read):
    gains, reading, _ = read("".join(f"Slot {slot}\n90,110\n120,100\n" for slot in range(800)), path_loss=True)
    np.testing.assert_allclose(gains, [G] * 800)
    assert reading.notes == []


@pytest.mark.parametrize("title", ["Path loss, dB", "# roof, path loss"])
def test_a_title_with_a_comma_is_no_header(read, title):
    np.testing.assert_allclose(read(wide(title), **SERVED)[0], UP)


def test_a_gateway_is_no_gigawatt(read):
    text = wide("rssi_gw1,rssi_gw2", ["-"] * 3).replace(",1", ",-1").replace(",8", ",-8")
    np.testing.assert_allclose(read(text, direction="uplink", tx_power=1e-3)[0], UP)


def test_a_long_list_of_links_in_arrays_with_names_and_flags(tmp_path):
    slot, rx, tx = np.indices((1500, 2, 2)).reshape(3, -1)
    users = np.array(["u2", "u10"])
    np.savez(tmp_path / "links.npz", t=slot / 8, tx=users[tx], rx=users[rx], gain=G[rx, tx], blocked=rx == tx)
    net, reading = read_network(tmp_path / "links.npz", noise=1, max_power=1)
    assert (net.omega[..., 0] + net.alpha * np.eye(2) == G).all()
    assert (reading.n_slots, reading.users, reading.unused) == (1500, ["u2", "u10"], ["blocked"])


def test_free_names_are_all_stations_and_are_listed(read):
    gains, reading, _ = read(wide("ue,north,mast", USERS), **SERVED)
    np.testing.assert_allclose(gains, UP)
    assert (reading.source, reading.notes) == ("lines 2 to 4, columns north, mast", [])


@pytest.mark.parametrize(
    ("content", "options", "name", "gains"),
    [
        (beside("tx,rx,loss_db,Foo (m)", range(4)), {}, "foo", G),
        ("a,foo,b\n90,5,110\n120,7,100\n", {"path_loss": True}, "FOO", G),
        ("rx,1,2,3\n1,90,110,5\n2,120,100,7\n3,1,2,3\n", {"path_loss": True}, "3", G),
        (wide("ue,north,mast,hill", USERS, [",7.5"] * 3), SERVED, "hill", UP),
        ("t,h11,h12,h21,h22,foo\n0,1e-9,1e-11,1e-12,1e-10,7\n", {}, "foo", G),
        ("slot,rx,a,b,foo\n0,a,90,110,5\n0,b,120,100,7\n", {"path_loss": True}, "foo", G),
        (
            "Slot 1\na,b,foo\n90,110,5\n120,100,7\n\nSlot 2\na,b,foo\n90,110,5\n120,100,7\n",
            {"path_loss": True},
            "foo",
            [G, G],
        ),
        ("5,90,110\n7,120,100\n", {"path_loss": True, "columns": "foo,a,b"}, "foo", G),
        ({"run": {"G": G, "foo": 2 * G}}, {}, "foo", G),
        ({"H": G, "h": 2 * G}, {}, "h", G),
    ],
)
def test_ignore_works_on_every_layout_and_refuses_a_name_that_is_not_there(read, content, options, name, gains):
    got, reading, _ = read(content, ignore=name, **options)
    np.testing.assert_allclose(got, gains, rtol=1e-12)
    assert reading.notes == []
    with pytest.raises(InputError, match="Unknown name to ignore 'absent'"):
        read(content, ignore=[name, "absent"], **options)


def test_losses_add_up_and_gains_count_against_them(read):
    text = beside("tx,rx,pathloss_db,Shadowing (dB),tx_gain_db", [1, -2, 3, -4], [5] * 4)
    for add in ("shadowing,tx_gain_db", "pathloss_db,shadowing,tx_gain_db"):
        gains, reading, _ = read(text, add=add)
        np.testing.assert_allclose(-10 * np.log10(gains), [[86, 103], [118, 91]])
        assert reading.notes == []
    for content, add, cause in [
        (text, "fading", "Unknown column to add 'fading'"),
        (beside("tx,rx,loss_db,fade (linear)", [2] * 4), "fade", "holds neither"),
        (beside("tx,rx,loss_db,fade", [2, "", 2, 2]), "fade", "has no value in fade"),
        ("1,2\n3,4\n", "fade", "add goes with a table of links"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(content, add=add)


@pytest.mark.parametrize("form", ["csv", "json", "mat", "h5"])
@pytest.mark.parametrize(
    ("name", "unit", "value", "field", "expected"),
    [
        ("Min rate", "bit/s/Hz", 4, "min_rate", 4),
        ("MIN-RATE", "bps/Hz", 4, "min_rate", 4),
        ("Bandwidth", "kHz", 180, "bandwidth", 180e3),
        ("bandwidth", "mhz", 1.4, "bandwidth", 1.4e6),
        ("maxPower", "mW", 200, "max_power", 0.2),
        ("Max power", "dBW", 10, "max_power", 10),
        ("circuit_power", "microwatts", 500, "circuit_power", 5e-4),
        ("Noise power", "fW", 100, "noise", 1e-13),
        ("Amplifier efficiency", "%", 35, "amplifier_efficiency", 0.35),
    ],
)
def test_names_of_fields_in_every_format(read, tmp_path, form, name, unit, value, field, expected):
    label, options = f"{name} [{unit}]", {"noise": 1, "max_power": 1, field: None}
    if form == "h5":
        with h5py.File(tmp_path / "site.h5", "w") as file:
            file["G"], file[name] = G, value
            file[name].attrs["units"] = unit
        net = read_network(tmp_path / "site.h5", **options)[0]
    else:
        contents = {
            "csv": beside(f"tx,rx,loss_db,{label}", [value] * 4),
            "json": json.dumps({"G": G.tolist(), label: value}),
        }
        net = read(contents.get(form, {"G": G, label: value}), **options)[2]
    np.testing.assert_allclose(getattr(net, field), expected)


def test_alpha_and_omega_may_carry_their_unit(read):
    in_db = {"Alpha (dB)": [-90, -100], "omega_db": [[0, -110], [-120, 0]], "circuit_power": 1}
    np.testing.assert_allclose(read(json.dumps(in_db))[0], G)
    with pytest.raises(InputError, match="must share a unit"):
        read(json.dumps({"alpha (dB)": [-90, -100], "omega": FIELDS["omega"].tolist()}))


def test_a_power_in_an_unknown_unit_is_refused(read):
    for header in ("rx power (hp)", "rssi (dBuV)"):
        with pytest.raises(InputError, match=re.escape(f"the unit of {header!r} is not known")):
            read(f"tx,rx,{header}\n" + LOSSES, tx_power=1)


@pytest.mark.parametrize(
    ("header", "times", "order", "warned"),
    [
        ("time", ["2024-05-01T12:00:00+02:00", "2024-05-01T09:00:00Z", "2024-05-01T10:00:00.5Z"], [2, 1, 3], False),
        ("time", ["10:00:01", "9:59:59", "10:00:00"], [2, 3, 1], False),
        ("time", ["12:59", "01:00", "01:01"], [1, 2, 3], True),
        ("time", ["500ms", "1s", "1500ms"], [1, 2, 3], True),
        ("time", ["500", "1,000", "1,500"], [1, 2, 3], True),
        ("frame", ["1022", "1023", "0"], [1, 2, 3], True),
        ("slot;frame", ["0;1", "1;0", "0;0"], [3, 2, 1], False),
        ("step;episode", ["0;1", "1;0", "0;0"], [3, 2, 1], False),
        ("sample;snapshot", ["0;0", "1;0", "0;1"], [1, 2, 3], True),
    ],
)
def test_time_is_sorted_only_if_it_is_understood(read, header, times, order, warned):
    lines = [f"{time};1;1;{gain}\n" for gain, time in enumerate(times, start=1)]
    gains, reading, _ = read(f"{header};tx;rx;gain\n" + "".join(lines))
    assert (gains.tolist(), bool(reading.notes)) == (order, warned)


def test_a_fault_of_our_own_is_not_called_damage(read, monkeypatch):
    def fault(*_, **__):
        raise AttributeError("ours")

    monkeypatch.setattr(delimited, "_BULK_LENGTH", 0)
    for owner, name, content in [
        (pd, "read_csv", "tx,rx,gain\n" + LOSSES),
        (links_module, "axis_from", {"tx": [1, 2], "rx": [1, 2], "gain": [1, 2]}),
    ]:
        with monkeypatch.context() as patched:
            patched.setattr(owner, name, fault)
            with pytest.raises(AttributeError, match="ours"):
                read(content)
