"""A small file of each layout that people save gives its known optimum, with flags only for what it cannot say."""

import json
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest

POWERS = "--noise-dbm -100 --max-power-dbm 20"
BEST_GEE = {  # bit/J at 1 Hz; the mean of a sequence
    "ref3_loss.csv --path-loss": 184.612,
    "pivot_tx_rows.csv --path-loss": 184.612,
    "pivot_tx_rx_corner.csv --path-loss": 184.612,
    "long2.csv": 207.833,
    "long2_linear.csv": 207.833,
    "long3.csv": 184.612,
    "long_trace.csv": 241.22,
    "negative_loss.csv": 234.934,
    "negative_loss.csv --db": 234.934,
    "rsrp_dbm.csv --tx-power-dbm 15": 184.612,
    "workspace_phi.mat": 184.612,
    "plain.h5": 184.612,
    "plain_renamed.mat": 184.612,
    "grouped.h5 --axes TKK --noise-w 1 --max-power-dbm 20": 241.22,
    "sheet.xlsx --path-loss": 184.612,
    "cells.mat --axes TKK": 241.22,
    "flat_samples.csv --axes TKK": 241.22,
    "flat_samples.mat --axes KKT --amplitude": 241.22,
    "block0.csv block1.csv": 308.238,
    "blocks_stacked.csv --axes NKK": 308.238,
    "unheard.csv --path-loss": 187.428,
    "ue_by_bs.csv --path-loss --direction uplink": 177.289,
}


@pytest.fixture(autouse=True)
def _samples(tmp_path):
    shutil.copytree(Path(__file__).parent / "samples" / "layouts", tmp_path, dirs_exist_ok=True)


@pytest.fixture
def solve(command):
    def run(line):
        ran = command(f"solve {line} {'' if '--noise' in line else POWERS} --json")
        assert ran.status == 0, ran.err
        return json.loads(ran.out)

    return run


@pytest.mark.parametrize(("line", "value"), BEST_GEE.items())
def test_the_best_gee_and_a_recording_that_replays(solve, line, value):
    answer = solve(f"{line} --save recorded.npz" + " --budget-s 0" * ("trace" in line))
    assert np.mean(answer["value"]) == pytest.approx(value, abs=6e-4 if value != 241.22 else 6e-3)
    env = gymnasium.make("ee_gym/Replay-v0", networks="recorded.npz")
    assert env.action_space.shape == (answer["reading"]["n_users"] * answer["reading"]["n_blocks"],)


@pytest.mark.parametrize("line", [line for line, value in BEST_GEE.items() if value in (184.612, 241.22)])
def test_the_matrix_is_the_right_way_round(solve, line):
    """The best GEE is the same either way, and the powers are not."""
    answer = solve(f"{line} --min-rate 2 --budget-s 0")
    assert np.ravel(answer["value"])[0] == pytest.approx(179.287, abs=6e-4)
    assert 1e3 * np.ravel(answer["powers"])[:3] == pytest.approx([2.94, 3.17, 4.86], abs=6e-3)


@pytest.mark.parametrize(
    ("line", "causes"),
    [
        ("negative_loss.csv --path-loss", ["negative sign", "--db"]),
        ("rsrp_dbm.csv --db", ["received powers", "--tx-power-dbm"]),
        ("long3.csv --db", ["contradicts", "pathloss_db"]),
        ("long3.csv --transpose", ["contradicts"]),
        ("long_trace.csv --axes NKK", ["contradicts"]),
        ("cells.mat", ["--axes TKK", "--axes NKK"]),
        ("flat_samples.csv", ["--axes T,KK", "--axes N,KK"]),
        ("flat_samples.mat --axes TKK", ["--axes KK,T"]),
        ("blocks_stacked.csv", ["--axes NK,K", "--axes TK,K"]),
        ("ref3_loss.csv sheet.xlsx", ["--axes NKK", "--axes TKK"]),
        ("ue_by_bs.csv --path-loss", ["--direction uplink", "--direction downlink"]),
    ],
)
def test_what_the_file_cannot_say_is_asked_for(command, line, causes):
    ran = command(f"solve {line} {POWERS}")
    assert ran.status == 2
    assert all(cause in ran.err for cause in causes), ran.err


def test_weights_that_the_objective_ignores_are_reported(solve, command):
    assert "rate_weights" in command("solve weights.json --objective sum_rate").err
    assert "rate_weights" not in command("solve weights.json --objective min_ee").err
    weighted = solve("weights.json --objective sum_rate --rate-weights 0.1,0.8,0.1")
    assert (weighted["value"], weighted["reading"]["notes"]) == (pytest.approx(5.6819, abs=6e-5), [])


def test_an_angle_called_phi_is_reported(solve):
    assert "not used: phi" in solve("workspace_phi.mat")["reading"]["notes"][0]


def test_the_default_leaves_a_local_optimum_and_the_papers_algorithm_does_not(solve):
    line = "local_trap.csv --noise-w 0.01 --max-power-w 1 --objective sum_rate"
    assert solve(line)["value"] == pytest.approx(np.log2(1 + 1.2 / 0.01))
    assert solve(f"{line} --method centralized")["value"] == pytest.approx(3.507, abs=6e-4)
