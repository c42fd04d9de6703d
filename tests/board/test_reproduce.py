import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import ee_gym
from ee_baselines import centralized, episode_seeds
from ee_train.studies import sweep
from ee_train.studies.catalogue import MIMO, STUDIES, Scheme


def test_pieces_add_up_to_the_plain_mean_and_interval(monkeypatch):
    monkeypatch.setattr(sweep, "DRAWS_PER_PIECE", 8)
    scheme = Scheme(MIMO, "centralized", 20)
    study = STUDIES["figure2"]._replace(curves={"one": scheme}, budgets_dbw=(-30,))
    estimate = sweep.sweep([study], 20, 7, n_jobs=1)[scheme]["gee"]
    simulator = ee_gym.make_simulator(MIMO, n_copies=20, max_power_dbm=0, rate_fraction=0.2)
    simulator.reset(episode_seeds("test", 7, 20))
    values = centralized(simulator.network, drop_infeasible_targets=True).value
    np.testing.assert_allclose([*estimate.mean, *estimate.margin], [values.mean(), 1.96 * stats.sem(values)], rtol=1e-6)


def test_reproduce_writes_every_study_with_the_papers_shapes(ee_gym_command):
    ran = ee_gym_command("reproduce", "--draws", 12, "--jobs", 1)
    assert ran.status == 0
    assert all(stated in ran.out for stated in ("2.35", "7.16", "6.71"))
    studies = json.loads(Path("reproduction/reproduction.json").read_text())["studies"]
    curves = {}
    for name, study in studies.items():
        curves[name] = np.array([curve[study["quantity"]]["mean"] for curve in study["curves"].values()])
        with open(f"reproduction/{name}.csv") as file:
            assert [float(row["mean"]) for row in csv.DictReader(file)] == curves[name].ravel().tolist()
        assert Path(f"reproduction/{name}.png").read_bytes().startswith(b"\x89PNG")
    assert list(curves) == ["figure1", "figure2", "figure3", "figure4", "figure5", "table2"]

    assert (np.diff(curves["figure1"], axis=0) <= 0).all()  # higher targets
    assert (np.diff(curves["figure1"], axis=1) >= 0).all()  # larger budgets
    for name in ("figure2", "figure3", "figure4", "figure5"):
        without_targets = curves[name][1]
        assert (curves[name] <= without_targets * 1.02).all()
        assert without_targets[-1] == pytest.approx(without_targets[-2], rel=0.03)  # it saturates
    assert (curves["figure2"][2:, -1] < 0.5 * curves["figure2"][2:].max(axis=1)).all()  # these overspend


def test_reproduce_resumes_with_more_draws(ee_gym_command, monkeypatch):
    monkeypatch.setattr(sweep, "DRAWS_PER_PIECE", 8)
    words, data = ["reproduce", "--only", "figure1", "--jobs", 1], Path("reproduction/reproduction.json")
    ee_gym_command(*words, "--draws", 8)
    assert "Reusing 4 of 8" in ee_gym_command(*words, "--draws", 16).err
    resumed = data.read_text()
    ee_gym_command(*words, "--draws", 16, "--fresh")
    assert data.read_text() == resumed
