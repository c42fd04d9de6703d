"""Files in the layouts of public traces, with made-up numbers. The right values come from plain NumPy and SciPy."""

import json
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

from ee_gym.files import read_network

POWERS = "--noise-dbm -100 --max-power-dbm 20 --budget-s 0"
LOSSES_DB = np.array([[88.5, 109.2, 117.4], [113.1, 93.7, 104.8], [121.6, 111.3, 97.9]])  # receiver × transmitter
UPLINK = "--direction uplink"


@pytest.fixture(autouse=True)
def _samples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("ordinary", "layouts"):
        shutil.copytree(Path(__file__).parent / "samples" / folder, tmp_path, dirs_exist_ok=True)


@pytest.fixture
def solve(command):
    def run(line):
        ran = command(f"{line.removeprefix('ee-gym ')} --json")
        assert ran.status == 0, ran.err
        return json.loads(ran.out)

    return run


def size_of(answer):
    return tuple(answer["reading"][name] for name in ("n_users", "n_blocks", "n_slots"))


def losses_db(name, **options):
    net, _ = read_network(name, noise=1, max_power=1, **options)
    with np.errstate(divide="ignore"):
        return -10 * np.log10(net.omega[..., 0] + net.alpha * np.eye(net.n_users))


@pytest.mark.parametrize(
    ("line", "gee", "size", "unused"),
    [
        (f"ue_cell_links.csv {UPLINK}", 216.774, (4, 1, 1), []),
        (f"ue_cell_trace.txt {UPLINK}", 216.774, (4, 1, 2), []),
        (f"ue_xy_bs.csv {UPLINK} --path-loss", 216.774, (4, 1, 1), ["x", "y"]),
        (f"ue_xy_bs.csv {UPLINK} --path-loss --ignore x,y", 216.774, (4, 1, 1), []),
        (f"ue_bs_serving.csv {UPLINK} --path-loss", 216.774, (4, 1, 1), ["serving_cell"]),
        (f"ue_by_pci.csv {UPLINK} --path-loss", 216.774, (4, 1, 1), []),
        ("matrix_and_distance.csv --path-loss --ignore distance_m", 262.066, (3, 1, 1), []),
        ("shadowing.csv", 445.792, (3, 1, 1), ["shadowing_db"]),
        ("shadowing.csv --add shadowing_db", 262.066, (3, 1, 1), []),
        ("magnitude_phase.csv", 262.066, (3, 1, 1), ["h_phase"]),
        ("named_links.json", 262.066, (3, 1, 1), []),
        ("los_header.csv", 262.066, (3, 1, 1), []),
    ],
)
def test_the_best_gee_and_what_was_not_used(solve, line, gee, size, unused):
    answer = solve(f"solve {line} {POWERS}")
    assert (np.mean(answer["value"]), size_of(answer)) == (pytest.approx(gee, abs=6e-4), size)
    reading = answer["reading"]
    assert reading["unused"] == unused
    for text in (reading["source"], " ".join(reading["notes"])):
        assert (f"not used: {', '.join(unused)}" in text) == bool(unused)


def test_the_warning_about_a_column_in_db_names_the_flag_that_adds_it(solve):
    (note,) = solve(f"solve shadowing.csv {POWERS}")["reading"]["notes"]
    flag = re.search(r"\((--.*)\)", note)[1]
    assert solve(f"solve shadowing.csv {POWERS} {flag}")["value"] == pytest.approx(262.066, abs=6e-4)


@pytest.mark.parametrize("name", ["Min rate (bit/s/Hz)", "minRate"])
def test_fields_with_their_units(solve, name):
    Path("rates.csv").write_text(Path("min_rate_unit.csv").read_text().replace("Min rate (bit/s/Hz)", name))
    answer = solve(f"solve rates.csv {POWERS}")
    assert answer["value"] == pytest.approx(10.7404e6, abs=60)
    assert answer["rates"] == pytest.approx([4, 4, 4], abs=1e-3)


