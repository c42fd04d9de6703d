"""The examples that the tests' own extras can run, at a small size. other_frameworks has the others."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def printed_by(name, slots, folder, *more):
    command = [sys.executable, EXAMPLES / f"{name}.py", str(slots), *more]
    return subprocess.check_output(command, cwd=folder, text=True)


def test_benchmarl_trains_scores_and_enters_the_board(tmp_path):
    pytest.importorskip("benchmarl")
    printed = printed_by("benchmarl_mappo", 8192, tmp_path)
    assert "Score on tuning episodes" in printed
    assert re.search(r"my-mappo: .* against guarded-response; 8.19k training steps", printed)


def test_difference_rewards_beat_full_power_at_once(tmp_path):
    pytest.importorskip("stable_baselines3")
    assert float(re.search(r"Score: (\S+)", printed_by("sb3_difference", 2000, tmp_path))[1]) > 0.5


def test_the_penalty_rises_while_the_cost_is_above_its_limit(tmp_path):
    pytest.importorskip("stable_baselines3")
    assert float(re.search(r"penalty (\S+)", printed_by("lagrangian", 8192, tmp_path))[1]) > 0.3


@pytest.mark.parametrize("name", ["own_objective", "own_power_model"])
def test_a_component_from_outside_takes_under_30_lines_and_its_solver_leads(name, tmp_path):
    assert len((EXAMPLES / f"{name}.py").read_text().splitlines()) < 30
    informed, other = map(float, re.findall(r"scores (\d\.\d+)", printed_by(name, "", tmp_path)))
    assert other < 0.99 < informed


def test_a_gnn_trains_and_is_scored_in_under_80_lines(tmp_path):
    pytest.importorskip("stable_baselines3")
    assert len((EXAMPLES / "train_gnn.py").read_text().splitlines()) < 80
    scores = re.findall(r"links: (\S+)", printed_by("train_gnn", 200, tmp_path))
    assert len(scores) == 2
    assert min(map(float, scores)) > 0.6


def test_stock_ppo_trains_the_stations_and_is_scored_in_under_60_lines(tmp_path):
    pytest.importorskip("stable_baselines3")
    assert len((EXAMPLES / "sb3_stations.py").read_text().splitlines()) < 60
    assert float(re.search(r"Score: (\S+)", printed_by("sb3_stations", 16_000, tmp_path, "5"))[1]) > 0.1
