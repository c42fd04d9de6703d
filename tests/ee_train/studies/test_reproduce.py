import csv
import json
from pathlib import Path

import numpy as np
import numpy_wmmse
import pytest
from scipy import stats

import ee_gym
from ee_baselines import centralized, episode_seeds
from ee_train.studies import nasir_guo, sweep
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
    assert all(stated in ran.out for stated in ("2.35", "7.16", "6.71", "their agent"))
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


def hard_capped_rate(net, powers_w):
    sinr = net.alpha * powers_w / (net.noise + np.einsum("bkjn,bjn->bkn", net.omega, powers_w))
    return np.log2(1 + np.minimum(sinr, 1000)).mean(axis=(1, 2))


def cellular(n_links, draws, **settings):
    simulator = ee_gym.make_simulator("ee_gym/Cellular-v0", n_copies=draws, n_cells=20, n_users=n_links, **settings)
    simulator.reset(episode_seeds("test", 0, draws))
    return simulator.network


@pytest.mark.parametrize(("n_links", "wmmse", "full_power"), [(40, 2.09, 0.60), (60, 1.68, 0.35), (100, 1.23, 0.17)])
def test_an_independent_wmmse_gives_nasir_and_guos_rates_on_our_networks(n_links, wmmse, full_power):
    net = cellular(n_links, 150).replace(phi=0.0)
    assert hard_capped_rate(net, numpy_wmmse.wmmse(net)).mean() == pytest.approx(wmmse, rel=0.1)
    assert hard_capped_rate(net, net.max_power[..., None]).mean() == pytest.approx(full_power, rel=0.1)


def test_the_table_of_nasir_and_guo_is_written_with_what_does_not_agree(ee_gym_command, monkeypatch):
    monkeypatch.setattr(nasir_guo, "_DRAWS_PER_PIECE", 4)
    ran = ee_gym_command("reproduce", "--only", "nasir-guo", "--draws", 6, "--jobs", 1)
    assert ran.status == 0
    cells = json.loads(Path("reproduction/reproduction.json").read_text())["nasir_guo"]
    with open("reproduction/nasir-guo.csv") as file:
        assert [float(row["mean"]) for row in csv.DictReader(file)] == [cell["mean"] for cell in cells]
    (ours,) = (cell for cell in cells if (cell["policy"], cell["n_links"]) == ("wmmse", 60))
    net = cellular(60, 6)
    rates = hard_capped_rate(net, numpy_wmmse.wmmse(net))
    np.testing.assert_allclose([ours["mean"], ours["margin"]], [rates.mean(), 1.96 * stats.sem(rates)], rtol=1e-2)
    assert f"{ours['mean']:.2f} ± {ours['margin']:.2f}" in ran.out

    far, close, unsure = (nasir_guo.Cell("wmmse", 10, 20, *rest, 2.61) for rest in [(2.3, 0.1), (2.55, 0), (2.3, 0.4)])
    assert nasir_guo.disagreements([far, close, unsure]) == [
        "Does not agree: wmmse on 20 links gives 2.30, -12% from their 2.61."
    ]