def test_microwatts():
    np.testing.assert_allclose(10 ** (-losses_db("microwatts.csv", tx_power=0.1).diagonal() / 10), [4e-5, 2e-5])


def test_a_fill_value_was_not_heard():
    np.testing.assert_allclose(losses_db("fill_value.h5"), [[80, np.inf], [110, 80]])


@pytest.mark.parametrize("name", ["time_iso.csv", "time_midnight.csv", "time_slot_frame.csv"])
def test_time_runs_on(name):
    first_user = losses_db(name)[:, 0, 0]
    np.testing.assert_allclose(first_user, 80 + np.arange(6 if "frame" in name else 4))


def test_axes_of_length_one(solve):
    net, _ = read_network("sionna_cfr.npy", axes="KKN", noise=1, max_power=1)
    gains = np.abs(np.load("sionna_cfr.npy")[:, 0, :, 0, 0]) ** 2
    np.testing.assert_allclose(net.omega + net.alpha[:, None] * np.eye(3)[..., None], gains)
    assert size_of(solve(f"solve sionna_cfr.npy --axes KKN {POWERS}")) == (3, 2, 1)


def test_a_long_trace_in_seconds(solve):
    links = [f"{tx + 1},{rx + 1},{loss}" for (tx, rx), loss in np.ndenumerate(LOSSES_DB.T)]
    lines = [f"{slot / 100:.2f},{link}\n" for slot in range(4000) for link in links]
    assert Path("long.csv").write_text("time,tx,rx,pathloss_db\n" + "".join(lines)) > 2**19
    np.testing.assert_allclose(losses_db("long.csv"), np.broadcast_to(LOSSES_DB, (4000, 3, 3)))
    answer = solve(f"solve long.csv {POWERS}")
    assert (np.mean(answer["value"]), size_of(answer)) == (pytest.approx(262.066, abs=6e-4), (3, 1, 4000))


@pytest.mark.parametrize(
    ("line", "gee"),
    [
        ("ue_cell_links.csv", 216.774),
        ("ue_cell_trace.txt", 216.774),
        ("ue_xy_bs.csv", 216.774),
        ("ue_bs_serving.csv", 216.774),
        ("ue_by_pci.csv", 216.774),
        ("packet_loss.csv", 262.066),
        ("rssi_txpower.csv", 262.066),
        ("rssi_sentinel.csv --tx-power-dbm 15", 263.151),
        ("time_by_user.csv", 102.919),
        ("workspace_D_G.mat", 262.066),
        ("negative_loss.csv --path-loss", 234.934),
        ("long3.csv --tx-power-dbm 15", 184.612),
        ("long3.csv --transpose", 184.612),
        ("flat_samples.csv", 241.22),
    ],
)
def test_each_command_offered_runs_as_promised_and_the_first_is_right(command, solve, line, gee):
    ran = command(f"solve {line} {POWERS}")
    offers = re.findall(r"^  # .* \(K = (\d+), N = (\d+), T = (\d+)\)\n  (ee-gym solve .*)", ran.err, re.MULTILINE)
    assert ran.status == 2
    assert len(offers) == ran.err.count("ee-gym solve") > 0
    assert ran.err.rstrip().endswith(offers[-1][-1])
    answers = [solve(offer[-1]) for offer in offers]
    assert [size_of(answer) for answer in answers] == [tuple(map(int, offer[:3])) for offer in offers]
    assert np.mean(answers[0]["value"]) == pytest.approx(gee, abs=6e-3 if gee == 241.22 else 6e-4)


def test_an_offered_command_survives_the_shell(command, solve):
    Path("my links.csv").write_text(
        Path("ue_cell_links.csv").read_text().replace("IMSI,CellId", "Who's there,Mast (id)")
    )
    ran = command(f"solve 'my links.csv' {UPLINK} {POWERS}")
    first = re.search("ee-gym solve .*", ran.err)[0]
    assert shlex.split(first)[2] == "my links.csv"
    assert solve(first)["value"] == pytest.approx(216.774, abs=6e-4)
