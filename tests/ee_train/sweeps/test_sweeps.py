"""Sweeps: their figures against a hand-written loop, their gaps, tuning and files."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
import scipy.stats

import ee_gym
import ee_train
from ee_baselines import TASKS, Task, episode_seeds, evaluate, make_policy, tuning
from ee_baselines.scoring.intervals import ratio_estimate
from ee_gym.errors import InputError
from ee_train.entries.changes import change_of
from ee_train.extras import installed
from ee_train.sweeps.compute import SweepRow
from ee_train.sweeps.plots import metrics_figure, rates_cdf_figure

SHORT = {"episode_length": 3}
QUICK = ("--set", "episode_length=3", "--episodes", 3, "--jobs", 1)
pytestmark = pytest.mark.filterwarnings("ignore:.*(slots are left out|Nothing to score|A lost bit costs)")


def steady(observations):
    return np.full((len(observations), 10), 0.6)


def read_rows(folder="sweep"):
    return list(csv.DictReader(Path(folder, "sweep.csv").read_text().splitlines()))


def test_the_figures_are_those_of_a_loop_over_the_environment():
    task = TASKS["d2d-gee-v0"].replace("short", min_rate=0.2, **SHORT)
    env, episodes = task.make(), []
    for seed in episode_seeds("test", 7, 6):
        env.reset(seed=seed)
        episodes.append([env.step(np.full(10, 0.6))[-1] for _ in range(3)])
    rates, powers, gee = (np.array([[i[k] for i in each] for each in episodes]) for k in ("rates", "powers", "gee"))
    met, means = (rates >= 0.2).all(axis=-1), rates.mean(axis=1)
    expected = {
        "gee_bit_per_j": gee.mean(),
        "objective_all_slots": (gee * met).mean(),
        "outage_all_slots": 1 - met.mean(),
        "spectral_efficiency": rates.mean(),
        "transmit_power_w": powers.mean(),
        "rate_5th_percentile": np.percentile(means, 5),
        "jain_index": np.mean([user.sum() ** 2 / (10 * user @ user) for user in means]),
    }
    row = ee_train.sweep("d2d-gee-v0", {"min_rate": np.array([0.2])}, steady, 6, 7, settings=SHORT).iloc[0]
    assert 0 < met.mean() < 1
    for name, value in expected.items():
        assert row[name] == pytest.approx(value, rel=1e-5), name
        assert row[f"{name}_low"] * (1 - 1e-9) <= row[name] <= row[f"{name}_high"] * (1 + 1e-9)


@pytest.mark.parametrize("n_episodes", [4, 25])
def test_intervals_cover_the_true_mean_as_often_as_students(n_episodes):
    draws = np.random.default_rng(0).gamma(4, size=(600, n_episodes))
    ends = np.array([ratio_estimate(np.array([[each, np.ones(n_episodes)]]))[1] for each in draws])
    by_student = np.mean(scipy.stats.ttest_1samp(draws, 4, axis=1).pvalue > 0.05)
    assert np.mean((ends[:, 0] < 4) & (ends[:, 1] > 4)) == pytest.approx(by_student, abs=0.02)
    assert ratio_estimate(np.array([[np.zeros(n_episodes), np.ones(n_episodes)]]), (0.0, 1.0))[1][1] > 0


def test_the_command_writes_rows_in_order_and_resumes(ee_gym_command):
    words = ("sweep", "--task", "d2d-gee-v0", "--vary", "min_rate=2, 0.5, 30", *QUICK)
    words += ("--policy", "algorithm1", "--policy", "+$x^$=fractional")
    ran, rows = ee_gym_command(*words), read_rows()
    assert ran.status == 0
    order = [(value, policy) for value in ("2", "0.5", "30") for policy in ("algorithm1", "'+$x^$")]
    assert [(row["min_rate"], row["policy"]) for row in rows] == order
    assert float(rows[2]["objective_all_slots"]) > float(rows[0]["objective_all_slots"]) > 0
    assert (rows[4]["score"], rows[4]["objective_all_slots"], rows[4]["error"]) == ("", "0.0", "")
    assert rows[1]["tuned_on"] == "d2d-gee-v0"
    assert "tuned on d2d-gee-v0" in ran.out
    assert all(Path("sweep", name).read_bytes().startswith(b"%PDF") for name in ("sweep.pdf", "rates_cdf.pdf"))
    assert "Reusing 6 of 6 pieces" in ee_gym_command(*words).err
    assert read_rows() == rows
    policies = {"algorithm1": "algorithm1", "mine": "fractional"}
    frame = ee_train.sweep("d2d-gee-v0", {"min_rate": [2, 0.5, 30]}, policies, 3, settings=SHORT, n_jobs=1)
    pd.testing.assert_frame_equal(frame.iloc[:, 4:25], pd.read_csv("sweep/sweep.csv").iloc[:, 4:25])


def test_a_policy_that_cannot_play_a_value_leaves_a_gap(ee_gym_command):
    words = ("sweep", "--task", "mimo-gee-v0", "--vary", "n_blocks=1,2", "--policy", "algorithm1", *QUICK)
    ran = ee_gym_command(*words, "--policy", "max-power", "--set", "n_users=2")
    assert [bool(row["score"]) for row in read_rows()] == [True, True, False, True]
    assert "use algorithm3" in read_rows()[2]["error"]
    assert (ran.status, "algorithm1 at n_blocks=2" in ran.err) == (0, True)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--vary", "min_rat=1,2"), "min_rate"),
        (("--vary", "min_rate=1,-2"), "min_rate=-2"),
        (("--vary", "min_rate=1,,2"), "empty value"),
        (("--vary", "min_rate=1e-3,0.001"), "twice"),
        (("--vary", "min_rate=1,1.0"), "twice"),
        (("--vary", "episode_length=1,2"), "both set"),
        (("--vary", "min_rate=1", "--vary", "n_users=2"), "one keyword"),
        (("--vary", "min_rate=1", "--plot", "lost_share"), "has no lost_share"),
        (("--vary", "min_rate=1", "--tune"), "nothing to tune"),
        (("--vary", "min_rate=1", "--policy", "algoritm1"), "algorithm1"),
    ],
)
def test_bad_input_is_refused_before_any_work(ee_gym_command, words, cause):
    ran = ee_gym_command("sweep", "--task", "d2d-gee-v0", "--policy", "max-power", *QUICK, *words)
    assert (ran.status, cause in ran.err, list(Path().iterdir())) == (2, True, [])


def test_tuning_at_each_value_gives_what_tuning_by_hand_does():
    task = TASKS["d2d-team-v0"].replace("small", n_users=3, episode_length=2)
    rows = ee_train.sweep(task, {"min_rate": [1, 3]}, "algorithm2-margin", 4, tune=True, n_jobs=1)
    point = task.replace("point", min_rate=3)
    parameters = tuning.tune(point, "algorithm2-margin")["algorithm2-margin"].parameters
    assert json.loads(rows.parameters[1]) == parameters
    assert rows.score[1] == evaluate(make_policy("algorithm2-margin", point, **parameters), point, 4).score
    assert list(rows.tuned_on) == ["small with min_rate=1", "small with min_rate=3"]


def test_energy_saved_against_load_on_base_stations():
    small = {"n_cells": 3, "n_users": 6, "episode_length": 40}
    task, before = Task("sites", "ee_gym/BaseStations-v0", small, control="per_user"), dict(matplotlib.rcParams)
    options = {"out": "sweep", "plot": "energy_saved_share", "n_jobs": 1}
    rows = ee_train.sweep(
        task, {"traffic.packets_per_s": [8, (4, 12)]}, ["earliest-deadline", "cell-dtx"], 3, **options
    )
    result = evaluate("cell-dtx", task.replace("busy", traffic={"packets_per_s": (4, 12)}), 3)
    for name in "score", "energy_saved_share", "station_power_w", "user_throughput_bit_s", "lost_share":
        assert rows[name][3] == pytest.approx(getattr(result, name))
    assert (rows.energy_saved_share[0], rows.tuned_on[1]) == (pytest.approx(0, abs=1e-6), "defaults")
    assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize(
    ("task", "vary", "metric"),
    [
        ("d2d-traffic-v0", {"traffic.deadline_s": [0.004, 0.008]}, "delivered_bit_per_j"),
        ("d2d-gee-v0", {"grace_slots": [0, 5]}, "outage_all_slots"),
        ("d2d-gee-v0", {"min_rate": [0, 0.5]}, "jain_index"),
        ("d2d-team-v0", {"objective": ["gee", ee_gym.Objective("bits", lambda n, p: n.rates(p).sum(-1))]}, "score"),
    ],
)
def test_other_kinds_of_task(task, vary, metric):
    rows = ee_train.sweep(
        task, vary, "max-power", 2, settings={"episode_length": 8, "n_users": 3}, out="sweep", n_jobs=1
    )
    assert rows.error.isna().all()
    assert (rows[f"{metric}_high"] >= rows[metric]).all()


def test_a_users_files_and_a_shipped_agent(ee_gym_command, write, small_task):
    write("mine.py", "import numpy\ndef build(task):\n    return lambda o: numpy.ones((len(o), task.n_users))\n")
    words = ("sweep", "--task", small_task, "--vary", "n_users=2", "--episodes", 2, "--jobs", 1)
    assert ee_gym_command(*words, "--policy", "mine:build", "--policy", "max-power").status == 0
    mine, built_in = read_rows()
    assert float(mine["gee_bit_per_j"]) == pytest.approx(float(built_in["gee_bit_per_j"]))
    if installed("train"):
        sizes = {"n_users": 8, "n_cells": 4}
        row = ee_train.sweep("cellular-transfer-v0", {"episode_length": [2]}, "ppo", 2, settings=sizes, n_jobs=1).iloc[
            0
        ]
        assert row.trained_on == "cellular-transfer-v0 (its training setting: n_cells=10, n_users=20)"
        assert row.training_seeds == 3


def test_the_plots_show_the_rows_in_physical_units():
    def row(value, policy, gee):
        estimates = {"gee_bit_per_j": (gee, (gee / 2, gee * 2))} if gee else {}
        rates = np.array([1.0, 3.0]) if gee else np.empty(0)
        return SweepRow(change_of("speed_m_s", value), policy, "task", 2, 0, None, estimates, rates)

    rows = [row(3, "_a", 2e6), row(3, "b", None), row(1, "_a", 4e6), row(1, "b", 1e6)]
    figure = metrics_figure(rows, ["gee_bit_per_j"])
    (axes,) = figure.axes
    curves = [line for line in axes.lines if line.get_marker() in "os"]
    np.testing.assert_equal([line.get_xydata() for line in curves], [[[1, 4], [3, 2]], [[1, 1], [3, np.nan]]])
    np.testing.assert_equal(axes.collections[0].get_segments()[0], [[1, 2], [1, 8]])
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Speed (m/s)", "Energy efficiency (Mbit/J)")
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["_a", "b"]
    rates, shares = rates_cdf_figure(rows).axes[0].lines[0].get_data()
    assert shares[rates == 1].max() == 0.5


def test_one_episode_gives_no_interval():
    rows = ee_train.sweep("d2d-gee-v0", {"csi_error": [0.1]}, steady, 1, settings=SHORT, out="sweep")
    assert rows.gee_bit_per_j[0] > 0
    assert np.isnan(rows.filter(regex="_(low|high)$").to_numpy()).all()


def test_python_arguments_are_checked():
    for vary, policies in ({"min_rate": 1}, "random"), ({}, "random"), ({"min_rate": [1]}, [steady, steady]):
        with pytest.raises(InputError):
            ee_train.sweep("d2d-gee-v0", vary, policies)


def test_help_loads_no_heavy_library():
    code = "import sys, ee_train.cli\ntry: ee_train.cli.main(['sweep', '--help'])\nfinally: print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "ee_train.cli.sweep" in loaded
    assert not {"numba", "torch", "pandas"} & set(loaded)
